"""The model's constants. docs/answers.md says what each does."""

# These are assumptions, which the manual states.
RARE = 1 / 50
"""With no range, a stop waits for an extreme reward that comes this often."""
CROWD = 8
"""From this many arms up, they say something of each other."""

# These are fitted, by benchmarks/refit.py.
SURPRISES = 0.5
"""The extreme rewards that a win probability leaves room for, in each arm."""
POOLED_PULLS = 16.0
"""What the variance of the usual arm counts for, beside an arm's own."""
LOOKS = 6.0
"""On a test set, a stop counts its closest rival's doubt this many times, for having looked after every batch."""
