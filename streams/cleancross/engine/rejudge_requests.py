"""Asking the archive about events that came too late to be judged in memory.

A class has one request out at a time. The store is therefore current when the archive reads it,
and a flood of late events costs one rerun for many of them.
"""

from collections.abc import Iterable

import msgspec
from msgspec.structs import replace

from cleancross.model.changes import RejudgeRequest, RejudgeResult
from cleancross.model.findings import Finding
from cleancross.model.times import SECOND, day_end, day_start, trading_day

ASK_AGAIN_AFTER = 300 * SECOND
ORDERS_PER_REQUEST = 10_000  # their events must fit in one answer


class Doubt(msgspec.Struct):
    """What a class's next request will ask about."""

    since: int
    until: int
    orders: bool
    doubted_orders: list[tuple[str, str]] = []
    late_from: int | None = None  # the wall time of the step that raised it, once that has ended


class Outstanding(msgspec.Struct, rename={"request": "referral"}):
    request: RejudgeRequest
    asked_at: int
    repeated_at: int
    # Subjects that the engine changed after asking: the answer may be out of date for them.
    changed: set[str] = set()


class RejudgeRequests(msgspec.Struct):
    count: int = 0
    doubts: dict[str, Doubt] = {}
    outstanding: dict[str, Outstanding] = {}

    def doubt(self, option_class: str, since: int, until: int, *, orders: bool = False) -> Doubt:
        doubt = self.doubts.setdefault(option_class, Doubt(since, until, orders))
        doubt.since, doubt.until = min(doubt.since, since), max(doubt.until, until)
        doubt.orders |= orders
        return doubt

    def note_changes(self, findings: Iterable[Finding]) -> None:
        for finding in findings if self.outstanding else ():
            if waiting := self.outstanding.get(finding.option_class):
                waiting.changed.add(finding.key)

    def issue(self, at: int, judged_to: int, newest: int) -> list[RejudgeRequest]:
        issued = []
        for doubt in self.doubts.values():
            doubt.late_from = at if doubt.late_from is None else doubt.late_from
        for waiting in self.outstanding.values():
            if at - waiting.repeated_at > ASK_AGAIN_AFTER:
                waiting.repeated_at = at
                issued.append(replace(waiting.request, judged_to=judged_to))
        for option_class in sorted(self.doubts.keys() - self.outstanding.keys()):
            doubt = self.doubts.pop(option_class)
            orders = list(dict.fromkeys(doubt.doubted_orders))
            if rest := orders[ORDERS_PER_REQUEST:]:
                self.doubts[option_class] = Doubt(doubt.since, doubt.since, False, rest, at)
            since, until = doubt.since, min(doubt.until, newest)
            if doubt.orders:  # their passes are counted by the day
                since, until = day_start(trading_day(since)), day_end(trading_day(until))
            self.count += 1
            request = RejudgeRequest(
                number=self.count,
                option_class=option_class,
                since=since,
                until=min(until, newest),
                orders=doubt.orders,
                judged_to=judged_to,
                doubted_orders=tuple(orders[:ORDERS_PER_REQUEST]),
                late_from=doubt.late_from or 0,
            )
            self.outstanding[option_class] = Outstanding(request, at, at)
            issued.append(request)
        return issued

    def answered(self, rejudge_result: RejudgeResult) -> Outstanding | None:
        """None for a repeat of an answer already taken, and for an invitation to ask."""
        request = rejudge_result.request
        if not request.number:
            self.ask_again(request)
        waiting = self.outstanding.get(request.option_class)
        if waiting is None or waiting.request.number != request.number:
            return None
        if rejudge_result.more or any(
            s.subject.key in waiting.changed for s in rejudge_result.subjects
        ):
            self.ask_again(request)
        return self.outstanding.pop(request.option_class)

    def ask_again(self, request: RejudgeRequest) -> None:
        span = (request.option_class, request.since, request.until)
        doubt = self.doubt(*span, orders=request.orders)
        if doubt.late_from is None or request.late_from < doubt.late_from:
            doubt.late_from = request.late_from
