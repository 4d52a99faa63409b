"""What comes out: findings and alerts. Their fields are their JSON, and times are RFC 3339."""

from datetime import date
from hashlib import blake2b
from typing import Any, Literal

import msgspec

Outcome = Literal["pass", "fail", "undetermined"]
Severity = Literal["low", "medium", "high"]
SubjectType = Literal["cross", "order", "futures"]

OUTCOME_RANK: dict[Outcome, int] = {"pass": 0, "undetermined": 1, "fail": 2}
SEVERITY_RANK: dict[Severity, int] = {"low": 0, "medium": 1, "high": 2}


def subject_key(kind: SubjectType, option_class: str, venue: str, day: date, name: str) -> str:
    """Ids repeat across venues and days; this key does not. It is also the alert's id."""
    identity = msgspec.json.encode([kind, option_class, venue, day, name])
    return blake2b(identity, digest_size=10).hexdigest()


class Subject(msgspec.Struct, frozen=True, kw_only=True):
    """The cross, order or futures trade that was judged."""

    subject: str
    subject_type: SubjectType
    key: str
    ts: str
    trading_day: str
    option_class: str = msgspec.field(name="class")
    venue: str  # empty for a futures trade
    firms: tuple[str, ...]
    series: tuple[str, ...]


class Answer(msgspec.Struct, frozen=True):
    """What a desk should do with a proposed cross."""

    decision: Literal["execute", "cancel"]
    reason: str
    # On cancel: the nearest leg prices that would pass, in the order of the legs, if any exist.
    prices: tuple[str, ...] | None = None


class Finding(Subject, frozen=True, kw_only=True):
    """The outcome of one check on one subject."""

    check: str
    outcome: Outcome
    rule: str
    reason: str
    severity: Severity | None  # only a failure has one
    advisory: bool  # a pattern worth a look, not a breach of a rule
    marginal: bool  # it would pass within the clock tolerance, or rests on a sampled quote
    evidence: dict[str, Any]
    rulebook: str
    policy: dict[str, Any]
    answer: Answer | None = None  # on every finding of a proposed cross
    # The check no longer applies, as after a bust. Seen on the topic, never among final findings.
    withdrawn: bool = False


class Alert(Subject, frozen=True, kw_only=True):
    """One revision of a subject's failing checks."""

    alert_id: str
    revision: int  # from 1
    status: Literal["raised", "revised", "withdrawn"]
    cause: str
    severity: Severity  # a withdrawn alert keeps its last severity and advisory flag
    advisory: bool  # only advisory checks fail
    checks: tuple[str, ...]
    findings: tuple[Finding, ...]
    raised_at: str
    updated_at: str


class HealthAlert(msgspec.Struct, frozen=True, kw_only=True):
    """The pipeline is blind or its input is suspect. Withdrawn when the condition ends."""

    alert_id: str
    revision: int
    status: Literal["raised", "withdrawn"]
    subject: str  # the feed, topic or partition
    subject_type: Literal["health"] = "health"
    condition: str
    severity: Severity
    reason: str
    raised_at: str
    updated_at: str


class PassCount(msgspec.Struct, frozen=True):
    """Orders that passed a check: too many to list."""

    trading_day: str
    option_class: str = msgspec.field(name="class")
    check: str
    count: int


def subject_fields(subject: Subject) -> dict[str, Any]:
    return {name: getattr(subject, name) for name in Subject.__struct_fields__}
