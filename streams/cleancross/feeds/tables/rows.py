"""Rows to events. An event that takes several rows is one record, accepted or rejected whole."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.groups import Groups
from cleancross.feeds.source import Reading
from cleancross.feeds.tables import joining
from cleancross.feeds.tables.cells import CellReader, text_of
from cleancross.feeds.tables.headings import Unclear, squeezed
from cleancross.feeds.tables.layouts import Cells, layout_of
from cleancross.feeds.text import LEGACY_TEXT, is_utf8
from cleancross.model.events import Book, Nbbo
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.quotes import quotes_of
from cleancross.model.records import Batch, Record, Reject
from cleancross.model.times import trading_day

BATCH_ROWS = 10_000

_JOINS = {"cross": joining.cross, "order": joining.order, "position_list": joining.position_list}
_IDS = {"cross": "cross_id", "order": "order_id", "position_list": "firm"}


class Row(NamedTuple):
    line: int
    cells: Cells
    raw: bytes
    problem: str | None = None  # with its shape


class _Part(NamedTuple):
    line: int
    raw: bytes
    fields: dict[str, Any]


class RowReader:
    def __init__(self, reading: Reading, cells: CellReader) -> None:
        self.cells = cells
        self._reading = reading
        self._layout = cells.layout
        self.only_quotes = cells.layout.only_quotes and not cells.moments.cut
        self._parts: Groups[_Part] = Groups()
        self._spoiled: dict[tuple[str, str], str] = {}  # why an event has lost a row
        self._last: tuple[str, str] | None = None
        unused = ", ".join(self._layout.unused)
        reading.notes += [*cells.notes, *[f"columns not used: {unused:.300}"] * bool(unused)]

    def batches(self, rows: Iterable[Row]) -> Iterator[Batch]:
        """The events that take one row. `finish` gives the others."""
        rows = iter(rows)
        while True:
            batch, quotes, count = Batch(), [], 0
            try:
                for row in islice(rows, BATCH_ROWS):
                    count += 1
                    if quote := self.read(row, batch):
                        quotes.append(quote)
            except Unusable:
                yield Batch(batch.records, quotes_of(quotes), batch.rejects, batch.read)
                raise
            if not count:
                return
            yield Batch(batch.records, quotes_of(quotes), batch.rejects, batch.read)

    def finish(self, batches: Iterator[Batch]) -> Iterator[Batch]:
        """`batches`, and then the events of several rows, even if the table breaks off."""
        try:
            yield from batches
        except Unusable:
            if self._last:
                self._spoiled[self._last] = "the table breaks off, so it may have lost rows"
            yield from self._joined()
            raise
        yield from self._joined()

    def read(self, row: Row, batch: Batch) -> Nbbo | Book | None:
        """Count the row in `batch`. A quote is handed back, and anything else is added."""
        if not is_utf8(row.raw):
            self._reading.note(LEGACY_TEXT)
        try:
            if row.problem:
                raise Unreadable(row.problem)
            fields = self.cells.fields(row.cells)
            if "ts" not in fields:
                raise Unreadable("ts: missing")
            kind = fields.setdefault("type", self._layout.kind)
            if key := self._key(kind, fields):
                self._parts.add(key, _Part(row.line, row.raw, fields))
                self._last = key[:2]
                return None
            if kind in ("nbbo", "book") and self._layout.columns.keys() >= {"bid", "ask"}:
                fields = {"bid": None, "ask": None} | fields
            event = parse_event(fields)
        except Unreadable as reason:
            self._refuse(row, str(reason), batch)
            return None
        batch.read += 1
        if event.type == "nbbo" or event.type == "book":
            return event
        batch.records.append(Record.of(event, self._reading.place(row.line), row.raw))
        return None

    @staticmethod
    def _key(kind: str, fields: dict[str, Any]) -> tuple[Any, ...] | None:
        """What the rows of one event share, if it may take several."""
        if kind not in _IDS or fields.keys() & {"legs", "positions"}:
            return None
        if _IDS[kind] not in fields:
            raise Unreadable(f"{_IDS[kind]}: missing")
        name, venue = fields[_IDS[kind]], fields.get("venue", "").upper()
        if kind == "cross":
            version = fields.get("revision", "0"), fields.get("status", "executed")
            return kind, name, venue, trading_day(fields["ts"]), version
        return kind, name, venue, fields["ts"], fields.get("status")

    def _refuse(self, row: Row, reason: str, batch: Batch) -> None:
        counts, texts = self._reading.counts, list(map(text_of, row.cells))
        if not any(texts) and not row.problem:
            return
        if list(filter(None, map(squeezed, texts))) == list(
            filter(None, map(squeezed, self._layout.headings))
        ):
            counts["repeats of the header"] += 1
            return
        if texts and texts[0].startswith("#") and not any(map(str.isdigit, texts[1:])):
            counts["comment lines"] += 1
            return
        with suppress(Unclear):
            if not any(map(str.isdigit, texts)) and layout_of(texts, (), self._reading.settings):
                cause = "a table with other columns starts here; save it as a file of its own"
                raise Unusable(f"{cause}; nothing from this line on was read", row.line, row.raw)
        for kind in ("cross", "position_list", "order"):
            at = self._layout.columns.get(_IDS[kind], len(texts))
            if at < len(texts) and (kind != "order" or "leg" in self._layout.columns):
                self._spoiled.setdefault((kind, texts[at]), f"line {row.line} is one of its rows")
            if self._last and self._last[0] == kind != "order" and not any(texts[at : at + 1]):
                self._spoiled.setdefault(self._last, f"line {row.line} may be one of its rows")
        batch.extend(self._reading.rejected(row.line, reason, row.raw))

    def _joined(self) -> Iterator[Batch]:
        batch = Batch()
        for parts in self._parts.drain():
            # Rows of one order and time that name one series are its successive states.
            first = parts[0].fields
            states = first["type"] == "order" and len({p.fields.get("series") for p in parts}) == 1
            for group in [[part] for part in parts] if states else [parts]:
                self._join(group, batch)
            if batch.read >= BATCH_ROWS:
                yield batch
                batch = Batch()
        yield batch

    def _join(self, parts: list[_Part], batch: Batch) -> None:
        kind = parts[0].fields["type"]
        name = parts[0].fields[_IDS[kind]]
        place, raw = self._reading.place(parts[0].line), b"\n".join(part.raw for part in parts)
        self._reading.counts["rows joined to an earlier row of the same event"] += len(parts) - 1
        rows, copies = joining.without_repeats([part.fields for part in parts])
        try:
            if (kind, name) in self._spoiled and (kind != "order" or "leg" in rows[0]):
                raise Unreadable(f"not all of it could be read: {self._spoiled[kind, name]}")
            event = parse_event(_JOINS[kind](rows))
        except Unreadable as reason:
            batch.rejects.append(Reject(place, f"{kind.replace('_', ' ')} {name}: {reason}", raw))
            batch.read += 1
        else:
            assert event.type != "nbbo" and event.type != "book"
            batch.records += [Record.of(event, place, raw) for _ in range(copies)]
            batch.read += copies
