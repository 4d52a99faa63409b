"""Business days, sessions and compression forum days."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, time, timedelta
from functools import cache
from itertools import islice

from cleancross.model.memo import Memo
from cleancross.model.times import new_york_time, trading_day
from cleancross.rules.tables import SessionName, Tables

_SATURDAY = 5


@dataclass(frozen=True, slots=True)
class Session:
    """It includes the instant it opens, and not the instant it closes."""

    name: SessionName
    opens: int
    closes: int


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

    def is_forum_day(self, day: date) -> bool:
        """The last business day of a week, last three of a month, or last five of a quarter."""
        if not self.is_business_day(day):
            return False
        later = list(islice(self.business_days_from(day), 6))
        return (
            later[1].isocalendar().week != day.isocalendar().week
            or later[5 if day.month % 3 == 0 else 3].month != day.month
        )

    def sessions(self, day: date) -> tuple[Session, ...]:
        """In time order; none on a day that the market is closed."""
        return self._sessions[day]

    def session_at(self, ts: int) -> Session | None:
        return next((s for s in self._sessions[trading_day(ts)] if s.opens <= ts < s.closes), None)

    def _sessions_on(self, day: date) -> tuple[Session, ...]:
        if not self.is_business_day(day):
            return ()
        in_force = {row.session: row for row in reversed(self._tables.hours) if row.in_force(day)}
        sessions = [
            Session(name, _instant(day, row.opens), _instant(day, closes))
            for name, row in in_force.items()
            if (closes := row.closes_early if self.closes_early(day) else row.closes) is not None
        ]
        return tuple(sorted(sessions, key=lambda session: session.opens))


def _instant(day: date, clock: time) -> int:
    return new_york_time(day - timedelta(days=clock >= time(20)), clock)
