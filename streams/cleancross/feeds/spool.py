"""Sorted pieces of batches, held in memory at first and then in a temporary file."""

import os
import tempfile
from bisect import bisect_left
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np

from cleancross.errors import InputError
from cleancross.model.parsing import restore_event
from cleancross.model.quotes import COLUMNS, Int32s, Quotes, join_quotes
from cleancross.model.records import Batch, Place, Record

MEMORY_BYTES = 48 * 2**20
# A merge holds one piece of every batch that overlaps in time, so pieces are a share of a batch.
PIECES_IN_A_BATCH = 64
_SMALLEST_PIECE = 256
_QUOTE_BYTES = 36
_RECORD_BYTES = 2_000

Rank = tuple[int, ...]

_decode_records = msgspec.msgpack.Decoder(list[tuple[bytes, Place, bytes | None]]).decode


class Piece(NamedTuple):
    first: int  # nothing in it is earlier
    rank: Rank  # its place in the order read
    load: Callable[[], Batch]
    following: Callable[[], "Piece | None"] | None = None  # known once it is loaded


@dataclass
class Run:
    """What is left of a piece, in time order."""

    rank: Rank
    records: list[Record]
    quotes: list[Quotes]

    def take_before(self, ts: int | None) -> Batch:
        if ts is None:
            taken, self.records, self.quotes = Batch(self.records, self.quotes), [], []
            return taken
        cut = bisect_left(self.records, ts, key=lambda record: record.event.ts)
        taken, self.records = Batch(self.records[:cut]), self.records[cut:]
        left = []
        for quotes in self.quotes:
            cut = int(quotes.ts.searchsorted(ts))
            taken.quotes.append(quotes if cut == len(quotes) else quotes.take(slice(cut)))
            if cut < len(quotes):
                left.append(quotes.take(slice(cut, None)))
        self.quotes = left
        return taken


class _Renumbering:
    """From one reader's growing list of symbols to the shared list."""

    def __init__(self, symbols: Sequence[str]) -> None:
        self.symbols = symbols
        self.positions: Int32s = np.empty(0, np.int32)
        self.unchanged = True


class Spool(AbstractContextManager["Spool"]):
    def __init__(self) -> None:
        self.pieces: list[Piece] = []
        self._file: IO[bytes] | None = None
        self._held = 0
        self._symbols: list[str] = []
        self._positions: dict[str, int] = {}
        self._renumberings: dict[int, _Renumbering] = {}

    def __exit__(self, *_: object) -> None:
        if self._file:
            self._file.close()

    def sorted(self, batch: Batch) -> Batch:
        """In time order, and with the one list of symbols that every batch here shares."""
        quotes = join_quotes(map(self._with_shared_symbols, batch.quotes))
        records = sorted(batch.records, key=lambda record: record.event.ts)
        return replace(batch, records=records, quotes=[part.in_time_order() for part in quotes])

    def add(self, batch: Batch, rank: Rank) -> None:
        batch = self.sorted(batch)
        self._held += batch.quote_count * _QUOTE_BYTES + len(batch.records) * _RECORD_BYTES
        if self._held <= MEMORY_BYTES:
            firsts = [int(quotes.ts[0]) for quotes in batch.quotes]
            if firsts := firsts + [record.event.ts for record in batch.records[:1]]:
                load = partial(Batch, batch.records, batch.quotes)
                self.pieces.append(Piece(min(firsts), (*rank, 0), load))
            return
        for part, quotes in enumerate(batch.quotes, 1):
            self._write_quotes(quotes, (*rank, part))
        for rows in _slices(len(batch.records)):
            records = batch.records[rows]
            data = msgspec.msgpack.encode([(r.body, r.place, r.raw) for r in records])
            load = partial(self._load_records, self._write(data), len(data))
            self.pieces.append(Piece(records[0].event.ts, (*rank, 0, rows.start), load))

    def _with_shared_symbols(self, quotes: Quotes) -> Quotes:
        known = self._renumberings.get(id(quotes.symbols))
        if known is None:
            if len(self._renumberings) > 16:
                self._renumberings.clear()
            known = self._renumberings[id(quotes.symbols)] = _Renumbering(quotes.symbols)
        if new := quotes.symbols[len(known.positions) :]:
            for symbol in new:
                if self._positions.setdefault(symbol, len(self._symbols)) == len(self._symbols):
                    self._symbols.append(symbol)
            added = np.array([self._positions[symbol] for symbol in new], np.int32)
            known.positions = np.concatenate([known.positions, added])
            known.unchanged = np.array_equal(known.positions, np.arange(len(known.positions)))
        series = quotes.series if known.unchanged else known.positions.take(quotes.series)
        return replace(quotes, symbols=self._symbols, series=series)

    def _write_quotes(self, quotes: Quotes, rank: Rank) -> None:
        columns = [np.ascontiguousarray(getattr(quotes, name)) for name in COLUMNS]
        columns += [] if quotes.sampled is None else [np.ascontiguousarray(quotes.sampled)]
        stored = [(self._write(column), column.dtype) for column in columns]
        for rows in _slices(len(quotes)):
            load = partial(self._load_quotes, quotes.venue, stored, rows)
            self.pieces.append(Piece(int(quotes.ts[rows.start]), (*rank, rows.start), load))

    def _write(self, data: Any) -> int:
        try:
            self._file = self._file or tempfile.TemporaryFile(prefix="cleancross-")  # noqa: SIM115
            offset = self._file.tell()
            self._file.write(data)
            self._file.flush()
        except OSError as error:
            raise InputError(
                f"cannot sort on disk in {tempfile.gettempdir()}: {error.strerror}; "
                "set TMPDIR to a folder with more room"
            ) from None
        return offset

    def _read(self, offset: int, size: int) -> bytes:
        assert self._file
        return os.pread(self._file.fileno(), size, offset)

    def _load_quotes(self, venue: str, stored: list[tuple[int, Any]], rows: slice) -> Batch:
        count = rows.stop - rows.start
        columns = [
            np.frombuffer(self._read(at + rows.start * kind.itemsize, count * kind.itemsize), kind)
            for at, kind in stored
        ]
        return Batch(quotes=[Quotes(venue, self._symbols, *columns)])

    def _load_records(self, offset: int, size: int) -> Batch:
        stored = _decode_records(self._read(offset, size))
        restore: Callable[[bytes], Any] = restore_event
        return Batch([Record(restore(body), body, place, raw) for body, place, raw in stored])


def _slices(count: int) -> list[slice]:
    step = max(_SMALLEST_PIECE, -(-count // PIECES_IN_A_BATCH))
    return [slice(start, min(start + step, count)) for start in range(0, count, step)]
