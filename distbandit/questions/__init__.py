"""What a run is asked, and the verdict that a belief gives on it. Pure maths."""
