"""A check's conclusion."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, Self

from cleancross.model.findings import OUTCOME_RANK, Outcome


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


def worst_outcome(verdicts: Iterable[Verdict]) -> Outcome:
    """Fail wins over undetermined, which wins over pass."""
    return max((verdict.outcome for verdict in verdicts), key=OUTCOME_RANK.__getitem__)
