"""Lines of a growing file to events, by the readers that `check` uses.

A file that is checked ends, and its crosses are then put together. One that is followed does
not, so a cross is sent once its rows have paused, and sent again as a revision if more come.
"""

import codecs
import time
from collections.abc import Callable
from functools import partial
from hashlib import blake2b
from typing import Any

from cleancross.feeds import json_lines
from cleancross.feeds.blobs import Unusable
from cleancross.feeds.fix import messages
from cleancross.feeds.fix.log import FixLog
from cleancross.feeds.follow.state import Chunk, State
from cleancross.feeds.source import Held, Reading
from cleancross.feeds.tables import delimited
from cleancross.feeds.tables.events import EventReader, Key, Part
from cleancross.feeds.tables.layouts import layout_of
from cleancross.feeds.text import KEPT_BYTES, TOO_LONG, Block
from cleancross.model.events import Cross, Futures
from cleancross.model.parsing import MAX_RECORD_BYTES
from cleancross.model.records import Batch, Record

PATIENCE_SECONDS = 30.0  # for the rest of a cross that does not add up yet
_UNSETTLED_SECONDS = 3600  # of the journal's last lines, which may hold events not yet sent


class _GrowingTable(EventReader):
    def __init__(self, dialect: delimited.Dialect, reading: Reading) -> None:
        super().__init__(dialect.header, reading)
        self.dialect = dialect
        self.held: Held = {}
        self.cursor = 0
        self._groups: dict[Key, tuple[int, list[Part]]] = {}

    def hold(self, key: Key, part: Part) -> None:
        cursor, parts = self._groups.get(key, (self.cursor, []))
        if cursor != self.cursor and _is_whole(self.joined(parts)):
            parts = []  # the table was exported again; else the event spans a rotation
        parts.append(part)
        self._groups[key] = self.cursor, parts
        self.held[key] = partial(self.joined, parts)


class LineReader:
    """Reads one log and its rotated copies. `head` is a table's header and first rows."""

    def __init__(self, name: str, form: str, head: bytes, reading: Reading, state: State) -> None:
        self.form, self.reading = form, reading
        self.newest = 0  # the latest event time that it has read
        self._name, self._state = name, state
        self._waiting: dict[Key, tuple[float, Callable[[], Batch]]] = {}  # with when it is due
        self._incomplete: set[Key] = set()
        self._cut_short: set[int] = set()  # the files in which another table has started
        self._json = json_lines.reader_for(reading)
        self._log = FixLog(reading) if form == "fix" else None
        self.table = None
        if form == "table":
            recognise = partial(layout_of, settings=reading.settings)
            if dialect := delimited.dialect_of(self._as_text(head).split(b"\n"), recognise):
                self.table = _GrowingTable(dialect, reading)

    def replay_journal(self) -> None:
        touched: dict[Key, tuple[float, Callable[[], Batch]]] = {}
        newest = 0.0
        for chunk in self._state.journal(self._name):
            self._read(chunk)
            newest = chunk.at
            touched |= {key: (chunk.at, assemble) for key, assemble in self._take_held().items()}
        for key, (at, assemble) in touched.items():
            if at > newest - _UNSETTLED_SECONDS:
                self._waiting[key] = time.monotonic(), assemble
        self.reading.counts.clear()

    def read(self, chunk: Chunk) -> Batch:
        """The events that are final as they stand. `settled` gives the others."""
        was_cut_short = chunk.cursor in self._cut_short
        batch, held = self._read(chunk), self._take_held()
        if self._log:
            chunk = chunk._replace(data=messages.without_passwords(chunk.data))
        if self._log or held or was_cut_short != (chunk.cursor in self._cut_short):
            self._state.add_to_journal(self._name, chunk)
        self._wait_for(held)
        times = [record.event.ts for record in batch.records[-1:]]
        self.newest = max([self.newest, *times, *(int(q.ts.max()) for q in batch.quotes if len(q))])
        return batch

    def _wait_for(self, held: Held) -> None:
        self._waiting |= {key: (time.monotonic(), assemble) for key, assemble in held.items()}
        self._incomplete -= held.keys()

    def _take_held(self) -> Held:
        holder = self._log or self.table
        if holder is None:
            return {}
        held, holder.held = holder.held, {}
        return held

    def _as_text(self, data: bytes) -> bytes:
        # A log that was truncated under a writer that kept its place starts with zero bytes.
        data = data.lstrip(b"\0")
        encoding = self.reading.settings.encoding
        if data.startswith(codecs.BOM_UTF8) or encoding in (None, "utf-8"):
            return data.removeprefix(codecs.BOM_UTF8)
        return data.decode(encoding or "", "replace").encode()

    def _read(self, chunk: Chunk) -> Batch:
        self.reading.name, data = chunk.name, self._as_text(chunk.data)
        if len(data) > MAX_RECORD_BYTES and b"\n" not in data and not self._log:
            return self.reading.rejected(chunk.line, TOO_LONG, data[:KEPT_BYTES])
        block = Block(data, chunk.line, data.count(b"\n") + (not data.endswith(b"\n")))
        if self._log:
            for line, text in enumerate(block.lines(), chunk.line):
                for raw in messages.split_line(text.rstrip(b"\r")):
                    self._log.read(line, raw)
            return self._log.taken()
        if self.form == "json":
            return json_lines.read_block(self._json, self.reading, block)
        if self.table is None or chunk.cursor in self._cut_short:
            return self.reading.rejected(chunk.line, "the table's header no longer fits", data)
        self.table.cursor, batch = chunk.cursor, Batch()
        try:
            for part in delimited.batches(self.table.dialect, self.table, iter([block])):
                batch.extend(part)
        except Unusable as problem:
            batch.extend(self.reading.rejected(problem.position, str(problem), data))
            self._cut_short.add(chunk.cursor)
        return batch

    def settled(self, seconds: float) -> Batch:
        """What is new in the events that have had no line for so long."""
        batch, now = Batch(), time.monotonic()
        for key, (since, assemble) in list(self._waiting.items()):
            if now - since < (PATIENCE_SECONDS if key in self._incomplete else seconds):
                continue
            assembled = assemble()
            if _is_whole(assembled) or now - since >= PATIENCE_SECONDS:
                del self._waiting[key]
                self._incomplete.discard(key)
                batch.extend(self._not_yet_sent(key, assembled))
            else:
                self._incomplete.add(key)
        self._wait_for(self._take_held())  # an amendment may have found its trade
        return batch

    def _not_yet_sent(self, key: Key, assembled: Batch) -> Batch:
        sent = self._state.sent((self._name, key))
        rejects = [r for r in assembled.rejects if _digest(r.raw) not in sent]
        records = assembled.records
        if records and isinstance(last := records[-1].event, Cross | Futures):
            records = self._revised(records, last, (self._name, key))
        else:
            records = [record for record in records if _digest(record.body) not in sent]
        if rejects or records:
            new = [*(reject.raw for reject in rejects), *(record.body for record in records)]
            self._state.set_sent((self._name, key), [*sent, *map(_digest, new)])
        return Batch(records, rejects=rejects, read=len(records) + len(rejects))

    def _revised(self, records: list[Record], trade: Cross | Futures, key: Any) -> list[Record]:
        """A trade that differs from what was sent needs a revision above any that was sent."""
        content = _digest(trade.model_copy(update={"revision": 0}).to_json())
        before = self._state.sent(("content", key))
        if before == [content]:
            return []
        self._state.set_sent(("content", key), [content])
        subject = "revision", self._name, key[1][:4]  # a table's key goes on to its revision
        highest, raised = map(int, self._state.sent(subject) or (-1, 0))
        if (before or raised) and trade.revision <= highest:
            trade, raised = trade.model_copy(update={"revision": highest + 1}), 1
        self._state.set_sent(subject, [b"%d" % max(highest, trade.revision), b"%d" % raised])
        last = Record.of(trade, records[-1].place, records[-1].raw)
        return [last] if before else [*records[:-1], last]


def _is_whole(batch: Batch) -> bool:
    """False where more rows or fills are likely to come."""
    for event in (record.event for record in batch.records[:1]):
        if event.type == "cross":
            adds_up = sum(contra.quantity for contra in event.contras) == event.origin.quantity
            return adds_up and not batch.rejects and (event.kind != "rfc" or len(event.legs) > 1)
    return not batch.rejects


def _digest(data: bytes) -> bytes:
    return blake2b(data, digest_size=12).digest()
