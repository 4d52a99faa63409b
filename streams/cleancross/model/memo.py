"""A cache for parsers on the hot path, which can remember a refusal too."""

from collections.abc import Callable
from typing import TypeVar

K = TypeVar("K")
V = TypeVar("V")


def or_else(refused: V, parse: Callable[[K], V]) -> Callable[[K], V]:
    """`parse`, giving `refused` instead of raising ValueError."""

    def attempt(value: K) -> V:
        try:
            return parse(value)
        except ValueError:
            return refused

    return attempt


class Memo(dict[K, V]):
    """A hit costs one dict look-up. It empties itself when full, so memory is bounded."""

    def __init__(self, compute: Callable[[K], V], limit: int = 200_000) -> None:
        super().__init__()
        self._compute = compute
        self._limit = limit

    def __missing__(self, key: K) -> V:
        value = self._compute(key)
        if len(self) >= self._limit:
            self.clear()
        self[key] = value
        return value
