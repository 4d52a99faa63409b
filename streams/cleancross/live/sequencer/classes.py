"""Which classes a batch holds, without a Python step for each quote."""

from collections.abc import Collection, Sequence

import numpy as np

from cleancross.live.kafka.tape import LastSeen
from cleancross.model.events import topic_of
from cleancross.model.quotes import Int32s, Quotes
from cleancross.model.records import Batch
from cleancross.model.series import parse_series
from cleancross.rules.rulebook import Rulebook


class ClassIndex:
    def __init__(self, rulebook: Rulebook) -> None:
        self._class_of = rulebook.class_of
        self._codes: dict[str, int] = {}
        self._symbols: Sequence[str] = ()
        self._symbol_codes = np.empty(0, np.int32)

    def last_seen(self, batch: Batch) -> list[LastSeen]:
        newest: dict[tuple[str, str, bool], int] = {}
        for record in batch.records:
            event = record.event
            key = (topic_of(event), self._class_of(event), event.type == "heartbeat")
            if event.ts > newest.get(key, 0):
                newest[key] = event.ts
        for quotes in batch.quotes:
            codes = self._codes_of(quotes)
            times = np.zeros(len(self._codes), np.int64)
            np.maximum.at(times, codes, quotes.ts)
            for name, ts in zip(self._codes, times.tolist(), strict=True):
                if ts > newest.get((quotes.feed, name, True), 0):
                    newest[quotes.feed, name, True] = ts
        return [LastSeen(feed, name, ts, steady) for (feed, name, steady), ts in newest.items()]

    def only(self, batch: Batch, classes: Collection[str]) -> Batch:
        """The events of these classes, counted afresh. Rejects are left out."""
        kept = Batch([r for r in batch.records if self._class_of(r.event) in classes])
        for quotes in batch.quotes:
            codes = self._codes_of(quotes)
            wanted = np.array([name in classes for name in self._codes], np.bool_)
            if len(own := quotes.take(wanted[codes])):
                kept.quotes.append(own)
        kept.read = len(kept.records) + kept.quote_count
        return kept

    def _codes_of(self, quotes: Quotes) -> Int32s:
        # A reader hands over the same growing list each time, so only its new end is looked up.
        known = self._symbol_codes if quotes.symbols is self._symbols else self._symbol_codes[:0]
        if fresh := quotes.symbols[len(known) :]:
            names = (parse_series(symbol).option_class for symbol in fresh)
            codes = [self._codes.setdefault(name, len(self._codes)) for name in names]
            known = np.concatenate([known, np.array(codes, np.int32)])
        self._symbols, self._symbol_codes = quotes.symbols, known
        return known.take(quotes.series)
