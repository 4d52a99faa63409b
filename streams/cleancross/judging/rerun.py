"""Judging archived events again, and comparing the outcome with what the store says."""

from cleancross.judging.batch import judge
from cleancross.judging.expired import ExpiredDays
from cleancross.judging.results import Results
from cleancross.model.changes import Rejudged
from cleancross.model.findings import Finding, Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive


def rejudge(
    store: Store,
    option_class: str,
    since: int,
    until: int,
    policy: Policy,
    rulebook: Rulebook,
    *,
    orders: bool = True,
    arrived_by: int | None = None,
    up_to: int = FOREVER,
) -> Results:
    """The findings on a class's subjects from `since` to `until`, as `check` would give them."""
    batches = archive.batches(
        store, option_class, since, until, policy, orders=orders, arrived_by=arrived_by
    )
    results = judge(batches, policy, rulebook, up_to=up_to)
    results.keep_only(since, until, orders=orders)
    return results


def differences(
    store: Store,
    results: Results,
    option_class: str,
    since: int,
    until: int,
    *,
    orders: bool = True,
) -> list[Rejudged]:
    """The subjects whose stored findings are not those of `results`."""
    keys = (findings[0].key for findings in results.subjects())
    stored = archive.stored_subjects(store, option_class, since, until, keys=keys)
    expired = ExpiredDays(store, option_class)
    differing = []

    def compare(findings: tuple[Finding, ...], key: str) -> None:
        before, alert = stored.pop(key, ((), None))
        if not (findings or before):
            return
        subject = Subject(**subject_fields((findings or before)[0]))
        if orders or subject.subject_type != "order":
            findings = expired.standing(subject, findings, before)
            if findings != before:
                differing.append(Rejudged(subject, findings, before, alert))

    for findings in results.subjects():
        compare(findings, findings[0].key)
    for key in list(stored):
        compare((), key)
    return differing
