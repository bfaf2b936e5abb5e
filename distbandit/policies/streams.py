"""Random streams keyed by what they are for, never by who runs them."""

from hashlib import blake2b

import numpy as np


def key(*purpose: int | str) -> int:
    """Hash a purpose such as `(seed, "pull", arm, index)` to 64 bits, alike on every machine."""
    return int.from_bytes(blake2b("\0".join(map(str, purpose)).encode(), digest_size=8).digest())


def stream(*purpose: int | str) -> np.random.Generator:
    """Make the generator that belongs to a purpose."""
    return np.random.Generator(np.random.PCG64(key(*purpose)))


def chance(*purpose: int | str) -> float:
    """Draw one number from [0, 1), without the cost of making a generator."""
    return (key(*purpose) >> 11) / 2**53
