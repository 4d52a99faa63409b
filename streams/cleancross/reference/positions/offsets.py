"""The positions in one firm's list that another firm holds the other way round.

Positions are laid out by strike.

Each root and expiry has three ladders: of calls, of puts and of combos. To be long a rung is to be
long its call and short its put, whichever of the two it has. A single or a combo is then one rung,
and a vertical spread or a box is one long rung and one short rung of the same ladder.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from cleancross.model.prices import PRICE_LIMIT
from cleancross.model.quotes import Int64s
from cleancross.model.series import Series, parse_series

Lists = Mapping[str, Mapping[str, int]]  # firm: {series: signed contracts}

KINDS = ("single", "call_spread", "put_spread", "combo", "box")
KINDS_OF_RULE_5_88 = ("call_spread", "put_spread", "box")

_PAIRS_AT_ONCE = 2**17


class Rung(NamedTuple):
    call: Series | None
    put: Series | None
    alone: str  # the kind of position that it is
    paired: str  # and the kind that two of them make

    @property
    def series(self) -> Series:
        series = self.call or self.put
        assert series
        return series


@dataclass(frozen=True)
class Ladders:
    firms: list[str]
    rungs: list[Rung]  # by expiry, root, ladder and strike
    starts: list[int]  # the first rung of each ladder
    held: Int64s  # a row for each rung and a column for each firm


def ladders_of(lists: Lists) -> Ladders:
    firms = sorted(lists)
    holdings: defaultdict[str, Int64s] = defaultdict(lambda: np.zeros(len(firms), np.int64))
    for column, firm in enumerate(firms):
        for symbol, quantity in lists[firm].items():
            holdings[symbol][column] = quantity
    expiries: defaultdict[tuple[date, str], list[Series]] = defaultdict(list)
    for series in map(parse_series, sorted(holdings)):
        expiries[series.expiry, series.root].append(series)
    rungs: list[Rung] = []
    starts, held = [], []
    for _, chain in sorted(expiries.items()):
        calls, puts = ({s.strike: s for s in chain if s.right == right} for right in "CP")
        combos = [(call, puts[strike]) for strike, call in calls.items() if strike in puts]
        starts += [len(rungs), len(rungs) + len(calls), len(rungs) + len(chain)]
        rungs += [Rung(call, None, "single", "call_spread") for call in calls.values()]
        rungs += [Rung(None, put, "single", "put_spread") for put in puts.values()]
        rungs += [Rung(call, put, "combo", "box") for call, put in combos]
        held += [holdings[call.symbol] for call in calls.values()]
        held += [-holdings[put.symbol] for put in puts.values()]
        held += [agreed(holdings[call.symbol], -holdings[put.symbol]) for call, put in combos]
    return Ladders(firms, rungs, starts, np.array(held, np.int64).reshape(len(rungs), len(firms)))


def agreed(one: Int64s, other: Int64s) -> Int64s:
    """The one nearer to zero where the signs agree, and zero elsewhere."""
    nearer: Int64s = np.maximum(np.minimum(one, other), np.minimum(np.maximum(one, other), 0))
    return nearer


class StrikeRange(NamedTuple):
    """Inclusive."""

    low: int = 0
    high: int = PRICE_LIMIT

    def holds(self, rung: Rung) -> bool:
        return self.low <= rung.series.strike <= self.high


class Selection(NamedTuple):
    kinds: Collection[str] = KINDS
    strikes: StrikeRange = StrikeRange()
    single_strikes: StrikeRange = StrikeRange()

    def wants_alone(self, rung: Rung) -> bool:
        in_range = rung.alone != "single" or self.single_strikes.holds(rung)
        return rung.alone in self.kinds and self.strikes.holds(rung) and in_range

    def wants_paired(self, rung: Rung) -> bool:
        return rung.paired in self.kinds and self.strikes.holds(rung)


class Rows(NamedTuple):
    """One for each position and firm that offsets it. The rows of a position stay together."""

    long: Int64s  # the number of a rung, or one past the last for none
    short: Int64s
    quantity: Int64s  # the firm's own
    size: Int64s  # never more than that, so the rest of the other firm's position stays unknown
    firm: Int64s


class Offsets:
    def __init__(self, ladders: Ladders, selection: Selection) -> None:
        self.ladders = ladders
        self._alone = np.array(list(map(selection.wants_alone, ladders.rungs)), np.bool_)
        self._paired = np.array(list(map(selection.wants_paired, ladders.rungs)), np.bool_)

    def of_firm(self, firm: str) -> Iterator[Rows]:
        """Singles and combos, then spreads and boxes, in blocks of bounded size."""
        held, none = self.ladders.held, len(self.ladders.rungs)
        column = self.ladders.firms.index(firm)
        rungs = np.flatnonzero(held[:, column])
        own = held[rungs, column]
        against = np.abs(agreed(own[:, None], -held[rungs]))

        at, firms = np.nonzero(against * self._alone[rungs, None])
        long, short = (np.where(side[at], rungs[at], none) for side in (own > 0, own < 0))
        yield Rows(long, short, np.abs(own[at]), against[at, firms], firms)

        usable = np.flatnonzero(self._paired[rungs] & against.any(axis=1))
        for start, end in pairwise([*np.searchsorted(rungs[usable], self.ladders.starts), None]):
            ladder = usable[start:end]
            longs, shorts = ladder[own[ladder] > 0], ladder[own[ladder] < 0]
            step = max(1, _PAIRS_AT_ONCE // max(1, len(shorts) * held.shape[1]))
            for first in range(0, len(longs) if len(shorts) else 0, step):
                some = longs[first : first + step]
                sizes = np.minimum(against[some, None], against[shorts])
                found = np.nonzero(sizes)
                long, short = some[found[0]], shorts[found[1]]
                quantity = np.minimum(own[long], -own[short])
                yield Rows(rungs[long], rungs[short], quantity, sizes[found], found[2])
