from decimal import Decimal

import pytest

from cleancross.rules.ticks import Ticks
from tests.rules.builders import (
    ACME,
    HIGH_CALL,
    HIGH_PUT,
    combo_legs,
    compression,
    leg,
    listing,
    new_york,
    outcome,
)
from tests.support.events import CALL, PUT, cross, order


def on_tick(root, price, *events, ts=0, venue="EDGX"):
    entered = order(ts, price=price, series=f"{root:<6}230120C00050000", venue=venue)
    return outcome("increment", [*events, entered], "O1")


@pytest.mark.parametrize("venue", ["EDGX", "BZX", "CBOE", "MIAX"])
@pytest.mark.parametrize(
    ("price", "penny", "standard", "unknown"),
    [
        ("2.95", "pass", "pass", "pass"),
        ("2.99", "pass", "fail", "undetermined"),
        ("2.995", "fail", "fail", "fail"),
        ("3.00", "pass", "pass", "pass"),
        ("3.01", "fail", "fail", "fail"),
        ("3.05", "pass", "fail", "undetermined"),
        ("3.10", "pass", "pass", "pass"),
    ],
)
def test_ticks_by_membership(venue, price, penny, standard, unknown):
    assert on_tick("ACME", price, listing(True), venue=venue) == penny
    assert on_tick("ACME", price, listing(False), venue=venue) == standard
    assert on_tick("ACME", price, venue=venue) == unknown


@pytest.mark.parametrize(
    "root", ["MRUT", "NANOS", "4SPX", "2ACME", "SPY", "QQQ", "QQQQ", "IWM", "XSP", "SPY7", "VIXW"]
)
def test_classes_in_pennies_at_any_price(root):
    assert (on_tick(root, "12.37"), on_tick(root, "12.375")) == ("pass", "fail")


@pytest.mark.parametrize("root", ["ACME1", "ACME7"])
def test_minis_and_adjusted_series_follow_their_class(root):
    assert on_tick(root, "2.99", listing(True)) == "pass"
    assert on_tick(root, "2.99", listing(False)) == "fail"


def test_spx_is_never_penny():
    assert on_tick("SPXW", "2.99") == "fail"
    assert on_tick("SPX", "3.05", listing(True, option_class="SPX")) == "fail"


def test_vix_joins_the_penny_program_unless_a_listing_says_otherwise():
    before, since = new_york("2022-11-28T16:00:00"), new_york("2022-11-29T09:30:00")
    assert on_tick("VIX", "2.99", ts=before) == "fail"
    assert on_tick("VIX", "2.99", ts=since) == "pass"
    assert on_tick("VIX", "3.01", ts=since) == "fail"
    assert on_tick("VIX", "2.99", listing(True, option_class="VIX"), ts=before) == "pass"


def test_an_order_sees_only_earlier_listings():
    assert on_tick("ACME", "2.99", listing(True), listing(False, -1)) == "fail"
    assert on_tick("ACME", "2.99", listing(True), listing(False, 0)) == "pass"


def test_a_new_price_is_judged_but_an_old_one_is_not_judged_again():
    def states(price):
        first = order(-60, price="2.99", series=ACME)
        return [listing(True), first, listing(False, -30), order(0, price=price, series=ACME)]

    assert outcome("increment", states("2.99"), "O1") == "pass"
    assert outcome("increment", states("2.98"), "O1") == "fail"


@pytest.mark.parametrize(
    ("root", "net", "expected"),
    [
        *[(root, "20.27", "fail") for root in ("SPXW", "OEX", "XEO")],
        ("SPX", "-20.25", "pass"),
        ("4SPX", "20.27", "pass"),
        ("VIX", "0.31", "pass"),
        ("ACME", "0.315", "fail"),
    ],
)
def test_a_complex_orders_net(root, net, expected):
    assert outcome("increment", [order(legs=combo_legs(root), price=net)], "O1") == expected


def test_a_box_swap_is_in_pennies():
    box = four_legs("buy sell sell buy")
    later = [one | {"series": one["series"].replace("0115", "0122")} for one in box]
    for theirs, expected in ((later, "pass"), (later[:2], "fail")):
        assert outcome("increment", [order(legs=box + theirs, price="0.03")], "O1") == expected


def four_legs(sides, series=(CALL, PUT, HIGH_CALL, HIGH_PUT)):
    prices = ("50.52", "30.25", "20.50", "50.10")
    return [leg(*parts) for parts in zip(series, sides.split(), prices, strict=True)]


ROLL = (CALL, PUT, "SPX   210219C03700000", "SPX   210219P03700000")
LATER_EXPIRY = (CALL, PUT, HIGH_CALL.replace("0115", "0122"), HIGH_PUT.replace("0115", "0122"))


@pytest.mark.parametrize(
    ("crossed", "expected"),
    [
        (cross(call="50.52", put="30.27"), "pass"),
        (cross(call="50.51"), "fail"),
        (cross(call="50.505", put="30.255"), "fail"),
        (cross(call="30.20"), "pass"),
        (cross(legs=[leg(CALL, "buy", "50.51", 5), leg(PUT, "sell", "30.25", 5)]), "fail"),
        (cross(legs=combo_legs("VIX", call="2.13")), "pass"),
        (cross(legs=combo_legs("VIX", call="2.135")), "fail"),
        (cross(kind="qcc", legs=four_legs("buy sell sell buy")), "pass"),
        (cross(kind="qcc", legs=four_legs("sell buy buy sell")), "pass"),
        (cross(kind="qcc", legs=four_legs("buy sell buy sell")), "fail"),
        (cross(kind="qcc", legs=four_legs("buy buy sell sell")), "fail"),
        (cross(kind="qcc", legs=four_legs("buy sell sell buy", LATER_EXPIRY)), "pass"),
        (cross(kind="qcc", legs=four_legs("buy sell sell buy", ROLL)), "pass"),
        (cross(kind="qcc", legs=four_legs("buy sell buy sell", ROLL)), "fail"),
        (cross(kind="qcc", legs=[leg(CALL, price="50.50")]), "pass"),
        (cross(kind="qcc", legs=[leg(CALL, price="50.55")]), "fail"),
        (cross(kind="qcc", legs=[leg(ACME, price="2.11")]), "undetermined"),
        (cross(kind="compression", call="50.51"), "pass"),
        (cross(kind="compression", legs=[leg(CALL, price="50.51")]), "pass"),
        (cross(kind="compression", legs=[leg(CALL, price="50.515")]), "fail"),
    ],
)
def test_crosses(crossed, expected):
    assert outcome("increment", [crossed]) == expected


@pytest.mark.parametrize(
    ("channel", "origin", "contra", "call", "expected"),
    [
        ("electronic", "close close", "close close", "50.51", "fail"),
        ("floor", "close close", "close close", "50.51", "pass"),
        ("floor", "close close", "close open", "50.51", "fail"),
        ("floor", "close close", "open open", "50.50", "pass"),
        ("floor", "close close", None, "50.51", "undetermined"),
        ("floor", "open close", None, "50.51", "fail"),
        ("floor", None, None, "50.50", "pass"),
        ("floor", None, None, "50.505", "fail"),
    ],
)
def test_forums(channel, origin, contra, call, expected):
    trade = compression(origin, contra, kind="compression_forum", channel=channel, call=call)
    assert outcome("increment", [trade]) == expected


@pytest.mark.parametrize("steps", ["0.01 0.05", "0.05 0.10", "0.01 0.01", "0.07 0.11"])
def test_one_tick_away_is_the_next_valid_price(steps):
    ticks = Ticks(*(int(Decimal(step) * 10_000) for step in steps.split()))
    valid = [price for price in range(25_000, 35_000, 50) if ticks.allows(price)]
    for price in range(28_000, 32_000, 50):
        assert ticks.next_below(price) == max(p for p in valid if p < price)
        assert ticks.next_above(price) == min(p for p in valid if p > price)
