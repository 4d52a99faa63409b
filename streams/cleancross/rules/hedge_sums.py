"""Summing a link or a match up in a `Hedge`.

Trades join a link one at a time, and nearly always at its end. So the sums are kept, and only the
trades from a change on are taken off and added again.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import chain

from cleancross.model.events import Futures
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER, trading_day
from cleancross.rules.evidence import MOST_LISTED
from cleancross.rules.hedges import (
    FEW,
    Allocation,
    Hedge,
    Rfc,
    Shares,
    Sides,
    Totals,
    Tracker,
    Traded,
    allowed_range,
    report_outcome,
    shares_unlike,
    trading_outcome,
)
from cleancross.rules.rulebook import Rulebook


def hedge_of(
    crosses: Sequence[Rfc], allocations: Sequence[Allocation], policy: Policy, rulebook: Rulebook
) -> Hedge:
    """Both are in time order, and neither is empty."""
    return HedgeSums(policy, rulebook).hedge(crosses, allocations, 0, 0)


class HedgeSums:
    def __init__(self, policy: Policy, rulebook: Rulebook) -> None:
        self._policy, self._rulebook = policy, rulebook
        self._crosses: list[Rfc] = []
        self._times: list[int] = []  # of the crosses
        self._allocations: list[Allocation] = []
        self._options = self._futures = 0
        self._fitting: dict[Sides, int] = {}
        self._due: Shares = Counter()
        self._traded: Traded = Counter()
        # Positions among the futures, rising.
        self._by_sides: defaultdict[Sides, list[int]] = defaultdict(list)
        self._by_multiplier: defaultdict[int, list[int]] = defaultdict(list)
        self._by_mark: defaultdict[str, list[int]] = defaultdict(list)

    def hedge(
        self,
        crosses: Sequence[Rfc],
        allocations: Sequence[Allocation],
        crosses_from: int,
        futures_from: int,
    ) -> Hedge:
        """As `hedge_of`. Neither kind of trade has changed before its time since the last call."""
        kept = bisect_left(self._times, crosses_from)
        if crosses_from < FOREVER:
            # A future is compared with the crosses within its window, and with its nearest.
            nearest_from = self._times[kept - MOST_LISTED] if kept >= MOST_LISTED else 0
            window_from = crosses_from - self._policy.futures_window
            futures_from = min(futures_from, nearest_from, window_from)
        self._keep_crosses(kept)
        for rfc in crosses[kept:]:
            self._add_cross(rfc)
        kept = bisect_left(self._allocations, futures_from, key=lambda each: each.future.ts)
        self._keep_futures(kept)
        for allocation in allocations[kept:]:
            self._add_future(allocation)
        return self._summed_up()

    def _add_cross(self, rfc: Rfc) -> None:
        for sides in rfc.fitting:
            self._fitting.setdefault(sides, len(self._crosses))  # the first cross that they fit
        self._crosses.append(rfc)
        self._times.append(rfc.ts)
        self._options += rfc.exposure
        self._due.update(rfc.shares)

    def _keep_crosses(self, count: int) -> None:
        for rfc in self._crosses[count:]:
            self._options -= rfc.exposure
            self._due -= rfc.shares
        self._fitting = {sides: first for sides, first in self._fitting.items() if first < count}
        del self._crosses[count:], self._times[count:]

    def _add_future(self, allocation: Allocation) -> None:
        future, position = allocation.future, len(self._allocations)
        self._allocations.append(allocation)
        self._count(allocation, 1)
        self._by_sides[allocation.sides].append(position)
        self._by_multiplier[allocation.multiplier].append(position)
        for mark in self._marks(future):
            self._by_mark[mark].append(position)

    def _keep_futures(self, count: int) -> None:
        for allocation in self._allocations[count:]:
            self._count(allocation, -1)
        for index in (self._by_sides, self._by_multiplier, self._by_mark):
            for positions in index.values():
                del positions[bisect_left(positions, count) :]
        del self._allocations[count:]

    def _count(self, allocation: Allocation, sign: int) -> None:
        exposure = sign * allocation.contracts * allocation.multiplier
        self._futures += exposure
        for side, firm in enumerate(allocation.sides):
            self._traded[side, firm] += exposure

    def _marks(self, future: Futures) -> list[str]:
        """What a `Hedge` may list it under."""
        times, window, rulebook = self._times, self._policy.futures_window, self._rulebook
        index = bisect_left(times, future.ts - window)
        tracking = rulebook.tracking(self._crosses[0].cross.option_class, trading_day(times[0]))
        by_month = tracking is not None and tracking.months_apart is not None
        marks = {
            f"trading {trading_outcome(future, rulebook)}": True,
            f"report {report_outcome(future, rulebook)}": True,
            "reported": future.reported_at,
            "stray": index == len(times) or times[index] > future.ts + window,
            "off price": tracking and self._suits_none(future, Tracker.price_suits),
            "off month": by_month and self._suits_none(future, Tracker.month_suits),
        }
        return [mark for mark, holds in marks.items() if holds]

    def _suits_none(
        self, future: Futures, suits: Callable[[Tracker, Futures], bool | None]
    ) -> bool:
        """On a shared link a future may be the hedge of any cross that is near it in time."""
        middle, compared = bisect_left(self._times, future.ts), False
        earlier = range(middle - 1, max(0, middle - MOST_LISTED) - 1, -1)
        for index in chain(earlier, range(middle, min(len(self._times), middle + MOST_LISTED))):
            answer = suits(self._crosses[index].tracker, future)
            if answer:
                return False
            compared |= answer is False
        return compared

    def _first(self, *groups: Sequence[int]) -> tuple[Futures, ...]:
        positions = [position for group in groups for position in group[:FEW]]
        return tuple(self._allocations[position].future for position in positions[:FEW])

    def _summed_up(self) -> Hedge:
        crosses, marked = self._crosses, self._by_mark
        totals = Totals(len(crosses), self._options, self._futures)
        least, most = allowed_range(totals.options, self._policy)
        by_sides = {sides: positions for sides, positions in self._by_sides.items() if positions}
        misfits = [
            (not any(sides), position)
            for sides in by_sides.keys() - self._fitting.keys()
            for position in by_sides[sides][:FEW]
        ]
        one_contract = max(size for size, positions in self._by_multiplier.items() if positions)
        wrong_shares = shares_unlike(self._due, self._traded, one_contract, self._policy)
        return Hedge(
            crosses=tuple(rfc.cross.cross_id for rfc in crosses[:FEW]),
            shared=len(crosses) > 1,
            abridged=len(self._allocations) > (FEW if len(crosses) > 1 else MOST_LISTED),
            totals=None
            if len(crosses) > MOST_LISTED and least <= totals.futures <= most
            else totals,
            sides=frozenset(by_sides),
            misfits=self._first([position for _, position in sorted(misfits)]),
            wrong_shares=tuple(wrong_shares[:FEW]),
            strays=self._first(marked["stray"]),
            not_trading=self._first(marked["trading fail"], marked["trading undetermined"]),
            reported=bool(marked["reported"]),
            not_reported_in_time=self._first(marked["report fail"], marked["report undetermined"]),
            off_price=self._first(marked["off price"]),
            off_month=self._first(marked["off month"]),
        )
