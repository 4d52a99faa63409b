"""A subject's page as lines of text, for the terminal."""

from collections.abc import Iterator

from cleancross.investigation.cases import UNSPECIFIED, Case
from cleancross.investigation.lookup import Judged
from cleancross.investigation.subject import Investigation
from cleancross.investigation.wording import (
    clock,
    day_and_time,
    deed,
    describe,
    offset,
    party,
    series_name,
    words,
)
from cleancross.model.events import Cross

# A tone (`heading`, an outcome or nothing) and the text.
Line = tuple[str, str]

STEPS_BEFORE, STEPS_AFTER = 6, 3


def story(investigation: Investigation) -> Iterator[Line]:
    yield from _what_happened(investigation)
    yield from _conditions(investigation)
    yield from _market(investigation)
    yield from _related(investigation)
    if investigation.alerts:
        yield "heading", f"Alert {investigation.ref.key}"
    for alert in investigation.alerts:
        when = day_and_time(alert.updated_at)
        yield "", f"{alert.revision}. {when} {alert.status} ({alert.severity}): {alert.cause}"
    if investigation.alerts or investigation.case.history:
        yield from case_lines(investigation.case)
    if (like := investigation.precedents) and like.closed:
        yield "heading", f"Like ones that were closed: {like.closed:,}"
        yield "", ", ".join(f"{n:,} {words(name)}" for name, n in like.dispositions.items())
    if investigation.earlier:
        yield "heading", f"Earlier alerts of these firms: {investigation.earlier[0]['total']:,}"
    for row in investigation.earlier:
        checks = ", ".join(row["checks"])
        yield "", f"{day_and_time(row['ts'])} {row['subject']}: {checks} ({row['status']})"


def case_lines(case: Case) -> Iterator[Line]:
    assigned = f"assigned to {case.assignee}" if case.assignee else "unassigned"
    status = {"open": "reopened" if case.reopened else "open", "pending": "awaiting approval"}
    named = case.disposition not in ("", UNSPECIFIED)
    disposition = f" ({words(case.disposition)})" * named
    yield "heading", f"Case: {status.get(case.status, case.status)}{disposition}, {assigned}"
    for entry in case.timeline:
        note = f": {entry.note}" if entry.note else ""
        yield "", f"{day_and_time(entry.at)} {entry.actor} ({entry.via}) {deed(entry)}{note}"


def _what_happened(investigation: Investigation) -> Iterator[Line]:
    ref, event = investigation.ref, investigation.event
    where = f"{ref.option_class} on {ref.venue}" if ref.venue else ref.option_class
    when = f"{day_and_time(investigation.ts)[:10]} {clock(investigation.ts)} New York"
    yield "heading", f"{investigation.title}, {where}, {when}"
    for record in investigation.records:
        assert isinstance(record.event, Judged)
        yield "", f"{clock(record.event.ts)} {describe(record.event)} [{record.place}]"
    if isinstance(event, Cross):
        yield "", f"Origin: {party(event.origin)}"
        yield from (("", f"Contra: {party(contra)}") for contra in event.contras)


def _conditions(investigation: Investigation) -> Iterator[Line]:
    yield "heading", "The rule's conditions"
    for finding in investigation.conditions:
        marks = [finding.rule, *["marginal"] * finding.marginal]
        outcome = finding.outcome if finding.outcome == "pass" else finding.outcome.upper()
        cited = "; ".join(filter(None, marks))
        yield finding.outcome, f"{outcome} {finding.check}: {finding.reason} ({cited})"
    if investigation.remark:
        yield "", investigation.remark
    if answer := investigation.answer:
        yield "", f"The answer to this proposal is {answer.decision}: {answer.reason}"


def _market(investigation: Investigation) -> Iterator[Line]:
    market = investigation.market
    if market is None:
        return
    home = market.home
    yield "heading", "The market at that moment"
    cells = market.cells(market.steps[home])
    for position, series in enumerate(market.prices):
        bid, ask, venue_bid, venue_ask, customers = cells[5 * position : 5 * position + 5]
        book = f"{market.subject.venue} {venue_bid} / {venue_ask}"
        yield "", f"{series_name(series)}: NBBO {bid} / {ask}; {book}; customer orders: {customers}"
    if not market.simple:
        yield "", f"Complex orders in these series: {cells[-1]}"
    yield "heading", "Event by event"
    for step in market.steps[max(home - STEPS_BEFORE, 0) : home + STEPS_AFTER + 1]:
        event = step.event
        yield "", f"{offset(event.ts - investigation.ts):>14}  {event.type:<5}  {describe(event)}"


def _related(investigation: Investigation) -> Iterator[Line]:
    if timeline := investigation.timeline:
        yield (
            "heading",
            f"Futures, against a window of {investigation.policy.futures_window_seconds:g} s",
        )
        for mark in timeline.marks:
            match = "matched" if mark.matched else "not matched"
            side = "inside" if mark.inside else "outside"
            apart = offset(mark.future.ts - investigation.ts)
            yield "", f"{apart:>14}  {describe(mark.future)} ({match}, {side})"
        if not timeline.marks:
            yield "", "No futures trade of these firms, or with this link, is near the cross."
    elif investigation.related:
        yield "heading", "RFCs with its link, or of its firms nearby"
        for cross in (r.event for r in investigation.related if isinstance(r.event, Cross)):
            yield "", f"{offset(cross.ts - investigation.ts):>14}  {describe(cross)}"
