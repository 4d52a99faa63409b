"""The leg prices, in pennies, that move a cross least in total and meet given limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from math import inf

from cleancross.model.prices import CENT

# One wide proposal must not hold up the stream behind it.
_MOST_STEPS = 1_500_000
_STEPS_TO_TEST_A_PRICE = 20

_Path = tuple[int, tuple[int, ...]]  # the distance moved, and the prices so far


class SearchTooWide(Exception):
    """No prices were found before the search grew too large. Some may exist."""


@dataclass(frozen=True)
class LegRoom:
    asked: int
    weight: int  # its signed ratio
    lowest: int
    highest: int | None
    allows: Callable[[int], bool]

    @property
    def anchor(self) -> int:
        """The point of its range that is nearest to the price asked."""
        return max(
            self.lowest, self.asked if self.highest is None else min(self.asked, self.highest)
        )

    def prices_within(self, radius: int) -> range:
        lowest = max(self.lowest, self.anchor - radius)
        highest = self.anchor + radius
        if self.highest is not None:
            highest = min(highest, self.highest)
        return range(lowest + -lowest % CENT, highest + 1, CENT)


@dataclass(frozen=True)
class NetRoom:
    lowest: float = -inf
    highest: float = inf
    step: int = 1


def nearest_prices(legs: Sequence[LegRoom], net: NetRoom) -> tuple[int, ...] | None:
    """None if there are none. Of equally near prices, those that change the net least win."""
    if any(leg.highest is not None and leg.highest < leg.lowest for leg in legs):
        return None
    search = _Search(legs, net)
    widths = sum(inf if leg.highest is None else leg.highest - leg.lowest for leg in legs)
    radius = 5 * CENT
    while net.lowest <= net.highest:
        prices = search.within(radius)
        if prices is not None or radius >= widths:
            return prices
        radius *= 2
    return None


class _Search:
    def __init__(self, legs: Sequence[LegRoom], net: NetRoom) -> None:
        self._legs, self._net = legs, net
        self._steps = 0

    def within(self, radius: int) -> tuple[int, ...] | None:
        """Leg by leg, keeping the shortest way to each net that can still end within limits."""
        choices = []
        for leg in self._legs:
            prices = leg.prices_within(radius)
            self._spend(len(prices) * _STEPS_TO_TEST_A_PRICE)
            choices.append([price for price in prices if leg.allows(price)])
        if not all(choices):
            return None
        paths: dict[int, _Path] = {0: (0, ())}
        for index, leg in enumerate(self._legs):
            rest = zip(self._legs[index + 1 :], choices[index + 1 :], strict=True)
            ends = [(later.weight * ps[0], later.weight * ps[-1]) for later, ps in rest]
            lowest = self._net.lowest - sum(map(max, ends))
            highest = self._net.highest - sum(map(min, ends))
            paths = self._extend(paths, leg, choices[index], radius, lowest, highest)
        asked = sum(leg.weight * leg.asked for leg in self._legs)
        ranked = [
            (distance, abs(net - asked), prices)
            for net, (distance, prices) in paths.items()
            if net % self._net.step == 0
        ]
        return min(ranked)[2] if ranked else None

    def _extend(
        self,
        paths: dict[int, _Path],
        leg: LegRoom,
        prices: list[int],
        radius: int,
        lowest: float,
        highest: float,
    ) -> dict[int, _Path]:
        # The way to the anchor is the same for every price, so distances start there.
        moves = sorted((abs(price - leg.anchor), price) for price in prices)
        longer: dict[int, _Path] = {}
        for net, (distance, so_far) in paths.items():
            nets = (net + leg.weight * prices[0], net + leg.weight * prices[-1])
            if max(nets) < lowest or min(nets) > highest:
                continue
            self._spend(len(moves))
            for move, price in moves:
                if distance + move > radius:
                    break
                reached = net + leg.weight * price
                if lowest <= reached <= highest:
                    path = (distance + move, (*so_far, price))
                    if reached not in longer or path < longer[reached]:
                        longer[reached] = path
        return longer

    def _spend(self, steps: int) -> None:
        self._steps += steps
        if self._steps > _MOST_STEPS:
            raise SearchTooWide
