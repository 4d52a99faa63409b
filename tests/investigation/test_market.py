"""The market that a page draws is the one that the subject was judged against."""

import pytest

from cleancross.investigation import surroundings
from cleancross.investigation.charts import leg_charts
from cleancross.investigation.lookup import NotFound, resolve
from tests.support.events import CALL, PUT, at, book, cross, futures, nbbo, order, quiet_market

YESTERDAY = -86_400


def table(market):
    return market.cells(market.steps[market.home])


def test_the_opening_state_has_what_still_rests_and_the_last_quote(desk):
    desk.load(
        [
            nbbo(YESTERDAY, PUT, "1.00", "2.00"),
            nbbo(-100, bid="49.00"),
            nbbo(-50, bid="49.50", bid_size=3),
            nbbo(-50, bid="49.60", bid_size=4),
            book(-50, bid_customer_size=7),
            book(-50, venue="EDGX", bid="10.00"),
            order(YESTERDAY, "GTC", "50.10", time_in_force="gtc"),
            order(YESTERDAY, "DAY", "50.20"),
            order(-90, "GONE", "50.30"),
            order(-80, "GONE", "50.30", status="cancelled"),
            order(-70, "FIRM", "50.40", capacity="F"),
            order(-70, "AWAY", "50.40", venue="EDGX"),
            cross(),
        ]
    )
    assert table(desk.investigation("X1").market) == [
        *("49.60 x 4", "51.00", "50.00 (customers 7)", "51.00", "buy 5 at 50.10 (GTC)"),
        *("not quoted", "not quoted", "unknown", "unknown", "none seen"),
        "none seen",
    ]


def test_partly_filled_slid_and_session_limited_orders_are_shown_as_they_were_judged(desk):
    curb = "2023-01-05T16:30:00-05:00"
    series = "SPXW  230120C03700000"
    own = {"ts": "2023-01-05T15:00:00-05:00", "series": series}
    legs = [{"series": series, "side": "buy", "price": "50.50"}]
    desk.load(
        [
            order(order_id="PART", status="executed", price="51.00", ranked_price="50.40", **own),
            order(order_id="FULL", status="executed", quantity=0, **own),
            order(order_id="STOP", awaiting_trigger=True, **own),
            order(order_id="RTH", sessions="rth", **own),
            order(order_id="WHO", price="50.00", capacity="unknown", sessions="rth_curb", **own),
            cross(curb, kind="compression", legs=legs),
        ]
    )
    market = desk.investigation("X1").market
    assert table(market)[4].split("; ") == [
        "buy 5 at 50.40 (PART, partly filled, limit 51.00)",
        "buy 5 at 50.00 (WHO, Capacity unknown)",
        "buy 5 at 50.50 (RTH, not in this session)",
    ]
    assert market.steps[market.home].legs[series].customer_prices == {504_000, 500_000}


def test_a_sample_gives_its_age_and_any_order_that_a_leg_went_through_is_listed(desk):
    makers = [order(-70, "THROUGH", "50.60", capacity="M"), order(-70, "AT", 50.5, capacity="M")]
    desk.load([nbbo(-90, sampled=True), book(0, sampled=True), *makers, cross()])
    market = desk.investigation("X1").market
    assert table(market)[1:3] == ["51.00 (sampled 90 s earlier)", "50.00 (a sample)"]
    assert [s.event.order_id for s in market.steps if s.event.type == "order"] == ["THROUGH"]


def test_futures_near_a_cross_name_its_firms_in_any_letter_case(desk):
    desk.load(
        [
            cross(),
            futures(900, link_id=None),
            futures(30, "F2", link_id=None, buyer="brvo", seller=None),
        ]
    )
    ref = resolve(desk.store, "X1")
    near = surroundings.trades_near(desk.store, ref, desk.investigation("X1").event, 60 * 10**9)
    assert [record.event.trade_id for record in near] == ["F2"]


def test_a_cross_sees_the_quote_of_its_own_instant_and_an_order_does_not(desk):
    desk.load([*quiet_market(), nbbo(0, ask="50.60"), cross(), order(0, "O1", "50.123")])
    assert table(desk.investigation("X1").market)[1] == "50.60"
    assert table(desk.investigation("O1").market)[1] == "51.00"


def test_a_dense_market_narrows_the_view_and_leaves_out_nothing_inside_it(desk, monkeypatch):
    monkeypatch.setattr(surroundings, "EVENTS_A_SIDE", 5)
    quotes = [nbbo(n / 100, bid_size=n + 100) for n in range(-99, 100, 2)]
    desk.load([*quotes, nbbo(-60, PUT, "30.00", "30.60"), cross()])
    market = desk.investigation("X1").market
    sizes = [step.event.bid_size for step in market.steps if step.event.type == "nbbo"]
    assert sizes == [None, *range(89, 110, 2)]
    assert table(market)[5:7] == ["30.00", "30.60"]
    assert "Narrowed to" in desk.page_of("X1").text


def test_a_trade_through_the_offer_is_drawn_above_it(desk):
    desk.load([*quiet_market(), cross(call="51.40"), futures()])
    call, put = leg_charts(desk.investigation("X1").market)
    offer = float(call.ask.split()[1].partition("H")[0])
    assert (call.series, call.outside, put.outside) == (CALL, True, False)
    assert call.y < offer


def test_the_page_is_of_the_highest_revision_and_a_bust_says_so(desk):
    desk.load([*quiet_market(), cross(call="51.40"), futures()])
    desk.load([cross(1, call="51.50", revision=1)])
    assert desk.investigation("X1").market.prices[CALL] == 515_000
    desk.load([cross(1, status="busted", revision=2)])
    text = desk.page_of("X1").text
    assert all(said in text for said in ("It was busted", "alert withdrawn", "3. Withdrawn"))


def test_an_order_is_shown_at_any_event_of_its_life(desk):
    ended = order(500, price="50.123", status="cancelled")
    desk.load([*quiet_market(), order(0, price="50.123"), nbbo(400, ask="55.00"), ended])
    later = desk.investigation("O1", at=str(at(500))).market
    assert (table(later)[1], table(later)[4]) == ("55.00", "none seen")


def test_an_orders_page_lists_its_own_passes_and_no_other_orders(desk):
    bzx = {"venue": "BZX", "post_only": True, "capacity": "M"}
    # Only another series shows that the feeds are still alive.
    market = [
        *quiet_market(-500),
        book(-500, venue="BZX"),
        nbbo(-9, PUT),
        book(-9, PUT, venue="BZX"),
    ]
    desk.load([*market, order(0, "GOOD", "50.10", **bzx), order(0, "BAD", "50.123")])
    good = {finding.check: finding.outcome for finding in desk.investigation("GOOD").conditions}
    assert good == {"increment": "pass", "post_only": "pass"}
    assert [finding.outcome for finding in desk.investigation("BAD").conditions] == ["fail"]
    assert "pass post_only: " in desk.run("investigate", "GOOD").output


def test_a_quiet_series_is_shown_over_a_wider_span_unless_one_is_chosen(desk):
    desk.load([*(nbbo(ts) for ts in (-50, -30, 30, 50)), cross()])
    assert desk.investigation("X1").market.until == at(60)
    assert desk.investigation("X1", span=1).market.until == at(1)


def test_an_id_that_repeats_must_be_narrowed_unless_it_is_one_gtc_order(desk):
    gtc = {"order_id": "G", "price": "50.123", "time_in_force": "gtc"}
    desk.load([cross(), cross(YESTERDAY), order(YESTERDAY, **gtc), order(0, quantity=1, **gtc)])
    with pytest.raises(NotFound, match="names 2 subjects"):
        resolve(desk.store, "X1")
    assert "2021-01-05 11:00" in desk.run("investigate", "X1", "--day", "2021-01-05").output
    investigation = desk.investigation("G")
    assert (len(investigation.records), [f.check for f in investigation.findings]) == (
        2,
        ["increment"],
    )
