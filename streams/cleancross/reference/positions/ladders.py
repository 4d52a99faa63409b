"""All firms' positions, laid out by strike.

Each root and expiry has three ladders: of calls, of puts and of combos. To be long a rung is to be
long its call and short its put, whichever of the two it has. A single or a combo is then one rung,
and a vertical spread or a box is one long rung and one short rung of the same ladder.
"""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from cleancross.model.quotes import Int64s
from cleancross.model.series import Series, parse_series

Lists = Mapping[str, Mapping[str, int]]  # firm: {series: signed contracts}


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
