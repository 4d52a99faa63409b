import pytest

from tests.rules.builders import after, compression, finding, leg, outcome, position_list
from tests.support.events import CALL, PUT, party

WEEK = 7 * 86_400
BRVO_LIST = position_list("BRVO", 1_000, -1_000, after(-WEEK))
ALFA_LIST = position_list("ALFA", -100, 100)


@pytest.mark.parametrize(
    ("origin", "contra", "call_ratio", "expected"),
    [
        ("close open", "open close", 1, "pass"),
        ("close open", "close close", 2, "pass"),
        ("open close", "close close", 2, "fail"),
        ("close close", "open open", 1, "fail"),
        ("close close", None, 1, "undetermined"),
        (None, "open open", 1, "fail"),
    ],
)
def test_net_closing(origin, contra, call_ratio, expected):
    legs = [leg(CALL, "buy", "1", call_ratio), leg(PUT, "sell", "1")]
    assert outcome("net_closing", [compression(origin, contra, legs=legs)]) == expected


def test_each_contra_is_net_closing_on_its_own():
    contras = [party("BRVO", 99, effects=["close"] * 2), party("CHLI", 1, effects=["open"] * 2)]
    found = finding("net_closing", [compression(contras=contras)])
    assert (found.outcome, found.reason) == ("fail", "CHLI opens 2 contracts, closes 0")


@pytest.mark.parametrize(
    ("lists", "expected"),
    [
        ([ALFA_LIST], "pass"),
        ([position_list("ALFA", -99, 100)], "fail"),
        ([position_list("ALFA", 100, 100)], "fail"),
        ([position_list("ALFA", -100, -100)], "fail"),
        ([position_list("ALFA", -100)], "fail"),
        ([], "fail"),
        ([ALFA_LIST | {"ts": after(-WEEK)}], "pass"),
        ([ALFA_LIST | {"ts": after(-WEEK, -1)}], "fail"),
        ([ALFA_LIST | {"ts": after(0)}], "pass"),
        ([ALFA_LIST | {"ts": after(0, 1)}], "fail"),
        ([ALFA_LIST | {"submitted_by": "CLRG"}], "pass"),
        ([ALFA_LIST, position_list("ALFA", -100, ts=after(-5))], "pass"),
        ([ALFA_LIST, position_list("ALFA", -99, ts=after(-5))], "fail"),
        ([ALFA_LIST, position_list("ALFA", 0, ts=after(-5))], "fail"),
        ([ALFA_LIST | {"ts": after(-WEEK, -1)}, position_list("ALFA", -100)], "fail"),
    ],
)
def test_closing_legs_are_listed(lists, expected):
    assert outcome("compression_list", [BRVO_LIST, *lists, compression()]) == expected


def test_opening_legs_need_no_listing():
    events = [BRVO_LIST, position_list("ALFA", -100), compression("close open")]
    assert outcome("compression_list", events) == "pass"


def test_undetermined_without_any_valid_list_or_without_effects():
    expired = BRVO_LIST | {"ts": after(-WEEK, -1)}
    assert outcome("compression_list", [expired, compression()]) == "undetermined"
    events = [BRVO_LIST, ALFA_LIST, compression(None)]
    assert outcome("compression_list", events) == "undetermined"


@pytest.mark.parametrize(
    ("earlier", "expected"),
    [
        ({"quantity": 40}, "pass"),
        ({"quantity": 41}, "fail"),
        ({"quantity": 41, "ts": -3 * 86_400}, "fail"),
        ({"quantity": 41, "ts": -5 * 86_400}, "pass"),  # before the list
        ({"quantity": 41, "ts": 1}, "pass"),
        ({"quantity": 41, "status": "busted"}, "pass"),
        ({"quantity": 41, "status": "proposed"}, "pass"),
        ({"quantity": 41, "origin": "open open"}, "pass"),
        ({"quantity": 41, "origin": None}, "undetermined"),
        ({"quantity": 40, "origin": None}, "pass"),
    ],
)
def test_a_list_is_used_up(earlier, expected):
    lists = [BRVO_LIST, ALFA_LIST | {"ts": after(-4 * 86_400)}]
    first = compression(**{"ts": -60, "cross_id": "X0", **earlier})
    assert outcome("compression_list", [*lists, first, compression(quantity=60)]) == expected


def test_a_firm_that_is_two_contras_is_summed():
    halves = [party("BRVO", 50, effects=["close"] * 2)] * 2
    events = [ALFA_LIST, position_list("BRVO", 99, -100), compression(contras=halves)]
    assert outcome("compression_list", events) == "fail"


@pytest.mark.parametrize(
    ("origin", "contra", "electronic", "floor"),
    [
        ("close close", "close close", "pass", "pass"),
        ("close close", "open open", "fail", "pass"),
        ("close open", "open close", "fail", "pass"),
        ("close open", "close open", "fail", "fail"),
        ("close close", None, "undetermined", "pass"),
        ("close open", None, "fail", "undetermined"),
        (None, None, "undetermined", "undetermined"),
    ],
)
def test_forums(origin, contra, electronic, floor):
    for channel, expected in (("electronic", electronic), ("floor", floor)):
        trade = compression(origin, contra, kind="compression_forum", channel=channel)
        assert outcome("forum_closing", [trade]) == expected


def test_a_list_is_used_up_as_origin_or_contra_and_by_the_ratio():
    doubled = [leg(CALL, "sell", "1", 2), leg(PUT, "buy", "1", 2)]
    first = compression(ts=-60, cross_id="X0", quantity=20, legs=doubled)
    first |= {"origin": first["contras"][0], "contras": [first["origin"]]}
    events = [BRVO_LIST, ALFA_LIST, first]
    assert outcome("compression_list", [*events, compression(quantity=60)]) == "pass"
    assert outcome("compression_list", [*events, compression(quantity=61)]) == "fail"


def test_a_series_is_used_up_from_the_latest_list_that_names_it():
    first = compression(ts=-60, cross_id="X0", quantity=41)
    events = [BRVO_LIST | {"ts": after(-30)}, ALFA_LIST, first, compression(quantity=60)]
    call_only, both = (position_list("ALFA", -100, put, after(-30)) for put in (None, 100))
    assert outcome("compression_list", [*events, call_only]) == "fail"
    assert outcome("compression_list", [*events, both]) == "pass"
