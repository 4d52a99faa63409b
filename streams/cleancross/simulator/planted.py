"""What was planted, and how a judge's findings compare with it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from cleancross.model.findings import Finding, Outcome, SubjectType

Kind = Literal["breach", "near_miss", "unseen"]

# A member cannot pass this check, since only other firms' orders could rule out a conflict.
BLIND_AS_MEMBER = "complex_book"


class Plant(msgspec.Struct, frozen=True, kw_only=True):
    """A breach must fail this check and no other. A near miss must pass it.

    In a member's view, a scene that turns on other firms' records is unseen, and must not fail.
    """

    subject: str  # unique over all the days of a simulation
    subject_type: SubjectType
    check: str
    kind: Kind
    trading_day: str
    description: str

    def is_confirmed_by(self, outcome: Outcome | None) -> bool:
        if self.kind == "breach":
            return outcome == "fail"
        if self.kind == "unseen":
            return outcome in ("pass", "undetermined")
        # An order's passes are counted, not listed.
        return outcome == "pass" or (outcome is None and self.subject_type == "order")


@dataclass(frozen=True)
class Comparison:
    confirmed: list[Plant]
    missed: list[Plant]  # breaches that did not fail, and near misses that did not pass
    unplanted: list[Finding]  # any other finding that is not a pass

    @property
    def agrees(self) -> bool:
        return not self.missed and not self.unplanted


def compare(planted: Sequence[Plant], findings: Iterable[Finding], *, member: bool) -> Comparison:
    outcomes: dict[tuple[str, str], Outcome | None]
    outcomes = {(plant.subject, plant.check): None for plant in planted}
    breaches = {plant.subject for plant in planted if plant.kind == "breach"}
    comparison = Comparison([], [], [])
    for finding in findings:
        if (finding.subject, finding.check) in outcomes:
            outcomes[finding.subject, finding.check] = finding.outcome
        elif finding.outcome != "pass" and not (member and _member_cannot_tell(finding, breaches)):
            comparison.unplanted.append(finding)
    for plant in planted:
        confirmed = plant.is_confirmed_by(outcomes[plant.subject, plant.check])
        (comparison.confirmed if confirmed else comparison.missed).append(plant)
    return comparison


def _member_cannot_tell(finding: Finding, breaches: set[str]) -> bool:
    """A breach may trade through the top of the book, where no quote shows a customer's order."""
    below_the_top = finding.check == "priority_customer" and finding.subject in breaches
    return finding.outcome == "undetermined" and (below_the_top or finding.check == BLIND_AS_MEMBER)
