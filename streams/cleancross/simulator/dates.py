"""Trading days, expiries and futures months, worked out apart from the rules' own calendar."""

from calendar import FRIDAY, WEDNESDAY
from collections.abc import Container, Iterator
from datetime import date, timedelta
from functools import cache
from itertools import count, islice

import holidays

_MONTH_LETTERS = "FGHJKMNQUVXZ"
_VIX_LEAD = timedelta(30)  # VIX settles this long before an SPX monthly expiry


@cache
def _nyse(category: str) -> Container[date]:
    return holidays.financial_holidays("NYSE", categories=(category,))


def is_trading_day(day: date) -> bool:
    return day.weekday() <= FRIDAY and day not in _nyse("public")


def closes_early(day: date) -> bool:
    return day in _nyse("half_day")


def trading_days(first: date, how_many: int) -> list[date]:
    return list(islice(filter(is_trading_day, _from(first)), how_many))


def expiries(option_class: str, day: date) -> Iterator[tuple[str, date]]:
    """The root and expiry of each week's series."""
    for due in _from(day + timedelta(1)):
        if due.weekday() == (WEDNESDAY if option_class == "VIX" else FRIDAY):
            weekly = option_class in ("SPX", "VIX") and not _is_monthly(option_class, due)
            root = f"{option_class}W" if weekly else option_class
            yield root, due if is_trading_day(due) else due - timedelta(1)


def front_month(option_class: str, day: date) -> str:
    """The month letter and year of the nearest related future, such as H1."""
    due = next(
        due
        for due in _from(day + timedelta(1))
        if _is_monthly(option_class, due) and (option_class == "VIX" or due.month % 3 == 0)
    )
    return f"{_MONTH_LETTERS[due.month - 1]}{due.year % 10}"


def _is_monthly(option_class: str, due: date) -> bool:
    friday = due + _VIX_LEAD if option_class == "VIX" else due
    return friday.weekday() == FRIDAY and 15 <= friday.day <= 21


def _from(first: date) -> Iterator[date]:
    return (first + timedelta(days) for days in count())
