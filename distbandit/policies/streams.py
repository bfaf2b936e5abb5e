"""Random streams keyed by what they are for, never by who runs them."""

from hashlib import blake2b

import numpy as np

_BLAKE = blake2b(digest_size=8)  # To be copied, which is quicker than making it anew.


def key(*purpose: int | str) -> int:
    """Hash a purpose such as `(seed, "pull", arm, index)` to 64 bits, alike on every machine."""
    return _hash("\0".join(map(str, purpose)))


def stream(*purpose: int | str) -> np.random.Generator:
    """Make the generator that belongs to a purpose."""
    return np.random.Generator(np.random.PCG64(key(*purpose)))


def chance(seed: int, purpose: str, batch: int) -> float:
    """Draw one number from [0, 1) for a batch, without the cost of making a generator."""
    return (_hash(f"{seed}\0{purpose}\0{batch}") >> 11) / 2**53


def _hash(text: str) -> int:
    digest = _BLAKE.copy()
    digest.update(text.encode())
    return int.from_bytes(digest.digest())
