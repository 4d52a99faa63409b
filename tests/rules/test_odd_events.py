"""Whatever the models accept, the rules judge: in words, and the same however it is batched."""

import json
import random
from itertools import groupby

import msgspec
import pytest

from cleancross.engine.view import MarketView
from cleancross.judging.batch import judge
from cleancross.model.built_in import cross_kinds
from cleancross.model.policy import Policy
from cleancross.rules import catalogue
from cleancross.rules.reads import Reads
from cleancross.rules.rulebook import Rulebook
from tests.cases.test_cases import CASES
from tests.rules.builders import ACME, FLEX_CALL, HIGH_CALL, HIGH_PUT, leg, position_list
from tests.support.events import (
    CALL,
    PUT,
    at,
    batch_of,
    book,
    cross,
    futures,
    heartbeat,
    nbbo,
    order,
    party,
)

SERIES = [CALL, PUT] * 4 + [HIGH_CALL, HIGH_PUT, FLEX_CALL, ACME]
PRICES = ["0", "0.0001", "0.01", "2.95", "2.99", "3.00", "3.05", "3.10", "3.20", "999999999.9999"]
FIRMS = ["ALFA", "BRVO", "CHLI"]


def odd_event(rng, number):
    pick = rng.choice
    ts = at(pick([0, 0, 60, 120, 86_400]) + pick([0, 0.01, 0.05, 1, 30]))
    venue, size = pick(["CBOE", "CBOE", "BZX"]), pick([1, 100, 2**31 - 1])
    legs = [
        leg(pick(SERIES), pick(["buy", "sell"]), pick(PRICES), pick([1, 1, 2, 2**31 - 1]))
        for _ in range(pick([1, 2, 2, 2, 4]))
    ]

    def someone():
        effects = pick([None, [pick(["open", "close"]) for _ in legs]])
        return party(
            pick(FIRMS),
            size,
            pick(["C", "M", "unknown"]),
            effects=effects,
            account=pick([None, "A"]),
        )

    entered = order(
        ts,
        f"O{number % 9}",
        pick(PRICES),
        venue=venue,
        status=pick(["resting", "resting", "executed", "cancelled"]),
        post_only=pick([True, False]),
        handling=pick(["slide", "cancel_back", "price_adjust"]),
        electronic_only=True,
        ranked_price=pick([None, *PRICES]),
        display_price=pick([None, *PRICES]),
        **({"legs": legs} if legs[1:] and venue == "CBOE" else {"side": legs[0]["side"]}),
    )
    crossed = cross(
        ts,
        f"X{number}",
        kind=pick(["rfc", *cross_kinds()]),
        channel=pick(["electronic", "floor"]),
        status=pick(["executed", "executed", "proposed"]),
        legs=legs,
        origin=someone(),
        contras=[someone() for _ in range(pick([0, 1, 1, 2]))],
        link_id=pick([None, "L1"]),
    )
    sides = {"buyer": pick([None, *FIRMS]), "seller": pick([None, *FIRMS])}
    contract = {
        "symbol": pick(["ESH1", "SPZ0001", "MESF9999", "VX53Z99"]),
        "price": pick(["-999999999.9999", "0", "3700"]),
        "reported_at": pick([None, "1990-01-01T00:00:00Z", "2199-12-31T23:59:59Z"]),
    }
    return pick(
        [
            *[entered, crossed] * 2,
            nbbo(ts, pick(SERIES), pick(PRICES), pick(PRICES), sampled=pick([True, False])),
            book(ts, CALL, pick(PRICES), pick(PRICES), venue, bid_customer_size=pick([None, 0, 1])),
            futures(ts, f"F{number}", size, link_id=pick([None, "L1"]), **sides, **contract),
            heartbeat(ts, pick(["orders", "nbbo", "book"])),
            position_list(pick(FIRMS), pick([None, size]), pick([None, -size]), ts),
        ]
    )


def findings_of(batches):
    with judge(map(batch_of, batches), Policy(), Rulebook()) as results:
        assert list(results.rejects()) == []
        return list(results.findings()), results.passes


@pytest.mark.parametrize("seed", range(20))
def test_odd_events(seed):
    rng = random.Random(seed)
    events = sorted((odd_event(rng, number) for number in range(120)), key=lambda e: e["ts"])
    findings, passes = findings_of([events])
    assert findings and all(found.reason and found.rule for found in findings)
    assert not [found.reason for found in findings if "broke" in found.reason]
    assert msgspec.msgpack.encode(findings)  # it refuses an integer of over 64 bits
    moments = [list(group) for _, group in groupby(events, key=lambda event: event["ts"])]
    assert findings_of(moments) == (findings, passes)


@pytest.mark.parametrize("kind", cross_kinds())
def test_the_widest_cross_has_findings_of_bounded_size(kind):
    most = 2**31 - 1
    legs = [leg(f"SPXW  210115C{n:05d}000", "buy", "999999999.001", most) for n in range(1, 1001)]
    sides = [party(f"FIRM{n}", most, effects=["close", "open"] * 500) for n in range(4)]
    wide = cross(kind=kind, legs=legs, origin=sides[0], contras=sides[1:])
    crowded = cross(1, "X2", kind=kind, contras=[party(f"FIRM{n}", most) for n in range(1000)])
    findings, _ = findings_of([[position_list("FIRM0", 1), wide, futures(), crowded]])
    assert {found.subject for found in findings} >= {"X1", "X2"}
    for found in findings:
        assert len(msgspec.msgpack.encode([found.reason, found.evidence])) < 20_000, found.check


QUESTIONS = {
    "nbbo": Reads.NBBO,
    "book": Reads.BOOK,
    "resting": Reads.ORDERS,
    "resting_complex": Reads.ORDERS,
    "orders_feed_live": Reads.ORDERS,
    "nearby": Reads.NEARBY,
    "penny": Reads.LISTING,
    "position_lists": Reads.POSITION_LISTS,
    "any_position_list": Reads.POSITION_LISTS,
    "futures": Reads.FUTURES,
    "crosses_on_link": Reads.FUTURES,
}


def test_each_check_reads_what_it_declares_and_no_more(monkeypatch):
    """Replay loads only what is declared, so an undeclared read would be silently wrong there."""
    asked, running = {}, []

    def note(name, question):
        def noting(view, *arguments):
            if running:
                asked[running[0]].add(QUESTIONS.get(name) or arguments[0])
            return question(view, *arguments)

        monkeypatch.setattr(MarketView, name, noting)

    def watch(number, judge_of_check):
        def watched(subject, market):
            running.append(number)
            try:
                return judge_of_check(subject, market)
            finally:
                running.clear()

        return watched

    for name in (*QUESTIONS, "latest_cross", "total_since"):
        note(name, getattr(MarketView, name))
    for number, check in enumerate(catalogue.ALL_CHECKS):
        asked[number] = set()
        monkeypatch.setitem(vars(check), "judge", watch(number, check.judge))
    for path in CASES:
        judge([batch_of(json.loads(path.read_text())["events"])], Policy(), Rulebook()).close()
    for seed in range(3):
        rng = random.Random(seed)
        findings_of([[odd_event(rng, number) for number in range(120)]])
    for number, check in enumerate(catalogue.ALL_CHECKS):
        assert asked[number] == {*check.reads, *filter(None, [check.earlier])}, check.name
