"""Execute or cancel, and the nearest prices that would pass."""

import random
from decimal import Decimal
from itertools import product

import pytest

from cleancross.engine.clock import Clock
from cleancross.engine.engine import Engine
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from tests.rules.builders import FLEX_CALL, HIGH_CALL, HIGH_PUT, after, compression, leg
from tests.support.events import (
    CALL,
    PUT,
    batch_of,
    book,
    cross,
    heartbeat,
    judge,
    nbbo,
    order,
    party,
    quiet_market,
)

PRICE_CHECKS = ("nbbo", "priority_customer", "leg_price", "complex_book", "increment")
OTHER_CHECKS = [
    *("eligible", "expiry", "session", "contra_quantity", "combo", "minimum_size"),
    *("net_closing", "compression_list"),
]


def answer(events, **overrides):
    findings = judge(events, rulebook=Rulebook(overrides))
    (only,) = {found.answer for found in findings if found.subject == "X1"}
    return only


def proposed(**more):
    return cross(status="proposed", **more)


def test_a_clean_proposal_executes_without_futures_or_advisory_checks():
    same_account = party("ALFA", account="A")
    findings = judge([*quiet_market(), proposed(origin=same_account, contras=[same_account])])
    assert {found.check for found in findings} == {*PRICE_CHECKS, *OTHER_CHECKS[:5]}
    assert {(f.answer.decision, f.answer.prices) for f in findings} == {("execute", None)}


def test_a_cancel_names_prices_and_raises_no_alert():
    events = [*quiet_market(), proposed(call="51.40")]
    changes = Engine(Policy(), Rulebook()).step(batch_of(events), Clock.settled(after(0)))
    assert changes.alerts == []
    (given,) = {found.answer for found in changes.findings}
    assert (given.decision, given.prices) == ("cancel", ("51.00", "30.25"))
    assert "would trade at 51.40, 0.40 above the 51.00 offer" in given.reason


@pytest.mark.parametrize(
    ("events", "words"),
    [
        ([*quiet_market(), proposed(call="51.40", contras=[])], "would not help"),
        ([heartbeat(), nbbo(), proposed()], "while that data is missing"),
        ([*quiet_market()[1:], proposed()], "while that data is missing"),
        (
            [*quiet_market(), order(legs=[leg(CALL), leg(PUT, "sell")], price="21"), proposed()],
            "No leg prices would pass",
        ),
    ],
)
def test_when_no_prices_would_pass(events, words):
    given = answer(events)
    assert (given.decision, given.prices, words in given.reason) == ("cancel", None, True)


def test_a_check_that_is_off_sets_no_limit():
    events = [*quiet_market(), proposed(call="52.01")]
    assert answer(events, checks_off=["nbbo"]).prices == ("52.00", "30.25")


def test_flex_legs_are_only_rounded():
    flex = compression(status="proposed", legs=[leg(FLEX_CALL, price="7.127"), leg(PUT, price="9")])
    assert answer([*quiet_market(), flex], checks_off=OTHER_CHECKS).prices == ("7.13", "30.00")


def test_a_wide_four_leg_market_is_searched():
    series = (CALL, PUT, HIGH_CALL, HIGH_PUT)
    legs = [leg(s, side, "50.00") for s, side in zip(series, ["buy", "sell"] * 2, strict=True)]
    quotes = [nbbo(series=s, bid="45.00", ask="55.00") for s in series]
    events = [*quotes, order(legs=legs, price="2.00"), proposed(legs=legs)]
    prices = answer(events, checks_off=OTHER_CHECKS).prices
    assert sum(abs(Decimal(price) - 50) for price in prices) == Decimal("2.05")


def test_an_endless_search_stops_and_says_so():
    no_offers = [nbbo(ask=None), nbbo(series=PUT, bid="30.00", ask=None)]
    far = order(legs=[leg(CALL), leg(PUT, "sell")], price="900000")
    given = answer([*no_offers, far, proposed()])
    assert (given.prices, "No prices near these" in given.reason) == (None, True)


def dollars(cents):
    return str(Decimal(cents) / 100)


def random_market(rng):
    """A narrow market in one to three series, the legs to cross in it, and each leg's range."""
    series = (CALL, PUT, HIGH_CALL)[: rng.choice([1, 2, 2, 2, 3])]
    widest = {1: 25, 2: 9, 3: 4}[len(series)]
    scale = rng.choice([1, 1, 2])
    legs = [
        leg(s, rng.choice(["buy", "sell"]), ratio=scale * rng.choice([1, 1, 2])) for s in series
    ]
    events, ranges = [heartbeat()], []
    for number, symbol in enumerate(series):
        bid = rng.choice([0, 100, 295])
        ask = bid + rng.randint(1, widest)
        ranges.append(range(max(bid, 1), ask + 1))
        events.append(nbbo(series=symbol, bid=dollars(bid), ask=dollars(ask)))
        size = rng.choice([None, 0, 5])
        own_ask = dollars(ask - rng.choice([0, 0, 1]))
        events.append(book(-5, symbol, dollars(bid), own_ask, ask_customer_size=size))
        for side, prices in (("buy", ranges[-1][:3]), ("sell", ranges[-1][-3:])):
            if rng.random() < 0.3:
                fields = {
                    "series": symbol,
                    "side": side,
                    "capacity": rng.choice(["C", "M", "unknown"]),
                }
                events.append(order(-4, f"{side}{number}", dollars(rng.choice(prices)), **fields))
    for number in range(rng.randint(0, 2) if legs[1:] else 0):
        flip = rng.choice([{"buy": "sell", "sell": "buy"}, {"buy": "buy", "sell": "sell"}])
        theirs = [leg(one["series"], flip[one["side"]], ratio=one["ratio"] * 3) for one in legs]
        net = sum(
            rng.choice(prices) * one["ratio"] * (1 if one["side"] == "buy" else -1)
            for one, prices in zip(theirs, ranges, strict=True)
        )
        price, capacity = dollars(net + rng.choice([0, 0, 1])), rng.choice("CF")
        events.append(order(order_id=f"C{number}", legs=theirs, price=price, capacity=capacity))
    return events, legs, ranges


@pytest.mark.slow
def test_the_nearest_prices_agree_with_brute_force():
    """Every price inside the NBBO is sent as an executed cross, and the checks say which pass."""
    rulebook = Rulebook({"checks_off": OTHER_CHECKS})
    seen = []
    for seed in range(120):
        rng = random.Random(seed)
        events, legs, ranges = random_market(rng)
        fields = {
            "kind": rng.choice(["qcc", "compression"]),
            "origin": party("ALFA", capacity=rng.choice("CF")),
        }
        asked = [max(0, rng.choice(prices) + rng.choice([0, 0, -12, 3])) for prices in ranges]
        tried = {"X1": asked} | {str(cents): cents for cents in product(*ranges)}
        for name, cents in tried.items():
            priced = [one | {"price": dollars(c)} for one, c in zip(legs, cents, strict=True)]
            status = "proposed" if name == "X1" else "executed"
            events.append(cross(cross_id=name, legs=priced, status=status, **fields))
        findings = [f for f in judge(events, rulebook=rulebook) if f.subject_type == "cross"]
        refused = {found.subject for found in findings if found.outcome != "pass"}
        distances = {
            tuple(cents): sum(abs(c - a) for c, a in zip(cents, asked, strict=True))
            for name, cents in tried.items()
            if name not in refused
        }
        given = next(found.answer for found in findings if found.subject == "X1")
        assert (given.decision == "cancel") == ("X1" in refused), seed
        if given.decision == "cancel" and distances:
            suggested = tuple(int(Decimal(price) * 100) for price in given.prices)
            assert distances[suggested] == min(distances.values()), seed
        else:
            assert given.prices is None, seed
        seen.append((given.decision, given.prices is None))
    assert min(seen.count(kind) for kind in set(seen)) >= 10 and len(set(seen)) == 3
