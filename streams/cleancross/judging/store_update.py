"""Bringing a store's findings up to date with files that were just archived.

A class on which nothing stored can bear takes the files' own findings. Any other is judged again
from the archive, a day at a time, so that the findings are those of all that the store holds.
"""

import time
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import islice, repeat

from cleancross.engine.clock import Clock
from cleancross.engine.engine import Engine
from cleancross.engine.output_limits import fitted_alert
from cleancross.engine.subject_state import revise
from cleancross.judging.rerun import Scope, revisions
from cleancross.judging.results import Results
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.findings import Alert, Finding, Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Reject, Tally
from cleancross.model.times import FOREVER, day_end, day_start, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive
from cleancross.store.change_rows import reject_id
from cleancross.store.loads import Loader, Reach

_AN_INSERT = 2_000  # subjects or rejects
_ORIGIN = "check"
_NOW_REJECTED = Tally(accepted=-1, rejected=1)


class StoreUpdate:
    def __init__(self, store: Store, loader: Loader, policy: Policy, rulebook: Rulebook) -> None:
        self._store, self._loader, self._policy, self._rulebook = store, loader, policy, rulebook
        self._revised = 0
        self._alerts: Counter[str] = Counter()
        self._conflicts: list[Reject] = []
        self._expired: set[date] = set()

    def apply(self, results: Results, tallies: Sequence[Tally]) -> list[str]:
        """Returns what the user should know. After an interruption, a repeat does the rest."""
        if self._loader.nothing_new:
            return [f"The store {self._store.name} already holds these files; nothing changed."]
        self._loader.flush()
        self._store.write_rulebook(self._rulebook)
        unstored = self._withhold_unstored(results)
        reach = Reach(self._store, self._loader.loads, self._policy)
        left = reach.left_by_corrections()
        shared = reach.shared_classes() | self._loader.pipeline_days.classes
        shared |= {option_class for option_class, _ in left}
        self._write_new(each for each in results.subjects() if each[0].option_class not in shared)
        passes = [count for count in results.passes if count.option_class not in shared]
        self._store.write_changes(
            Changes(passes=passes), time.time_ns(), _ORIGIN, self._loader.judged_by
        )
        self._write_rejects(self._of_new_files(results.rejects()))
        days = {(option_class, day) for option_class in shared for day in reach.days(option_class)}
        judged = [self._judge_again(*class_and_day) for class_and_day in sorted(days.union(left))]
        self._write_new(each for each in unstored if each[0].option_class in shared)
        self._loader.finish(tallies)
        self._report_set_aside(results, tallies)
        return self._notes(any(judged))

    def _withhold_unstored(self, results: Results) -> list[tuple[Finding, ...]]:
        """Make the subjects of records that the store refused undetermined, and return them."""
        refused = [(record, reject.reason) for record, reject in self._loader.refused]
        if not refused:
            return []
        engine = Engine(self._policy, self._rulebook)
        findings = engine.step(Batch(unstored=refused), Clock.at(0)).findings
        results.record(Changes(findings=findings))
        return list(map(results.of_subject, dict.fromkeys(finding.key for finding in findings)))

    def _report_set_aside(self, results: Results, tallies: Sequence[Tally]) -> None:
        """The store has moved its own counts already. The user's report must follow."""
        names = (load.given_name for load in self._loader.loads)
        by_name = dict(zip(names, tallies, strict=True))
        for _, reject in self._loader.refused:
            results.record(Changes(rejects=[reject], tallies={reject.place.source: _NOW_REJECTED}))
            by_name[reject.place.source].add(_NOW_REJECTED)

    def _of_new_files(self, rejects: Iterable[Reject]) -> Iterable[Reject]:
        known = {load.given_name for load in self._loader.loads if load.known}
        return (reject for reject in rejects if reject.place.source not in known)

    def _judge_again(self, option_class: str, day: date) -> bool:
        """False if the day is the live pipeline's."""
        store, loader = self._store, self._loader
        if loader.pipeline_days.hold(option_class, day_start(day)):
            return False
        # Giving a day's files again is how a user asks for another policy or rulebook.
        anew = (
            bool(loader.judged_otherwise)
            and day in Reach(store, loader.judged_otherwise, self._policy).own_days(option_class)
            and not loader.pipeline_days.ever_judged(option_class, day)
        )
        late_from = min((load.arrival for load in loader.loads if not load.known), default=FOREVER)
        scope = Scope(option_class, day_start(day), day_end(day), late_from=late_from)
        found = revisions(store, scope, self._policy, self._rulebook, anew=anew)
        if day in found.passes:
            store.replace_passes(
                option_class, day, found.passes[day], time.time_ns(), found.passes_judged_by
            )
        if not archive.holds_quotes(store, day):
            self._expired.add(day)
        self._write(found.subjects)
        self._write_conflicts(found.rejects)
        return True

    def _write_new(self, subjects: Iterable[tuple[Finding, ...]]) -> None:
        self._write(Rejudged(Subject(**subject_fields(s[0])), s, (), None) for s in subjects)

    def _write(self, subjects: Iterable[Rejudged]) -> None:
        subjects = iter(subjects)
        while some := list(islice(subjects, _AN_INSERT)):
            now, alerts, findings = time.time_ns(), Changes(), Changes()
            for rejudged in some:
                changes = revise(rejudged, now)
                findings.findings += changes.findings
                alerts.alerts += [a for a in changes.alerts if not _said(a, rejudged.stored_alert)]
                self._revised += bool(changes.findings and rejudged.stored_findings)
            self._alerts.update(alert.status for alert in alerts.alerts)
            # Alerts first. Once its findings are stored, a repeat would see nothing to say.
            self._store.write_changes(alerts, now, _ORIGIN)
            self._store.write_changes(findings, now, _ORIGIN)

    def _write_rejects(self, rejects: Iterable[Reject]) -> None:
        rejects = iter(rejects)
        while some := list(islice(rejects, _AN_INSERT)):
            self._store.write_changes(Changes(rejects=some), time.time_ns(), _ORIGIN)

    def _write_conflicts(self, rejects: list[Reject]) -> None:
        """Records that clash only with what the store held, and so were counted as accepted."""
        # Counts first, each under its reject's id: once a reject is stored, a repeat skips it.
        moved = [Changes(tallies={reject.place.source: _NOW_REJECTED}) for reject in rejects]
        versions = [int(reject_id(reject)[:15], 16) for reject in rejects]
        self._store.write_many_changes(zip(moved, versions, repeat(_ORIGIN)))
        self._write_rejects(rejects)
        self._conflicts += rejects

    def _notes(self, shared: bool) -> list[str]:
        notes = [f"Stored in {self._store.name}."]
        if shared:
            alerts = ", ".join(f"{n:,} {status}" for status, n in sorted(self._alerts.items()))
            notes.append(
                "The findings above are of these files alone. Judged together with what the store "
                f"held, stored subjects revised: {self._revised:,}; alerts: {alerts or 'no change'}"
                ". `cleancross findings` shows the result."
            )
        if left_out := sum(load.left_out for load in self._loader.loads):
            days = self._loader.pipeline_days
            notes.append(
                f"Events not stored: {left_out:,}. A live pipeline on this store is judging their "
                f"class on {trading_day(days.since)} to {trading_day(days.until)}, so send them "
                "with `cleancross publish`."
            )
        if self._conflicts:
            first = self._conflicts[0]
            notes.append(
                f"Records that contradict the store's: {len(self._conflicts):,}. The first that it "
                f"rejected is {first.place}: {first.reason}. `cleancross rejects` lists them."
            )
        if self._expired:
            notes.append(
                f"The quotes of {', '.join(map(str, sorted(self._expired)))} have expired, so "
                "stored findings on prices were kept. Give those quote files again to redo them."
            )
        return notes


def _said(alert: Alert, stored: Alert | None) -> bool:
    """By a load that was interrupted before it stored the findings."""
    return stored is not None and stored.findings == fitted_alert(alert).findings
