"""Judging archived events again, and comparing the outcome with what the store says."""

from datetime import date
from functools import cache

from cleancross.judging.batch import judge
from cleancross.judging.results import Results
from cleancross.model.changes import Rejudged
from cleancross.model.findings import Finding, Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER
from cleancross.rules import catalogue
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive

_NEED_NO_QUOTES = frozenset(
    check.name
    for check in (*catalogue.CROSS_CHECKS, *catalogue.FUTURES_CHECKS)
    if check.waits_for_futures
)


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
    stored = archive.stored_subjects(store, option_class, since, until)
    holds_quotes = cache(lambda day: archive.holds_quotes(store, date.fromisoformat(day)))
    differing = []

    def compare(findings: tuple[Finding, ...], key: str) -> None:
        before, alert = stored.pop(key, ((), None))
        if not (findings or before):
            return
        subject = Subject(**subject_fields((findings or before)[0]))
        if subject.subject_type == "order" and not orders:
            return
        if before and not holds_quotes(subject.trading_day):
            findings = _without_quotes(findings, before)
        if _by_check(findings) != _by_check(before):
            differing.append(Rejudged(subject, findings, tuple(before), alert))

    for findings in results.subjects():
        compare(findings, findings[0].key)
    for key in list(stored):
        compare((), key)
    return differing


def _by_check(findings: tuple[Finding, ...]) -> dict[str, Finding]:
    return {finding.check: finding for finding in findings}


def _without_quotes(fresh: tuple[Finding, ...], before: tuple[Finding, ...]) -> tuple[Finding, ...]:
    """Once a day's quotes have expired, a verdict that used them must not fade to undetermined."""
    if before[0].subject_type == "order":
        return before
    earlier = _by_check(before)
    return tuple(
        earlier.get(finding.check, finding)
        if finding.outcome == "undetermined" and finding.check not in _NEED_NO_QUOTES
        else finding
        for finding in fresh
    )
