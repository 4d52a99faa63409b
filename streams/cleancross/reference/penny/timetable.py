"""The trading day on which each paragraph takes effect, and the walk through those days."""

from collections.abc import Callable, Iterator
from datetime import date, timedelta
from functools import partial

from cleancross.errors import InputError
from cleancross.reference.penny.history import History, Month
from cleancross.reference.penny.membership import Membership
from cleancross.reference.penny.program import INITIAL_MONTHS, Program, Readings
from cleancross.rules.trading_calendar import TradingCalendar

FIRST_DAY = date(2020, 7, 1)

Step = tuple[date, Callable[[date], None]]  # taken on the first trading day from that date


def compute_membership(
    history: History, calendar: TradingCalendar, readings: Readings
) -> Membership:
    def trading_day_from(day: date) -> date:
        return next(calendar.business_days_from(day))

    start = trading_day_from(_start(history))
    program = Program(history, calendar, readings)
    membership = program.membership
    for event in history.events:
        if event.kind == "added":
            program.announced[trading_day_from(event.day), event.option_class] = event
    facts = [*_closings(program, history), *_beginning(program, history)]
    decisions = [*_reviews(program, history, start), *_additions(program, history, calendar)]
    dated = [(trading_day_from(day), step) for day, step in facts]
    dated += [(due, step) for day, step in decisions if (due := trading_day_from(day)) >= start]
    # Sorting is stable, so steps that share a day keep this order.
    for day, step in sorted(dated, key=lambda dated_step: dated_step[0]):
        step(day)
    for (day, name), event in program.announced.items():
        raise InputError(
            f"{event.place}: {name} is not eligible on {day} under 21.5(e)(3) or (4), by these "
            "volumes and prices. To put it in regardless, change the event to member"
        )
    membership.mark_the_rest_outside(start, set().union(*history.volumes.values()))
    membership.notes += _notes(history)
    return membership


def _start(history: History) -> date:
    months = sorted(history.volumes)
    if not months:
        raise InputError("no volumes: give a table with the columns month, class and volume")
    for month in months[:-1]:
        if month.plus(1) not in history.volumes:
            raise InputError(f"the volumes run to {months[-1]}, but {month.plus(1)} is missing")
    members = [event for event in history.events if event.kind == "member"]
    for event in members:
        if event.day < FIRST_DAY:
            raise InputError(
                f"{event.place}: the Program began on {FIRST_DAY}; before it, the event is pilot"
            )
    if history.covers(INITIAL_MONTHS):
        return FIRST_DAY
    if not members:
        raise InputError(
            f"no members to start from: give volumes for {INITIAL_MONTHS[0]} to "
            f"{INITIAL_MONTHS[-1]}, or list the members on some day as member events"
        )
    return min(event.day for event in members)


def _closings(program: Program, history: History) -> Iterator[Step]:
    for event in history.events:
        if event.kind == "listed":
            yield event.day, partial(program.reopen, event=event)
        elif event.kind in ("delisted", "ineligible"):
            yield event.day, partial(program.close, event=event)
            if event.until:
                yield event.until + timedelta(1), partial(program.last_options_expired, event=event)


def _beginning(program: Program, history: History) -> Iterator[Step]:
    if history.covers(INITIAL_MONTHS):
        yield FIRST_DAY, program.initial_selection
    for event in history.events:
        if event.kind == "member":
            yield event.day, partial(program.given_member, event=event)


def _reviews(program: Program, history: History, start: date) -> Iterator[Step]:
    last = max(history.volumes)
    for year in range(max(FIRST_DAY.year, start.year - 1), last.year + 1):
        november = Month(year, 11)
        january, april = november.plus(2).first_day, november.plus(5).first_day
        if november > last or Month.of(start) >= Month.of(april):
            continue
        if not history.covers(november.six_ending_here()):
            raise InputError(
                f"the review of December {year} needs volumes from {november.plus(-5)}; "
                f"they begin in {min(history.volumes)}"
            )
        yield january, partial(program.annual_additions, november=november)
        yield april, partial(program.annual_removals, november=november)


def _additions(program: Program, history: History, calendar: TradingCalendar) -> Iterator[Step]:
    for event in history.events:
        if event.kind == "corporate_action":
            yield event.day, partial(program.corporate_action, event=event)
    for event in history.events:
        if event.kind == "listed":
            month = Month.of(event.day)
            if event.day > next(calendar.business_days_from(month.first_day)):
                month = month.plus(1)
            if month in history.volumes:
                step = partial(
                    program.newly_listed, name=event.option_class, first_full_month=month
                )
                yield month.plus(1).first_day, step
    for month in history.volumes:
        if history.covers(month.six_ending_here()):
            yield month.plus(2).first_day, partial(program.significant_growth, last_month=month)


def _notes(history: History) -> Iterator[str]:
    if history.covers(INITIAL_MONTHS) and all(event.kind != "pilot" for event in history.events):
        yield "No class has a pilot event, so none at $200 or more is in the initial selection."
    last = max(history.volumes)
    review = last.year + (last.number >= 11)
    yield f"Volumes end in {last}, so the review of December {review} and later are not applied."
