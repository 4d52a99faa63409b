"""The paragraphs of EDGX 21.5(e), each as it acts on the day that it takes effect."""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date

from cleancross.errors import InputError
from cleancross.model.prices import DOLLAR
from cleancross.reference.penny.history import ClassEvent, History, Month
from cleancross.reference.penny.membership import Change, Membership
from cleancross.rules.trading_calendar import TradingCalendar

INITIAL_MONTHS = Month(2020, 4).six_ending_here()
INITIAL_PRICE_DAY = date(2020, 6, 19)
PRICE_CEILING = 200 * DOLLAR
INITIAL_TOP, ADDED_TOP, KEPT_TOP, NEW_TOP, GROWTH_TOP = 363, 300, 425, 300, 75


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
