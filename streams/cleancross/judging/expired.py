"""Findings outlive their quotes, even when their day is judged again."""

from datetime import date

from cleancross.model.findings import Finding, Subject
from cleancross.rules.catalogue import CROSS_CHECKS
from cleancross.store import Store, archive

_NEED_NO_QUOTES = {check.name for check in CROSS_CHECKS if check.waits_for_futures}


class ExpiredDays:
    def __init__(self, store: Store, option_class: str) -> None:
        self._store, self._class = store, option_class
        self._changed: dict[str, set[tuple[str, str, str]] | None] = {}

    def standing(
        self, subject: Subject, fresh: tuple[Finding, ...], stored: tuple[Finding, ...]
    ) -> tuple[Finding, ...]:
        """`fresh`, unless the subject's quotes are gone: then what may rest on them is kept.

        A bust still withdraws everything, and futures are matched anew. If the subject itself has
        changed since, what it passed before proves nothing, so only its failures are kept.
        """
        changed = self._changed_since_expiry(subject.trading_day)
        kind = subject.subject_type
        if changed is None or kind == "futures" or (kind == "cross" and not fresh):
            return fresh
        corrected = (kind, subject.venue, subject.subject) in changed
        findings = {
            finding.check: finding
            for finding in fresh
            # An order that passed has no stored finding, only its place in a count.
            if corrected or kind == "cross" or finding.outcome == "fail"
        }
        for finding in stored:
            fails_anew = finding.check in findings and findings[finding.check].outcome == "fail"
            kept = finding.outcome == "fail" or not (corrected or fails_anew)
            if kept and finding.check not in _NEED_NO_QUOTES:
                findings[finding.check] = finding
        return tuple(findings[check] for check in sorted(findings))

    def _changed_since_expiry(self, day: str) -> set[tuple[str, str, str]] | None:
        if day not in self._changed:
            store, when = self._store, date.fromisoformat(day)
            whole = archive.holds_quotes(store, when)
            changed = None if whole else archive.changed_since_expiry(store, self._class, when)
            self._changed[day] = changed
        return self._changed[day]
