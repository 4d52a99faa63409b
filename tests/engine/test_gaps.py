"""What rests on a span whose events may be lost is undetermined."""

import pytest

from cleancross.model.records import Gap
from tests.engine.driver import DAY, Driver
from tests.support.events import (
    PUT,
    at,
    book,
    clean_rfc,
    cross,
    futures,
    nbbo,
    order,
    quiet_market,
)


def gap(feed, since=-3, until=-2):
    return Gap(feed, at(since), at(until), "the topic was deleted")


def judged(events, *gaps):
    run = Driver()
    run.step(*events, gaps=gaps, to=DAY + 70)
    return run


@pytest.mark.parametrize(
    ("events", "lost", "check", "outcome"),
    [
        (clean_rfc(), gap("nbbo"), "nbbo", "undetermined"),
        (clean_rfc(), gap("nbbo"), "futures_present", "pass"),
        (clean_rfc(), gap("nbbo", 1, 2), "nbbo", "pass"),
        (clean_rfc(), gap("nbbo", -9, -6), "nbbo", "pass"),
        ([*clean_rfc(), nbbo(-1)], gap("nbbo"), "nbbo", "undetermined"),
        ([*clean_rfc(), nbbo(-1, PUT, "29.00", "30.00")], gap("nbbo"), "nbbo", "fail"),
        ([*clean_rfc(), nbbo(-4, PUT, "29.00", "30.00")], gap("nbbo"), "nbbo", "undetermined"),
        (clean_rfc(), gap("orders"), "priority_customer", "undetermined"),
        (clean_rfc(), gap("orders"), "round_trip", "undetermined"),
        (clean_rfc(), gap("orders", -DAY - 9, -DAY), "priority_customer", "pass"),
        ([*clean_rfc(), order(-4)], gap("orders"), "priority_customer", "undetermined"),
        ([*clean_rfc(), order(-1)], gap("orders"), "priority_customer", "fail"),
        (
            [*clean_rfc(), book(-4, bid="50.50", bid_customer_size=1)],
            *(gap("book"), "priority_customer", "undetermined"),
        ),
        ([*quiet_market(), cross()], gap("futures", 30, 40), "futures_present", "undetermined"),
        ([*quiet_market(), cross()], gap("futures", 61, 90), "futures_present", "fail"),
        (clean_rfc(), gap("futures", 30, 40), "futures_quantity", "undetermined"),
    ],
)
def test_a_cross_near_a_gap(events, lost, check, outcome):
    finding = judged(events, lost).findings["X1", check]
    assert finding.outcome == outcome
    assert ("the topic was deleted" in finding.reason) == (outcome == "undetermined")


def test_a_future_is_no_orphan_if_its_cross_may_be_lost():
    assert judged([futures()]).outcomes["F1", "futures_orphan"] == "fail"
    assert judged([futures()], gap("orders")).outcomes["F1", "futures_orphan"] == "undetermined"


def test_a_post_only_order_is_not_counted_as_a_pass_on_a_quote_from_before_a_gap():
    events = [nbbo(), book(venue="BZX"), order(0, price="50.00", venue="BZX", post_only=True)]
    assert "post_only" in judged(events).passes
    run = judged(events, gap("nbbo"))
    assert "post_only" not in run.passes and run.outcomes["O1", "post_only"] == "undetermined"


def test_a_gap_that_is_learnt_late_revises_findings_and_filling_it_restores_them():
    run = Driver()
    run.step(*clean_rfc(), to=70)
    clean = run.findings
    run.step(gaps=[gap("nbbo", until=10 * DAY), gap("futures")])
    assert run.outcomes["X1", "nbbo"] == run.outcomes["X1", "futures_sides"] == "undetermined"
    run.step(gaps=[gap("nbbo", until=-4), gap("futures", until=-4)])
    assert run.findings == clean and not run.engine.gaps


def test_a_gap_beyond_the_look_back_goes_to_the_archive():
    run = Driver()
    run.step(*clean_rfc(), to=3_600)
    (request,) = run.step(gaps=[gap("nbbo")]).rejudge_requests
    assert request.since <= at(0) <= request.until
