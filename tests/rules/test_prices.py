"""The NBBO, Priority Customers and the complex book, as of a cross's moment."""

import pytest

from tests.rules.builders import FLEX_CALL, HIGH_CALL, after, finding, leg, new_york, outcome
from tests.support.events import (
    CALL,
    PUT,
    book,
    clean_rfc,
    cross,
    heartbeat,
    judge,
    nbbo,
    order,
    outcomes,
    party,
    quiet_market,
)

YESTERDAY = -86_400
PUT_QUOTE = nbbo(series=PUT, bid="30.00", ask="30.60")
PUT_BOOK = book(series=PUT, bid="30.00", ask="30.60")


@pytest.mark.parametrize(
    ("bid", "ask", "price", "expected"),
    [
        ("50.00", "51.00", "51.00", "pass"),
        ("50.00", "51.00", "51.0001", "fail"),
        ("50.00", "51.00", "50.00", "pass"),
        ("50.00", "51.00", "49.9999", "fail"),
        ("50.50", "50.50", "50.50", "pass"),
        ("50.51", "50.50", "50.50", "undetermined"),
        ("50.00", None, "900.00", "pass"),
        ("50.00", None, "49.00", "fail"),
        (None, "51.00", "0.01", "pass"),
        (None, "51.00", "51.05", "fail"),
        (None, "0", "50.50", "undetermined"),
    ],
)
def test_nbbo(bid, ask, price, expected):
    assert outcome("nbbo", [PUT_QUOTE, nbbo(bid=bid, ask=ask), cross(call=price)]) == expected


def test_nbbo_reason_and_evidence():
    found = finding("nbbo", [*quiet_market(), cross(call="51.40")])
    assert found.reason == "SPXW 210115C03700000 traded at 51.40, 0.40 above the 51.00 offer"
    call, put = found.evidence["legs"]
    quoted_at = "2021-01-06T10:59:55.000000000-05:00"
    assert call["nbbo"] == {"ts": quoted_at, "bid": "50.00", "ask": "51.00"}
    assert (call["through"], call["outcome"], put["outcome"]) == ("0.40", "fail", "pass")


def test_fail_wins_over_undetermined_which_wins_over_pass():
    assert outcome("nbbo", [nbbo(), cross(call="52.00")]) == "fail"
    assert outcome("nbbo", [nbbo(), cross()]) == "undetermined"


def test_a_cross_sees_its_own_instant_and_the_later_of_equal_times():
    low, wide = nbbo(0, ask="50.20"), nbbo(0)
    assert outcome("nbbo", [cross(), *quiet_market(), low]) == "fail"
    assert outcome("nbbo", [cross(), *quiet_market(), low | {"ts": after(0, 1)}]) == "pass"
    assert outcome("nbbo", [PUT_QUOTE, low, wide, cross()]) == "pass"
    assert outcome("nbbo", [PUT_QUOTE, wide, low, cross()]) == "fail"


def test_quotes_do_not_outlive_their_trading_day():
    def quoted_at(clock):
        ts = new_york(f"2021-01-05T{clock}")
        return [*quiet_market(ts), heartbeat(-1, "nbbo"), cross()]

    assert outcome("nbbo", quoted_at("19:59:59.999999999")) == "undetermined"
    assert outcome("nbbo", quoted_at("20:00:00")) == "pass"


@pytest.mark.parametrize(
    ("sign_of_life", "expected"),
    [
        (heartbeat(after(-120), "nbbo"), "pass"),
        (heartbeat(after(-120, -1), "nbbo"), "undetermined"),
        (nbbo(-120, HIGH_CALL), "pass"),
        (nbbo(after(-120, -1), HIGH_CALL), "undetermined"),
        (heartbeat(1, "nbbo"), "undetermined"),
        (heartbeat(-1, "nbbo", "VIX"), "undetermined"),
        (heartbeat(-1, "book"), "undetermined"),
    ],
)
def test_a_quiet_series_is_usable_while_its_feed_is_live(sign_of_life, expected):
    assert outcome("nbbo", [*quiet_market(-3600), sign_of_life, cross()]) == expected


def test_a_stale_quote_proves_no_breach():
    assert outcome("nbbo", [*quiet_market(-3600), cross(call="60.00")]) == "undetermined"


@pytest.mark.parametrize(
    ("nanoseconds", "marginal"),
    [(-49_999_999, True), (-50_000_000, False), (50_000_000, True), (50_000_001, False)],
)
def test_marginal_within_the_clock_tolerance(nanoseconds, marginal):
    ts = after(0, nanoseconds)
    moves = [nbbo(ts, ask="50.20")] if nanoseconds < 0 else [nbbo(-1, ask="50.20"), nbbo(ts)]
    found = finding("nbbo", [*quiet_market(), *moves, cross()])
    assert (found.outcome, found.marginal) == ("fail", marginal)
    assert found.severity == ("medium" if marginal else "high")


def test_a_marginal_failure_says_when_it_would_have_passed():
    found = finding("nbbo", [*quiet_market(), nbbo(-0.02, ask="50.20"), cross()])
    assert found.reason.endswith("(marginal: it would have passed until 0.02 s earlier)")
    assert found.evidence["would_pass_at"] == "2021-01-06T10:59:59.979999999-05:00"


def test_marginal_needs_every_leg_to_pass_at_one_instant():
    call_falls, put_falls = nbbo(-0.01, ask="50.20"), nbbo(-1, PUT, "30.00", "30.10")
    put_rises = nbbo(0.01, PUT, "30.00", "30.60")
    events = [*quiet_market(), call_falls, put_falls, put_rises, cross()]
    assert not finding("nbbo", events).marginal


@pytest.mark.parametrize(("cancelled", "marginal"), [(0.05, True), (0.051, False)])
def test_a_customer_who_cancels_just_after_is_marginal(cancelled, marginal):
    events = [*clean_rfc(), order(), order(cancelled, status="cancelled")]
    found = finding("priority_customer", events)
    assert (found.outcome, found.marginal) == ("fail", marginal)


@pytest.mark.parametrize(
    ("orders", "expected"),
    [
        ([order(side="sell")], "fail"),
        ([order(0)], "fail"),
        ([order(after(0, 1))], "pass"),
        ([order(price="50.49")], "pass"),
        ([order(price="50.51")], "fail"),
        ([order(price="50.51", side="sell")], "pass"),
        ([order(price="50.49", side="sell")], "fail"),
        ([order(price="50.60", ranked_price="50.40")], "pass"),
        ([order(), order(-1, status="executed", quantity=1)], "fail"),
        ([order(awaiting_trigger=True)], "pass"),
        ([order(capacity="unknown")], "undetermined"),
        ([order(capacity="unknown", price="50.40")], "pass"),
        ([order(price="50.60", ranked_price="50.50")], "fail"),
        ([order(venue="BZX")], "pass"),
        ([order(series=HIGH_CALL)], "pass"),
        ([order(), order(-1, price="50.40")], "pass"),
        ([order(), order(0, status="executed", quantity=0)], "pass"),
        ([order(YESTERDAY)], "pass"),
        ([order(YESTERDAY, time_in_force="gtc")], "fail"),
        ([order(5 * YESTERDAY, time_in_force="gtc")], "fail"),
        ([order(YESTERDAY, time_in_force="gtc"), order(status="cancelled")], "pass"),
        *[([order(capacity=capacity)], "pass") for capacity in "UFBMNJLD"],
    ],
)
def test_priority_customer_orders(orders, expected):
    assert outcome("priority_customer", [*clean_rfc(), *orders]) == expected


@pytest.mark.parametrize(
    ("top", "expected"),
    [
        (book(), "pass"),
        (book(bid=None, ask=None), "pass"),
        (book(bid="50.50", bid_customer_size=0), "pass"),
        (book(bid="50.50", bid_customer_size=1), "fail"),
        (book(bid="50.50", ask_customer_size=0), "undetermined"),
        (book(bid="50.50", ask="50.50", bid_customer_size=0), "undetermined"),
        (book(bid="50.60", bid_customer_size=0), "undetermined"),
        (book(bid="50.60", bid_customer_size=1), "fail"),
        (book(ask="50.40", ask_customer_size=0), "undetermined"),
        (book(bid="50.50", ask="50.40", bid_customer_size=1), "undetermined"),
        (book(venue="BZX"), "undetermined"),
        (book(YESTERDAY), "undetermined"),
    ],
)
def test_the_book_alone(top, expected):
    assert outcome("priority_customer", [PUT_BOOK, top, cross()]) == expected


def test_a_book_is_stale_venue_by_venue():
    old = [book(-600), PUT_BOOK | {"ts": after(-600)}, cross()]
    assert outcome("priority_customer", [*old, heartbeat(-1, "book")]) == "pass"
    assert outcome("priority_customer", [*old, book(-1, venue="BZX")]) == "undetermined"


def test_a_customer_size_fails_even_if_the_orders_feed_shows_no_order():
    top = book(ask="50.50", ask_customer_size=2)
    assert outcome("priority_customer", [*clean_rfc(), top]) == "fail"


@pytest.mark.parametrize("check", ["priority_customer", "complex_book"])
@pytest.mark.parametrize(
    ("sign_of_life", "expected"),
    [
        (heartbeat(-1800), "pass"),
        (heartbeat(after(-1800, -1)), "undetermined"),
        (heartbeat(venue=None), "pass"),
        (order(series=HIGH_CALL, status="cancelled"), "pass"),
        (heartbeat(1), "undetermined"),
        (heartbeat(YESTERDAY), "undetermined"),
        (heartbeat(venue="BZX"), "undetermined"),
        (heartbeat(option_class="VIX"), "undetermined"),
        (order(YESTERDAY, series=HIGH_CALL, time_in_force="gtc"), "undetermined"),
    ],
)
def test_a_pass_needs_a_live_orders_feed(check, sign_of_life, expected):
    assert outcome(check, [sign_of_life, cross()]) == expected


def complex_order(price, call="buy", put="sell", ratios=(1, 1), capacity="F", **more):
    legs = [leg(PUT, put, ratio=ratios[1]), leg(CALL, call, ratio=ratios[0])]
    return order(legs=legs, price=price, capacity=capacity, **more)


def test_on_a_partial_feed_absence_proves_nothing_but_presence_does():
    for check, rival in (("priority_customer", order()), ("complex_book", complex_order("21"))):
        assert outcome(check, clean_rfc(), orders_feed_partial=True) == "undetermined"
        assert outcome(check, [*clean_rfc(), rival], orders_feed_partial=True) == "fail"


@pytest.mark.parametrize(
    ("rival", "firm", "customer"),
    [
        (complex_order("20.24"), "pass", "pass"),
        (complex_order("20.25"), "fail", "pass"),
        (complex_order("20.25", capacity="C"), "fail", "fail"),
        (complex_order("20.26"), "fail", "fail"),
        (complex_order("-20.26", "sell", "buy"), "pass", "pass"),
        (complex_order("-20.25", "sell", "buy"), "fail", "pass"),
        (complex_order("-20.24", "sell", "buy"), "fail", "fail"),
        (complex_order("60.74", ratios=(3, 3)), "pass", "pass"),
        (complex_order("60.75", ratios=(3, 3)), "fail", "pass"),
        (complex_order("-60.74", "sell", "buy", (3, 3)), "fail", "fail"),
        (complex_order("99", ratios=(2, 1)), "pass", "pass"),
        (complex_order("99", put="buy"), "pass", "pass"),
        (complex_order("99", venue="EDGX"), "pass", "pass"),
        (complex_order("99", status="cancelled"), "pass", "pass"),
    ],
)
def test_complex_book(rival, firm, customer):
    flipped_and_doubled = [leg(PUT, "buy", "30.25", 2), leg(CALL, "sell", "50.50", 2)]
    for shape in ({}, {"legs": flipped_and_doubled}):
        for capacity, expected in (("F", firm), ("C", customer)):
            crossed = cross(origin=party("ALFA", capacity=capacity), **shape)
            assert outcome("complex_book", [heartbeat(), rival, crossed]) == expected


def test_a_customer_contra_does_not_earn_the_tie():
    crossed = cross(contras=[party("BRVO", capacity="C")])
    assert outcome("complex_book", [complex_order("20.25"), crossed]) == "fail"


@pytest.mark.parametrize(
    ("call", "put", "expected"), [("1", "1", "pass"), ("0.01", "9", "pass"), ("0", "9", "fail")]
)
def test_only_a_leg_may_not_be_zero(call, put, expected):
    assert outcome("leg_price", [heartbeat(), cross(call=call, put=put)]) == expected


@pytest.mark.parametrize(
    ("market", "expected"),
    [
        ([order(capacity="M")], "undetermined"),  # the feed is live, but only for this firm
        ([order(capacity="M", price="50.60")], "fail"),
        ([order(capacity="M", price="50.55"), book(), PUT_BOOK], "undetermined"),
        ([order(capacity="M", price="50.40", side="sell")], "fail"),
        ([book(ask="50.50"), PUT_BOOK], "pass"),
        ([book(ask="50.40"), *quiet_market()], "fail"),
        ([book(ask="50.40", venue="BZX"), *quiet_market()], "pass"),
        ([nbbo(ask="50.40"), PUT_QUOTE], "undetermined"),
        ([nbbo(ask="50.40"), book(), PUT_BOOK], "pass"),
    ],
)
def test_a_leg_may_not_go_through_the_venue(market, expected):
    assert outcome("leg_price", [*market, cross()], orders_feed_partial=True) == expected


@pytest.mark.parametrize(
    ("clock", "counted"),
    [("08:00", {"all"}), ("11:00", {"all", "rth", "rth_curb"}), ("16:30", {"all", "rth_curb"})],
)
def test_an_order_counts_only_in_its_sessions(clock, counted):
    ts = new_york(f"2023-03-14T{clock}:00")
    for sessions in ("all", "rth", "rth_curb"):
        events = [order(ts - 1, sessions=sessions), cross(ts)]
        assert (outcome("priority_customer", events) == "fail") == (sessions in counted)


def test_a_gtc_order_rests_through_its_expiry_day():
    ts = new_york("2021-01-15T11:00:00")
    events = [order(time_in_force="gtc"), heartbeat(ts), cross(ts)]
    assert outcome("priority_customer", events) == "fail"


def test_the_evidence_shows_the_price_that_was_compared():
    slid = order(price="50.90", ranked_price="50.60")
    for check in ("priority_customer", "leg_price"):
        found = finding(check, [slid, cross()])
        assert "O1 (buy 5 at 50.60)" in found.reason
        assert found.evidence["legs"][0]["orders"][0]["compared_price"] == "50.60"


@pytest.mark.parametrize(("ts", "expected"), [(-120, "pass"), (after(-120, -1), "undetermined")])
def test_a_sample_ages_whatever_its_feed_does(ts, expected):
    assert outcome("nbbo", [nbbo(ts, sampled=True), PUT_QUOTE, cross()]) == expected


def test_a_failure_that_rests_on_a_sample_is_marginal():
    events = [nbbo(-30, ask="50.20", sampled=True), PUT_QUOTE]
    found = finding("nbbo", [*events, cross()])
    assert (found.outcome, found.marginal, found.evidence["sample_age"]) == ("fail", True, "30 s")
    assert not finding("nbbo", [*events, cross(put="31.00")]).marginal
    top = book(ask="50.40", ask_customer_size=1, sampled=True)
    assert all(finding(c, [top, cross()]).marginal for c in ("priority_customer", "leg_price"))


@pytest.mark.parametrize(
    ("origin", "resting", "expected"),
    [
        ("unknown", "F", "undetermined"),
        ("C", "unknown", "undetermined"),
        ("unknown", "C", "fail"),
        ("F", "unknown", "fail"),
    ],
)
def test_a_tie_with_an_unknown_capacity(origin, resting, expected):
    crossed = cross(origin=party("ALFA", capacity=origin))
    assert outcome("complex_book", [complex_order("20.25", capacity=resting), crossed]) == expected


def checks_of(crossed):
    return {check for _, check in outcomes(judge([crossed]))}


def test_checks_that_do_not_apply():
    def compress(*legs):
        return checks_of(cross(kind="compression", legs=list(legs)))

    listed, flex = leg(CALL, price="1"), leg(FLEX_CALL, price="1")
    every = compress(listed, leg(PUT, price="1"))
    assert every - compress(listed) == {"leg_price", "complex_book"}
    assert every - compress(flex, flex) == {"nbbo", "priority_customer", "complex_book"}
    assert every - compress(listed, flex) == {"complex_book"}
    forum, floor = (cross(kind="compression_forum", channel=c) for c in ("electronic", "floor"))
    assert checks_of(forum) - checks_of(floor) == {"priority_customer", "complex_book"}


@pytest.mark.parametrize("status", ["busted", "cancelled"])
def test_a_void_cross_has_no_findings(status):
    assert judge([cross(call="99"), cross(call="99", status=status, revision=1)]) == []
