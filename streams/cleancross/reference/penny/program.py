"""The paragraphs of EDGX 21.5(e), and the trading day on which each takes effect."""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import partial

from cleancross.errors import InputError
from cleancross.model.prices import DOLLAR
from cleancross.reference.penny.history import ClassEvent, History, Month
from cleancross.reference.penny.membership import Change, Membership
from cleancross.rules.trading_calendar import TradingCalendar

INITIAL_MONTHS = Month(2020, 4).six_ending_here()
INITIAL_PRICE_DAY = date(2020, 6, 19)
PRICE_CEILING = 200 * DOLLAR
INITIAL_TOP, ADDED_TOP, KEPT_TOP, NEW_TOP, GROWTH_TOP = 363, 300, 425, 300, 75

FIRST_DAY = date(2020, 7, 1)

Step = tuple[date, Callable[[date], None]]  # taken on the first trading day from that date


@dataclass(frozen=True)
class Readings:
    add_eligible: bool = False  # suppose that the Exchange adds every class that it may
    # (2)(A): count classes at $200 or more among the 300, though they cannot be added.
    rank_all_prices: bool = False


class Program:
    def __init__(self, history: History, calendar: TradingCalendar, readings: Readings) -> None:
        self.membership = Membership()
        self.announced: dict[tuple[date, str], ClassEvent] = {}  # additions yet to be matched
        self._history, self._calendar, self._readings = history, calendar, readings
        self._members, self._record = self.membership.members, self.membership.record
        self._closed: dict[str, ClassEvent] = {}  # delisted, or closed to opening trades

    def initial_selection(self, day: date) -> None:
        pilot = {event.option_class for event in self._history.events if event.kind == "pilot"}

        def eligible(name: str) -> bool:
            return name not in self._closed and (
                name in pilot or self._under_200(name, INITIAL_PRICE_DAY, "(1)")
            )

        chosen = ranks(self._history.volume_over(INITIAL_MONTHS), INITIAL_TOP, eligible)
        for name, rank in chosen.items():
            why = "already quoted in pennies" if name in pilot else "under $200"
            reason = f"in the top {INITIAL_TOP} eligible classes {_over(INITIAL_MONTHS)}, {why}"
            self._record(Change(day, name, "enters", "(1)", reason, rank))
        for name in pilot - chosen.keys():
            reason = f"quoted in pennies, but not in the top {INITIAL_TOP} eligible classes"
            self._record(Change(day, name, "leaves", "(1)", reason))

    def annual_additions(self, day: date, november: Month) -> None:
        months = november.six_ending_here()
        all_prices = self._readings.rank_all_prices

        def cheap(name: str) -> bool:
            return name not in self._closed and self._under_200(name, november, "(2)(A)")

        top = ranks(self._history.volume_over(months), ADDED_TOP, bool if all_prices else cheap)
        for name, rank in top.items():
            if name not in self._members and cheap(name):
                reason = f"under $200, and in the top {ADDED_TOP} of"
                reason += f" {'all' if all_prices else 'such'} classes {_over(months)}"
                self._record(Change(day, name, "enters", "(2)(A)", reason, rank))

    def annual_removals(self, day: date, november: Month) -> None:
        months = november.six_ending_here()
        ranked = ranks(self._history.volume_over(months))
        for name, entry in list(self._members.items()):
            rank = ranked.get(name)
            added_by_this_review = entry.paragraph == "(2)(A)" and entry.day.year == day.year
            if (rank and rank <= KEPT_TOP) or added_by_this_review:
                continue
            reason = f"outside the top {KEPT_TOP} {_over(months)}"
            if name in self._closed:
                reason += f", but {self._closed[name].kind}, with options yet to expire"
                self._record(Change(day, name, "stays", "(6)", reason, rank))
            elif (hold := entry.held_until) and hold >= day:
                reason += f", but held until {hold}"
                self._record(Change(day, name, "stays", entry.paragraph, reason, rank, hold))
            else:
                self._record(Change(day, name, "leaves", "(2)(B)", reason, rank))

    def newly_listed(self, day: date, name: str, first_full_month: Month) -> None:
        rank = ranks(self._history.volumes[first_full_month], NEW_TOP).get(name)
        if rank and self._may_add(name, first_full_month, "(3)"):
            reason = f"under $200, and in the top {NEW_TOP} in its first full month"
            reason += f", {first_full_month}"
            hold = self._a_full_year_from(day)
            self._offer(Change(day, name, "eligible", "(3)", reason, rank, hold))

    def significant_growth(self, day: date, last_month: Month) -> None:
        months = last_month.six_ending_here()
        for name, rank in ranks(self._history.volume_over(months), GROWTH_TOP).items():
            if self._may_add(name, last_month, "(4)"):
                reason = f"under $200, and in the top {GROWTH_TOP} {_over(months)}"
                rest_of_the_year = date(day.year, 12, 31)
                self._offer(Change(day, name, "eligible", "(4)", reason, rank, rest_of_the_year))

    def corporate_action(self, day: date, event: ClassEvent) -> None:
        name, source = event.option_class, event.from_class
        # The adjusted series of a member are of its class already.
        if source in self._members and name not in self._members:
            reason = f"a corporate action of {source}, which is in the Program"
            hold = self._a_full_year_from(day)
            self._record(Change(day, name, "enters", "(5)", reason, None, hold))

    def close(self, day: date, event: ClassEvent) -> None:
        self._closed[event.option_class] = event

    def reopen(self, day: date, event: ClassEvent) -> None:
        self._closed.pop(event.option_class, None)

    def last_options_expired(self, day: date, event: ClassEvent) -> None:
        name = event.option_class
        if name in self._members and self._closed.get(name) is event:
            reason = f"{event.kind} on {event.day}, and its last options expired on {event.until}"
            self._record(Change(day, name, "leaves", "(6)", reason))

    def given_member(self, day: date, event: ClassEvent) -> None:
        if event.option_class not in self._members:
            reason = "given as a member"
            self._record(Change(day, event.option_class, "enters", "", reason, None, event.until))

    def _may_add(self, name: str, month: Month, paragraph: str) -> bool:
        if name in self._members or name in self._closed:
            return False
        return self._under_200(name, month, paragraph)

    def _offer(self, change: Change) -> None:
        if self.announced.pop((change.day, change.option_class), None):
            added = "the Exchange added it"
        elif self._readings.add_eligible:
            added = "supposing that the Exchange added it"
        else:
            self._record(change._replace(held_until=None))
            return
        self._record(change._replace(status="enters", reason=f"{change.reason}; {added}"))

    def _under_200(self, name: str, when: Month | date, paragraph: str) -> bool:
        price = self._history.price(name, when)
        if price is None:
            wanted = (
                f"on {when}, or for {Month.of(when)}" if isinstance(when, date) else f"in {when}"
            )
            raise InputError(
                f"{name} has no price {wanted}, and its volume is high enough that "
                f"21.5(e){paragraph} turns on it; add a row with its class, date and price"
            )
        return price < PRICE_CEILING

    def _a_full_year_from(self, day: date) -> date:
        """The end of the first year, January to December, spent wholly in the Program."""
        first_of_the_year = next(self._calendar.business_days_from(date(day.year, 1, 1)))
        return date(day.year + (day > first_of_the_year), 12, 31)


def ranks(
    volumes: Counter[str], top: int | None = None, among: Callable[[str], bool] = bool
) -> dict[str, int]:
    """The rank of each of the `top` classes that `among` admits, busiest first.

    Classes with equal volume share the better rank, and one that did not trade has none.
    `among` is asked about no class below the cut, whose price is therefore not needed.
    """
    ranked: dict[str, int] = {}
    rank, above = 0, None
    for name, volume in sorted(volumes.items(), key=lambda item: (-item[1], item[0])):
        if volume != above:
            rank, above = len(ranked) + 1, volume
        if not volume or (top is not None and rank > top):
            break
        if among(name):
            ranked[name] = rank
    return ranked


def _over(months: list[Month]) -> str:
    return f"from {months[0]} to {months[-1]}"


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
