"""Samples that a vendor leaves out because the quote did not change.

Databento's interval schemas have no record for a series that stood still, so its last one holds
while the file goes on. A sample goes stale by its own age, so it is repeated once a minute.
"""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from itertools import pairwise

import numpy as np

from cleancross.feeds.source import Reading
from cleancross.model.quotes import Quotes, join_quotes
from cleancross.model.records import Batch
from cleancross.model.times import SECOND, trading_day

_MINUTE = 60 * SECOND
_BATCH_QUOTES = 250_000


def with_unchanged_samples(batches: Iterable[Batch], reading: Reading) -> Iterator[Batch]:
    """Each batch, and then the repeats that fall within it. Only files in time order get any."""
    standing: dict[str, Quotes] = {}  # by venue, the last sample of each series
    for batch in batches:
        own = list(batch.quotes)
        yield batch
        repeats = Batch()
        for quotes in own:
            for part in _repeats(quotes, standing):
                repeats.extend(Batch(quotes=[part], read=len(part)))
                reading.counts["samples repeated for series that did not change"] += len(part)
                if repeats.read >= _BATCH_QUOTES:
                    yield repeats
                    repeats = Batch()
        if repeats.read:
            yield repeats


def _repeats(quotes: Quotes, standing: dict[str, Quotes]) -> Iterator[Quotes]:
    """At the first sample of each minute, the series that it leaves out."""
    if not len(quotes) or (quotes.ts[1:] < quotes.ts[:-1]).any():
        standing.pop(quotes.venue, None)
        return
    starts = np.flatnonzero(np.diff(quotes.ts // _MINUTE, prepend=-1)).tolist()
    for start, end in pairwise([*starts, len(quotes)]):
        minute, before = quotes.take(slice(start, end)), standing.get(quotes.venue)
        now = int(minute.ts[0])
        if before is not None and before.symbols is minute.symbols:
            latest = int(before.ts.max())
            if latest <= now and trading_day(latest) == trading_day(now):
                if latest // _MINUTE < now // _MINUTE:
                    present = np.zeros(len(minute.symbols), np.bool_)
                    present[minute.series[minute.ts == now]] = True
                    absent = before.take(~present[before.series])
                    if len(absent):
                        # A nanosecond early, so that the next batch's samples of this time win.
                        yield replace(absent, ts=np.full(len(absent), now - 1))
                (minute,) = join_quotes([before, minute])
        last = np.full(len(minute.symbols), -1)
        last[minute.series] = np.arange(len(minute))
        standing[quotes.venue] = minute.take(last[last >= 0])
