"""A column in which values repeat, so that work on a value is done once and not for each row."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

T = TypeVar("T")
U = TypeVar("U")


class Numbering(dict[T, int]):
    """Any value to its position in `numbered`, a list that only grows."""

    def __init__(self, first: Iterable[T] = ()) -> None:
        self.numbered = list(dict.fromkeys(first))
        super().__init__(zip(self.numbered, range(len(self.numbered)), strict=True))

    def __missing__(self, value: T) -> int:
        position = self[value] = len(self.numbered)
        self.numbered.append(value)
        return position

    def codes(self, values: "Sequence[T] | Coded[T]") -> NDArray[np.int32]:
        if isinstance(values, Coded):
            return self.codes(values.values).take(values.codes)
        return np.fromiter(map(self.__getitem__, values), np.int32, len(values))


def codes_in_use(codes: NDArray[Any], count: int) -> tuple[NDArray[np.intp], NDArray[Any]]:
    """Which of so many codes occur, and each row's position among those."""
    is_used = np.zeros(count, np.bool_)
    is_used[codes] = True
    used = np.flatnonzero(is_used)
    if len(used) == count:
        return used, codes
    positions = np.empty(count, np.int32)
    positions[used] = np.arange(len(used))
    return used, positions.take(codes)


@dataclass(frozen=True, slots=True, eq=False)
class Coded(Generic[T]):
    """Each row is a position in `values`, which may hold repeats."""

    codes: NDArray[Any]
    values: Sequence[T]

    @staticmethod
    def of(values: "Sequence[U] | Coded[U]") -> "Coded[U]":
        if isinstance(values, Coded):
            return values
        numbering = Numbering(values)
        if len(numbering) == 1:
            return Coded(np.zeros(len(values), np.int32), numbering.numbered)
        return Coded(numbering.codes(values), numbering.numbered)

    @staticmethod
    def joined(parts: "Iterable[Coded[U]]") -> "Coded[U]":
        numbering: Numbering[U] = Numbering()
        return Coded(np.concatenate(list(map(numbering.codes, parts))), numbering.numbered)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> T:
        return self.values[int(self.codes.item(row))]

    def tolist(self) -> list[T]:
        return list(map(self.values.__getitem__, self.codes.tolist()))

    def take(self, rows: NDArray[Any] | slice) -> "Coded[T]":
        """Those rows, without the values that none of them uses."""
        used, codes = codes_in_use(self.codes[rows], len(self.values))
        if len(used) == len(self.values):
            return Coded(codes, self.values)
        return Coded(codes, list(map(self.values.__getitem__, used.tolist())))

    def map(self, convert: Callable[[T], U]) -> "Coded[U]":
        converted = Coded.of(list(map(convert, self.values)))
        return Coded(converted.codes.take(self.codes), converted.values)

    def array(self, convert: Callable[[T], Any], dtype: DTypeLike) -> NDArray[Any]:
        """A number or a flag for each row."""
        return np.array(list(map(convert, self.values)), dtype).take(self.codes, axis=0)

    def paired(self, other: "Coded[U]") -> "Coded[tuple[T, U]]":
        width = len(other.values)
        if width == 1:
            return Coded(self.codes, [(value, other.values[0]) for value in self.values])
        pairs = self.codes.astype(np.int64) * width + other.codes
        distinct, codes = np.unique(pairs, return_inverse=True)
        values = [(self.values[n // width], other.values[n % width]) for n in distinct.tolist()]
        return Coded(codes, values)

    def latest(self, times: NDArray[np.int64]) -> dict[T, int]:
        """For each value, the latest time among its rows. No value may repeat or lack rows."""
        latest = np.zeros(len(self.values), np.int64)
        np.maximum.at(latest, self.codes, times)
        return dict(zip(self.values, latest.tolist(), strict=True))
