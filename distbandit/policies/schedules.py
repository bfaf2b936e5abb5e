"""Where batches end, counted in pulls from the start."""

import math
from functools import lru_cache

from distbandit.policies.base import State


def snap(value: float) -> float:
    """Undo the rounding error of a power that is really whole, such as 100000 ** 0.2."""
    whole = round(value)
    return whole if abs(value - whole) <= 1e-14 * value else value


@lru_cache(maxsize=64)
def minimax(horizon: int, batches: int) -> tuple[int, ...]:
    """List floor(u_r), where u_1 = a = T^(1 / (2 - 2^(1-M))) and u_r = a sqrt(u_(r-1))."""
    exponents = [(1 - 0.5**r) / (1 - 0.5**batches) for r in range(1, batches)]
    return (*(math.floor(snap(horizon**exponent)) for exponent in exponents), horizon)


@lru_cache(maxsize=64)
def geometric(first: float, horizon: int, batches: int) -> tuple[int, ...]:
    """List ends that grow by one factor from `first` to the horizon."""
    first = min(first, horizon)
    ends = [first * (horizon / first) ** (r / (batches - 1)) for r in range(batches - 1)]
    return (*(math.floor(snap(end)) for end in ends), horizon)


def learning_grid(arms: int, horizon: int, batches: int) -> tuple[int, ...]:
    """List geometric ends after a first batch that shows each arm's variance.

    That is 8 pulls an arm; fewer if the horizon is short, and more if the batches are few.
    """
    each = horizon / arms
    return geometric(arms * int(snap(max(min(8, each ** (1 / 3)), each ** (1 / batches)))), horizon, batches)


def next_size(ends: tuple[int, ...], batch: int, spent: int) -> int:
    """Size the batch that follows `batch` others: empty ones are skipped, and 0 ends the schedule."""
    return next((end - spent for end in ends[batch:] if end > spent), 0)


def learning_size(state: State, batches: int | None = None) -> int:
    """Size the next batch as the user has set it, or else by the learning grid."""
    if state.batch_size:
        return state.batch_size
    return next_size(learning_grid(len(state.alive), state.horizon, batches or state.batches), state.batch, state.spent)


def most_growth(size: int, state: State) -> float:
    """An estimate that calls for many more pulls may be wrong, so an arm grows at most twice as fast as the run."""
    return 1 + 2 * growth(size, state.spent)


def growth(size: int, spent: int) -> float:
    """Give a batch's size over that of all before it, or 1 if that is less."""
    return max(size / spent, 1) if spent else 1
