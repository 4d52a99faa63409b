"""Bringing a store's findings up to date with files that were just archived.

A class on which nothing stored can bear takes the files' own findings. Any other is judged again
from the archive, a day at a time, so that the findings are those of all that the store holds.
"""

import json
import time
from collections import Counter
from collections.abc import Iterable, Sequence
from datetime import date
from itertools import islice

from cleancross.engine.subject_state import revise
from cleancross.judging.rerun import differences, rejudge
from cleancross.judging.results import Results
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.findings import Alert, Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.records import Reject, Tally
from cleancross.model.times import day_end, day_start
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive
from cleancross.store.load_reach import Reach
from cleancross.store.loads import Loader

_AN_INSERT = 2_000  # subjects or rejects
_ORIGIN = "check"


class Keeper:
    def __init__(self, store: Store, loader: Loader, policy: Policy, rulebook: Rulebook) -> None:
        self._store, self._loader, self._policy, self._rulebook = store, loader, policy, rulebook
        self._revised = 0
        self._alerts: Counter[str] = Counter()
        self._conflicts: list[Reject] = []
        self._expired: set[date] = set()

    def keep(self, results: Results, tallies: Sequence[Tally]) -> list[str]:
        """Returns what the user should know. After an interruption, a repeat does the rest."""
        if self._loader.nothing_new:
            return [f"The store {self._store.name} already holds these files; nothing changed."]
        self._loader.flush()
        self._store.write_rulebook(self._rulebook)
        reach = Reach(self._store, self._loader.loads)
        shared = reach.shared_classes(self._policy)
        self._write(
            Rejudged(Subject(**subject_fields(findings[0])), findings, (), None)
            for findings in results.subjects()
            if findings[0].option_class not in shared
        )
        passes = [count for count in results.passes if count.option_class not in shared]
        self._store.write_changes(Changes(passes=passes), time.time_ns(), _ORIGIN)
        self._write_rejects(self._of_new_files(results.rejects()))
        for option_class in sorted(shared):
            own_days = reach.own_days(option_class)
            for day in reach.days(option_class, self._policy):
                given = (self._policy, self._rulebook)
                judges = given if day in own_days else self._judges_of(option_class, day)
                self._judge_again(option_class, day, *judges)
        self._keep_conflicts(results)
        self._loader.finish(tallies)
        self._report_set_aside(results, tallies)
        return self._notes(bool(shared))

    def _report_set_aside(self, results: Results, tallies: Sequence[Tally]) -> None:
        """The store has moved its own counts already. The user's report must follow."""
        names = (load.given_name for load in self._loader.loads)
        by_name = dict(zip(names, tallies, strict=True))
        for reject in self._loader.set_aside:
            moved = Tally(accepted=-1, rejected=1)
            results.record(Changes(rejects=[reject], tallies={reject.place.source: moved}))
            by_name[reject.place.source].add(moved)

    def _of_new_files(self, rejects: Iterable[Reject]) -> Iterable[Reject]:
        known = {load.given_name for load in self._loader.loads if load.known}
        return (reject for reject in rejects if reject.place.source not in known)

    def _judges_of(self, option_class: str, day: date) -> tuple[Policy, Rulebook]:
        """A day that these files only bear on keeps the policy and rulebook that judged it."""
        for row in self._store.query(
            "SELECT policy, rulebook FROM current_findings "
            "WHERE class = %(c)s AND trading_day = %(day)s ORDER BY version DESC LIMIT 1",
            c=option_class,
            day=day,
        ):
            rulebook = archive.rulebook_of(self._store, row["rulebook"])
            return Policy(**json.loads(row["policy"])), rulebook or self._rulebook
        return self._policy, self._rulebook

    def _judge_again(
        self, option_class: str, day: date, policy: Policy, rulebook: Rulebook
    ) -> None:
        store, span = self._store, (option_class, day_start(day), day_end(day))
        with rejudge(store, *span, policy, rulebook) as results:
            changed = differences(store, results, *span)
            self._conflicts += results.rejects()
            if archive.holds_quotes(store, day):
                store.replace_passes(option_class, day, results.passes, time.time_ns())
            else:
                self._expired.add(day)
        self._write(changed)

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

    def _keep_conflicts(self, results: Results) -> None:
        """Records that clash only with what the store held: the files alone do not show them."""
        conflicts = {reject.place: reject for reject in self._conflicts}
        for reject in results.rejects() if conflicts else ():
            conflicts.pop(reject.place, None)
        self._write_rejects(conflicts.values())
        names = {load.given_name for load in self._loader.loads}
        self._conflicts = [
            reject
            for reject in conflicts.values()
            if reject.place.source in names or any(f" at {n}:" in reject.reason for n in names)
        ]

    def _notes(self, shared: bool) -> list[str]:
        notes = [f"Stored in {self._store.name}."]
        if shared:
            alerts = ", ".join(f"{n:,} {status}" for status, n in sorted(self._alerts.items()))
            notes.append(
                "The findings above are of these files alone. Judged together with what the store "
                f"held, stored subjects revised: {self._revised:,}; alerts: {alerts or 'no change'}"
                ". `cleancross findings` shows the result."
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
    return stored is not None and stored.findings == alert.findings
