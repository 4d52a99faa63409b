"""Events as subjects, and verdicts as findings."""

import logging
from collections.abc import Sequence
from typing import Any

from cleancross.engine.view import World
from cleancross.model.events import Cross, Futures, Order, firms_of
from cleancross.model.findings import Answer, Finding, Severity, Subject, subject_key
from cleancross.model.times import format_time, trading_day
from cleancross.rules.check import Check
from cleancross.rules.verdict import Verdict

AWAITING_ARCHIVE = Verdict.undetermined(
    "it arrived after the market of its time had left memory; the archive has yet to judge it"
)
log = logging.getLogger(__name__)

_ONE_LOWER: dict[Severity, Severity] = {"high": "medium", "medium": "low", "low": "low"}


def subject_of(event: Cross | Futures | Order, option_class: str) -> Subject:
    series: Sequence[str]
    if event.type == "cross":
        name, venue, series = event.cross_id, event.venue, event.all_series
    elif event.type == "order":
        name, venue, series = event.order_id, event.venue, event.all_series
    else:
        name, venue, series = event.trade_id, "", ()
    day = trading_day(event.ts)
    return Subject(
        subject=name,
        subject_type=event.type,
        key=subject_key(event.type, option_class, venue, day, name),
        ts=format_time(event.ts),
        trading_day=day.isoformat(),
        option_class=option_class,
        venue=venue,
        firms=firms_of(event),
        series=tuple(series),
    )


def faulted(check: Check[Any], fault: Exception) -> Verdict:
    """A fault of ours on one odd record is never a pass, and must not stop all the others."""
    log.error("the %s check broke", check.name, exc_info=fault)
    return Verdict.undetermined(f"the check broke on this record; please report it: {fault!r:.200}")


def finding_of(
    world: World,
    subject: dict[str, Any],
    check: Check[Any],
    judged: object,
    verdict: Verdict,
    answer: Answer | None = None,
) -> Finding:
    severity = _ONE_LOWER[check.severity] if verdict.marginal else check.severity
    return Finding(
        **subject,
        check=check.name,
        outcome=verdict.outcome,
        rule=check.cites(judged),
        reason=verdict.reason,
        severity=severity if verdict.outcome == "fail" else None,
        advisory=check.advisory,
        marginal=verdict.marginal,
        evidence=verdict.evidence,
        rulebook=world.rulebook.version,
        policy=world.policy.recorded,
        answer=answer,
    )
