"""Many values in little memory, behind a sequence that reads like a list."""

import marshal
import operator
from array import array
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, TypeVar, overload

import numpy as np

Item = TypeVar("Item")


class Lazy(Sequence[Item]):
    """A list that cannot be changed, whose items are made from `keys` each time that they are read."""

    def __init__(self, make: Callable[[Any], Item], keys: Sequence[Any]) -> None:
        self._make, self._keys = make, keys

    def __len__(self) -> int:
        return len(self._keys)

    def __iter__(self) -> Iterator[Item]:
        return map(self._make, self._keys)

    @overload
    def __getitem__(self, index: int) -> Item: ...
    @overload
    def __getitem__(self, index: slice) -> list[Item]: ...
    def __getitem__(self, index: int | slice) -> Item | list[Item]:
        return list(map(self._make, self._keys[index])) if isinstance(index, slice) else self._make(self._keys[index])

    def __eq__(self, other: object) -> bool:
        return isinstance(other, list | Lazy) and len(self) == len(other) and all(map(operator.eq, self, other))

    def __add__(self, other: Iterable[Item]) -> list[Item]:
        return [*self, *other]

    def __radd__(self, other: Iterable[Item]) -> list[Item]:
        return [*other, *self]

    def copy(self) -> list[Item]:
        return list(self)


class Packer:
    """Collects plain data in one buffer, where a value takes about the room of its text."""

    def __init__(self) -> None:
        self._buffer, self._ends = bytearray(), array("q", [0])

    @property
    def size(self) -> int:
        return len(self._buffer) + self._ends.itemsize * len(self._ends)

    def add(self, value: Any) -> None:
        self._buffer += marshal.dumps(value)
        self._ends.append(len(self._buffer))

    def finish(self) -> Lazy[Any]:
        return Lazy(_Packed(self._buffer, self._ends).value, range(len(self._ends) - 1))


class _Packed:
    """The buffer is a read-only array, which processes of one machine can share."""

    def __init__(self, buffer: bytearray, ends: Sequence[int]) -> None:
        self._buffer, self._ends = np.frombuffer(memoryview(buffer).toreadonly(), np.uint8), ends

    def value(self, index: int) -> Any:
        return marshal.loads(self._buffer.data[self._ends[index] : self._ends[index + 1]])
