"""What another policy or rulebook would have made of archived events. Nothing is written."""

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from typing import Literal

from cleancross.judging.rerun import rejudge
from cleancross.model.findings import Finding, Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.times import day_end, day_start, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive

Change = Literal["gained", "lost", "changed"]


class Difference(Subject, frozen=True, kw_only=True):
    """A subject whose alert would differ. Each side lists the checks whose outcome moves."""

    change: Change
    before: tuple[Finding, ...]
    after: tuple[Finding, ...]
    disposition: str | None  # of its case, if that is closed


@dataclass
class Backtest:
    dispositions: Mapping[str, str]  # of every closed case, by key
    differences: list[Difference] = field(default_factory=list)
    unchanged: int = 0  # alerts
    undetermined_before: int = 0  # findings
    undetermined_after: int = 0
    days: set[date] = field(default_factory=set)
    expired: set[date] = field(default_factory=set)  # left out, since their quotes are gone
    # Closed alerts by disposition: all that were replayed, and those that would not be raised.
    closed: Counter[str] = field(default_factory=Counter)
    dropped: Counter[str] = field(default_factory=Counter)

    def compare(self, before: Sequence[Finding], after: Sequence[Finding]) -> None:
        self.undetermined_before += sum(f.outcome == "undetermined" for f in before)
        self.undetermined_after += sum(f.outcome == "undetermined" for f in after)
        was, now = _failures(before), _failures(after)
        subject = (after or before)[0]
        disposition = self.dispositions.get(subject.key)
        if was and disposition:
            self.closed[disposition] += 1
            # A breach that turns merely advisory leaves the queue of breaches, so it is lost too.
            if not now or (_is_breach(before) and not _is_breach(after)):
                self.dropped[disposition] += 1
        if was == now:
            self.unchanged += bool(was)
            return
        moved = {check for check, _ in was ^ now}
        self.differences.append(
            Difference(
                **subject_fields(subject),
                change="changed" if was and now else "lost" if was else "gained",
                before=tuple(finding for finding in before if finding.check in moved),
                after=tuple(finding for finding in after if finding.check in moved),
                disposition=disposition,
            )
        )


def backtest(
    store: Store, since: int, until: int, policy: Policy, rulebook: Rulebook, classes: Sequence[str]
) -> Backtest:
    """One class and day at a time, so that a year takes no more memory than a day."""
    closed = store.query("SELECT alert_id, disposition FROM current_cases WHERE status = 'closed'")
    result = Backtest({row["alert_id"]: row["disposition"] for row in closed})
    for day, option_class in _days_and_classes(store, since, until, classes):
        if not archive.holds_quotes(store, day):
            result.expired.add(day)
            continue
        result.days.add(day)
        span = max(since, day_start(day)), min(until, day_end(day))
        stored = archive.stored_subjects(store, option_class, *span)
        with rejudge(store, option_class, *span, policy, rulebook) as results:
            for findings in results.subjects():
                before = stored.pop(findings[0].key, None)
                result.compare(before.findings if before else (), findings)
        for subject in stored.values():
            if subject.findings:
                result.compare(subject.findings, ())
    return result


def _failures(findings: Sequence[Finding]) -> set[tuple[str, object]]:
    # A proposed cross has an answer instead of an alert.
    return {(f.check, f.severity) for f in findings if f.outcome == "fail" and f.answer is None}


def _is_breach(findings: Sequence[Finding]) -> bool:
    return any(f.outcome == "fail" and not f.advisory for f in findings)


def _days_and_classes(
    store: Store, since: int, until: int, classes: Sequence[str]
) -> Iterator[tuple[date, str]]:
    rows = store.query(
        """SELECT DISTINCT trading_day, class FROM feed_activity
        WHERE trading_day BETWEEN %(first)s AND %(last)s AND type IN ('cross', 'order', 'futures')
        ORDER BY trading_day, class""",
        first=trading_day(since),
        last=trading_day(until),
    )
    return ((r["trading_day"], r["class"]) for r in rows if not classes or r["class"] in classes)
