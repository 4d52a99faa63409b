"""Which late events go to the archive, and what the engine does with its answers."""

import pytest
from msgspec.structs import replace

from cleancross.engine.clock import Clock, LookBack
from cleancross.model.changes import Rejudged, RejudgeRequest, RejudgeResult, Seed
from cleancross.model.findings import PassCount, Subject, subject_fields
from cleancross.model.packing import pack_quotes, pack_record
from cleancross.model.records import Place, Reject
from cleancross.model.times import SECOND, day_start, trading_day
from tests.engine.driver import DAY, Driver
from tests.support.events import (
    CALL,
    PUT,
    at,
    batch_of,
    book,
    clean_rfc,
    cross,
    futures,
    heartbeat,
    judge,
    nbbo,
    order,
    quiet_market,
)

HOUR = 3_600
BREACH = [*quiet_market(), cross(call="51.40"), futures()]
WIDER = nbbo(-1, ask="52.00")  # it makes the breach lawful
POST_ONLY = {"venue": "BZX", "post_only": True, "capacity": "M"}


def stored(run, name, findings=()):
    """What the store says of a subject, beside what the archive would now find."""
    before = tuple(f for f in run.findings.values() if f.subject == name)
    alerts = [alert for alert in run.every("alerts") if alert.subject == name]
    own = tuple(finding for finding in findings if finding.subject == name)
    return Rejudged(Subject(**subject_fields(before[0])), own, before, (alerts or [None])[-1])


def answer(run, request, events, name="X1"):
    return RejudgeResult(request=request, subjects=(stored(run, name, judge(events)),))


def with_a_breach(seconds_ago):
    run = Driver(look_back=LookBack(100 * SECOND))
    run.step(*BREACH, to=70)
    run.step(heartbeat(seconds_ago), to=seconds_ago)
    return run


def test_a_late_quote_within_the_look_back_revises_the_cross_at_once():
    run = with_a_breach(80)
    assert not run.step(WIDER).rejudge_requests
    assert run.alerts == [("X1", 1, "raised"), ("X1", 2, "withdrawn")]


@pytest.mark.parametrize("seconds_ago", [HOUR, 5 * DAY])
def test_an_older_one_goes_to_the_archive_whose_answer_takes_the_next_revision(seconds_ago):
    run = with_a_breach(seconds_ago)
    (request,) = run.step(WIDER).rejudge_requests
    assert request.since <= at(0) <= request.until and request.late_from == 3
    assert run.outcomes["X1", "nbbo"] == "fail"
    run.step(results=[answer(run, request, [*BREACH, WIDER])])
    assert run.alerts == [("X1", 1, "raised"), ("X1", 2, "withdrawn")]


def test_a_correction_does_not_lift_an_alert_before_the_archive_has_judged_it():
    run = with_a_breach(HOUR)
    (request,) = run.step(cross(revision=1)).rejudge_requests
    assert run.alerts == [("X1", 1, "raised")]
    again = run.step(results=[answer(run, request, [*BREACH, cross(revision=1)])]).rejudge_requests
    assert run.alerts == [("X1", 1, "raised"), ("X1", 2, "withdrawn")] and not again


def test_the_answer_to_an_earlier_request_is_ignored():
    run = with_a_breach(HOUR)
    (first,) = run.step(WIDER).rejudge_requests
    stale = answer(run, first, [*BREACH, WIDER])
    run.step(results=[RejudgeResult(request=first, subjects=())])
    run.step(nbbo(-0.5))
    assert not run.step(results=[stale]).findings
    assert run.engine.rejudge_requests.outstanding["SPX"].request.number == 2


def test_an_answer_about_a_subject_that_has_changed_since_is_not_applied_but_asked_again():
    run = with_a_breach(HOUR)
    (request,) = run.step(WIDER).rejudge_requests
    outdated = answer(run, request, [*BREACH, WIDER])
    run.step(futures(revision=1, quantity=20))
    changes = run.step(results=[outdated])
    assert not changes.findings and [again.number for again in changes.rejudge_requests] == [2]


def test_an_order_goes_on_from_its_revision_after_it_has_been_forgotten():
    run = Driver(look_back=LookBack(10 * SECOND))
    run.step(order(0, price="50.51"), order(1, price="50.51", status="cancelled"), to=100)
    assert not run.engine.world.market.orders
    legs = [{"series": series, "side": "buy"} for series in (CALL, PUT)]
    run.step(order(200, legs=legs, status="executed", post_only=True), to=300)
    assert run.alerts == [("O1", 1, "raised"), ("O1", 2, "revised")]


def test_the_archives_rejects_and_pass_counts_enter_the_books_once():
    run = with_a_breach(5 * DAY)
    (request,) = run.step(cross(call="50.00")).rejudge_requests
    reject = Reject(Place("step 2", 1), "it conflicts", b"{}")
    passes = (PassCount("2021-01-06", "SPX", "increment", -3),)
    result = RejudgeResult(request=request, subjects=(), rejects=(reject,), passes=passes)
    run.step(results=[result, result])
    assert (run.every("rejects"), run.passes, run.tally) == ([reject], {"increment": -3}, (4, 0, 1))


def test_a_waiting_order_that_the_archive_will_count_is_not_counted_here():
    run = Driver(look_back=LookBack(10 * SECOND))
    run.step(
        order(0, "GONE", status="cancelled"), order(HOUR, "AHEAD"), clock=Clock.settled(at(50))
    )
    (request,) = run.step(order(0, "GONE", status="cancelled"), order(60), to=55).rejudge_requests
    assert request.orders and request.judged_to >= at(60)
    assert not run.step(to=70).passes


def test_an_invitation_from_another_partition_leads_to_a_request():
    run = with_a_breach(5 * DAY)
    span = {"option_class": "SPX", "since": at(0), "until": at(9), "orders": False}
    invitation = RejudgeResult(request=RejudgeRequest(number=0, judged_to=0, **span), subjects=())
    (request,) = run.step(results=[invitation]).rejudge_requests
    assert request == replace(invitation.request, number=1, judged_to=request.judged_to)


def test_a_late_order_asks_nothing_about_the_other_orders():
    run = Driver()
    run.step(nbbo(), book(venue="BZX"), order(2, "P1", "50.00", **POST_ONLY), to=5)
    assert not run.step(order(1)).rejudge_requests
    (request,) = run.step(nbbo(1)).rejudge_requests
    assert request.orders and request.since == day_start(trading_day(at(0)))


def test_a_late_quote_that_bears_on_a_slid_order_that_was_itself_late_asks_again():
    run = Driver()
    run.step(nbbo(), to=60)
    slid = order(0, price="51.20", ranked_price="51.00", display_price="50.90", **POST_ONLY)
    (request,) = run.step(slid).rejudge_requests
    run.step(results=[RejudgeResult(request=request, subjects=())])
    assert [again.orders for again in run.step(nbbo(30)).rejudge_requests] == [True]


@pytest.mark.parametrize("ahead", [30, 5 * HOUR])
def test_quotes_before_an_order_that_was_judged_ahead_of_the_clock_ask_once(ahead):
    run = Driver()
    run.step(nbbo(), order(ahead, **POST_ONLY), clock=Clock.settled(at(0)))
    for second in range(1, 20):
        run.step(nbbo(second + 2), to=second)
    assert not run.every("rejudge_requests")
    run.step(to=ahead)
    assert [request.orders for request in run.every("rejudge_requests")] == [True]


def seed_of(run, events, up_to):
    batch = batch_of(events)
    return Seed(
        up_to=at(up_to),
        records=list(map(pack_record, batch.records)),
        quotes=list(map(pack_quotes, batch.quotes)),
        subjects=[stored(run, name) for name in dict.fromkeys(name for name, _ in run.findings)],
    )


@pytest.mark.parametrize("times", [1, 2])
def test_a_seeded_engine_goes_on_as_the_first_would(times):
    before = [*BREACH, order(3, time_in_force="gtc"), order(4, "ODD", "40.01")]
    before += [cross(9, "OPEN", link_id="L2")]
    after = [*quiet_market(100), cross(101, "JUMPS", link_id="L3"), order(102, price="50.40")]
    after += [cross(call="51.40", status="busted", revision=1)]
    first, second = Driver(), Driver()
    first.step(*before, to=10)
    seeded = second.step(seeds=[seed_of(first, before, 10)] * times, to=10)
    assert not (seeded.findings or seeded.passes or seeded.tallies or seeded.rejudge_requests)
    expected, changes = (run.step(*after, to=200) for run in (first, second))
    assert changes.findings == expected.findings and changes.passes == expected.passes
    assert second.alerts == first.alerts[-len(expected.alerts) :]
    assert ("X1", 2, "withdrawn") in second.alerts
    assert second.outcomes["JUMPS", "priority_customer"] == "fail"
    assert second.outcomes["OPEN", "futures_present"] == "fail"


def test_a_seed_that_comes_late_revises_what_was_judged_without_it():
    run = Driver()
    run.step(*clean_rfc(), to=5)
    run.step(seeds=[seed_of(Driver(), [order(-DAY, time_in_force="gtc")], -60)])
    assert run.outcomes["X1", "priority_customer"] == "fail"


def test_a_seeded_cross_that_has_no_findings_goes_to_the_archive():
    run = Driver()
    (request,) = run.step(seeds=[seed_of(Driver(), BREACH, 10)], to=10).rejudge_requests
    assert request.since <= at(0) <= request.until
    assert run.outcomes["X1", "nbbo"] == "undetermined"
