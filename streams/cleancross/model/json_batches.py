"""Many JSON records to one batch, with quotes going straight into columns.

The quick path takes only quotes that it is sure of. Whatever it doubts goes through the
models, so they alone decide what is rejected and why.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import tzinfo
from decimal import Decimal
from typing import TYPE_CHECKING, Any

import numpy as np

from cleancross.model.events import Book, Nbbo
from cleancross.model.parsing import Unreadable, decode_json, latest_plausible_time, parse_event
from cleancross.model.quick_orders import quick_order
from cleancross.model.quote_columns import EPOCH_UNITS, INVALID, Draft, SymbolTable, VenueTable
from cleancross.model.quotes import COLUMNS
from cleancross.model.records import Batch, Place, Record, Reject
from cleancross.model.times import EARLIEST

if TYPE_CHECKING:
    from cleancross.model.json_columns import JsonColumns

WORTH_COLUMNS = 100  # messages in a batch
WORTH_IMPORTING_ARROW = 3_000  # messages so far
_EPOCH_TIME = re.compile(r"\d{1,17}(\.\d{1,9})?", re.ASCII)


class JsonReader:
    """Reads one source. It remembers the source's symbols from batch to batch."""

    def __init__(self, zone: tzinfo | None = None, epoch_unit: str | None = None) -> None:
        self._zone = zone
        self._unit = EPOCH_UNITS[epoch_unit or "ns"]
        self._symbols = SymbolTable()
        self._venues = VenueTable()
        self._columns: JsonColumns | None = None
        self._seen = 0

    def read(self, raws: Sequence[bytes], place_of: Callable[[int], Place]) -> Batch:
        """`place_of(i)` is where `raws[i]` came from."""
        if (symbols := self._symbols.renewed_if_full()) is not self._symbols or self._venues.full:
            self._symbols, self._venues, self._columns = symbols, VenueTable(), None
        columns = {
            name: np.full(
                len(raws), INVALID, np.int64 if name in ("ts", "bid", "ask") else np.int32
            )
            for name in COLUMNS
        }
        draft = Draft(self._symbols, self._venues, None, **columns)  # type: ignore[arg-type]
        self._seen += len(raws)
        if len(raws) >= WORTH_COLUMNS and self._seen >= WORTH_IMPORTING_ARROW:
            from cleancross.model.json_columns import JsonColumns

            self._columns = self._columns or JsonColumns(draft, self._zone)
            self._columns.fill(draft, raws)
        batch = Batch(read=len(raws))
        batch.quotes = draft.settled(lambda rows: self._with_models(raws, rows, place_of, batch))
        return batch

    def _with_models(
        self, raws: Sequence[bytes], rows: list[int], place_of: Callable[[int], Place], batch: Batch
    ) -> Iterator[Nbbo | Book | None]:
        as_given = self._zone is None and self._unit == 1
        latest = latest_plausible_time()
        for row in rows:
            raw = raws[row]
            if as_given and (order := quick_order(raw, latest)):
                batch.records.append(Record(order, raw, place_of(row)))
                yield None
                continue
            try:
                fields = decode_json(raw)
                event = parse_event(fields if as_given else self._scaled(fields), self._zone)
            except Unreadable as reason:
                batch.rejects.append(Reject(place_of(row), str(reason), raw))
                yield None
                continue
            except Exception as fault:
                batch.rejects.append(Reject.of_fault(place_of(row), raw, "reading it", fault))
                yield None
                continue
            if event.type == "nbbo" or event.type == "book":
                yield event
                continue
            place = place_of(row)
            batch.records.append(
                Record(event, raw, place) if as_given else Record.of(event, place, raw)
            )
            yield None

    def _scaled(self, fields: dict[str, Any]) -> dict[str, Any]:
        """With a time since 1970 scaled to nanoseconds, by way of its text, so no digit is lost."""
        ts = fields.get("ts")
        if self._unit > 1 and isinstance(ts, int | float | str) and _EPOCH_TIME.fullmatch(str(ts)):
            scaled = int(Decimal(str(ts)) * self._unit)
            return {**fields, "ts": scaled} if scaled >= EARLIEST else fields
        return fields
