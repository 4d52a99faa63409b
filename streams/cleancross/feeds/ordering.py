"""Batches in time order, however they were read and however many there are.

Each batch is sorted and set aside in pieces whose first times are known. The pieces are then
taken up by first time, and whatever lies before the next piece is final. Ties go by the order
read, which is a piece's `rank`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from heapq import heapify, heappop, heappush

from cleancross.errors import InputError
from cleancross.feeds.source import Progress, Source
from cleancross.feeds.spool import Piece, Rank, Run, Spool
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.records import Batch

BATCH_QUOTES = 250_000
_RECORD_WEIGHT = 25  # a record takes the memory of about this many quotes, and more
_MOST_OPEN_SOURCES = 3


def in_time_order(batches: Iterable[Batch]) -> Iterator[Batch]:
    """Each batch lies wholly at or after the one before. Counts and rejects come first."""
    with Spool() as spool:
        yield from _set_aside(spool, batches, 0)
        yield from _merge(spool.pieces)


def merged(sources: Sequence[Source], progress: Progress | None = None) -> Iterator[Batch]:
    """`in_time_order` over these sources, without a copy of those that are known to be sorted."""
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
    """Each holds a batch in memory while it is open, so only a few may overlap."""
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
