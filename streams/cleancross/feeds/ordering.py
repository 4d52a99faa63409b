"""Batches in time order, however they were read and however many there are.

Each batch is sorted and set aside in pieces whose first times are known. The pieces are then
taken up by first time, and whatever lies before the next piece is final. Ties go by the order
read, which is a piece's `rank`.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from cleancross.errors import InputError
from cleancross.feeds.source import Progress, Source
from cleancross.feeds.spool import Piece, Rank, Run, Spool
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.records import Batch

BATCH_QUOTES = 500_000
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
                pieces += _pieces_read_in_place(spool, source, position, progress)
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


def _pieces_read_in_place(
    spool: Spool, source: Source, position: int, progress: Progress | None
) -> list[Piece]:
    batches = source.batches(progress)

    def load(floor: int, last: bool) -> Batch:
        batch = next(batches, Batch())
        for more in batches if last else ():
            batch.extend(more)
        batch = spool.sorted(batch)
        firsts = [int(quotes.ts[0]) for quotes in batch.quotes]
        if min(firsts + [r.event.ts for r in batch.records[:1]], default=floor) < floor:
            raise InputError(f"{source.name}: its statistics misstate its times; write it again")
        return batch

    floors = np.minimum.accumulate([span.first for span in reversed(source.spans)]).tolist()[::-1]
    return [
        Piece(floor, (position, number, 0), partial(load, floor, number == len(floors) - 1))
        for number, floor in enumerate(floors)
    ]


def _merge(pieces: list[Piece]) -> Iterator[Batch]:
    pieces.sort(key=lambda piece: (piece.first, piece.rank), reverse=True)
    runs: list[Run] = []
    loaded = 0
    while pieces:
        piece = pieces.pop()
        batch = piece.load()
        if batch.read or batch.rejects:
            yield Batch(rejects=batch.rejects, read=batch.read)
        runs.append(Run(piece.rank, batch.records, batch.quotes))
        loaded += batch.quote_count + _RECORD_WEIGHT * len(batch.records)
        if loaded >= BATCH_QUOTES or not pieces:
            final = _take_final(runs, (pieces[-1].first, pieces[-1].rank) if pieces else None)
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
