"""Judging when an input may have lost events: what rests on the lost span is undetermined."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

from cleancross.engine.view import MarketView
from cleancross.model.events import Order
from cleancross.model.quotes import Quote
from cleancross.model.records import Gap
from cleancross.model.times import day_end, format_time, trading_day
from cleancross.rules.check import Check
from cleancross.rules.reads import Reads
from cleancross.rules.verdict import Verdict


class Gaps(dict[tuple[str, int], Gap]):
    """By feed and start."""

    def note(self, gap: Gap) -> list[Gap]:
        """Returns the spans whose verdicts this changes: the new gap, and the one it replaces."""
        before = self.pop((gap.feed, gap.since), None)
        if gap.until >= gap.since:
            self[gap.feed, gap.since] = gap
        if before == gap:
            return []
        return [each for each in (before, gap) if each and each.until >= each.since]

    def forget(self, before: int) -> None:
        for name in [name for name, gap in self.items() if gap.until < before]:
            del self[name]

    def overlapping(self, feed: str, since: int, until: int) -> Gap | None:
        found = (
            g for g in self.values() if g.feed == feed and g.since <= until and since <= g.until
        )
        return max(found, key=lambda gap: (gap.until, gap.since), default=None)

    def earlier_that_day(self, feed: str, at: int) -> Gap | None:
        """The last gap that had begun by then and did not end on an earlier trading day."""
        gap = self.overlapping(feed, 0, at)
        return gap if gap and at <= day_end(trading_day(min(gap.until, at))) else None


class GapView(MarketView):
    """The market without the quotes and orders that a lost event may have replaced."""

    __slots__ = ("_gaps", "_met")

    def judge(self, gaps: Gaps, check: Check[Any], subject: Any) -> Verdict | None:
        """A failure that the remaining quotes and orders prove still stands."""
        self._gaps = gaps
        self._met: Gap | None = None
        verdict = check.judge(subject, self)
        if verdict is None:
            return None
        # A lost trade or list can cause a failure as well as hide one.
        gap = self._among_trades_and_lists(check, subject)
        if gap is None and verdict.outcome != "fail":
            gap = self._met
            if gap is None and Reads.ORDERS in check.reads:
                gap = gaps.earlier_that_day("orders", self.at)
        return verdict if gap is None else _unknown(verdict, gap)

    def _among_trades_and_lists(self, check: Check[Any], subject: Any) -> Gap | None:
        policy, at = self.policy, self.at
        spans = []
        if Reads.FUTURES in check.reads:
            near = (at - policy.futures_window, at + policy.futures_window)
            # A future rests on the crosses near it, and a cross on the futures.
            spans.append(("orders" if subject.type == "futures" else "futures", *near))
        if check.earlier:
            spans.append(("orders", at - check.earlier.within(policy), at))
        if Reads.POSITION_LISTS in check.reads:
            spans.append(("reference", at - policy.list_valid_for, at))
        return next(filter(None, (self._gaps.overlapping(*span) for span in spans)), None)

    def nbbo(self, series: str) -> Quote | None:
        return self._known("nbbo", super().nbbo(series))

    def book(self, series: str) -> Quote | None:
        return self._known("book", super().book(series))

    def resting(self, series: str) -> list[Order]:
        return self._heard_since(super().resting(series))

    def resting_complex(self, series: Sequence[str]) -> list[Order]:
        return self._heard_since(super().resting_complex(series))

    def penny(self) -> bool | None:
        penny, gap = super().penny(), self._gaps.earlier_that_day("reference", self.at)
        self._met = gap or self._met
        return None if gap else penny

    def _known(self, feed: str, quote: Quote | None) -> Quote | None:
        gap = self._gaps.earlier_that_day(feed, self.at)
        if gap is None or (quote is not None and quote.ts > gap.until):
            return quote
        self._met = gap
        return None

    def _heard_since(self, orders: Iterable[Order]) -> list[Order]:
        gap = self._gaps.earlier_that_day("orders", self.at)
        return [order for order in orders if gap is None or order.ts > gap.until]


def _unknown(verdict: Verdict, gap: Gap) -> Verdict:
    since = f"from {format_time(gap.since)} " if gap.since else ""
    reason = f"{gap.feed} events {since}up to {format_time(gap.until)} may be missing: {gap.cause}"
    if verdict.outcome == "fail":
        reason += f". On what is known, {verdict.reason}"
    return replace(verdict, outcome="undetermined", reason=reason, marginal=False)
