"""The sink's answer to a referral: the archive judged again, where it differs from the store."""

import msgspec

from cleancross.judging.rerun import differences, rejudge
from cleancross.model.changes import Changes, Referral, Ruling
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive

_RULING_BYTES = 4 * 2**20


def rule_on(
    referral: Referral, arrived_by: int, store: Store, policy: Policy, rulebook: Rulebook
) -> Ruling:
    """The store must hold the events up to `arrived_by`, and the findings on just those."""
    span = (referral.option_class, referral.since, referral.until)
    with rejudge(
        store,
        *span,
        policy,
        rulebook,
        orders=referral.orders,
        arrived_by=arrived_by,
        up_to=referral.judged_to,
    ) as results:
        differing = differences(store, results, *span, orders=referral.orders)
        # On a day that has left memory, only the archive can see two records conflict.
        store.write_changes(Changes(rejects=list(results.rejects())), arrived_by, "archive")
    subjects, size = [], 0
    for rejudged in differing:
        if size > _RULING_BYTES:
            break
        subjects.append(rejudged)
        size += len(msgspec.msgpack.encode(rejudged))
    events = archive.order_events(store, referral.option_class, referral.doubted_orders)
    return Ruling(
        referral=referral,
        subjects=tuple(subjects),
        order_events=tuple(events),
        more=len(subjects) < len(differing),
    )
