"""The sink's answer to a request: the archive judged again, where it differs from the store."""

import msgspec

from cleancross.judging.rerun import differences, rejudge
from cleancross.model.changes import Changes, RejudgeRequest, RejudgeResult
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive

_RESULT_BYTES = 4 * 2**20


def rule_on(
    request: RejudgeRequest, arrived_by: int, store: Store, policy: Policy, rulebook: Rulebook
) -> RejudgeResult:
    """The store must hold the events up to `arrived_by`, and the findings on just those."""
    span = (request.option_class, request.since, request.until)
    with rejudge(
        store,
        *span,
        policy,
        rulebook,
        orders=request.orders,
        arrived_by=arrived_by,
        up_to=request.judged_to,
    ) as results:
        differing = differences(store, results, *span, orders=request.orders)
        # On a day that has left memory, only the archive can see two records conflict.
        store.write_changes(Changes(rejects=list(results.rejects())), arrived_by, "archive")
    subjects, size = [], 0
    for rejudged in differing:
        if size > _RESULT_BYTES:
            break
        subjects.append(rejudged)
        size += len(msgspec.msgpack.encode(rejudged))
    events = archive.order_events(store, request.option_class, request.doubted_orders)
    return RejudgeResult(
        request=request,
        subjects=tuple(subjects),
        order_events=tuple(events),
        more=len(subjects) < len(differing),
    )
