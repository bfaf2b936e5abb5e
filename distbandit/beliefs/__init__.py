"""What the data say. A design (independent, by_batch or by_case) holds them, and gives a belief. Pure maths."""
