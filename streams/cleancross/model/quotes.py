"""Quotes in columns: the form they keep from the wire to the store."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from cleancross.model.coded import Coded
from cleancross.model.events import Book, Nbbo
from cleancross.model.series import class_of_root

NBBO = ""  # the venue of consolidated quotes
UNKNOWN_SIZE = -1

Int64s = NDArray[np.int64]
Int32s = NDArray[np.int32]
Flags = NDArray[np.bool_]
Rows = slice | NDArray[Any]

COLUMNS = ("series", "ts", "bid", "ask", "bid_size", "ask_size")


class Quote(msgspec.Struct, frozen=True, gc=False):
    """One row. A price of zero means no bid or no offer."""

    ts: int
    bid: int
    ask: int
    # On a venue's book these are the Priority Customer contracts. None is unknown.
    bid_size: int | None
    ask_size: int | None
    sampled: bool = False  # a snapshot, which says nothing of the time between samples


@dataclass(frozen=True, slots=True, eq=False)
class Quotes:
    """Valid quotes of one venue, or of the NBBO, in the order they were read."""

    venue: str
    symbols: Sequence[str]  # padded OSI; may hold repeats, and symbols that no row uses
    series: Int32s  # positions in `symbols`
    ts: Int64s
    bid: Int64s
    ask: Int64s
    bid_size: Int32s
    ask_size: Int32s
    sampled: Flags | None = None  # None, as most feeds have it, means that no row is

    def __len__(self) -> int:
        return len(self.ts)

    @property
    def feed(self) -> str:
        return "book" if self.venue else "nbbo"

    @property
    def sampled_flags(self) -> Flags:
        """`sampled` with a value for every row."""
        return np.zeros(len(self), np.bool_) if self.sampled is None else self.sampled

    def take(self, rows: Rows) -> Self:
        return type(self)(
            self.venue,
            self.symbols,
            self.series[rows],
            self.ts[rows],
            self.bid[rows],
            self.ask[rows],
            self.bid_size[rows],
            self.ask_size[rows],
            None if self.sampled is None else self.sampled[rows],
        )

    def in_time_order(self) -> Self:
        """Stable, because among equal times the later record wins."""
        if (self.ts[1:] >= self.ts[:-1]).all():
            return self
        return self.take(np.argsort(self.ts, kind="stable"))

    def compacted(self) -> Self:
        """Without the symbols that no row uses."""
        series = Coded(self.series, self.symbols).take(slice(None))
        return replace(self, symbols=series.values, series=series.codes)

    def by_class(self) -> dict[str, Self]:
        codes: dict[str, int] = {}
        code_of = [codes.setdefault(class_of_root(s[:6]), len(codes)) for s in self.symbols]
        if len(codes) == 1 and len(self):
            return dict.fromkeys(codes, self)
        row_codes = np.array(code_of, np.int32)[self.series]
        order = np.argsort(row_codes, kind="stable")
        ends = np.cumsum(np.bincount(row_codes, minlength=len(codes))).tolist()
        return {
            name: self.take(order[start:end])
            for name, start, end in zip(codes, [0, *ends], ends, strict=False)
            if end > start
        }

    def quote(self, row: int) -> Quote:
        bid_size, ask_size = int(self.bid_size[row]), int(self.ask_size[row])
        return Quote(
            int(self.ts[row]),
            int(self.bid[row]),
            int(self.ask[row]),
            None if bid_size < 0 else bid_size,
            None if ask_size < 0 else ask_size,
            self.sampled is not None and bool(self.sampled[row]),
        )

    def events(self) -> Iterator[Nbbo | Book]:
        """A model for each row: slow, so for evidence and small exports only."""
        for row in range(len(self)):
            ts, bid, ask, bid_size, ask_size, sampled = msgspec.structs.astuple(self.quote(row))
            series = self.symbols[self.series[row]]
            shared: dict[str, Any] = {"ts": ts, "series": series, "bid": bid, "ask": ask}
            shared["sampled"] = sampled
            if self.venue:
                yield Book.model_construct(
                    **shared,
                    venue=self.venue,
                    bid_customer_size=bid_size,
                    ask_customer_size=ask_size,
                )
            else:
                yield Nbbo.model_construct(**shared, bid_size=bid_size, ask_size=ask_size)


def join_quotes(parts: Iterable[Quotes]) -> list[Quotes]:
    """One `Quotes` for each venue, rows in the order given."""
    by_venue: dict[str, list[Quotes]] = {}
    for part in parts:
        if len(part):
            by_venue.setdefault(part.venue, []).append(part)
    return [_concatenate(group) for group in by_venue.values()]


def _concatenate(parts: list[Quotes]) -> Quotes:
    first = parts[0]
    if len(parts) == 1:
        return first
    symbols = first.symbols
    if any(part.symbols is not symbols for part in parts):
        positions: dict[str, int] = {}
        renumbered = []
        for part in map(Quotes.compacted, parts):
            moved = [positions.setdefault(symbol, len(positions)) for symbol in part.symbols]
            renumbered.append(replace(part, series=np.array(moved, np.int32)[part.series]))
        parts, symbols = renumbered, list(positions)
    columns = {name: np.concatenate([getattr(part, name) for part in parts]) for name in COLUMNS}
    if any(part.sampled is not None for part in parts):
        columns["sampled"] = np.concatenate([part.sampled_flags for part in parts])
    return Quotes(first.venue, symbols, **columns)


def venue_of(event: Nbbo | Book) -> str:
    return event.venue if isinstance(event, Book) else NBBO


def values_of_quote(event: Nbbo | Book) -> tuple[int, ...]:
    """The event as integers, in the order of `Quote`'s fields."""
    if isinstance(event, Book):
        sizes = (event.bid_customer_size, event.ask_customer_size)
    else:
        sizes = (event.bid_size, event.ask_size)
    known = (UNKNOWN_SIZE if size is None else size for size in sizes)
    return event.ts, event.bid, event.ask, *known, event.sampled


def quotes_of(events: Iterable[Nbbo | Book]) -> list[Quotes]:
    """Models as columns, one `Quotes` for each venue."""
    rows: dict[str, list[tuple[int, ...]]] = {}
    positions: dict[str, int] = {}
    for event in events:
        position = positions.setdefault(event.series, len(positions))
        rows.setdefault(venue_of(event), []).append((position, *values_of_quote(event)))
    symbols = list(positions)
    return [quotes_of_rows(venue, symbols, table) for venue, table in rows.items()]


def quotes_of_rows(venue: str, symbols: Sequence[str], rows: Any) -> Quotes:
    """From one integer row or many, in the order of `COLUMNS`. A seventh value is `sampled`."""
    table = np.array(rows, np.int64)
    table = table.reshape(-1, table.shape[-1] or len(COLUMNS)).T.copy()
    series, bid_size, ask_size = table[[0, 4, 5]].astype(np.int32)
    sampled = table[-1] != 0 if table[len(COLUMNS) :].any() else None
    return Quotes(venue, symbols, series, table[1], table[2], table[3], bid_size, ask_size, sampled)
