"""Business days, sessions and compression forum days."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cache
from itertools import islice

from cleancross.model.memo import Memo
from cleancross.model.times import new_york_time, trading_day
from cleancross.rules.tables import Hours, SessionName, Tables

_SATURDAY = 5


@dataclass(frozen=True, slots=True)
class Session:
    """It includes the instant it opens, and not the instant it closes."""

    name: SessionName
    opens: int
    closes: int
    sure_until: int  # from here to the close, the sources disagree


@cache
def _exchange_days(year: int, category: str) -> dict[date, str]:
    # Cboe and MIAX keep the New York Stock Exchange's holidays and early closes.
    from holidays import financial_holidays

    return dict(financial_holidays("NYSE", years=year, categories=category, language="en_US"))


class TradingCalendar:
    def __init__(self, tables: Tables) -> None:
        self._tables = tables
        self._sessions = Memo(self._sessions_on, 10_000)

    def why_closed(self, day: date) -> str | None:
        """None on a business day."""
        if day in self._tables.holidays:
            return "a holiday in the settings"
        if day in self._tables.full_days or day in self._tables.early_closes:
            return None
        if day.weekday() >= _SATURDAY:
            return "a Saturday" if day.weekday() == _SATURDAY else "a Sunday"
        return _exchange_days(day.year, "public").get(day)

    def is_business_day(self, day: date) -> bool:
        return self.why_closed(day) is None

    def closes_early(self, day: date) -> bool:
        if day in self._tables.full_days:
            return False
        return day in self._tables.early_closes or day in _exchange_days(day.year, "half_day")

    def business_days_from(self, day: date) -> Iterator[date]:
        """The day itself, if it is one, and every later one."""
        while True:
            if self.is_business_day(day):
                yield day
            day += timedelta(1)

    def business_day_before(self, day: date) -> date:
        day -= timedelta(1)
        while not self.is_business_day(day):
            day -= timedelta(1)
        return day

    def is_forum_day(self, day: date) -> bool:
        """The last business day of a week, last three of a month, or last five of a quarter."""
        if not self.is_business_day(day):
            return False
        later = list(islice(self.business_days_from(day), 6))
        return (
            later[1].isocalendar().week != day.isocalendar().week
            or later[5 if day.month % 3 == 0 else 3].month != day.month
        )

    def sessions(self, day: date, option_class: str) -> tuple[Session, ...]:
        """In time order. Most days on which the market is closed have none."""
        return self._sessions[day, option_class]

    def session_at(self, ts: int, option_class: str) -> Session | None:
        sessions = self._sessions[trading_day(ts), option_class]
        return next((session for session in sessions if session.opens <= ts < session.closes), None)

    def _sessions_on(self, key: tuple[date, str]) -> tuple[Session, ...]:
        day, option_class = key
        closed, tables = self.why_closed(day), self._tables
        groups = {None} | {
            row.group
            for row in tables.class_groups
            if row.covers(option_class) and row.in_force(day)
        }
        rows = {
            row.session: row
            for row in reversed(tables.hours)
            if row.in_force(day)
            and row.covers(option_class)
            and row.group in groups
            and (any(name in closed for name in row.holidays) if closed else not row.holidays)
        }
        half_day = not closed and self.closes_early(day)
        sessions = (_session(row, day, half_day) for row in rows.values() if row.held)
        return tuple(sorted(filter(None, sessions), key=lambda session: session.opens))


def _session(row: Hours, day: date, half_day: bool) -> Session | None:
    if not half_day:
        closes = instant(day, row.closes)
        return Session(row.session, instant(day, row.opens), closes, closes)
    if row.closes_early is None:
        return None
    times = (row.opens_early or row.opens, row.closes_early, row.unsure_from or row.closes_early)
    return Session(row.session, *(instant(day, clock) for clock in times))


def instant(day: date, clock: time) -> int:
    """A time of a trading day, which starts at 20:00 on the evening before."""
    return new_york_time(day - timedelta(days=clock >= time(20)), clock)
