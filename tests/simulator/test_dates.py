"""The simulator's own calendar, against dates known from the exchanges' calendars."""

from datetime import date
from itertools import islice

import pytest

from cleancross.simulator import dates


@pytest.mark.parametrize(
    ("option_class", "since", "expires"),
    [
        ("SPX", date(2021, 1, 6), date(2021, 3, 19)),
        ("SPX", date(2026, 4, 1), date(2026, 6, 18)),  # the third Friday is Juneteenth
        ("VIX", date(2021, 1, 6), date(2021, 1, 20)),
        ("VIX", date(2022, 3, 1), date(2022, 3, 15)),  # April's third Friday is Good Friday
        ("VIX", date(2024, 6, 1), date(2024, 6, 18)),  # the Wednesday is Juneteenth
    ],
)
def test_the_next_future_expires(option_class, since, expires):
    assert next(dates.futures_expiries(option_class, since)) == expires


@pytest.mark.parametrize(
    ("day", "listed"),
    [
        (date(2021, 1, 14), ["SPX 01-15", "SPXW 01-15", "SPXW 01-19", "SPXW 01-20"]),
        (date(2021, 1, 15), ["SPXW 01-15", "SPXW 01-19", "SPXW 01-20", "SPXW 01-22"]),
        (date(2025, 6, 19), ["SPXW 06-20", "SPXW 06-23", "SPXW 06-24", "SPXW 06-25"]),
        (date(2026, 11, 17), ["SPXW 11-17", "SPXO 11-18", "SPXW 11-18", "SPXW 11-19"]),
    ],
)
def test_the_spx_series_still_trading(day, listed):
    trading = islice(dates.expiries_trading("SPX", day), 4)
    assert [f"{root} {expires:%m-%d}" for root, expires in trading] == listed


def test_the_forum_days_of_september_2020():
    forums = [day for day in range(1, 31) if dates.is_forum_day(date(2020, 9, day))]
    assert forums == [4, 11, 18, 24, 25, 28, 29, 30]


def test_the_holidays_of_2023_that_had_a_session():
    year = dates.days_with_sessions(date(2023, 1, 1), 257)
    assert year[-1] == date(2023, 12, 29)
    holidays = [f"{day:%m-%d}" for day in year if dates.is_holiday(day)]
    assert holidays == ["01-16", "02-20", "05-29", "06-19", "07-04", "09-04", "11-23"]
