"""Classes in order of cleared volume."""

from collections import Counter
from collections.abc import Callable


def ranks(
    volumes: Counter[str], top: int | None = None, among: Callable[[str], bool] = bool
) -> dict[str, int]:
    """The rank of each of the `top` classes that `among` admits, busiest first.

    Classes with equal volume share the better rank, and one that did not trade has none.
    `among` is asked about no class below the cut, whose price is therefore not needed.
    """
    ranked: dict[str, int] = {}
    rank, above = 0, None
    for name, volume in sorted(volumes.items(), key=lambda item: (-item[1], item[0])):
        if volume != above:
            rank, above = len(ranked) + 1, volume
        if not volume or (top is not None and rank > top):
            break
        if among(name):
            ranked[name] = rank
    return ranked
