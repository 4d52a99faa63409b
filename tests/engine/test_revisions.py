"""Repeats, conflicts and corrections, and the alert revisions that follow."""

import json
from itertools import permutations

import pytest

from cleancross.engine.clock import Clock, LookBack
from cleancross.model.policy import Policy
from cleancross.model.times import SECOND
from tests.engine.driver import DAY, Driver, restored
from tests.support.events import (
    PUT,
    at,
    clean_rfc,
    cross,
    futures,
    heartbeat,
    judge,
    nbbo,
    order,
    outcomes,
    quiet_market,
)

BREACH = "51.40"
VX = {"symbol": "VXG1", "price": "25.00", "revision": 1}


@pytest.mark.parametrize("arrival", [(0, 1), (1, 0)])
def test_of_two_conflicting_records_the_earlier_in_event_time_stands(arrival):
    rivals, run = [cross(0, call=BREACH), cross(1)], Driver()
    run.step(*quiet_market(), futures(), rivals[arrival[0]], to=5)
    run.step(rivals[arrival[1]], to=70)
    (reject,) = run.every("rejects")
    assert json.loads(reject.raw) == rivals[1]
    assert run.outcomes["X1", "nbbo"] == "fail"
    assert run.tally == (3, 0, 1)


def test_of_two_conflicting_records_of_one_moment_the_first_read_stands():
    run = Driver()
    run.step(*quiet_market(), cross(call=BREACH), cross(), to=5)
    assert [json.loads(reject.raw) for reject in run.every("rejects")] == [cross()]
    assert run.outcomes["X1", "nbbo"] == "fail"


def test_a_correction_lifts_an_alert_and_revisions_go_on_rising():
    run = Driver()
    run.step(*quiet_market(), cross(call=BREACH), futures(), to=5)
    run.step(cross(revision=1))
    assert run.outcomes["X1", "nbbo"] == "pass"
    run.step(cross(call=BREACH, revision=2))
    run.step(cross(call=BREACH, revision=3, status="busted"))
    statuses = ["raised", "withdrawn"] * 2
    assert run.alerts == [("X1", n, status) for n, status in enumerate(statuses, 1)]
    assert not run.findings


@pytest.mark.parametrize(("expiry", "outcome"), [("210107", "fail"), ("210106", "pass")])
def test_a_gtc_order_rests_through_the_day_on_which_its_series_expires(expiry, outcome):
    series = f"SPXW  {expiry}C03700000"
    leg = {"series": series, "side": "buy", "price": "50.50"}
    run = Driver()
    run.step(order(series=series, time_in_force="gtc"), to=0)
    run.step(heartbeat(DAY - 3_600), to=DAY - 1_800)
    run.step(heartbeat(DAY - 5), cross(DAY, kind="qcc", legs=[leg]), to=DAY + 1)
    assert run.outcomes["X1", "priority_customer"] == outcome


@pytest.mark.parametrize("moved_at", [1, 2, 300])
def test_a_correction_to_another_class_replaces_the_original_in_any_order(moved_at):
    scene, moved = [*quiet_market(), cross()], futures(moved_at, **VX)
    expected = outcomes(judge([*scene, moved]))
    assert expected["X1", "futures_present"] == "fail"
    assert outcomes(judge([*scene, futures(), moved])) == expected
    for first, second in permutations([futures(), moved]):
        run = Driver()
        run.step(*scene, first, to=400)
        run.step(second)
        assert run.outcomes == expected


def test_a_correction_judged_on_another_partition_voids_the_original_until_it_is_moved_back():
    run = Driver()
    run.step(*clean_rfc(), to=70)
    withdrawn = [f for f in run.step(corrections=[futures(**VX)]).findings if f.subject == "F1"]
    assert [f.reason for f in withdrawn] == ["a correction moved F1 to the class VIX"]
    run.step(futures())
    assert run.outcomes["X1", "futures_present"] == "fail"
    run.step(futures(revision=2))
    assert run.alerts == [("X1", 1, "raised"), ("X1", 2, "withdrawn")]
    assert run.tally == (4, 1, 0)


def test_a_cross_keeps_the_policy_that_first_judged_it():
    run = Driver()
    run.step(*quiet_market(), cross(), futures(75), to=200)
    run.engine = restored(run.engine, Policy(futures_window_seconds=90))
    later = [cross(100, "X2", link_id="L2"), futures(175, "F2", link_id="L2")]
    run.step(nbbo(-1, bid="50.10"), futures(76, "F3", quantity=1), *later, to=300)
    assert run.outcomes["X1", "futures_timing"] == "fail"
    assert run.outcomes["X2", "futures_timing"] == "pass"
    windows = {(f.subject, f.policy["futures_window_seconds"]) for f in run.findings.values()}
    assert {pair for pair in windows if pair[0][0] == "X"} == {("X1", 60), ("X2", 90)}


def test_a_late_quote_leaves_alone_a_cross_of_other_series_that_older_rules_judged():
    run = Driver()
    run.step(*clean_rfc(), to=70)
    for entry in run.engine.world.ledger.entries():
        entry.rulebook, entry.subject_state.digests = "1", {"nbbo": 0, "combo": 0}
    assert not run.step(nbbo(-1, "SPXW  210115C03800000")).findings
    checks = {finding.check for finding in run.step(nbbo(-1)).findings}
    assert "nbbo" in checks and "combo" not in checks


def test_a_cross_is_priced_once_its_feeds_are_complete_and_marginal_follows():
    events, after = [*quiet_market(), cross(call=BREACH), futures()], nbbo(0.02, ask="51.50")
    run = Driver()
    run.step(*events, clock=Clock(at(-1), at(-1), at(-1), complete=at(-0.001)))
    assert not run.findings
    (alert,) = run.step(clock=Clock(at(-1), at(-1), at(-1), complete=at(0))).alerts
    assert not alert.findings[0].marginal
    assert not run.step(after).findings
    (alert,) = run.step(to=70).alerts
    assert (alert.revision, alert.findings[0].marginal) == (2, True)
    assert run.findings == {(f.subject, f.check): f for f in judge([*events, after])}


def test_an_order_that_went_back_to_the_table_is_still_known_and_counted_once():
    run = Driver(look_back=LookBack(10 * SECOND))
    legs = [
        {"series": PUT, "side": "buy", "ratio": 2},
        {"series": PUT[:-4] + "5000", "side": "sell"},
    ]
    resting = [order(-100, price="50.40"), order(-90), order(-90, "C1", "1.00", legs=legs)]
    run.step(*resting, to=-50)
    book, passes = run.engine.world.market.orders, run.passes
    assert len(book.table) == 2 and not book.files
    run.step(*resting[1:], *clean_rfc(), to=1)
    assert run.outcomes["X1", "priority_customer"] == "fail"
    run.step(order(3, price="50.30"), order(4, status="cancelled"), to=100)
    assert run.passes == passes and run.tally == (8, 2, 0)
    assert len(run.engine.world.market.orders) == 1
