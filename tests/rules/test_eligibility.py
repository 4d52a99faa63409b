"""Both sides of every date and hour in the table of crosses."""

import pytest

from cleancross.model.built_in import cross_kinds
from tests.rules.builders import FLEX_CALL, combo_legs, finding, leg, new_york, outcome
from tests.support.events import CALL, cross, judge, party

FORUM = "compression_forum"


def on(day, kind="rfc", channel="electronic", clock="11:00:00", **more):
    return [cross(new_york(f"{day}T{clock}"), kind=kind, channel=channel, **more)]


@pytest.mark.parametrize(
    ("kind", "channel", "allowed", "refused"),
    [
        ("rfc", "electronic", "2020-03-20", "2020-03-19"),
        ("rfc", "electronic", "2020-06-12", "2020-06-15"),
        ("rfc", "electronic", "2020-09-04", "2020-09-03"),
        ("rfc", "clearing_editor", "2020-03-20", "2020-03-19"),
        ("rfc", "clearing_editor", "2020-06-12", "2020-09-04"),
        ("rfc", "floor", "2020-09-04", "2020-09-03"),
        ("rfc", "floor", "2026-01-06", "2020-04-15"),
        ("compression", "electronic", "2020-10-14", "2020-10-13"),
        ("compression", "floor", "2020-10-14", "2020-10-13"),
        (FORUM, "electronic", "2020-03-26", "2020-03-25"),
        (FORUM, "electronic", "2020-06-12", "2020-06-15"),
        (FORUM, "floor", "2020-10-23", "2020-10-30"),
        (FORUM, "floor", "2020-03-13", "2020-03-20"),  # the floor closed
        (FORUM, "floor", "2020-06-19", "2020-06-12"),  # and opened again
        (FORUM, "floor", "2020-08-14", "2020-08-13"),  # the last day of a week
        (FORUM, "floor", "2020-07-02", "2020-07-03"),  # before a Friday holiday
        (FORUM, "floor", "2020-08-27", "2020-08-26"),  # the third last of a month
        (FORUM, "floor", "2020-09-24", "2020-09-23"),  # the fifth last of a quarter
        (FORUM, "floor", "2019-12-24", "2019-12-23"),  # not counting Christmas
    ],
)
def test_dates(kind, channel, allowed, refused):
    assert outcome("eligible", on(allowed, kind, channel)) == "pass"
    assert outcome("eligible", on(refused, kind, channel)) == "fail"


def test_miax_from_its_approval():
    spikes = {"venue": "MIAX", "legs": combo_legs("SPIKE")}
    assert outcome("eligible", on("2020-07-01", **spikes)) == "pass"
    assert outcome("eligible", on("2020-06-30", **spikes)) == "fail"


@pytest.mark.parametrize(
    ("kind", "venue", "root", "channel", "expected"),
    [
        ("rfc", "CBOE", "VIXW", "floor", "pass"),
        ("rfc", "CBOE", "XSP", "electronic", "fail"),
        ("rfc", "CBOE", "SPIKE", "electronic", "fail"),
        ("rfc", "CBOE", "4SPX", "electronic", "fail"),
        ("rfc", "EDGX", "SPX", "electronic", "fail"),
        ("rfc", "MIAX", "VIX", "electronic", "fail"),
        ("rfc", "MIAX", "SPIKE", "floor", "fail"),
        ("compression", "CBOE", "4SPX", "floor", "pass"),
        ("compression", "CBOE", "VIX", "electronic", "fail"),
        ("compression", "CBOE", "SPX", "clearing_editor", "fail"),
        ("qcc", "CBOE", "ACME", "electronic", "pass"),
        ("qcc", "CBOE", "ACME", "floor", "fail"),
        ("qcc", "BZX", "ACME", "electronic", "undetermined"),
        ("qcc", "PHLX", "ACME", "floor", "pass"),
        ("qcc", "ISE", "ACME", "floor", "fail"),
        *[("qcc", v, "ACME", "electronic", "pass") for v in ("EDGX", "ISE", "MIAX", "BOX", "AMEX")],
    ],
)
def test_venues_classes_and_channels(kind, venue, root, channel, expected):
    events = on("2021-01-06", kind, channel, venue=venue, legs=combo_legs(root))
    assert outcome("eligible", events) == expected


def test_legs_must_be_in_one_class():
    legs = [combo_legs("SPX")[0], combo_legs("VIX")[1]]
    assert "different classes (SPX and VIX)" in finding("eligible", [cross(legs=legs)]).reason


@pytest.mark.parametrize(
    ("channel", "day", "inside", "outside"),
    [
        ("floor", "2021-01-06", "09:30:00", "09:29:59.999999999"),
        ("floor", "2021-01-06", "16:14:59.999999999", "16:15:00"),
        ("floor", "2021-07-06", "09:30:00", "09:29:59"),
        ("floor", "2020-11-27", "13:14:59", "13:15:00"),
        ("floor", "2023-01-06", "16:14:59", "16:30:00"),
        ("electronic", "2020-04-15", "09:30:00", "09:00:00"),
        ("electronic", "2021-01-06", "03:00:00", "02:59:59"),
        ("electronic", "2021-01-06", "09:14:59", "09:15:00"),
        ("electronic", "2021-11-19", "03:00:00", "02:59:59"),
        ("electronic", "2021-11-21", "20:15:00", "20:14:59"),  # a Sunday evening
        ("electronic", "2022-04-22", "16:14:59", "16:15:00"),
        ("electronic", "2022-04-25", "16:59:59", "17:00:00"),
        ("electronic", "2022-11-25", "13:14:59", "16:30:00"),
        ("electronic", "2024-08-23", "09:14:59", "09:15:00"),
        ("electronic", "2024-08-26", "09:24:59", "09:25:00"),
        ("electronic", "2024-08-30", "16:30:00", "21:00:00"),  # a Friday evening
    ],
)
def test_hours(channel, day, inside, outside):
    assert outcome("session", on(day, "rfc", channel, inside)) == "pass"
    assert outcome("session", on(day, "rfc", channel, outside)) == "fail"


@pytest.mark.parametrize(
    ("kind", "channel", "day", "expected"),
    [
        ("compression", "electronic", "2021-01-06", "pass"),
        ("compression", "floor", "2021-01-06", "fail"),
        ("qcc", "electronic", "2021-01-06", "fail"),
        (FORUM, "electronic", "2020-04-30", "fail"),
    ],
)
def test_who_may_trade_overnight(kind, channel, day, expected):
    assert outcome("session", on(day, kind, channel, "08:00:00")) == expected


@pytest.mark.parametrize(
    ("day", "why"), [("2021-01-09", "Saturday"), ("2021-04-02", "Good Friday")]
)
def test_closed_days(day, why):
    found = finding("session", on(day))
    assert (found.outcome, why in found.reason) == ("fail", True)


@pytest.mark.parametrize(
    ("day", "expected"),
    [
        *[(day, "pass") for day in ("2022-02-21", "2022-05-30", "2022-06-20", "2026-07-03")],
        *[(day, "pass") for day in ("2022-09-05", "2022-11-24", "2023-01-16")],
        *[(day, "fail") for day in ("2022-01-17", "2023-04-07", "2023-12-25", "2024-01-01")],
    ],
)
def test_holiday_sessions(day, expected):
    assert outcome("session", on(day, clock="11:29:59")) == expected
    assert outcome("session", on(day, clock="11:30:00")) == "fail"
    assert outcome("session", on(day, channel="floor")) == "fail"


@pytest.mark.parametrize(
    ("kind", "root", "moment", "expected"),
    [
        ("rfc", "SPX", "2023-01-15T20:15:00", "pass"),  # the eve of a holiday session
        ("rfc", "SPX", "2023-01-16T20:15:00", "pass"),
        ("rfc", "SPX", "2025-01-09T09:24:59", "pass"),
        ("rfc", "SPX", "2025-01-09T09:30:00", "fail"),
        ("rfc", "SPX", "2025-01-09T16:30:00", "fail"),
        ("rfc", "SPX", "2026-11-27T13:14:59", "pass"),
        ("rfc", "SPX", "2026-11-27T13:20:00", "undetermined"),
        ("rfc", "SPX", "2026-11-27T13:30:00", "fail"),
        ("qcc", "SPX", "2026-11-27T13:10:00", "undetermined"),
        ("qcc", "RUTW", "2021-01-06T16:14:59", "pass"),
        ("qcc", "ACME", "2021-01-06T15:59:59", "pass"),
        ("qcc", "ACME", "2021-01-06T16:00:00", "fail"),
        ("qcc", "ACME", "2020-11-27T13:00:00", "fail"),
        ("qcc", "SPY", "2021-01-06T16:14:59", "pass"),
        ("qcc", "SPY7", "2020-11-27T13:14:59", "pass"),
        ("qcc", "SPY", "2021-01-06T16:15:00", "fail"),
        ("qcc", "AAPL", "2026-10-19T16:05:00", "fail"),  # in Curb, but a QCC needs RTH
    ],
)
def test_hours_by_class_and_on_odd_days(kind, root, moment, expected):
    crossed = cross(new_york(moment), kind=kind, legs=combo_legs(root))
    assert outcome("session", [crossed]) == expected


def test_the_hours_of_an_unknown_qcc_venue_are_unknown():
    assert outcome("session", [cross(kind="qcc", venue="NEWX")]) == "undetermined"


@pytest.mark.parametrize(
    ("series", "last", "then", "expected"),
    [
        ("SPX   230317", "2023-03-16T19:59:59", "2023-03-16T20:00:00", "fail"),
        ("VIX   240618", "2024-06-17T16:30:00", "2024-06-18T03:00:00", "fail"),
        ("VIXW  230705", "2023-07-03T13:00:00", "2023-07-04T10:00:00", "fail"),
        ("VIX   250618", "2025-06-17T16:30:00", "2025-06-18T08:59:59", "undetermined"),
        ("VIX   250618", "2025-06-17T16:30:00", "2025-06-18T09:00:00", "fail"),
        ("SPXO  261216", "2026-12-15T15:59:59", "2026-12-15T16:00:00", "fail"),
        ("SPXO  261216", "2026-11-09T10:00:00", "2026-11-06T10:00:00", "undetermined"),
        ("SPXW  210115", "2021-01-15T15:59:59", "2021-01-15T16:00:00", "fail"),
        ("XSP   201127", "2020-11-27T12:59:59", "2020-11-27T13:00:00", "fail"),
        ("4SPX  210115", "2021-01-15T16:10:00", "2021-01-15T20:00:00", "fail"),
        ("ACME  210115", "2021-01-15T19:59:59", "2021-01-19T10:00:00", "fail"),
    ],
)
def test_last_trading_times(series, last, then, expected):
    legs = [leg(f"{series}C00024000", price="1")]
    assert outcome("expiry", [cross(new_york(last), legs=legs)]) == "pass"
    assert outcome("expiry", [cross(new_york(then), legs=legs)]) == expected


def test_an_ineligible_cross_in_regular_hours_fails_only_for_that():
    assert outcome("session", on("2020-07-15")) == "pass"


@pytest.mark.parametrize(
    ("sizes", "expected"), [([60, 40], "pass"), ([60, 39], "fail"), ([101], "fail"), ([], "fail")]
)
def test_contras_total_the_order(sizes, expected):
    contras = [party("BRVO", size) for size in sizes]
    assert outcome("contra_quantity", [cross(contras=contras)]) == expected


@pytest.mark.parametrize(
    ("root", "ratios", "quantity", "expected"),
    [
        ("ACME", (1, 1), 1_000, "pass"),
        ("ACME", (1, 1), 999, "fail"),
        ("ACME", (2, 3), 500, "pass"),
        ("ACME", (1, 2), 500, "fail"),
        ("ACME7", (1, 1), 10_000, "pass"),
        ("ACME7", (1, 1), 9_999, "fail"),
        ("ACME1", (1, 1), 1_000, "pass"),
    ],
)
def test_qcc_size(root, ratios, quantity, expected):
    legs = [one | {"ratio": ratio} for one, ratio in zip(combo_legs(root), ratios, strict=True)]
    assert outcome("minimum_size", [cross(kind="qcc", legs=legs, quantity=quantity)]) == expected


@pytest.mark.parametrize(
    ("events", "rule"),
    [
        (on("2021-01-06"), "Cboe 5.33(m)(1)(B)"),
        (on("2021-01-06", channel="floor"), "Cboe 5.85(i)(1)(B)"),
        (on("2020-04-15"), "Cboe 5.24(e)(1)(D)(2)(b)"),
        (on("2021-01-06", venue="MIAX", legs=combo_legs("SPIKE")), "MIAX 518.08"),
        (on("2021-01-06", "compression"), "Cboe 5.33(n)(2)"),
        (on("2021-01-06", "compression", legs=[leg(CALL, price="1")]), "Cboe 5.32(g)(2)"),
        (on("2021-01-06", "compression", "floor"), "Cboe 5.85(j)(2)(B)"),
        (on("2021-01-06", "qcc", venue="MIAX"), "MIAX 515"),
        (on("2021-01-06", "qcc", "floor", venue="PHLX"), "PHLX Options 8, Section 30(e)"),
    ],
)
def test_a_finding_cites_the_rule_of_its_own_channel(events, rule):
    assert finding("nbbo", events).rule == rule


@pytest.mark.parametrize("kind", cross_kinds())
@pytest.mark.parametrize("channel", ["electronic", "floor", "clearing_editor"])
def test_every_way_of_crossing_has_a_paragraph_and_a_reason(kind, channel):
    shapes = [combo_legs("SPX"), combo_legs("SPX")[:1], [leg(FLEX_CALL, price="1.001")]]
    events = [
        on(day, kind, channel, venue=venue, legs=legs, cross_id=f"X{number}")[0]
        for day in ("2020-04-15", "2021-01-06")
        for venue in ("CBOE", "MIAX")
        for number, legs in enumerate(shapes)
    ]
    findings = judge(events)
    assert len({found.key for found in findings}) == len(events)
    assert all(found.rule and found.reason for found in findings)
