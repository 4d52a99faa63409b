"""What was planted, and how a judge's findings compare with it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Literal

import msgspec

from cleancross.model.findings import Finding, Outcome, SubjectType


class Plant(msgspec.Struct, frozen=True, kw_only=True):
    """A breach, which must fail this check and no other, or a near miss, which must fail none."""

    subject: str  # unique over all the days of a simulation
    subject_type: SubjectType
    check: str
    kind: Literal["breach", "near_miss"]
    trading_day: str
    description: str

    def is_confirmed_by(self, outcome: Outcome | None) -> bool:
        if self.kind == "breach":
            return outcome == "fail"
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


def compare(planted: Sequence[Plant], findings: Iterable[Finding]) -> Comparison:
    outcomes: dict[tuple[str, str], Outcome | None]
    outcomes = {(plant.subject, plant.check): None for plant in planted}
    comparison = Comparison([], [], [])
    for finding in findings:
        if (finding.subject, finding.check) in outcomes:
            outcomes[finding.subject, finding.check] = finding.outcome
        elif finding.outcome != "pass":
            comparison.unplanted.append(finding)
    for plant in planted:
        confirmed = plant.is_confirmed_by(outcomes[plant.subject, plant.check])
        (comparison.confirmed if confirmed else comparison.missed).append(plant)
    return comparison
