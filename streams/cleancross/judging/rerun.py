"""Judging archived events again, and comparing the outcome with what the store says."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date
from typing import Any, NamedTuple

from cleancross.engine.subjects import AWAITING_ARCHIVE
from cleancross.judging.batch import judge
from cleancross.judging.results import Results
from cleancross.model.changes import Rejudged
from cleancross.model.findings import Finding, PassCount, Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.records import Reject
from cleancross.model.times import FOREVER
from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.rules.reads import Reads
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive
from cleancross.store.change_rows import judged_by

_READ_QUOTES = {check.name for check in ALL_CHECKS if check.reads & (Reads.NBBO | Reads.BOOK)}

_ByCheck = Mapping[str, Finding]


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


@dataclass(frozen=True)
class Scope:
    """The subjects to judge again, and the archived events to judge them by."""

    option_class: str
    since: int
    until: int
    orders: bool = True
    arrived_by: int | None = None
    up_to: int = FOREVER
    late_from: int = 0  # the first arrival number of the new events; 0 if that is not known


class Revisions(NamedTuple):
    subjects: list[Rejudged]  # those whose stored findings must change
    rejects: list[Reject]  # those that the store does not list yet
    # The whole count of each day that can be counted again: it still has its quotes.
    passes: dict[date, list[PassCount]]
    passes_judged_by: str


def revisions(
    store: Store, scope: Scope, policy: Policy, rulebook: Rulebook, *, anew: bool = False
) -> Revisions:
    """What later events change. The policy and rulebook given are for new subjects.

    A stored finding is judged again under its own policy and rulebook, unless `anew`.
    """
    with ExitStack() as runs:
        return _Comparison(store, scope, _Terms(policy, rulebook), runs, anew).revisions()


@dataclass(frozen=True, eq=False)
class _Terms:
    """A policy and rulebook to judge under."""

    policy: Policy
    rulebook: Rulebook
    # False if they only stand in for those that judged, such as an earlier release's rulebook.
    exact: bool = True


class _Comparison:
    """Under exact terms, a finding that no new event touches comes out as it is stored.

    Under others it would not. So the span is judged both without the new events and with them,
    and only a finding that differs between the two replaces the stored one.
    """

    def __init__(
        self, store: Store, scope: Scope, given: _Terms, runs: ExitStack, anew: bool
    ) -> None:
        self._store, self._scope, self._given, self._anew = store, scope, given, anew
        self._open = runs
        self._runs: dict[tuple[Policy, str, int | None], Results] = {}
        self._terms: dict[tuple[str, str], _Terms] = {}
        self._expired = _ExpiredDays(store, scope.option_class)
        self._span = (scope.option_class, scope.since, scope.until)

    def revisions(self) -> Revisions:
        first_run = self._run(self._given, self._scope.arrived_by)
        keys = (findings[0].key for findings in first_run.subjects())
        stored = archive.stored_subjects(self._store, *self._span, keys=keys)
        for_orders = self._terms_for_orders(stored)
        orders_run = self._run(for_orders, self._scope.arrived_by)
        passes = Counter({(p.trading_day, p.check): p.count for p in orders_run.passes})
        differing = []
        for subject in self._subjects(first_run, orders_run, stored):
            is_order = subject.subject_type == "order"
            before, alert = stored.get(subject.key, ((), None))
            fresh = self._findings(subject.key, before, for_orders if is_order else self._given)
            findings = self._expired.standing(subject, fresh, before)
            if is_order:  # an order is either listed under a check or counted
                counted_out = orders_run.of_subject(subject.key)
                passes.update((subject.trading_day, finding.check) for finding in counted_out)
                passes.subtract((subject.trading_day, finding.check) for finding in findings)
            if findings != before:
                shown = Subject(**subject_fields((findings or before)[0]))
                differing.append(Rejudged(shown, findings, before, alert))
        rejects = archive.unlisted_rejects(self._store, list(first_run.rejects()))
        # No rulebook has an empty version, so terms that were not exact will not seem so later.
        terms = judged_by(for_orders.policy, for_orders.rulebook.version * for_orders.exact)
        return Revisions(self._with_records(differing), rejects, self._by_day(passes), terms)

    def _subjects(
        self, first_run: Results, orders_run: Results, stored: Mapping[str, archive.StoredSubject]
    ) -> Iterator[Subject]:
        """Each that has a finding, stored or new."""
        seen = set()
        for run, of_orders in ((first_run, False), (orders_run, True)):
            for finding, *_ in run.subjects():
                if (finding.subject_type == "order") == of_orders:
                    seen.add(finding.key)
                    yield finding
        for key, (findings, _) in stored.items():
            wanted = findings and (self._scope.orders or findings[0].subject_type != "order")
            if wanted and key not in seen:
                yield findings[0]

    def _findings(
        self, key: str, before: tuple[Finding, ...], terms: _Terms
    ) -> tuple[Finding, ...]:
        """`terms` are for a subject with nothing stored."""
        stored = {finding.check: finding for finding in before}
        own = self._terms_of(before[0]) if before else terms
        now = {own: self._of_subject(own, key, self._scope.arrived_by)}
        findings = []
        for check in sorted(stored.keys() | now[own].keys()):
            old = stored.get(check)
            terms = self._terms_of(old) if old else own
            if terms not in now:
                now[terms] = self._of_subject(terms, key, self._scope.arrived_by)
            new = now[terms].get(check)
            if not terms.exact and self._untouched(terms, key, check, old, new):
                new = old
            if new:
                findings.append(new)
        return tuple(findings)

    def _untouched(
        self, terms: _Terms, key: str, check: str, old: Finding | None, new: Finding | None
    ) -> bool:
        if old and old.reason == AWAITING_ARCHIVE.reason:
            return False
        if not self._scope.late_from:
            return bool(old and new and old.outcome == new.outcome)
        return self._of_subject(terms, key, self._scope.late_from - 1).get(check) == new

    def _terms_of(self, finding: Finding) -> _Terms:
        return self._given if self._anew else self._terms_named(finding.rulebook, finding.policy)

    def _terms_named(self, version: str, recorded: Mapping[str, Any]) -> _Terms:
        name = (version, json.dumps(recorded, sort_keys=True))
        if name not in self._terms:
            given, policy = self._given, Policy(**recorded)
            current = version == given.rulebook.version
            rulebook = given.rulebook if current else archive.rulebook_of(self._store, version)
            terms = _Terms(policy, rulebook or given.rulebook, exact=rulebook is not None)
            self._terms[name] = given if current and policy == given.policy else terms
        return self._terms[name]

    def _terms_for_orders(self, stored: Mapping[str, archive.StoredSubject]) -> _Terms:
        """Orders that passed are only counted, so their terms are known by the day."""
        if self._anew or not self._scope.orders:
            return self._given
        findings = [finding for subject in stored.values() for finding in subject.findings]
        used = Counter(self._terms_of(f) for f in findings if f.subject_type == "order")
        # Release 0.1 recorded no policy with its counts.
        likely = findings[0].policy if findings else self._given.policy.recorded
        for text, passes in archive.judges_of_passes(self._store, *self._span).items():
            named = json.loads(text)
            used[self._terms_named(named["rulebook"], named.get("policy", likely))] += passes
        commonest = max(used, key=used.__getitem__, default=self._given)
        return commonest if len(used) < 2 else replace(commonest, exact=False)

    def _run(self, terms: _Terms, arrived_by: int | None) -> Results:
        name, scope = (terms.policy, terms.rulebook.version, arrived_by), self._scope
        if name not in self._runs:
            run = rejudge(
                self._store,
                *self._span,
                terms.policy,
                terms.rulebook,
                orders=scope.orders,
                arrived_by=arrived_by,
                up_to=scope.up_to,
            )
            self._runs[name] = self._open.enter_context(run)
        return self._runs[name]

    def _of_subject(self, terms: _Terms, key: str, arrived_by: int | None) -> _ByCheck:
        return {finding.check: finding for finding in self._run(terms, arrived_by).of_subject(key)}

    def _with_records(self, differing: list[Rejudged]) -> list[Rejudged]:
        """A subject whose own record the archive lacks is not cleared by that."""
        cleared = [rejudged.subject for rejudged in differing if not rejudged.findings]
        lacking = archive.without_records(self._store, self._scope.option_class, cleared)
        return [rejudged for rejudged in differing if rejudged.subject.key not in lacking]

    def _by_day(self, passes: Counter[tuple[str, str]]) -> dict[date, list[PassCount]]:
        scope = self._scope
        days = (
            archive.whole_days(self._store, *self._span, scope.arrived_by) if scope.orders else []
        )
        return {
            day: [
                PassCount(own_day, scope.option_class, check, count)
                for (own_day, check), count in sorted(passes.items())
                if own_day == day.isoformat() and count > 0
            ]
            for day in days
            if archive.holds_quotes(self._store, day)
        }


class _ExpiredDays:
    """Findings outlive their quotes, even when their day is judged again."""

    def __init__(self, store: Store, option_class: str) -> None:
        self._store, self._class = store, option_class
        self._changed: dict[str, set[tuple[str, str, str]] | None] = {}

    def standing(
        self, subject: Subject, fresh: tuple[Finding, ...], stored: tuple[Finding, ...]
    ) -> tuple[Finding, ...]:
        """`fresh`, unless the subject's quotes are gone: then what may rest on them is kept.

        A bust still withdraws everything, and checks that read no quotes are judged anew. If the
        subject itself has changed since, what it passed proves nothing, so only failures are kept.
        """
        changed = self._changed_since_expiry(subject.trading_day)
        kind = subject.subject_type
        if changed is None or (kind != "order" and not fresh):
            return fresh
        corrected = (kind, subject.venue, subject.subject) in changed
        findings = {
            finding.check: finding
            for finding in fresh
            # An order that passed has no stored finding, only its place in a count.
            if corrected or kind != "order" or finding.outcome == "fail"
        }
        for finding in stored:
            fails_anew = finding.check in findings and findings[finding.check].outcome == "fail"
            kept = finding.outcome == "fail" or not (corrected or fails_anew)
            if kept and (kind == "order" or finding.check in _READ_QUOTES):
                findings[finding.check] = finding
        return tuple(findings[check] for check in sorted(findings))

    def _changed_since_expiry(self, day: str) -> set[tuple[str, str, str]] | None:
        if day not in self._changed:
            store, when = self._store, date.fromisoformat(day)
            whole = archive.holds_quotes(store, when)
            changed = None if whole else archive.changed_since_expiry(store, self._class, when)
            self._changed[day] = changed
        return self._changed[day]
