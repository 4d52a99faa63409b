"""Rows to events. An event that takes several rows is one record, accepted or rejected whole."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import islice
from typing import Any, NamedTuple

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.groups import Groups
from cleancross.feeds.source import Reading
from cleancross.feeds.tables import joining
from cleancross.feeds.tables.guards import QUOTES
from cleancross.feeds.tables.layouts import layout_of
from cleancross.feeds.tables.reader import Fields, Header, Row, TableReader
from cleancross.feeds.tables.values import text_of
from cleancross.feeds.tables.vendors import Unclear
from cleancross.model.events import UNKNOWN_CAPACITY, Book, Nbbo
from cleancross.model.parsing import Unreadable, parse_event
from cleancross.model.quotes import quotes_of
from cleancross.model.records import Batch, Place, Record, Reject
from cleancross.model.times import trading_day

BATCH_ROWS = 10_000

Key = tuple[Any, ...]  # what the rows of one event share: its type and id, and then more

_JOINS = {"cross": joining.cross, "order": joining.order, "position_list": joining.position_list}
_IDS = {"cross": "cross_id", "order": "order_id", "position_list": "firm"}
_PARTIES = {"buy": ("buyer", "seller"), "sell": ("seller", "buyer")}


class Part(NamedTuple):
    """One row of an event that may take several."""

    place: Place
    raw: bytes
    fields: Fields


class EventReader:
    def __init__(self, header: Header, reading: Reading) -> None:
        self.table = TableReader(header, reading)
        self.only_quotes = header.layout.only_quotes and not self.table.times.cut
        self._reading, self._layout = reading, header.layout
        self._parts: Groups[Part] = Groups()
        self._spoiled: dict[Key, str] = {}  # why an event has lost a row
        self._last: Key | None = None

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
        if self._layout.changes_only:
            from cleancross.feeds.unchanged_samples import with_unchanged_samples

            batches = with_unchanged_samples(batches, self._reading)
        try:
            yield from batches
        except Unusable:
            if self._last:
                self._spoiled[self._last] = "the table breaks off, so it may have lost rows"
            yield from self._all_joined()
            raise
        yield from self._all_joined()

    def read(self, row: Row, batch: Batch) -> Nbbo | Book | None:
        """Count the row in `batch`. A quote is handed back, and anything else is added."""
        try:
            fields = self.table.fields(row)
            if fields is None:
                return None
            if "ts" not in fields:
                raise Unreadable("ts: missing")
            kind: Any = fields.setdefault("type", self._layout.kind)
            if key := self._key(kind, fields):
                fields.setdefault("capacity", UNKNOWN_CAPACITY)
                self.hold(key, Part(self._reading.place(row.line), row.raw, fields))
                self._last = key[:2]
                return None
            if kind in QUOTES:
                fields = self._quote(fields, row)
            elif kind == "futures":
                self._name_the_parties(fields)
            event = parse_event(fields)
        except Unreadable as reason:
            self._refuse(row, str(reason), batch)
            return None
        batch.read += 1
        if event.type == "nbbo" or event.type == "book":
            return event
        batch.records.append(Record.of(event, self._reading.place(row.line), row.raw))
        return None

    def hold(self, key: Key, part: Part) -> None:
        """Keep a row until the rest of its event has been read."""
        self._parts.add(key, part)

    def _quote(self, fields: Fields, row: Row) -> Fields:
        """One exchange's quote is its book, and never the NBBO."""
        columns = self._layout.columns
        if columns.keys() >= {"bid", "ask"}:
            fields = {"bid": None, "ask": None} | fields
        if "venue" in fields and fields["type"] == "nbbo":
            if "type" in columns:
                raise Unreadable(f"venue: the columns disagree: an NBBO is not {fields['venue']}'s")
            return fields | {"type": "book"}
        if "venue" not in fields and "venue" in columns and text_of(row.cells[columns["venue"]]):
            return fields if "type" in columns else fields | {"type": "nbbo"}
        return fields

    def _name_the_parties(self, fields: Fields) -> None:
        """A firm's own blotter gives its side, or a negative quantity, and not who was on each."""
        side, quantity = fields.get("side"), str(fields.get("quantity", ""))
        if quantity.startswith("-"):
            if side == "buy":
                raise Unreadable(f"quantity: the columns disagree: {quantity} cannot be a buy")
            if side or self._layout.vendor or "firm" in fields:
                side, fields["quantity"] = "sell", quantity[1:]
        elif self._layout.vendor:
            side = side or "buy"
        if side is None:
            return
        is_named = not fields.keys().isdisjoint(_PARTIES[side])
        own = fields.get("firm") or (None if is_named else self._reading.settings.firm)
        for party, firm in zip(_PARTIES[side], (own, fields.get("contra_firm")), strict=True):
            if firm and str(fields.setdefault(party, firm)).upper() != firm.upper():
                raise Unreadable(f"{party}: the columns disagree: {fields[party]} and {firm}")
        if fields.keys().isdisjoint(_PARTIES[side]):
            if "link_id" not in fields:
                raise Unreadable(f"side: it is a {side}, but by whom is not said; give --firm")
            self._reading.note("its sides are no named firm's, so they go unchecked; give --firm")

    @staticmethod
    def _key(kind: str, fields: Fields) -> Key | None:
        """None for an event that takes one row."""
        if kind not in _IDS or fields.keys() & {"legs", "positions"}:
            return None
        if _IDS[kind] not in fields:
            raise Unreadable(f"{_IDS[kind]}: missing")
        name, venue = _id(kind, fields[_IDS[kind]]), fields.get("venue", "").upper()
        if kind == "cross":
            version = fields.get("revision", "0"), fields.get("status", "executed")
            return kind, name, venue, trading_day(fields["ts"]), version
        return kind, name, venue, fields["ts"], fields.get("status")

    def _refuse(self, row: Row, reason: str, batch: Batch) -> None:
        texts = list(map(text_of, row.cells))
        with suppress(Unclear):
            if not any(map(str.isdigit, texts)) and layout_of(texts, (), self._reading.settings):
                cause = "a table with other columns starts here; save it as a file of its own"
                raise Unusable(f"{cause}; nothing from this line on was read", row.line, row.raw)
        for kind, id_field in _IDS.items():
            at = self._layout.columns.get(id_field, len(texts))
            if at < len(texts) and (kind != "order" or "leg" in self._layout.columns):
                cause = f"line {row.line} is one of its rows"
                self._spoiled.setdefault((kind, _id(kind, texts[at])), cause)
            if self._last and self._last[0] == kind != "order" and not any(texts[at : at + 1]):
                self._spoiled.setdefault(self._last, f"line {row.line} may be one of its rows")
        batch.extend(self._reading.rejected(row.line, reason, row.raw))

    def _all_joined(self) -> Iterator[Batch]:
        batch = Batch()
        for parts in self._parts.drain():
            batch.extend(self.joined(parts))
            if batch.read >= BATCH_ROWS:
                yield batch
                batch = Batch()
        yield batch

    def joined(self, parts: list[Part]) -> Batch:
        """The event, from the rows that share a key."""
        batch = Batch()
        # Rows of one order and time that name one series are its successive states.
        is_order = parts[0].fields["type"] == "order"
        states = is_order and len({part.fields.get("series") for part in parts}) == 1
        for group in [[part] for part in parts] if states else [parts]:
            self._join(group, batch)
        return batch

    def _join(self, parts: list[Part], batch: Batch) -> None:
        kind = parts[0].fields["type"]
        name = parts[0].fields[_IDS[kind]]
        place, raw = parts[0].place, b"\n".join(part.raw for part in parts)
        self._reading.counts["rows joined to an earlier row of the same event"] += len(parts) - 1
        rows, copies = joining.without_repeats([part.fields for part in parts])
        try:
            cause = self._spoiled.get((kind, _id(kind, name)))
            if cause and (kind != "order" or "leg" in rows[0]):
                raise Unreadable(f"not all of it could be read: {cause}")
            event = parse_event(_JOINS[kind](rows))
        except Unreadable as reason:
            batch.rejects.append(Reject(place, f"{kind.replace('_', ' ')} {name}: {reason}", raw))
            batch.read += 1
        else:
            assert event.type != "nbbo" and event.type != "book"
            batch.records += [Record.of(event, place, raw) for _ in range(copies)]
            batch.read += copies


def _id(kind: str, name: str) -> str:
    return name.upper() if kind == "position_list" else name
