"""Post Only orders and ratios. Each BZX case is written as a buy and also run as a sell."""

from decimal import Decimal

import pytest

from tests.rules.builders import ACME, after, combo_legs, finding, leg, listing, new_york, outcome
from tests.support.events import CALL, PUT, book, nbbo, order

FEES = {"remove_fee": "0.50", "add_rebate": "0.50"}
SLID = {"ranked_price": "1.05", "display_price": "1.04"}
PRICES = ("price", "bid", "ask", "ranked_price", "display_price", "executed_price")


def mirrored(event):
    """The same market seen by a seller: every price is reflected around 1.25."""
    event = event | {k: str(Decimal("2.50") - Decimal(event[k])) for k in PRICES if event.get(k)}
    if "bid" in event:
        return event | {"bid": event["ask"], "ask": event["bid"]}
    return event | {"side": "sell"} if event["type"] == "order" else event


def both_ways(check, events, **policy):
    buying = outcome(check, events, "O1", **policy)
    assert outcome(check, list(map(mirrored, events)), "O1", **policy) == buying
    return buying


def offers(best="1.05", own="1.10", ts=-5):
    quotes = [nbbo(ts, ACME, "1.00", best), book(ts, ACME, "1.00", own, "BZX")]
    return [listing(True), *(quote for quote in quotes if quote["ask"] != "unknown")]


def bid(price, status="resting", ts=0, **more):
    fields = {"venue": "BZX", "series": ACME, "post_only": True, "capacity": "M"}
    return order(ts, price=price, status=status, **fields | more)


@pytest.mark.parametrize(
    ("price", "fields", "executed", "cancelled"),
    [
        ("1.06", FEES, "pass", "fail"),
        ("1.06", FEES | {"add_rebate": "0.5001"}, "fail", "pass"),
        ("1.05", FEES, "fail", "pass"),
        ("1.05", {}, "fail", "pass"),
        ("1.06", {}, "undetermined", "undetermined"),
        ("1.06", {"remove_fee": "0.50"}, "undetermined", "undetermined"),
        ("1.09", FEES | {"bulk": True}, "fail", "pass"),
        ("1.06", FEES | {"handling": "cancel_back"}, "pass", "fail"),
    ],
)
def test_reaching_bzxs_own_quote(price, fields, executed, cancelled):
    expected = {"executed": executed, "cancelled": cancelled, "rejected": "pass"}
    for status, result in (expected | {"resting": "fail"}).items():
        assert both_ways("post_only", [*offers(own="1.05"), bid(price, status, **fields)]) == result


def test_fees_come_from_the_order_and_else_from_the_settings():
    def taking(**fields):
        return [*offers(own="1.05"), bid("1.06", "executed", **fields)]

    assert both_ways("post_only", taking(), **FEES) == "pass"
    assert both_ways("post_only", taking(remove_fee="0.51"), **FEES) == "fail"
    assert both_ways("post_only", taking(remove_fee="0"), remove_fee=9, add_rebate=1) == "pass"


def test_improvement_is_measured_at_the_executed_price():
    events = [*offers(own="1.05"), bid("1.06", "executed", executed_price="1.06", **FEES)]
    assert both_ways("post_only", events) == "fail"


@pytest.mark.parametrize(("price", "expected"), [("1.14", "fail"), ("1.15", "pass")])
def test_a_mini_needs_ten_times_the_improvement(price, expected):
    events = [*offers(own="1.05"), bid(price, "executed", **FEES)]
    minis = [event | {"series": ACME.replace("ACME ", "ACME7")} for event in events]
    assert both_ways("post_only", minis) == expected


@pytest.mark.parametrize("fees", [FEES, {}])
def test_it_never_executes_through_a_better_away_price(fees):
    assert both_ways("post_only", [*offers(), bid("1.20", "executed", **fees)]) == "fail"
    assert both_ways("post_only", [*offers(), bid("1.20", "cancelled", **fees)]) == "pass"


@pytest.mark.parametrize(
    ("entered", "expected"),
    [
        (bid("1.05", **SLID), "pass"),
        (bid("1.09", bulk=True, **SLID), "pass"),
        (bid("1.09", ranked_price="1.04", display_price="1.04"), "fail"),
        (bid("1.09", ranked_price="1.05", display_price="1.03"), "fail"),
        (bid("1.09", display_price="1.05"), "fail"),
        (bid("1.09"), "undetermined"),
        (bid("1.09", display_price="1.04"), "undetermined"),
        (bid("1.09", "cancelled"), "fail"),
        (bid("1.09", "executed"), "fail"),
        (bid("1.05", "cancelled", handling="cancel_back"), "pass"),
        (bid("1.05", "rejected", handling="cancel_back"), "pass"),
        (bid("1.05", handling="cancel_back", **SLID), "fail"),
        (bid("1.04"), "pass"),
        (bid("1.04", ranked_price="1.04", display_price="1.04"), "pass"),
        (bid("1.04", display_price="1.03"), "fail"),
        (bid("1.04", "cancelled"), "pass"),
        (bid("1.04", "executed"), "fail"),
        (bid("1.09", "executed", venue="EDGX"), "absent"),
        (bid("1.09", "executed", post_only=False), "absent"),
    ],
)
def test_reaching_only_an_away_quote_or_none(entered, expected):
    assert both_ways("post_only", [*offers(), entered]) == expected


@pytest.mark.parametrize(
    ("listings", "shown", "expected"),
    [
        ([listing(True)], "2.99", "pass"),
        ([listing(False)], "2.95", "pass"),
        ([listing(False)], "2.90", "fail"),
        ([], "2.99", "undetermined"),
        ([], "2.90", "fail"),
    ],
)
def test_one_tick_below_three_dollars(listings, shown, expected):
    slid = bid("3.00", ranked_price="3.00", display_price=shown)
    assert outcome("post_only", [*listings, *offers("3.00", "3.20")[1:], slid], "O1") == expected


@pytest.mark.parametrize(
    ("market", "entered", "expected"),
    [
        (offers("unknown", "unknown"), bid("1.04"), "undetermined"),
        (offers("unknown"), bid("1.04"), "undetermined"),
        (offers(ts=-121), bid("1.04"), "undetermined"),
        (offers("0.99"), bid("0.95"), "undetermined"),
        (offers("unknown", "1.05"), bid("1.06", "executed", **FEES), "undetermined"),
        (offers("unknown", "1.05"), bid("1.05", "executed", **FEES), "fail"),
        (offers(own="unknown"), bid("1.08", **SLID), "undetermined"),
        (offers(own="unknown"), bid("1.08", "executed", **FEES), "undetermined"),
        (offers(own="unknown"), bid("1.08", display_price="1.08"), "fail"),
        (offers(own="unknown"), bid("1.04"), "pass"),
        (offers(None, None), bid("1.50"), "pass"),
    ],
)
def test_missing_quotes(market, entered, expected):
    assert both_ways("post_only", [*market, entered]) == expected


def test_an_order_does_not_see_quotes_of_its_own_instant():
    assert both_ways("post_only", [*offers(), *offers("1.02", "1.02", 0), bid("1.04")]) == "pass"


def test_only_the_first_state_is_judged():
    assert both_ways("post_only", [*offers(), bid("1.04"), bid("1.04", "executed", 9)]) == "pass"


@pytest.mark.parametrize(
    ("best", "own", "then", "expected"),
    [
        ("1.07", "1.07", [bid("1.08", "cancelled", 11)], "pass"),
        ("1.07", "1.07", [bid("1.08", "cancelled", after(11, 1))], "fail"),
        ("1.07", "1.07", [bid("1.08", "executed", 10.5)], "fail"),
        ("1.08", "1.08", [], "fail"),
        ("1.06", "1.07", [], "pass"),
        ("1.09", "1.09", [], "pass"),
        (None, None, [], "pass"),
        ("0.99", "1.07", [], "undetermined"),
        ("1.07", "1.07", [bid("1.08", "cancelled", 9)], "absent"),
    ],
)
def test_a_slid_order_when_the_nbbo_moves(best, own, then, expected):
    events = [*offers(), bid("1.08", **SLID), *offers(best, own, 10), *then]
    assert both_ways("post_only_resting", events) == expected


def test_a_slid_order_is_undetermined_once_the_book_is_stale():
    events = [*offers(), bid("1.08", **SLID), *offers("1.07", "unknown", 600)]
    assert both_ways("post_only_resting", events) == "undetermined"


@pytest.mark.parametrize(("time_in_force", "expected"), [("day", "absent"), ("gtc", "fail")])
def test_only_a_gtc_order_is_watched_the_next_day(time_in_force, expected):
    slid = bid("1.08", time_in_force=time_in_force, **SLID)
    events = [*offers(), slid, *offers("1.07", "1.07", 86_400)]
    assert both_ways("post_only_resting", events) == expected


def test_an_order_at_its_limit_is_not_watched():
    events = [*offers(), bid("1.04"), *offers("1.04", "1.04", 10)]
    assert both_ways("post_only_resting", events) == "absent"


def test_a_complex_post_only_order_may_execute_after_it_rests():
    def state(ts, status):
        return order(ts, legs=[leg(CALL), leg(PUT, "sell")], post_only=True, status=status)

    assert outcome("post_only", [state(0, "resting"), state(1, "executed")], "O1") == "pass"
    assert outcome("post_only", [state(0, "executed")], "O1") == "fail"


def spread(day, root, ratios, **more):
    legs = [one | {"ratio": n} for one, n in zip(combo_legs(root), ratios, strict=True)]
    return order(new_york(f"{day}T11:00:00"), legs=legs, **{"electronic_only": True} | more)


@pytest.mark.parametrize(
    ("entered", "expected"),
    [
        (spread("2021-01-06", "SPX", (1, 3)), "pass"),
        (spread("2021-01-06", "SPX", (9, 3)), "pass"),
        (spread("2021-01-06", "SPX", (10, 3)), "fail"),
        (spread("2021-01-06", "SPX", (1, 4), index_combo=True), "absent"),
        (spread("2021-01-06", "SPX", (1, 4), electronic_only=False), "absent"),
        (spread("2021-01-06", "SPX", (1, 4), venue="EDGX"), "absent"),
        (spread("2020-03-13", "SPX", (1, 4)), "fail"),
        (spread("2020-03-16", "SPX", (1, 25)), "pass"),
        (spread("2020-06-12", "VIX", (25, 1)), "pass"),
        (spread("2020-06-12", "VIX", (26, 1)), "fail"),
        (spread("2020-06-12", "ACME", (1, 4)), "fail"),
        (spread("2020-06-15", "VIX", (1, 4)), "fail"),
        (spread("2022-02-09", "SPX", (1, 4)), "fail"),
        (spread("2022-02-10", "SPX", (1, 4)), "absent"),
    ],
)
def test_complex_ratio(entered, expected):
    assert outcome("complex_ratio", [entered], "O1") == expected


def test_a_ratio_is_judged_by_the_day_it_was_entered():
    entered = spread("2020-06-12", "SPX", (1, 25), time_in_force="gtc")
    cancelled = spread("2020-06-15", "SPX", (1, 25), time_in_force="gtc", status="cancelled")
    assert outcome("complex_ratio", [entered, cancelled], "O1") == "pass"


@pytest.mark.parametrize(
    ("entered", "expected"),
    [
        (bid("1.09", ranked_price="1.04", display_price="1.04"), "pass"),
        (bid("1.09", **SLID), "fail"),
        (bid("1.05", display_price="1.04"), "undetermined"),
        (bid("1.09", "cancelled"), "fail"),
    ],
)
def test_price_adjust(entered, expected):
    assert both_ways("post_only", [*offers(), entered | {"handling": "price_adjust"}]) == expected


def test_each_change_of_limit_is_a_new_entry_and_a_later_fill_is_not():
    life = [*offers(), bid("1.04"), bid("1.03", ts=1)]
    assert both_ways("post_only", [*life, bid("1.03", "executed", 2)]) == "pass"
    assert both_ways("post_only", [*life, bid("1.04", "executed", 2)]) == "fail"


def cancel_back(price, status="resting", ts=0, **more):
    return bid(price, status, ts, **{"post_only": False, "handling": "cancel_back", **more})


@pytest.mark.parametrize(
    ("events", "expected"),
    [
        ([*offers(), cancel_back("1.04")], "pass"),
        ([*offers(), cancel_back("1.06")], "fail"),
        ([*offers(), cancel_back("1.09", **SLID)], "fail"),
        ([*offers(), cancel_back("1.06", "cancelled")], "pass"),
        ([*offers(), cancel_back("1.04"), cancel_back("1.05", ts=1)], "fail"),
        (
            [*offers(), cancel_back("1.04"), *offers("1.04", ts=1), cancel_back("1.04", ts=2)],
            "pass",
        ),
        ([*offers(), cancel_back("1.05", "executed", quantity=2)], "fail"),
        ([*offers(own="1.05"), cancel_back("1.05", "executed", quantity=2)], "undetermined"),
        ([*offers(own="1.05"), cancel_back("1.05", "executed", quantity=0)], "pass"),
        ([*offers("unknown"), cancel_back("1.05")], "undetermined"),
        ([*offers(), cancel_back("1.05", post_only=True)], "absent"),
        ([*offers(), cancel_back("1.05", venue="EDGX")], "absent"),
    ],
)
def test_cancel_back(events, expected):
    assert both_ways("cancel_back", events) == expected


def test_an_orders_failure_on_a_sample_is_marginal():
    samples = [event | {"sampled": True} for event in offers()]
    assert finding("cancel_back", [*samples, cancel_back("1.05")], "O1").marginal
    assert not finding("post_only", [*samples, bid("1.05", "executed", bulk=True)], "O1").marginal
