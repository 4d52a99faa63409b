"""Which futures back which RFC, within one class and trading day.

A link decides first. Otherwise a cross takes unlinked contracts from its window, nearest first,
and the earlier cross chooses first. The result depends on the trades, not on their arrival.
"""

from bisect import bisect_left, bisect_right, insort
from collections import Counter
from collections.abc import Sequence
from datetime import date
from typing import Any

from cleancross.engine.trades import Trade, TradeId, trade_order, trade_time
from cleancross.model.events import Cross, Futures
from cleancross.model.times import FOREVER
from cleancross.rules.combos import OPTION_MULTIPLIER, combo_count, long_and_short
from cleancross.rules.market import Allocation, FuturesMatch
from cleancross.rules.rulebook import Rulebook


def contested_span(unlinked: Sequence[int], since: int, until: int, window: int) -> tuple[int, int]:
    """The time whose RFCs and unlinked futures decide the matches of the RFCs in a span.

    `unlinked` is the sorted times of the day's unlinked futures. Two of them can be rivals for
    one cross if they are within two windows, and the rivalry passes along the chain.
    """
    first = bisect_left(unlinked, since)
    while first and unlinked[first - 1] >= since - 2 * window:
        first -= 1
        since = unlinked[first]
    end = bisect_right(unlinked, until)
    while end < len(unlinked) and unlinked[end] <= until + 2 * window:
        until = unlinked[end]
        end += 1
    return since - window, until + window


class FuturesMatcher:
    def __init__(self, window: int, rulebook: Rulebook, day: date) -> None:
        self._window, self._rulebook, self._day = window, rulebook, day
        self._rfcs: list[Cross] = []
        self._unlinked: list[Futures] = []
        self._linked_rfcs: dict[str, list[Cross]] = {}
        self._linked_futures: dict[str, list[Futures]] = {}
        self._by_parties: dict[tuple[int, TradeId], FuturesMatch] = {}
        self._taken: Counter[str] = Counter()
        self._changed_links: set[str] = set()
        self._redo_from = FOREVER

    def emptied(self) -> "FuturesMatcher":
        return FuturesMatcher(self._window, self._rulebook, self._day)

    def add(self, trade: Trade) -> None:
        for trades in self._lists_for(trade):
            insort(trades, trade, key=trade_order)

    def remove(self, trade: Trade) -> None:
        for trades in self._lists_for(trade):
            first = bisect_left(trades, trade_order(trade), key=trade_order)
            if trades[first : first + 1] == [trade]:
                del trades[first]
        if trade.type == "cross":
            self._release(trade)

    def rematch(self) -> list[Trade]:
        """Bring matches up to date. Returns the trades whose findings may have changed."""
        changed: list[Trade] = []
        for link in self._changed_links:
            rfcs = self._linked_rfcs.get(link, [])
            changed += [*rfcs, *self._linked_futures.get(link, [])]
            if rfcs:
                self._redo_from = min(self._redo_from, rfcs[0].ts)
        later = self._rfcs[bisect_left(self._rfcs, self._redo_from, key=trade_time) :]
        before = [self._release(cross) for cross in later]
        for cross, previous in zip(later, before, strict=True):
            if not self._linked_futures.get(cross.link_id or ""):
                match = self._by_parties[trade_order(cross)] = self._match_by_parties(cross)
                if match != previous:
                    changed.append(cross)
        self._changed_links, self._redo_from = set(), FOREVER
        return changed

    def match(self, cross: Cross) -> FuturesMatch:
        futures = self._linked_futures.get(cross.link_id or "")
        if not futures:
            return self._by_parties[trade_order(cross)]
        allocations = tuple(Allocation(f, f.quantity, self._multiplier(f)) for f in futures)
        return FuturesMatch("link", allocations, tuple(self._linked_rfcs[cross.link_id or ""]))

    def crosses_on_link(self, future: Futures, link_id: str) -> list[Cross]:
        return list(self._linked_rfcs.get(link_id, ())) if self._multiplier(future) else []

    def _multiplier(self, future: Futures) -> int:
        related = self._rulebook.related_future(future.root, self._day)
        return related.multiplier if related else 0

    def _lists_for(self, trade: Trade) -> list[list[Any]]:
        """The lists that a trade belongs in, noting what must be matched again."""
        related = trade.kind == "rfc" if trade.type == "cross" else self._multiplier(trade)
        if trade.status != "executed" or not related:
            return []
        if trade.link_id:
            self._changed_links.add(trade.link_id)
        if trade.type == "cross":
            self._redo_from = min(self._redo_from, trade.ts)
            if trade.link_id:
                return [self._rfcs, self._linked_rfcs.setdefault(trade.link_id, [])]
            return [self._rfcs]
        if trade.link_id:
            return [self._linked_futures.setdefault(trade.link_id, [])]
        self._redo_from = min(self._redo_from, trade.ts - self._window)
        return [self._unlinked]

    def _release(self, cross: Cross) -> FuturesMatch | None:
        match = self._by_parties.pop(trade_order(cross), None)
        for allocation in match.allocations if match else ():
            self._taken[allocation.future.trade_id] -= allocation.contracts
        return match

    def _match_by_parties(self, cross: Cross) -> FuturesMatch:
        first = bisect_left(self._unlinked, cross.ts - self._window, key=trade_time)
        end = bisect_right(self._unlinked, cross.ts + self._window, key=trade_time)
        free = [f for f in self._unlinked[first:end] if self._taken[f.trade_id] < f.quantity]
        free.sort(key=lambda future: abs(future.ts - cross.ts))
        long, short = long_and_short(cross)
        if fitting := [future for future in free if _fits(future, sellers=long, buyers=short)]:
            return FuturesMatch("parties", self._take(cross, fitting), (cross,))
        if fitting := [future for future in free if _fits(future, sellers=short, buyers=long)]:
            return FuturesMatch("reversed_parties", self._take(cross, fitting), (cross,))
        return FuturesMatch("nothing", (), (cross,))

    def _take(self, cross: Cross, futures: list[Futures]) -> tuple[Allocation, ...]:
        needed = combo_count(cross) * OPTION_MULTIPLIER
        allocations: list[Allocation] = []
        for future in futures:
            multiplier = self._multiplier(future)
            nearest = (2 * needed + multiplier) // (2 * multiplier)
            wanted = nearest if allocations else max(1, nearest)
            contracts = min(wanted, future.quantity - self._taken[future.trade_id])
            if contracts > 0:
                allocations.append(Allocation(future, contracts, multiplier))
                self._taken[future.trade_id] += contracts
                needed -= contracts * multiplier
        return tuple(sorted(allocations, key=lambda allocation: trade_order(allocation.future)))


def _fits(future: Futures, sellers: frozenset[str], buyers: frozenset[str]) -> bool:
    return (future.seller is None or future.seller.upper() in sellers) and (
        future.buyer is None or future.buyer.upper() in buyers
    )
