"""The combo, and the futures that back it."""

from datetime import date

import pytest

from cleancross.rules.rulebook import Rulebook
from tests.rules.builders import HIGH_PUT, after, combo_legs, finding, leg, new_york, outcome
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


def test_with_nothing_matched_the_other_checks_do_not_apply():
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


def test_what_is_left_of_a_split_future_counts_against_the_last_cross():
    events = [cross(), cross(1, "X2"), unlinked(quantity=500)]
    assert [taken(events, x) for x in ("X1", "X2")] == [{"F1": 200}, {"F1": 300}]
    assert [outcome("futures_quantity", events, x) for x in ("X1", "X2")] == ["pass", "fail"]


def test_a_future_that_no_cross_needs_counts_against_none():
    assert taken([cross(), unlinked(1, quantity=2_000), unlinked(50, "F2", 195)]) == {"F2": 195}


def test_when_not_all_can_pass_each_cross_keeps_its_nearest_future():
    events = [cross(), unlinked(1, quantity=260), cross(50, "X2"), unlinked(51, "F2")]
    assert [taken(events, x) for x in ("X1", "X2")] == [{"F1": 260}, {"F2": 200}]


def test_each_combo_gets_the_future_of_its_own_month():
    june = [one | {"series": one["series"].replace("0120", "0616")} for one in combo_legs("VIX")]
    trades = [unlinked(1, "F1", 10, symbol="VXM1"), unlinked(2, "F2", 10, symbol="VXF1")]
    trades = [trade | {"price": "24.30"} for trade in trades]
    events = [cross(legs=combo_legs("VIX")), cross(1, "X2", legs=june), *trades]
    assert [taken(events, x) for x in ("X1", "X2")] == [{"F2": 10}, {"F1": 10}]
    linked = outcomes(judge([event | {"link_id": "L1"} for event in events]))
    assert linked["X1", "futures_month"] == linked["X2", "futures_month"] == "pass"


def test_a_reversed_future_is_not_taken_from_the_cross_that_it_fits():
    opposite = cross(1, "X2", origin=party("BRVO"), contras=[party("ALFA")])
    events = [cross(), opposite, unlinked(**REVERSED)]
    assert [taken(events, x) for x in ("X1", "X2")] == [{}, {"F1": 200}]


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
    assert taken([cross(), unlinked(buyer=None, seller=None)]) == {}


def test_a_correction_stands():
    events = [cross(), futures(quantity=200, revision=1), futures(quantity=20)]
    assert outcome("futures_quantity", events) == "pass"


def test_the_reason_says_when_the_class_had_no_futures_at_all():
    assert "no futures record at all" in finding("futures_present", [cross()]).reason
    busted = futures(9_000, status="busted")
    assert "no futures record at all" not in finding("futures_present", [cross(), busted]).reason


@pytest.mark.parametrize(
    ("bought", "expected"),
    [
        ({"BRVO": 120, "CHLI": 80}, "pass"),
        ({"BRVO": 129, "CHLI": 71}, "pass"),
        ({"BRVO": 130, "CHLI": 70}, "fail"),
        ({"BRVO": 200}, "fail"),
        ({"BRVO": 199, None: 1}, "pass"),
        ({"BRVO": 120, "ZULU": 80}, "pass"),  # futures_sides fails instead
    ],
)
def test_each_firm_takes_its_own_share(bought, expected):
    crossed = cross(contras=[party("BRVO", 60), party("CHLI", 40)])
    trades = [futures(2, f"F{firm}", n, buyer=firm) for firm, n in bought.items()]
    assert outcome("futures_quantity", [crossed, *trades]) == expected


def traded_at(moment, symbol, root="SPX", **more):
    ts = new_york(moment)
    return [cross(ts, legs=combo_legs(root)), futures(ts, symbol=symbol, **more)]


@pytest.mark.parametrize(
    ("root", "symbol", "last", "stopped"),
    [
        ("SPX", "ESH1", "2021-03-19T09:29:59", "2021-03-19T09:30:00"),
        ("SPX", "MESM26", "2026-06-18T09:29:59", "2026-06-18T09:30:00"),  # before Juneteenth
        ("SPX", "ESH0", "2029-12-31T11:00:00", "2021-01-06T11:00:00"),
        ("SPX", "SPZ1", "2021-09-17T16:00:00", "2021-09-20T11:00:00"),
        ("VIX", "VXF1", "2021-01-20T08:59:59", "2021-01-20T09:00:00"),
        ("VIX", "VXMH2", "2022-03-15T08:59:59", "2022-03-15T09:00:00"),  # April's is Good Friday
        ("VIX", "VXM4", "2024-06-18T08:59:59", "2024-06-18T09:00:00"),  # before Juneteenth
        ("VIX", "VX06G1", "2021-02-10T08:59:59", "2021-02-10T09:00:00"),
        ("VIX", "VX01F6", "2026-01-07T08:59:59", "2026-01-07T09:00:00"),
        ("SPIKE", "SPKF1", "2021-01-29T15:00:00", "2021-02-01T10:00:00"),
    ],
)
def test_when_futures_stop_trading(root, symbol, last, stopped):
    rulebook = Rulebook()
    assert rulebook.futures_expiry(symbol, date.fromisoformat(last[:10])).stops > new_york(last)
    assert outcome("futures_contract", traded_at(stopped, symbol, root)) == "fail"


def test_a_month_that_is_not_listed_is_undetermined():
    assert outcome("futures_contract", [cross(), futures(symbol="ESG1")]) == "undetermined"


@pytest.mark.parametrize(
    ("root", "symbol", "reported", "expected"),
    [
        ("VIX", "VXF1", after(1_800), "pass"),
        ("VIX", "VXF1", after(1_800, 1), "fail"),
        ("SPX", "ESH1", new_york("2021-01-06T19:59:59"), "pass"),
        ("SPX", "ESH1", new_york("2021-01-06T20:00:00"), "fail"),
        ("SPIKE", "SPKF1", after(1), "undetermined"),
        ("SPX", "ESH1", None, "absent"),
    ],
)
def test_reporting(root, symbol, reported, expected):
    events = traded_at("2021-01-06T11:00:00", symbol, root, reported_at=reported)
    assert outcome("futures_report", events) == expected


@pytest.mark.parametrize(
    ("symbol", "price", "expected"),
    [
        # 72 days to March's expiry: 2% + 8% x 72/365 of 3720.25 is 133.11.
        ("ESH1", "3853.25", "pass"),
        ("ESH1", "3853.50", "fail"),
        ("ESH1", "3587.25", "pass"),
        ("ESH1", "3587.00", "fail"),
        ("ESZ1", "4000", "pass"),
    ],
)
def test_an_spx_future_is_near_the_forward(symbol, price, expected):
    assert outcome("futures_price", [cross(), futures(symbol=symbol, price=price)]) == expected


@pytest.mark.parametrize(
    ("symbol", "price", "by_price", "by_month"),
    [
        ("VXF1", "26.73", "pass", "pass"),
        ("VXF1", "26.74", "fail", "pass"),
        ("VXG1", "99", "absent", "pass"),
        ("VXH1", "24.30", "absent", "fail"),
    ],
)
def test_a_vix_future_is_compared_within_its_month(symbol, price, by_price, by_month):
    events = traded_at("2021-01-06T11:00:00", symbol, "VIX", price=price)
    assert outcome("futures_price", events) == by_price
    assert outcome("futures_month", events) == by_month
