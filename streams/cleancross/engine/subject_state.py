"""The findings and alert already sent for one subject, so that only changes are sent."""

from collections.abc import Collection, Iterable
from hashlib import blake2b
from typing import Literal, Self

import msgspec

from cleancross.engine.output_limits import fitted_alert, fitted_finding
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.findings import (
    SEVERITY_RANK,
    Alert,
    Finding,
    Severity,
    Subject,
    subject_fields,
)
from cleancross.model.times import format_time

NO_LONGER_APPLIES = "the check no longer applies"
_encode = msgspec.json.Encoder().encode


def _digest(finding_json: bytes) -> int:
    return int.from_bytes(blake2b(finding_json, digest_size=7).digest())


class AlertState(msgspec.Struct, array_like=True):
    revision: int
    active: bool
    raised_at: str
    severity: Severity
    advisory: bool


class SubjectState(msgspec.Struct, array_like=True):
    subject: Subject
    digests: dict[str, int] = {}
    concerns: dict[str, Finding] = {}  # the findings that are not passes
    alert: AlertState | None = None

    @property
    def revision(self) -> int:
        """Of its alert; zero if it has had none."""
        return self.alert.revision if self.alert else 0

    @classmethod
    def as_stored(cls, rejudged: Rejudged) -> Self:
        subject_state = cls(Subject(**subject_fields(rejudged.subject)))
        for finding in rejudged.stored_findings:
            subject_state._note(finding, _digest(_encode(finding)))
        if alert := rejudged.stored_alert:
            active = alert.status != "withdrawn"
            state = (alert.revision, active, alert.raised_at, alert.severity, alert.advisory)
            subject_state.alert = AlertState(*state)
        return subject_state

    def update(
        self,
        findings: Iterable[Finding],
        in_place_of: Collection[str],
        at: int,
        changes: Changes,
        why_gone: str = NO_LONGER_APPLIES,
    ) -> bool:
        """Record findings, withdrawing any check of `in_place_of` that has none now.

        `at` is the wall time for the alert. Returns whether anything changed.
        """
        sent, failing_before = len(changes.findings), self._failing()
        fitted = list(map(fitted_finding, findings))
        current = {finding.check: finding for finding, _ in fitted}
        for check in [c for c in self.digests if c in in_place_of and c not in current]:
            del self.digests[check]
            self.concerns.pop(check, None)
            changes.findings.append(fitted_finding(self._withdrawal(check, why_gone))[0])
        for finding, body in fitted:
            digest = _digest(body)
            if self.digests.get(finding.check) != digest:
                self._note(finding, digest)
                changes.findings.append(finding)
        failing = self._failing()
        if failing != failing_before:
            ended = [
                f"{check} no longer fails: "
                + (current[check].reason if check in current else why_gone)
                for check in failing_before
                if check not in failing
            ]
            alert = self._next_alert(failing_before, failing, ended, at)
            changes.alerts.append(fitted_alert(alert))
        return len(changes.findings) > sent

    def _note(self, finding: Finding, digest: int) -> None:
        self.digests[finding.check] = digest
        if finding.outcome == "pass":
            self.concerns.pop(finding.check, None)
        else:
            self.concerns[finding.check] = finding

    def _failing(self) -> dict[str, Finding]:
        # A proposed cross has an answer instead of an alert.
        return {
            check: finding
            for check, finding in sorted(self.concerns.items())
            if finding.outcome == "fail" and finding.answer is None
        }

    def _next_alert(
        self, before: dict[str, Finding], failing: dict[str, Finding], ended: list[str], at: int
    ) -> Alert:
        now = format_time(at)
        state = self.alert = self.alert or AlertState(0, False, now, "low", False)
        status: Literal["raised", "revised", "withdrawn"] = "withdrawn"
        if failing:
            status = "revised" if state.active else "raised"
            severities = (finding.severity or "low" for finding in failing.values())
            state.severity = max(severities, key=SEVERITY_RANK.__getitem__)
            state.advisory = all(finding.advisory for finding in failing.values())
        state.revision, state.active = state.revision + 1, bool(failing)
        news = [
            f"{check} {'changed' if check in before else 'fails'}: {finding.reason}"
            for check, finding in failing.items()
            if before.get(check) != finding
        ]
        return Alert(
            **subject_fields(self.subject),
            alert_id=self.subject.key,
            revision=state.revision,
            status=status,
            cause="; ".join(news + ended),
            severity=state.severity,
            advisory=state.advisory,
            checks=tuple(failing),
            findings=tuple(failing.values()),
            raised_at=state.raised_at,
            updated_at=now,
        )

    def _withdrawal(self, check: str, reason: str) -> Finding:
        return Finding(
            **subject_fields(self.subject),
            check=check,
            outcome="undetermined",
            rule="",
            reason=reason,
            severity=None,
            advisory=False,
            marginal=False,
            evidence={},
            rulebook="",
            policy={},
            withdrawn=True,
        )


def apply_rejudged(rejudged: Rejudged, at: int, changes: Changes) -> SubjectState:
    subject_state = SubjectState.as_stored(rejudged)
    why_gone = "judged again with later facts, it passes or no longer applies"
    subject_state.update(rejudged.findings, set(subject_state.digests), at, changes, why_gone)
    return subject_state


def revise(rejudged: Rejudged, at: int) -> Changes:
    """The findings and the alert revision that bring the store up to date."""
    changes = Changes()
    apply_rejudged(rejudged, at, changes)
    return changes
