"""What happens when our own code raises on a valid record: that record alone is set aside."""

import logging
from collections.abc import Iterable
from typing import Any

from cleancross.engine.subject_state import SubjectState
from cleancross.engine.view import World
from cleancross.model.changes import Changes
from cleancross.model.findings import Finding, subject_fields
from cleancross.model.records import Record, Reject
from cleancross.rules.check import Check

log = logging.getLogger(__name__)


class Unstored(Exception):
    """The store could not take the record. It has been rejected and counted there."""


def set_aside(record: Record, doing: str, fault: Exception, changes: Changes) -> None:
    """Reject a record that has been counted as accepted."""
    log.error("%s was set aside", record.place, exc_info=fault)
    changes.refuse(Reject.of_fault(record.place, record.raw or record.body, doing, fault))


def unjudged(
    world: World, state: SubjectState, checks: Iterable[Check[Any]], fault: Exception
) -> list[Finding]:
    """An undetermined finding for each check, made without calling any of its code."""
    return [
        Finding(
            **subject_fields(state.subject),
            check=check.name,
            outcome="undetermined",
            rule="",
            reason=f"this record raised an error; please report it: {fault!r:.300}",
            severity=None,
            advisory=check.advisory,
            marginal=False,
            evidence={},
            rulebook=world.rulebook.version,
            policy=world.policy.recorded,
        )
        for check in checks
    ]


def may_apply(check: Check[Any], judged: Any) -> bool:
    try:
        return check.applies(judged)
    except Exception:
        return True
