"""When an option series or a futures contract stops trading."""

from calendar import FRIDAY, WEDNESDAY
from datetime import date, time, timedelta
from typing import NamedTuple

from cleancross.model.findings import Outcome
from cleancross.model.series import MONTH_LETTERS, futures_month, futures_root
from cleancross.model.times import day_end
from cleancross.rules.tables import LastTrading, RelatedFuture
from cleancross.rules.trading_calendar import TradingCalendar, instant


class Expiry(NamedTuple):
    """It trades before `sure_until` and not from `stops` on. Between them we do not know."""

    last_day: date
    sure_until: int
    stops: int

    def outcome_at(self, ts: int) -> Outcome:
        return "pass" if ts < self.sure_until else "undetermined" if ts < self.stops else "fail"


def series_expiry(row: LastTrading, expiry: date, calendar: TradingCalendar) -> Expiry:
    if row.day == "unknown":
        return Expiry(expiry, 0, _stop(expiry, None))
    day = expiry if row.day == "expiry" else calendar.business_day_before(expiry)
    stops = _stop(day, (row.stops_early if calendar.closes_early(day) else None) or row.stops)
    unsure_until = instant(expiry, row.unsure_until) if row.unsure_until else 0
    return Expiry(day, stops, max(stops, unsure_until))


def futures_expiry(
    row: RelatedFuture, symbol: str, traded_on: date, calendar: TradingCalendar
) -> Expiry:
    month = futures_month(symbol, traded_on)
    next_month = (month + timedelta(31)).replace(day=1)
    if row.expires == "third_friday":
        day = _first(FRIDAY, month) + timedelta(weeks=2)
        day = day if calendar.is_business_day(day) else calendar.business_day_before(day)
    elif row.expires == "vix_wednesday":
        if week := row.week_of(futures_root(symbol)):
            day = _wednesday_of_week(week, month)
        else:
            day = _first(FRIDAY, next_month) + timedelta(weeks=2) - timedelta(30)
        if not all(map(calendar.is_business_day, (day, day + timedelta(30)))):
            day = calendar.business_day_before(day)
    else:
        day = next_month - timedelta(1)
    stops = _stop(day, row.stops)
    if row.delisted and row.delisted < day:
        day, stops = row.delisted, _stop(row.delisted, None)
    known = row.expires != "unknown" and MONTH_LETTERS[month.month - 1] in row.months
    return Expiry(day, stops if known else 0, stops)


def _wednesday_of_week(week: int, month: date) -> date:
    """Week 1 is the year's first in which a Wednesday expiry is possible: not New Year's Day."""
    return _first(WEDNESDAY, date(month.year, 1, 2)) + timedelta(weeks=week - 1)


def _first(weekday: int, since: date) -> date:
    return since + timedelta((weekday - since.weekday()) % 7)


def _stop(day: date, clock: time | None) -> int:
    return instant(day, clock) if clock else day_end(day) + 1
