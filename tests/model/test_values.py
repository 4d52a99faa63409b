import json
from datetime import date
from decimal import Decimal

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cleancross.model.parsing import Unreadable, parse_event, restore_event
from cleancross.model.policy import Policy
from cleancross.model.prices import PRICE_LIMIT, format_price, parse_count, parse_price
from cleancross.model.series import futures_root, osi_symbol, parse_series
from cleancross.model.times import (
    EARLIEST,
    LATEST,
    NEW_YORK,
    day_end,
    day_start,
    format_time,
    parse_time,
    trading_day,
)
from cleancross.settings import Settings
from tests.support.events import futures

seeded = settings(derandomize=True, database=None, deadline=None, max_examples=200)


@seeded
@given(st.integers(1 - PRICE_LIMIT, PRICE_LIMIT - 1))
def test_a_price_survives_text_and_a_json_number(price):
    text = format_price(price)
    assert parse_price(text) == parse_price(float(text)) == parse_price(Decimal(text)) == price


@pytest.mark.parametrize(
    ("value", "price"), [("0.07", 700), (1.15, 11_500), (3, 30_000), ("1e-4", 1)]
)
def test_prices_are_exact(value, price):
    assert parse_price(value) == price


@pytest.mark.parametrize(
    ("value", "price"),
    [
        ("1.1500000000000001", 11_500),
        (1.1500000000000001 + 2e-16, 11_500),
        (0.1 + 0.2, 3_000),
        (3700.1 - 3698.95, 11_500),
        ("-1.1499999999999999", -11_500),
        ("1.149999976158142", 11_500),
        ("3700.10009765625", 37_001_000),
    ],
)
def test_a_floats_noise_is_the_price_that_it_stands_for(value, price):
    assert parse_price(value) == price


@pytest.mark.parametrize(
    "value",
    ["0.00001", 1.15001, "3700.03125", "1.150000001", "1,5", "", "nan", 1e9, True, None, "1_0"],
)
def test_a_price_is_never_rounded_or_guessed(value):
    with pytest.raises(ValueError, match=r"decimal|number|too large"):
        parse_price(value)


def test_counts_are_whole():
    assert [parse_count(value) for value in (100, 100.0, "100", "1e2")] == [100] * 4
    for value in (1.5, "1.5", True, 2**31):
        with pytest.raises(ValueError, match=r"whole|too large"):
            parse_count(value)


@seeded
@given(st.integers(EARLIEST, LATEST - 1))
def test_a_time_keeps_its_nanoseconds_and_lies_in_its_trading_day(ts):
    assert parse_time(format_time(ts)) == parse_time(str(ts)) == ts
    assert day_start(trading_day(ts)) <= ts <= day_end(trading_day(ts))


def test_the_trading_day_turns_at_eight_in_new_york():
    assert trading_day(parse_time("2021-07-06T19:59:59.999999999-04:00")) == date(2021, 7, 6)
    assert trading_day(parse_time("2021-07-07T00:00:00Z")) == date(2021, 7, 7)


@pytest.mark.parametrize(
    ("value", "zone", "cause"),
    [
        ("2021-01-06T11:00:00", None, "--timezone"),
        ("2021-11-07T01:30:00", NEW_YORK, "happens twice"),
        ("2021-03-14T02:30:00", NEW_YORK, "does not exist"),
        (1_609_948_800_000, None, "--epoch-unit"),
        (1.6099488e18, None, "float"),
        ("2021-02-30T11:00:00Z", None, "not a real time"),
    ],
)
def test_a_doubtful_time_is_refused_with_its_cause(value, zone, cause):
    with pytest.raises(ValueError, match=cause):
        parse_time(value, zone)


@seeded
@given(
    st.sampled_from(["SPX", "SPXW", "A", "GOOGL1"]),
    st.dates(date(2000, 1, 1), date(2099, 12, 31)),
    st.sampled_from("CP"),
    st.integers(1, 10**8 - 1),
)
def test_every_spelling_of_a_series_gives_its_parts_back(root, expiry, right, thousandths):
    symbol = osi_symbol(root, expiry, right, thousandths * 10)
    for spelling in (
        symbol,
        symbol.replace(" ", ""),
        "O:" + symbol.replace(" ", ""),
        symbol.lower(),
    ):
        series = parse_series(spelling)
        assert (series.root, series.expiry, series.right) == (root, expiry, right)
        assert (series.strike, series.symbol) == (thousandths * 10, symbol)


@pytest.mark.parametrize(
    ("root", "option_class"),
    [("SPXW", "SPX"), ("VIXW", "VIX"), ("AAPL1", "AAPL"), ("AAPL7", "AAPL"), ("4SPX", "SPX")],
)
def test_the_class_comes_from_the_root(root, option_class):
    assert parse_series(f"{root}210115C00100000").option_class == option_class


@pytest.mark.parametrize(
    ("symbol", "root"),
    [
        ("ESH1", "ES"),
        ("ESH21", "ES"),
        ("ESH2021", "ES"),
        ("VX/F1", "VX"),
        ("VXM1", "VX"),
        ("VXMM1", "VXM"),
    ],
)
def test_the_last_letter_of_a_future_is_its_month(symbol, root):
    assert futures_root(symbol) == root


def test_a_stored_body_opens_whatever_it_holds_under_a_newer_name():
    stored = futures(reported_at="soon")
    with pytest.raises(Unreadable, match="reported_at"):
        parse_event(stored)
    assert restore_event(json.dumps(stored).encode()) == parse_event(futures())


def test_a_policy_with_owners_is_rebuilt_from_its_record():
    tables = {"policy": {"own_firms": ["brvo", 501]}, "owners": {"Alfa": ["alfa", "BRVO: a7"]}}
    policy = Settings(tables).section("policy", Policy)
    assert (policy.own_firms, policy.groups_of("Brvo", "A7")) == (("501", "BRVO"), {"Alfa"})
    assert Policy(**json.loads(json.dumps(policy.recorded))) == policy
