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
    comparison = Comparison([], [], [])
    for finding in findings:
        if (finding.subject, finding.check) in outcomes:
            outcomes[finding.subject, finding.check] = finding.outcome
        elif member and (finding.check, finding.outcome) == (BLIND_AS_MEMBER, "undetermined"):
            continue
        elif finding.outcome != "pass":
            comparison.unplanted.append(finding)
    for plant in planted:
        confirmed = plant.is_confirmed_by(outcomes[plant.subject, plant.check])
        (comparison.confirmed if confirmed else comparison.missed).append(plant)
    return comparison
