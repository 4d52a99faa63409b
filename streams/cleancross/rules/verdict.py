"""A check's conclusion."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, Self

from cleancross.model.findings import OUTCOME_RANK, Outcome

_MOST_REASONS = 10


@dataclass(frozen=True, slots=True)
class Verdict:
    outcome: Outcome
    reason: str
    # Plain JSON values only (lists, not tuples), with prices and times as text.
    evidence: dict[str, Any] = field(default_factory=dict)
    marginal: bool = False

    @classmethod
    def passed(cls, reason: str, /, **evidence: Any) -> Self:
        return cls("pass", reason, evidence)

    @classmethod
    def fail(cls, reason: str, /, **evidence: Any) -> Self:
        return cls("fail", reason, evidence)

    @classmethod
    def undetermined(cls, reason: str, /, **evidence: Any) -> Self:
        return cls("undetermined", reason, evidence)


def combined(parts: Sequence[Verdict], passing: str, /, **evidence: Any) -> Verdict:
    """Over several legs or parties, fail wins over undetermined, which wins over pass."""
    outcome = max([PASSED, *parts], key=lambda part: OUTCOME_RANK[part.outcome]).outcome
    if outcome == "pass":
        return Verdict(outcome, passing, evidence)
    reasons = list(dict.fromkeys(part.reason for part in parts if part.outcome == outcome))
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS:] = [f"and {len(reasons) - _MOST_REASONS:,} more"]
    return Verdict(outcome, "; ".join(reasons), evidence)


# A part of a combined verdict, or an order's pass: neither is ever shown, so it needs no words.
PASSED = Verdict("pass", "")
