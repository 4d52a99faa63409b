"""Multi-leg strategies, however their legs are ordered, flipped or scaled."""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from math import gcd
from typing import NamedTuple

from cleancross.model.events import Cross, Leg
from cleancross.model.series import parse_series


class Strategy(NamedTuple):
    """The legs as written are `scale` times `unit`."""

    unit: dict[str, int]  # contracts bought, or if negative sold, in lowest terms
    scale: int

    def direction(self, other: "Strategy") -> int:
        """1 if the other buys this strategy, -1 if it sells it, 0 if it is another one."""
        if other.unit == self.unit:
            return 1
        return -1 if other.unit == {series: -n for series, n in self.unit.items()} else 0


def signed_ratio(leg: Leg) -> int:
    return leg.ratio if leg.side == "buy" else -leg.ratio


def strategy_of(legs: Sequence[Leg]) -> Strategy:
    held: Counter[str] = Counter()
    for leg in legs:
        held[leg.series] += signed_ratio(leg)
    scale = gcd(*held.values()) or 1
    return Strategy({series: n // scale for series, n in held.items() if n}, scale)


def is_box_or_roll(legs: Sequence[Leg]) -> bool:
    """Two opposite combos that differ in strike or expiry, or a box swap: a box against a box."""
    unit = {parse_series(series): n for series, n in strategy_of(legs).unit.items()}
    calls, puts = (
        {(s.root, s.expiry, s.strike): n * sign for s, n in unit.items() if s.right == right}
        for right, sign in (("C", 1), ("P", -1))
    )
    if calls != puts or len({(expiry, strike) for _, expiry, strike in calls}) != len(calls):
        return False
    if len(calls) == 4:
        boxes: dict[date, list[int]] = {}
        for (_, expiry, _), bought in calls.items():
            boxes.setdefault(expiry, []).append(bought)
        return [sorted(box) for box in boxes.values()] == [[-1, 1], [-1, 1]]
    return sorted(calls.values()) == [-1, 1]


def is_multi_leg(cross: Cross) -> bool:
    return len(cross.legs) > 1


def is_flex(leg: Leg) -> bool:
    return parse_series(leg.series).flex


def has_listed_leg(cross: Cross) -> bool:
    """FLEX series have no NBBO and no book."""
    return not all(map(is_flex, cross.legs))


def is_floor_forum(cross: Cross) -> bool:
    return cross.kind == "compression_forum" and cross.channel == "floor"
