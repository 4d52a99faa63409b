"""The calendar: trading days and hours, the dates of the rules, and what was listed when.

It is written apart from the rules' own tables, so that each checks the other.
"""

from calendar import FRIDAY, MONDAY, THURSDAY, TUESDAY, WEDNESDAY
from collections.abc import Container, Iterator
from datetime import date, datetime, time, timedelta
from functools import cache
from itertools import count, islice, takewhile
from typing import NamedTuple

import holidays

FLOOR_CLOSED = date(2020, 3, 16), date(2020, 6, 12)
TEMPORARY_RFC_FROM = date(2020, 3, 20)
ELECTRONIC_FORUM_FROM = date(2020, 3, 26)
MINI_VIX_FROM = date(2020, 8, 10)
RFC_FROM = date(2020, 9, 4)
COMPRESSION_FROM = date(2020, 10, 14)
LAST_FORUM = date(2020, 10, 27)
SPIKES_FUTURES = date(2020, 12, 14), date(2023, 12, 29)
LAST_SP = date(2021, 9, 17)
EVENING_OPEN_FROM = date(2021, 11, 22)
RATIO_LIMIT_ENDS = date(2022, 2, 9)
HOLIDAY_SESSIONS_FROM = date(2022, 2, 15)
CURB_FROM = date(2022, 4, 25)
LATER_OVERNIGHT_CLOSE_FROM = date(2024, 8, 26)
DAY_OF_MOURNING = date(2025, 1, 9)
SPXO_FROM = date(2026, 11, 9)
HALF_DAY_CURB_FROM = date(2026, 11, 16)

_ONE_DAY = timedelta(1)
_VIX_LEAD = timedelta(30)  # VIX settles this long before an SPX expiry
_SPXW_WEEKDAYS_FROM = {
    MONDAY: date.min,
    TUESDAY: date(2022, 4, 18),
    WEDNESDAY: date.min,
    THURSDAY: date(2022, 5, 11),
}
_WEEKDAYS_LISTED_AHEAD = timedelta(weeks=5)
_AM_SETTLED = {"SPX", "SPXO", "VIX", "VIXW", "SPIKE"}


class Expiry(NamedTuple):
    root: str
    expires: date

    @property
    def last_day(self) -> date:
        """Of trading."""
        return business_day_before(self.expires) if self.root in _AM_SETTLED else self.expires


@cache
def _nyse(category: str) -> Container[date]:
    return holidays.financial_holidays("NYSE", categories=(category,))


def is_business_day(day: date) -> bool:
    return day.weekday() <= FRIDAY and day not in _nyse("public")


def is_holiday(day: date) -> bool:
    return day.weekday() <= FRIDAY and not is_business_day(day)


def closes_early(day: date) -> bool:
    return day in _nyse("half_day")


def business_day_before(day: date) -> date:
    return next(filter(is_business_day, (day - timedelta(days) for days in count(1))))


def has_session(day: date) -> bool:
    """Index options trade overnight into every holiday but New Year, Good Friday and Christmas."""
    if is_holiday(day):
        closed = (day.month, day.day) <= (1, 2) or day.month in (3, 4, 12)
        return day >= HOLIDAY_SESSIONS_FROM and not closed
    return is_business_day(day)


def days_with_sessions(first: date, how_many: int) -> list[date]:
    return list(islice(filter(has_session, _from(first)), how_many))


def overnight_hours(day: date) -> tuple[datetime, datetime]:
    """Global Trading Hours, in New York time."""
    opens = datetime.combine(day, time(3))
    if day >= EVENING_OPEN_FROM:
        opens = datetime.combine(day - _ONE_DAY, time(20, 15))
    closes = time(9, 25) if day >= LATER_OVERNIGHT_CLOSE_FROM else time(9, 15)
    if is_holiday(day) and day != DAY_OF_MOURNING:
        closes = time(11, 30)
    return opens, datetime.combine(day, closes)


def is_forum_day(day: date) -> bool:
    """The last business day of a week, the last three of a month, the last five of a quarter."""
    if day > LAST_FORUM or not is_business_day(day):
        return False
    ahead = list(islice(filter(is_business_day, _from(day + _ONE_DAY)), 5))
    left_in_month = sum(later.month == day.month for later in ahead)
    ends_week = ahead[0].isocalendar().week != day.isocalendar().week
    return ends_week or left_in_month < (5 if day.month % 3 == 0 else 3)


def expiries(option_class: str, day: date) -> Iterator[Expiry]:
    """Those listed on `day` that have not passed, soonest first. Some may have stopped trading."""
    seen = set()
    for due in _from(day - _ONE_DAY):
        for root in _roots_due(option_class, due, day):
            expiry = Expiry(root, _moved_for_holidays(root, due))
            if expiry.expires >= day and expiry not in seen:
                seen.add(expiry)
                yield expiry


def expiries_trading(option_class: str, day: date) -> Iterator[Expiry]:
    return (expiry for expiry in expiries(option_class, day) if expiry.last_day >= day)


def expiring(root: str, option_class: str, day: date) -> Expiry | None:
    """The root's expiry on `day`, if it has one."""
    today = takewhile(lambda expiry: expiry.expires == day, expiries(option_class, day))
    return next((expiry for expiry in today if expiry.root == root), None)


def futures_expiries(option_class: str, since: date) -> Iterator[date]:
    """Of the class's related futures: quarterly for SPX, else monthly."""
    for root, expires in expiries(option_class, since):
        if root == option_class and (option_class != "SPX" or expires.month % 3 == 0):
            yield expires


@cache
def hedging_future(option_class: str, day: date, combo_expires: date) -> date:
    """When it expires. SPX is hedged in the front month, and volatility in the combo's own."""
    since = day + _ONE_DAY if option_class == "SPX" else max(day + _ONE_DAY, combo_expires)
    return next(futures_expiries(option_class, since))


def _roots_due(option_class: str, due: date, day: date) -> Iterator[str]:
    monthly_vix = _is_third_friday(due + _VIX_LEAD)
    if option_class in ("VIX", "SPIKE"):
        if monthly_vix:
            yield option_class
        elif option_class == "VIX" and due.weekday() == WEDNESDAY:
            yield "VIXW"
    elif option_class == "SPX":
        if _is_third_friday(due):
            yield "SPX"
        if monthly_vix and day >= SPXO_FROM:
            yield "SPXO"
        if due.weekday() == FRIDAY or (
            _SPXW_WEEKDAYS_FROM.get(due.weekday(), date.max) <= day
            and due - day <= _WEEKDAYS_LISTED_AHEAD
        ):
            yield "SPXW"
    elif due.weekday() == FRIDAY:
        yield option_class


def _moved_for_holidays(root: str, due: date) -> date:
    if root in ("VIX", "VIXW", "SPIKE", "SPXO") and is_holiday(due + _VIX_LEAD):
        return business_day_before(due)
    if is_business_day(due):
        return due
    return due + _ONE_DAY if due.weekday() == MONDAY else business_day_before(due)


def _is_third_friday(day: date) -> bool:
    return day.weekday() == FRIDAY and 15 <= day.day <= 21


def _from(first: date) -> Iterator[date]:
    return (first + timedelta(days) for days in count())
