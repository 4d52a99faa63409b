"""The sink's answer to a request: the archive judged again, where it differs from the store."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from datetime import date

import msgspec

from cleancross.judging.rerun import Scope, revisions
from cleancross.model.changes import RejudgeRequest, RejudgeResult
from cleancross.model.findings import PassCount
from cleancross.model.policy import Policy
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive
from cleancross.store.archive.reader import days_of

_RESULT_BYTES = 4 * 2**20


def rule_on(
    request: RejudgeRequest, arrived_by: int, store: Store, policy: Policy, rulebook: Rulebook
) -> list[RejudgeResult]:
    """The answer, then any invitations to other classes. Each goes to its request's class.

    The store must hold the events up to `arrived_by`, and the findings on just those.
    """
    scope = Scope(
        request.option_class,
        request.since,
        # Passes are counted by the day.
        day_end(trading_day(request.until)) if request.orders else request.until,
        orders=request.orders,
        arrived_by=arrived_by,
        up_to=request.judged_to,
        late_from=request.late_from,
    )
    found = revisions(store, scope, policy, rulebook)
    subjects, size = [], 0
    for rejudged in found.subjects:
        if size > _RESULT_BYTES:
            break
        subjects.append(rejudged)
        size += len(msgspec.msgpack.encode(rejudged))
    events = archive.order_events(store, request.option_class, request.doubted_orders)
    answer = RejudgeResult(
        request=request,
        subjects=tuple(subjects),
        order_events=tuple(events),
        more=len(subjects) < len(found.subjects),
        rejects=tuple(found.rejects),
        passes=tuple(_passes_to_add(store, request.option_class, found.passes, arrived_by)),
    )
    return [answer, *_invitations(request, arrived_by, store)]


def _invitations(request: RejudgeRequest, arrived_by: int, store: Store) -> list[RejudgeResult]:
    """For each other class that a late correction took a trade from: an invitation to ask."""
    late = (
        f"{days_of(request.since, request.until)} "
        f"AND arrival BETWEEN {request.late_from} AND {arrived_by}"
    )
    return [
        RejudgeResult(
            request=RejudgeRequest(
                number=0,
                option_class=option_class,
                since=day_start(day),
                until=day_end(day),
                orders=False,
                judged_to=0,
                late_from=request.late_from,
            ),
            subjects=(),
        )
        for option_class, day in archive.left_by_corrections(store, late, request.option_class)
    ]


def _passes_to_add(
    store: Store, option_class: str, totals: Mapping[date, Sequence[PassCount]], arrived_by: int
) -> Iterator[PassCount]:
    for day, counts in totals.items():
        missing = Counter({count.check: count.count for count in counts})
        missing.subtract(archive.stored_passes(store, option_class, day, arrived_by))
        for check, count in sorted(missing.items()):
            if count:
                yield PassCount(day.isoformat(), option_class, check, count)
