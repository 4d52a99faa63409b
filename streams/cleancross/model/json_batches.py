"""Many JSON records to one batch, with quotes going straight into columns.

The quick path takes only quotes that it is sure of. Whatever it doubts goes through the
models, so they alone decide what is rejected and why.
"""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from operator import attrgetter
from typing import Any

import msgspec
import numpy as np

from cleancross.model.events import Book, Nbbo
from cleancross.model.parsing import (
    MAX_DEPTH,
    Unreadable,
    decode_json,
    latest_plausible_time,
    parse_event,
)
from cleancross.model.quote_columns import (
    EPOCH_UNITS,
    INVALID,
    PRICES,
    SIZES,
    SymbolTable,
    times_of_values,
)
from cleancross.model.quotes import NBBO, Quotes, quotes_of
from cleancross.model.records import Batch, Place, Record, Reject

_Number = str | int | float | None
_TOO_SHORT_TO_NEST = 2 * MAX_DEPTH


class _Nbbo(msgspec.Struct, tag="nbbo", gc=False):
    ts: str | int
    series: str
    bid: _Number
    ask: _Number
    bid_size: _Number = None
    ask_size: _Number = None


class _Book(msgspec.Struct, tag="book", gc=False):
    ts: str | int
    venue: str
    series: str
    bid: _Number
    ask: _Number
    bid_size: _Number = msgspec.field(default=None, name="bid_customer_size")
    ask_size: _Number = msgspec.field(default=None, name="ask_customer_size")


_decode_quote = msgspec.json.Decoder(_Nbbo | _Book).decode


class JsonReader:
    """Reads one source. It remembers the source's symbols from batch to batch."""

    def __init__(self, zone: tzinfo | None = None, epoch_unit: str | None = None) -> None:
        self._zone = zone
        self._unit = EPOCH_UNITS[epoch_unit or "ns"]
        self._symbols = SymbolTable()

    def read(self, raws: Sequence[bytes], place_of: Callable[[int], Place]) -> Batch:
        """`place_of(i)` is where `raws[i]` came from."""
        self._symbols = self._symbols.renewed_if_full()
        by_venue, doubted = _sort_out(raws)
        quick = []
        for venue, (indexes, rows) in by_venue.items():
            quotes, valid = self._columns(venue, rows)
            origins = np.array(indexes)
            if not valid.all():
                doubted += origins[~valid].tolist()
                quotes, origins = quotes.take(valid), origins[valid]
            quick.append((quotes, origins))
        batch = Batch(read=len(raws))
        slow = self._read_with_models(raws, sorted(doubted), place_of, batch)
        batch.quotes = [quotes for quotes, _ in quick if len(quotes)]
        if slow:
            # Equal times go by the order read, so the two paths' rows must interleave again.
            for quotes, origins in quick:
                slow += zip(origins.tolist(), quotes.events(), strict=True)
            batch.quotes = quotes_of(event for _, event in sorted(slow, key=lambda pair: pair[0]))
        return batch

    def _columns(self, venue: str, rows: list[Any]) -> tuple[Quotes, Any]:
        def column(name: str, parsed: dict[Any, int], dtype: type) -> Any:
            values = map(parsed.__getitem__, map(attrgetter(name), rows))
            return np.fromiter(values, dtype, len(rows))

        quotes = Quotes(
            venue,
            self._symbols.symbols,
            column("series", self._symbols, np.int32),
            times_of_values([row.ts for row in rows], self._zone),
            column("bid", PRICES, np.int64),
            column("ask", PRICES, np.int64),
            column("bid_size", SIZES, np.int32),
            column("ask_size", SIZES, np.int32),
        )
        valid = (quotes.ts != INVALID) & (quotes.ts <= latest_plausible_time())
        for values in (quotes.series, quotes.bid, quotes.ask, quotes.bid_size, quotes.ask_size):
            valid &= values != INVALID
        return quotes, valid

    def _read_with_models(
        self,
        raws: Sequence[bytes],
        indexes: list[int],
        place_of: Callable[[int], Place],
        batch: Batch,
    ) -> list[tuple[int, Nbbo | Book]]:
        quotes = []
        for index in indexes:
            raw = raws[index]
            try:
                event = parse_event(decode_json(raw), self._zone)
            except Unreadable as reason:
                batch.rejects.append(Reject(place_of(index), str(reason), raw))
                continue
            if event.type == "nbbo" or event.type == "book":
                quotes.append((index, event))
            elif self._zone is None:
                batch.records.append(Record(event, raw, place_of(index)))
            else:
                batch.records.append(Record.of(event, place_of(index), raw))
        return quotes


def _sort_out(raws: Sequence[bytes]) -> tuple[dict[str, tuple[list[int], list[Any]]], list[int]]:
    """Quote-shaped rows with their indexes, by venue; and the indexes of everything else."""
    nbbo_indexes: list[int] = []
    nbbo_rows: list[Any] = []
    by_venue = {NBBO: (nbbo_indexes, nbbo_rows)}
    doubted = []
    for index, raw in enumerate(raws):
        # The typed decoder skips unknown fields without checking their depth or encoding.
        if len(raw) > _TOO_SHORT_TO_NEST or not raw.isascii():
            doubted.append(index)
            continue
        try:
            row = _decode_quote(raw)
        except ValueError:
            doubted.append(index)
            continue
        if isinstance(row, _Nbbo):
            nbbo_indexes.append(index)
            nbbo_rows.append(row)
        elif row.venue.isascii() and row.venue.isalnum() and len(row.venue) <= 32:
            indexes, rows = by_venue.setdefault(row.venue.upper(), ([], []))
            indexes.append(index)
            rows.append(row)
        else:
            doubted.append(index)
    return {venue: pair for venue, pair in by_venue.items() if pair[0]}, doubted
