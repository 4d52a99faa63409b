"""Batches in time order, however they were read and however many there are.

Each batch is sorted and spooled, in memory and then on disk, in pieces whose first times are
known. The pieces are then taken up by first time, and whatever lies before the next piece is
final. Ties go by the order read, which is a piece's `rank`.
"""

import os
import tempfile
from bisect import bisect_left
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from functools import partial
from heapq import heapify, heappop, heappush
from typing import IO, Any, NamedTuple

import msgspec
import numpy as np

from cleancross.errors import InputError
from cleancross.feeds.source import Progress, Source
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

BATCH_QUOTES = 250_000
_RECORD_WEIGHT = 25  # a record takes the memory of about this many quotes, and more
_MOST_OPEN_SOURCES = 3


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


def merged(sources: Sequence[Source], progress: Progress | None = None) -> Iterator[Batch]:
    """Each batch lies wholly at or after the one before. Counts and rejects come first.

    Sources that are known to be sorted are read in place, and the others are spooled.
    """
    direct = _already_sorted(sources)
    with Spool() as spool:
        pieces = []
        for position, source in enumerate(sources):
            if source in direct:
                pieces.append(_InPlace(spool, source, position, progress).piece())
            else:
                yield from _set_aside(spool, source.batches(progress), position)
        yield from _merge(pieces + spool.pieces)


def _set_aside(spool: Spool, batches: Iterable[Batch], position: int) -> Iterator[Batch]:
    for number, batch in enumerate(batches):
        spool.add(batch, (position, number))
        if batch.read or batch.rejects:
            yield Batch(rejects=batch.rejects, read=batch.read)


def _already_sorted(sources: Sequence[Source]) -> list[Source]:
    """The sources to read in place. Each holds a batch in memory, so only a few may overlap."""
    chosen: list[Source] = []
    for source in sorted(sources, key=lambda source: -source.size):
        spans = source.spans
        if not spans or any(a.last > b.first for a, b in zip(spans, spans[2:], strict=False)):
            continue
        overlapping = sum(
            other.spans[0].first <= spans[-1].last and spans[0].first <= other.spans[-1].last
            for other in chosen
        )
        if overlapping < _MOST_OPEN_SOURCES:
            chosen.append(source)
    return chosen


class _InPlace:
    """A source whose every batch comes with the earliest time in those after it."""

    def __init__(
        self, spool: Spool, source: Source, position: int, progress: Progress | None
    ) -> None:
        self._spool, self._source, self._position = spool, source, position
        self._batches = source.batches(progress)
        self._floor: int | None = min(span.first for span in source.spans)
        self._count = 0

    def piece(self) -> Piece:
        return Piece(self._floor or 0, (self._position, self._count, 0), self._load, self._next)

    def _next(self) -> Piece | None:
        return None if self._floor is None else self.piece()

    def _load(self) -> Batch:
        promised, batch = self._floor or 0, next(self._batches, None)
        if batch is None:
            self._floor = None
            return Batch()
        batch = self._spool.sorted(batch)
        firsts = [int(quotes.ts[0]) for quotes in batch.quotes]
        if min(firsts + [r.event.ts for r in batch.records[:1]], default=promised) < promised:
            raise InputError(f"{self._source.name}: its statistics misstate its times")
        self._floor, self._count = max(promised, self._source.floor), self._count + 1
        return batch


def _merge(pieces: list[Piece]) -> Iterator[Batch]:
    heapify(pieces)  # by first time and then rank, which no two share
    runs: list[Run] = []
    loaded = 0
    while pieces:
        piece = heappop(pieces)
        batch = piece.load()
        if following := piece.following and piece.following():
            heappush(pieces, following)
        if batch.read or batch.rejects:
            yield Batch(rejects=batch.rejects, read=batch.read)
        runs.append(Run(piece.rank, batch.records, batch.quotes))
        loaded += batch.quote_count + _RECORD_WEIGHT * len(batch.records)
        # A large piece goes on by itself, which saves a copy.
        if loaded >= BATCH_QUOTES or batch.quote_count >= BATCH_QUOTES // 2 or not pieces:
            final = _take_final(runs, (pieces[0].first, pieces[0].rank) if pieces else None)
            runs, loaded = [run for run in runs if run.records or run.quotes], 0
            if final.records or final.quotes:
                yield final


def _take_final(runs: list[Run], bound: tuple[int, Rank] | None) -> Batch:
    """Remove from `runs` all that comes before the piece at `bound`."""
    final = Batch()
    for run in sorted(runs, key=lambda run: run.rank):
        # At the bound itself, only what was read earlier may go first.
        final.extend(run.take_before(bound[0] + (run.rank < bound[1]) if bound else None))
    final.records.sort(key=lambda record: record.event.ts)
    return replace(final, quotes=list(map(Quotes.in_time_order, join_quotes(final.quotes))))
