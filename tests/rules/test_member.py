"""A member sees only its own orders, lists and futures."""

import pytest

from cleancross.model.policy import Policy
from tests.rules.builders import compression, finding, outcome, position_list
from tests.support.events import cross, futures, judge, outcomes, party, quiet_market

SPLIT = cross(contras=[party("BRVO", 30), party("CHLI", 70)])


def failures(events, *own_firms):
    found = outcomes(judge([*quiet_market(), *events], Policy(own_firms=own_firms)))
    return {check for (_, check), result in found.items() if result == "fail"}


@pytest.mark.parametrize("link", ["L1", None])
@pytest.mark.parametrize(
    ("own", "trades", "expected"),
    [
        ("BRVO", [futures(quantity=60)], set()),
        ("brvo", [futures(quantity=60, seller=None)], set()),
        ("BRVO", [futures(quantity=60), futures(3, "F2", 9, buyer="CHLI")], set()),
        ("BRVO", [futures()], {"futures_quantity"}),
        ("BRVO", [futures(quantity=60, buyer="ALFA", seller="BRVO")], {"futures_sides"}),
        ("BRVO", [futures(quantity=140, buyer="CHLI")], {"futures_present"}),
        ("ALFA", [futures()], set()),
        ("ALFA", [futures(quantity=60)], {"futures_quantity"}),
        ("ZULU", [], set()),
    ],
)
def test_futures_are_judged_for_its_own_share(own, trades, expected, link):
    assert failures([event | {"link_id": link} for event in (SPLIT, *trades)], own) == expected


def test_two_own_firms_each_take_their_share():
    assert failures([SPLIT, futures()], "BRVO", "CHLI") == {"futures_quantity"}


@pytest.mark.parametrize(
    ("check", "events"),
    [
        ("futures_present", [cross()]),
        ("futures_quantity", [cross(), futures()]),
        ("compression_list", [position_list("ALFA", -100, 100), compression()]),
    ],
)
def test_the_reason_says_whose_view_it_is(check, events):
    assert "the share of ALFA alone" in finding(check, events, own_firms=["ALFA"]).reason
    assert outcome(check, events, own_firms=["ZULU"]) == "undetermined"


def test_its_own_list_is_still_judged():
    assert failures([position_list("BRVO", 100, -100), compression()], "BRVO") == set()
    short = [position_list("BRVO", 99, -100), compression()]
    assert failures(short, "BRVO") == {"compression_list"}


def test_only_its_own_future_can_be_an_orphan():
    assert outcome("futures_orphan", [futures()], "F1", own_firms=["ALFA"]) == "fail"
    assert outcome("futures_orphan", [futures()], "F1", own_firms=["ZULU"]) == "undetermined"
