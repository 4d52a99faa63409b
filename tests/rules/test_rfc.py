"""The combo, and the futures that back it."""

import pytest

from tests.rules.builders import HIGH_PUT, after, combo_legs, finding, leg, outcome
from tests.support.events import CALL, PUT, cross, futures, judge, outcomes, party

BUY_CALL = leg(CALL, "buy", "1")
REVERSED = {"buyer": "ALFA", "seller": "BRVO"}


@pytest.mark.parametrize(
    ("legs", "expected"),
    [
        ([leg(PUT, "buy", "1", 2), leg(CALL, "sell", "1", 2)], "pass"),
        ([BUY_CALL], "fail"),
        ([BUY_CALL, leg(PUT, "sell", "1"), leg(HIGH_PUT, "sell", "1")], "fail"),
        ([BUY_CALL, leg(PUT, "buy", "1")], "fail"),
        ([BUY_CALL, leg(CALL, "sell", "1")], "fail"),
        ([BUY_CALL, leg(PUT, "sell", "1", 2)], "fail"),
        ([BUY_CALL, leg(HIGH_PUT, "sell", "1")], "fail"),
        ([BUY_CALL, leg(PUT.replace("SPXW", "SPX "), "sell", "1")], "fail"),
        ([BUY_CALL, leg(PUT.replace("0115", "0122"), "sell", "1")], "fail"),
    ],
)
def test_combo(legs, expected):
    assert outcome("combo", [cross(legs=legs)]) == expected


def unlinked(ts=2, trade_id="F1", quantity=200, **more):
    return futures(ts, trade_id, quantity, link_id=None, **more)


def taken(events, subject="X1"):
    matched = finding("futures_present", events, subject).evidence["futures"]
    return {future["trade_id"]: future["contracts"] for future in matched}


@pytest.mark.parametrize(
    ("ts", "inside"),
    [(after(60), True), (after(60, 1), False), (after(-60), True), (after(-60, -1), False)],
)
def test_the_window_is_inclusive_on_both_sides(ts, inside):
    expected = "pass" if inside else "fail"
    assert outcome("futures_timing", [cross(), futures(ts)]) == expected
    assert outcome("futures_present", [cross(), unlinked(ts)]) == expected


def test_no_linked_future_may_be_outside_every_window_on_the_link():
    events = [cross(), futures(), futures(600, "F2")]
    assert outcome("futures_timing", events) == "fail"
    assert outcome("futures_timing", [*events, cross(590, "X2")]) == "pass"


def test_each_cross_on_a_link_needs_a_future_in_its_own_window():
    found = outcomes(judge([cross(), cross(600, "X2"), futures(quantity=400)]))
    assert (found["X1", "futures_timing"], found["X2", "futures_timing"]) == ("pass", "fail")


@pytest.mark.parametrize(
    ("seller", "buyer", "expected"),
    [
        ("ALFA", "CHLI", "pass"),
        ("ALFA", None, "pass"),
        (None, "BRVO", "pass"),
        (None, None, "undetermined"),
        ("BRVO", None, "fail"),
        (None, "ALFA", "fail"),
        ("ALFA", "ZULU", "fail"),
    ],
)
def test_sides(seller, buyer, expected):
    crossed = cross(contras=[party("BRVO", 60), party("CHLI", 40)])
    assert outcome("futures_sides", [crossed, futures(seller=seller, buyer=buyer)]) == expected


def test_an_origin_that_sells_the_call_buys_the_futures():
    crossed = cross(legs=[leg(PUT, "buy", "1"), leg(CALL, "sell", "1")])
    assert outcome("futures_sides", [crossed, futures(**REVERSED)]) == "pass"
    assert outcome("futures_sides", [crossed, futures()]) == "fail"


def test_every_matched_future_must_have_the_right_sides():
    good = [cross(), futures()]
    assert outcome("futures_sides", [*good, futures(3, "F2", **REVERSED)]) == "fail"
    nameless = futures(3, "F2", buyer=None, seller=None)
    assert outcome("futures_sides", [*good, nameless]) == "undetermined"


def test_crosses_on_one_link_may_each_have_their_own_future():
    shared = [cross(), cross(1, "X2", contras=[party("CHLI")]), futures()]
    assert outcome("futures_sides", shared, "X2") == "fail"
    found = outcomes(judge([*shared, futures(3, "F2", buyer="CHLI")]))
    assert found["X1", "futures_sides"] == found["X2", "futures_sides"] == "pass"


@pytest.mark.parametrize(
    ("root", "symbol", "exact"),
    [
        ("SPX", "ESH1", 200),
        ("SPX", "MESH21", 2_000),
        ("SPX", "SPH2021", 40),
        ("VIX", "VX/F1", 10),
        ("VIX", "VXM1", 10),
        ("VIX", "VX01F1", 10),
        ("VIX", "VX53/F1", 10),
        ("VIX", "VXMM1", 100),
        ("SPIKE", "SPKF1", 10),
    ],
)
def test_quantity_within_a_tenth_inclusive(root, symbol, exact):
    least, most = exact * 9 // 10, exact * 11 // 10
    found = [
        outcome(
            "futures_quantity", [cross(legs=combo_legs(root)), futures(quantity=n, symbol=symbol)]
        )
        for n in (least - 1, least, most, most + 1)
    ]
    assert found == ["fail", "pass", "pass", "fail"]


@pytest.mark.parametrize("symbol", ["VX00F1", "VX54F1", "VX5F1", "NQH1"])
def test_other_futures_back_nothing(symbol):
    found = outcomes(judge([cross(legs=combo_legs("VIX")), futures(symbol=symbol)]))
    assert found["X1", "futures_present"] == found["F1", "futures_orphan"] == "fail"


def test_quantity_counts_ratios_mixed_contracts_and_the_whole_link():
    doubled = cross(legs=[leg(CALL, "buy", "1", 2), leg(PUT, "sell", "1", 2)])
    assert outcome("futures_quantity", [doubled, futures(quantity=400)]) == "pass"
    mixed = [futures(quantity=100), futures(3, "F2", 1_000, symbol="MESH1")]
    assert outcome("futures_quantity", [cross(), *mixed]) == "pass"
    two = [cross(), cross(1, "X2")]
    assert outcome("futures_quantity", [*two, futures(quantity=400)]) == "pass"
    assert outcome("futures_quantity", [*two, futures()]) == "fail"


def test_with_nothing_matched_the_other_three_do_not_apply():
    found = outcomes(judge([cross()]))
    assert {c: o for (_, c), o in found.items() if "futures" in c} == {"futures_present": "fail"}


@pytest.mark.parametrize(
    ("crosses", "expected"),
    [
        ([cross(10_000)], "pass"),
        ([cross(86_400)], "fail"),
        ([cross(link_id="L2")], "fail"),
        ([cross(kind="compression")], "fail"),
        ([cross(status="proposed")], "fail"),
        ([cross(), cross(status="busted", revision=1)], "fail"),
    ],
)
def test_orphans(crosses, expected):
    assert outcome("futures_orphan", [futures(), *crosses], "F1") == expected


def test_unlinked_and_busted_futures_are_not_judged():
    assert judge([unlinked(), futures(3, "F2", status="busted")]) == []


def test_a_link_comes_first_and_holds_only_for_its_day():
    assert taken([cross(), unlinked(1), futures(600, "F2")]) == {"F2": 200}
    assert taken([cross(), unlinked(1), futures(-86_400, "F2")]) == {"F1": 200}
    assert taken([cross(), futures(link_id="L2")]) == {}


def test_the_nearest_futures_go_first_and_only_what_is_needed():
    trades = [unlinked(-30, "F1", 500), unlinked(5, "F2", 150), unlinked(40, "F3", 500)]
    assert taken([cross(), *trades]) == {"F1": 50, "F2": 150}


@pytest.mark.parametrize(("combos", "contracts"), [(1, 1), (14, 1), (16, 2), (100, 10)])
def test_to_the_nearest_whole_contract_and_at_least_one(combos, contracts):
    crossed = cross(legs=combo_legs("VIX"), quantity=combos)
    assert taken([crossed, unlinked(symbol="VXF1")]) == {"F1": contracts}


def test_a_contract_backs_one_cross_and_the_earlier_goes_first():
    events = [cross(10, "X1"), cross(0, "X2"), cross(20, "X3"), unlinked(10, quantity=300)]
    assert [taken(events, x) for x in ("X2", "X1", "X3")] == [{"F1": 200}, {"F1": 100}, {}]


def test_a_busted_cross_frees_its_contracts():
    events = [cross(), cross(1, "X2"), unlinked(), cross(status="busted", revision=1)]
    assert taken(events, "X2") == {"F1": 200}


def test_reversed_futures_are_matched_only_if_none_fit():
    wrong = [cross(), unlinked(1, **REVERSED)]
    assert (taken(wrong), outcome("futures_sides", wrong)) == ({"F1": 200}, "fail")
    assert taken([*wrong, unlinked(50, "F2")]) == {"F2": 200}


def test_every_named_side_must_fit():
    assert taken([cross(), unlinked(buyer="ZULU")]) == {}
    nameless = [cross(), unlinked(buyer=None, seller=None)]
    assert (taken(nameless), outcome("futures_sides", nameless)) == ({"F1": 200}, "undetermined")


def test_a_correction_stands():
    events = [cross(), futures(quantity=200, revision=1), futures(quantity=20)]
    assert outcome("futures_quantity", events) == "pass"
