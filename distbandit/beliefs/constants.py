"""The model's constants. A *surprise* is an extreme reward that an arm has yet to show."""

# These are assumptions.
RARE = 1 / 50
"""With no range, a stop waits for an extreme reward that comes this often. An arm looks safe until it meets one."""
LOPSIDED = RARE / 2
"""The same for an arm that looks as if it hides one. It is also the most nats that such an arm's pull tells btsv."""
EVEN = 1 / 4
"""With no range, the most nats that any other pull tells btsv."""
CROWD = 8
"""From this many arms up, a *crowd*, they say enough of each other for a prior to be learned from their means."""
OUTLYING = 3.0
"""A value is an outlier at this many standard errors, and a variance at this many times the third quartile."""
SWING = 0.25
"""Under drift, batches are taken to differ by this share of their level, until they show how much they do.

So one large batch cannot settle an arm that is near a fixed value.
"""
TUNED_FOR = 16.0
"""The bounded stop holds for any value of this, and comes soonest after some tens of times as many pulls."""

# These are fitted, by benchmarks/refit.py.
SURPRISES = 0.5
"""The extreme rewards that a win probability leaves room for, in each arm of a crowd."""
POOLED_PULLS = 16.0
"""What the variance of the usual arm counts for, beside an arm's own."""
PRIOR_WIDTH = 2.0
"""The variance of the prior over that of a crowd's true means, so that an arm that stands out is not shrunk away."""
LOOKS = 6.0
"""On a test set, a stop counts its closest rival's doubt this many times.

It looks after every batch, so one of two close arms would sooner or later pass by luck. The number proves nothing.
"""
FURTHER = 1.2
"""On a test set, only an arm with this many times another's cases tells how easy those were."""

# These were raised until close instances were wrong in at most 5% of runs. benchmarks/questions.py checks them.
ENDLESS_LOOKS = 12.0
"""What stands for LOOKS with independent pulls, whose doubt no last case removes."""
LINE_LOOKS = 1.5
"""An answer that rests on a fixed value counts this many times as many looks, since a value can lie anywhere."""
SHARE_SWING = 0.75
"""What stands for SWING in a limit's share. The pulls beyond a limit are a tail, which moves more than a mean does."""
