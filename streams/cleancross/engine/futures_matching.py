"""Which futures back which RFC, within one class and trading day.

A link decides first. The other crosses share the unlinked futures that fit them. The result depends
on the trades, not on their arrival.
"""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

from cleancross.engine.futures_sharing import Drawn, fitting_sides, share_out
from cleancross.engine.trades import Trade, TradePosition, trade_order
from cleancross.model.events import Cross, Futures
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER
from cleancross.rules import hedges
from cleancross.rules.evidence import MOST_LISTED
from cleancross.rules.hedge_sums import HedgeSums, hedge_of
from cleancross.rules.hedges import FEW, Allocation, FuturesMatch, Hedge, Rfc, Sides
from cleancross.rules.rulebook import Rulebook


def contested_span(chain: Sequence[int], since: int, until: int, window: int) -> tuple[int, int]:
    """The time whose RFCs and unlinked futures decide the matches of the RFCs in a span.

    `chain` is the sorted times of the day's unlinked futures, or of its RFCs. Two of either can be
    rivals if they are within two windows, and the rivalry passes along the chain.
    """
    first = bisect_left(chain, since)
    while first and chain[first - 1] >= since - 2 * window:
        first -= 1
        since = chain[first]
    end = bisect_right(chain, until)
    while end < len(chain) and chain[end] <= until + 2 * window:
        until = chain[end]
        end += 1
    return since - window, until + window


@dataclass(slots=True)
class _Link:
    """Its lists are in `trade_order`."""

    crosses: list[Cross] = field(default_factory=list)
    futures: list[Futures] = field(default_factory=list)
    # Those of the two that a member can judge: its own.
    seen_crosses: list[Rfc] = field(default_factory=list)
    allocations: list[Allocation] = field(default_factory=list)
    # As of the last `rematch`.
    hedge: Hedge | None = None
    first_crosses: list[Cross] = field(default_factory=list)
    sums: HedgeSums | None = None  # kept only for a long link


class _Unlinked(NamedTuple):
    by: Literal["parties", "reversed_parties"]
    drawn: Drawn


class FuturesMatcher:
    def __init__(self, policy: Policy, rulebook: Rulebook, day: date) -> None:
        self._policy, self._rulebook, self._day = policy, rulebook, day
        self._links: dict[str, _Link] = {}
        self._rfcs: list[Rfc] = []
        self._rfc_times: list[int] = []
        self._unlinked: list[Allocation] = []
        self._unlinked_times: list[int] = []
        self._drawn: dict[TradePosition, _Unlinked] = {}
        # A group of rivals is shared out again only if its trades have changed.
        self._shared: dict[tuple[TradePosition, bool], tuple[object, list[Drawn]]] = {}
        self._futures_records = 0
        self._had_futures = False
        self._changed_links: dict[str, list[Trade]] = {}
        self._changed_times: list[int] = []

    def emptied(self) -> "FuturesMatcher":
        return FuturesMatcher(self._policy, self._rulebook, self._day)

    def add(self, trade: Trade) -> None:
        self._futures_records += trade.type == "futures"
        for items, item, key in self._places(trade):
            insort(items, item, key=key)

    def remove(self, trade: Trade) -> None:
        self._futures_records -= trade.type == "futures"
        for items, item, key in self._places(trade):
            index = bisect_left(items, key(item), key=key)
            if index < len(items) and key(items[index]) == key(item):
                del items[index]
        if trade.type == "cross":
            self._drawn.pop(trade_order(trade), None)

    def rematch(self) -> list[Trade]:
        """Bring matches up to date. Returns the trades whose findings may have changed."""
        changed: list[Trade] = []
        if self._had_futures != bool(self._futures_records):
            self._had_futures = not self._had_futures
            changed += (rfc.cross for rfc in self._rfcs)
        for name, trades in self._changed_links.items():
            changed += self._relink(self._links[name], trades)
        for since, until in self._changed_spans():
            changed += self._share_unlinked(since, until)
        self._changed_links, self._changed_times = {}, []
        return changed

    def match(self, cross: Cross) -> FuturesMatch:
        link = self._links.get(cross.link_id or "")
        if link and link.hedge:
            nearest = hedges.nearest_to(cross.ts, link.allocations, link.hedge.most_listed)
            return FuturesMatch("link", nearest, link.hedge)
        by, drawn = self._drawn.get(trade_order(cross)) or ("parties", Drawn((), True))
        if not drawn.allocations:
            return FuturesMatch("nothing", (), None, drawn.settled, self._had_futures)
        rfc = self._rfcs[bisect_left(self._rfcs, trade_order(cross), key=_rfc_order)]
        hedge = hedge_of([rfc], drawn.allocations, self._policy, self._rulebook)
        nearest = hedges.nearest_to(cross.ts, drawn.allocations, hedge.most_listed)
        return FuturesMatch(by, nearest, hedge, drawn.settled)

    def crosses_on_link(self, future: Futures) -> list[Cross]:
        """The first few."""
        link = self._links.get(future.link_id or "")
        return link.first_crosses if link and self._multiplier(future) else []

    def _multiplier(self, future: Futures) -> int:
        related = self._rulebook.related_future(future.root, self._day)
        return related.multiplier if related else 0

    def _places(self, trade: Trade) -> Iterator[tuple[list[Any], Any, Callable[[Any], Any]]]:
        """Each sorted list that a trade belongs in, as what, and the list's order.

        It also notes what must be matched again.
        """
        related = trade.kind == "rfc" if trade.type == "cross" else self._multiplier(trade)
        if trade.status != "executed" or not related:
            return
        link = None
        if trade.link_id:
            link = self._links.setdefault(trade.link_id, _Link())
            self._changed_links.setdefault(trade.link_id, []).append(trade)
            yield link.crosses if trade.type == "cross" else link.futures, trade, trade_order
        if trade.type == "cross":
            rfc = Rfc(trade, self._policy, self._rulebook)
            if rfc.exposure:
                self._changed_times.append(trade.ts)
                yield self._rfcs, rfc, _rfc_order
                yield self._rfc_times, trade.ts, int
                if link:
                    yield link.seen_crosses, rfc, _rfc_order
        elif hedges.is_seen(trade, self._policy):
            whole = Allocation(trade, trade.quantity, self._multiplier(trade))
            if link:
                yield link.allocations, whole, _allocation_order
            elif trade.seller or trade.buyer:
                self._changed_times.append(trade.ts)
                yield self._unlinked, whole, _allocation_order
                yield self._unlinked_times, trade.ts, int

    def _relink(self, link: _Link, touched: list[Trade]) -> list[Trade]:
        changed: list[Trade] = []
        if link.first_crosses != link.crosses[:FEW]:
            link.first_crosses = link.crosses[:FEW]
            changed += link.futures
        before, link.hedge = link.hedge, self._hedge_of(link, touched)
        if (before is None) != (link.hedge is None):
            # Its crosses join or leave those that share the unlinked futures.
            self._changed_times += map(_rfc_time, link.seen_crosses)
        if link.hedge != before:
            changed += (rfc.cross for rfc in link.seen_crosses)
        elif link.hedge:
            futures = (trade for trade in touched if trade.type == "futures")
            changed += _crosses_that_list(futures, link, link.hedge.most_listed)
        return changed

    def _hedge_of(self, link: _Link, touched: list[Trade]) -> Hedge | None:
        sums, link.sums = link.sums or HedgeSums(self._policy, self._rulebook), None
        if not (link.seen_crosses and link.allocations):
            return None
        since = [
            min((trade.ts for trade in touched if trade.type == kind), default=FOREVER)
            for kind in ("cross", "futures")
        ]
        hedge = sums.hedge(link.seen_crosses, link.allocations, *since)
        if len(link.seen_crosses) + len(link.allocations) > MOST_LISTED:
            link.sums = sums
        return hedge

    def _changed_spans(self) -> list[tuple[int, int]]:
        """In order and apart. No cross in one competes with a cross outside it."""
        window, spans = self._policy.futures_window, list[tuple[int, int]]()
        # Rivalry needs a chain of crosses and one of futures, so follow the sparser.
        chain = min(self._unlinked_times, self._rfc_times, key=len)
        for ts in sorted(self._changed_times):
            if spans and ts <= spans[-1][1] - window:
                continue
            since, until = contested_span(chain, ts, ts, window)
            while spans and since <= spans[-1][1]:
                since = min(since, spans.pop()[0])
            spans.append((since, until))
        return spans

    def _share_unlinked(self, since: int, until: int) -> Iterator[Cross]:
        """Yields the crosses whose share has changed."""
        in_span = _between(self._rfcs, since, until, _rfc_time)
        crosses = [rfc for rfc in in_span if not self._has_linked_futures(rfc.cross)]
        futures = _between(self._unlinked, since, until, lambda whole: whole.future.ts)
        shares = self._share(crosses, futures, "parties")
        # Futures that no cross draws on the right way round may still expose one that is reversed.
        drawn_on = {a.future.trade_id for _, drawn in shares.values() for a in drawn.allocations}
        shares |= self._share(
            [rfc for rfc in crosses if _rfc_order(rfc) not in shares],
            [whole for whole in futures if whole.future.trade_id not in drawn_on],
            "reversed_parties",
        )
        for rfc in in_span:
            position = _rfc_order(rfc)
            if self._drawn.pop(position, None) != shares.get(position):
                yield rfc.cross
        self._drawn |= shares

    def _has_linked_futures(self, cross: Cross) -> bool:
        return cross.link_id is not None and self._links[cross.link_id].hedge is not None

    def _share(
        self,
        crosses: list[Rfc],
        futures: list[Allocation],
        by: Literal["parties", "reversed_parties"],
    ) -> dict[TradePosition, _Unlinked]:
        wrong_way, shares = by == "reversed_parties", {}
        for group in _rivals(crosses, futures, self._policy.futures_window, wrong_way):
            key = (_rfc_order(group[0][0]), wrong_way)
            known, results = self._shared.get(key, (None, []))
            if known != group:
                results = share_out(*group, self._policy, self._rulebook, wrong_way=wrong_way)
                self._shared[key] = group, results
            for rfc, drawn in zip(group[0], results, strict=True):
                if drawn.allocations or not (drawn.settled or wrong_way):
                    shares[_rfc_order(rfc)] = _Unlinked(by, drawn)
        return shares


def _rfc_order(rfc: Rfc) -> TradePosition:
    return trade_order(rfc.cross)


def _rfc_time(rfc: Rfc) -> int:
    return rfc.ts


def _allocation_order(allocation: Allocation) -> TradePosition:
    return trade_order(allocation.future)


def _between(items: list[Any], since: int, until: int, time: Callable[[Any], int]) -> list[Any]:
    return items[bisect_left(items, since, key=time) : bisect_right(items, until, key=time)]


def _crosses_that_list(futures: Iterable[Futures], link: _Link, count: int) -> Iterator[Cross]:
    """The crosses that have, or had, any of these among their `count` nearest futures."""
    allocations, crosses, done = link.allocations, link.seen_crosses, 0
    for position in sorted(map(trade_order, futures)):
        index = bisect_left(allocations, position, key=_allocation_order)
        first, end = 0, len(crosses)
        if index > count:
            first = bisect_left(crosses, allocations[index - count - 1].future.ts, key=_rfc_time)
        if index + count < len(allocations):
            end = bisect_right(crosses, allocations[index + count].future.ts, key=_rfc_time)
        yield from (rfc.cross for rfc in crosses[max(first, done) : end])
        done = max(done, end)


def _rivals(
    crosses: list[Rfc], futures: list[Allocation], window: int, wrong_way: bool
) -> Iterable[tuple[list[Rfc], list[Allocation]]]:
    """The groups that compete for futures, directly or through one another, each in time order."""
    leader = list(range(len(futures)))  # a union-find forest

    def find(number: int) -> int:
        while leader[number] != number:
            leader[number] = leader[leader[number]]
            number = leader[number]
        return number

    by_sides: dict[Sides, list[int]] = {}
    for number, whole in enumerate(futures):
        by_sides.setdefault(whole.sides, []).append(number)
    joined_to: dict[Sides, int] = {}
    reaching: list[tuple[Rfc, int]] = []
    for rfc in crosses if futures else ():
        reached: list[int] = []
        for sides in fitting_sides(rfc, wrong_way):
            numbers = by_sides.get(sides, [])
            first = bisect_left(numbers, rfc.ts - window, key=lambda n: futures[n].future.ts)
            end = bisect_right(numbers, rfc.ts + window, key=lambda n: futures[n].future.ts)
            # Those that an earlier cross reached too are in one group already.
            reached += numbers[max(first, joined_to.get(sides, 0) - 1) : end]
            joined_to[sides] = end
        for number in reached:
            leader[find(number)] = find(reached[0])
        if reached:
            reaching.append((rfc, reached[0]))
    groups: dict[int, tuple[list[Rfc], list[Allocation]]] = {}
    for rfc, number in reaching:
        groups.setdefault(find(number), ([], []))[0].append(rfc)
    for number, whole in enumerate(futures):
        if group := groups.get(find(number)):
            group[1].append(whole)
    return groups.values()
