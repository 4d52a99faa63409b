"""The positions in one firm's list that another firm holds the other way round.

A combo is a call against a put, and a box is one combo against another. So all five kinds come
from two searches, for one rung or for two, over three ladders of strikes: calls, puts and combos.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from datetime import date
from typing import NamedTuple

import numpy as np

from cleancross.model.prices import PRICE_LIMIT, format_price
from cleancross.model.quotes import Int64s
from cleancross.model.series import Series, osi_symbol, parse_series

Lists = Mapping[str, Mapping[str, int]]  # firm: {series: signed contracts}

KINDS = ("single", "call_spread", "put_spread", "combo", "box")
KINDS_OF_RULE_5_88 = ("call_spread", "put_spread", "box")


class StrikeRange(NamedTuple):
    """Inclusive."""

    low: int = 0
    high: int = PRICE_LIMIT

    def holds(self, strike: int) -> bool:
        return self.low <= strike <= self.high


@dataclass(frozen=True)
class Selection:
    kinds: Collection[str] = KINDS
    strikes: StrikeRange = StrikeRange()  # noqa: RUF009
    single_strikes: StrikeRange = StrikeRange()  # noqa: RUF009


class OffsetPosition(NamedTuple):
    pid: str  # spelt from the series alone: the same for both sides and in every run
    kind: str
    long: tuple[str, ...]  # the series that the firm holds long
    short: tuple[str, ...]
    quantity: int  # the firm's own
    # Never more than `quantity`, so the rest of the other firm's position stays unknown.
    sizes: list[int]
    firms: list[int]  # for each size, a position in `Offsets.firms`


@dataclass(frozen=True)
class _Ladder:
    name: str  # root and expiry
    letter: str
    one_rung: str
    two_rungs: str
    strikes: list[int]
    bought: list[tuple[str, ...]]  # by whoever is long the rung
    sold: list[tuple[str, ...]]
    held: Int64s  # a row for each strike and a column for each firm


_SPREAD_LETTERS = {"call_spread": "CS", "put_spread": "PS", "box": "BX"}


class Offsets:
    def __init__(self, lists: Lists, selection: Selection) -> None:
        self.firms = sorted(lists)
        self._selection = selection
        expiries: defaultdict[tuple[date, str], list[tuple[Series, int, int]]] = defaultdict(list)
        for column, firm in enumerate(self.firms):
            for symbol, quantity in lists[firm].items():
                series = parse_series(symbol)
                if selection.strikes.holds(series.strike):
                    expiries[series.expiry, series.root].append((series, column, quantity))
        self._ladders = [
            ladder
            for (expiry, root), positions in sorted(expiries.items())
            for ladder in _ladders(root, expiry, positions, len(self.firms))
        ]

    def of_firm(self, firm: str) -> Iterator[OffsetPosition]:
        """By expiry, root, kind and strike."""
        column = self.firms.index(firm)
        for ladder in self._ladders:
            own = ladder.held[:, column]
            against = np.abs(_agreed(own[:, None], -ladder.held))
            rungs = np.flatnonzero(against.any(axis=1))
            if ladder.one_rung in self._selection.kinds:
                yield from self._one_rung(ladder, own.tolist(), against, rungs)
            if ladder.two_rungs in self._selection.kinds:
                yield from _two_rungs(ladder, own, against, rungs)

    def _one_rung(
        self, ladder: _Ladder, own: list[int], against: Int64s, rungs: Int64s
    ) -> Iterator[OffsetPosition]:
        for row, sizes, firms in _nonzero_rows(against[rungs]):
            rung = rungs[row]
            strike, long, short = ladder.strikes[rung], ladder.bought[rung], ladder.sold[rung]
            if ladder.one_rung == "single" and not self._selection.single_strikes.holds(strike):
                continue
            if own[rung] < 0:
                long, short = short, long
            pid = f"{ladder.name}-{ladder.letter}-{_dollars(strike)}"
            yield OffsetPosition(pid, ladder.one_rung, long, short, abs(own[rung]), sizes, firms)


def _two_rungs(
    ladder: _Ladder, own: Int64s, against: Int64s, rungs: Int64s
) -> Iterator[OffsetPosition]:
    longs, shorts = rungs[own[rungs] > 0].tolist(), rungs[own[rungs] < 0].tolist()
    against_shorts, held = against[shorts], np.abs(own).tolist()
    stem = f"{ladder.name}-{_SPREAD_LETTERS[ladder.two_rungs]}"
    dollars = {rung: _dollars(ladder.strikes[rung]) for rung in longs + shorts}
    for long in longs:
        for row, sizes, firms in _nonzero_rows(np.minimum(against[long], against_shorts)):
            short = shorts[row]
            low, high = (long, short) if long < short else (short, long)
            yield OffsetPosition(
                f"{stem}-{dollars[low]}-{dollars[high]}",
                ladder.two_rungs,
                ladder.bought[long] + ladder.sold[short],
                ladder.bought[short] + ladder.sold[long],
                min(held[long], held[short]),
                sizes,
                firms,
            )


def _ladders(
    root: str, expiry: date, positions: list[tuple[Series, int, int]], firms: int
) -> list[_Ladder]:
    strikes = sorted({series.strike for series, _, _ in positions})
    rung_of = {strike: rung for rung, strike in enumerate(strikes)}
    held = {right: np.zeros((len(strikes), firms), np.int64) for right in "CP"}
    for series, column, quantity in positions:
        held[series.right][rung_of[series.strike], column] = quantity
    calls: list[tuple[str, ...]] = [(osi_symbol(root, expiry, "C", strike),) for strike in strikes]
    puts: list[tuple[str, ...]] = [(osi_symbol(root, expiry, "P", strike),) for strike in strikes]
    nothing: list[tuple[str, ...]] = [()] * len(strikes)
    name = f"{root}-{expiry:%y%m%d}"
    return [
        _Ladder(name, "C", "single", "call_spread", strikes, calls, nothing, held["C"]),
        _Ladder(name, "P", "single", "put_spread", strikes, puts, nothing, held["P"]),
        _Ladder(name, "CO", "combo", "box", strikes, calls, puts, _agreed(held["C"], -held["P"])),
    ]


def _agreed(one: Int64s, other: Int64s) -> Int64s:
    """The one nearer to zero where the signs agree, and zero elsewhere."""
    agreed: Int64s = np.minimum(one, other).clip(min=0) + np.maximum(one, other).clip(max=0)
    return agreed


def _nonzero_rows(table: Int64s) -> Iterator[tuple[int, list[int], list[int]]]:
    """Each row that is not all zeros: its number, its other values, and their columns."""
    rows, columns = np.nonzero(table)
    values, places = table[rows, columns].tolist(), columns.tolist()
    start = 0
    for row, count in enumerate(np.bincount(rows).tolist()):
        if count:
            yield row, values[start : start + count], places[start : start + count]
            start += count


def _dollars(strike: int) -> str:
    return format_price(strike).rstrip("0").rstrip(".")
