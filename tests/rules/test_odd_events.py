"""Whatever the models accept, the rules judge: in words, and the same however it is batched."""

import random
from itertools import groupby

import pytest

from cleancross.judging.batch import judge
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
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
PRICES = ["0", "0.0001", "0.01", "2.95", "2.99", "3.00", "3.05", "3.10", "3.20"]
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
        return party(pick(FIRMS), size, pick("CM"), effects=effects, account=pick([None, "A"]))

    entered = order(
        ts,
        f"O{number % 9}",
        pick(PRICES),
        venue=venue,
        status=pick(["resting", "resting", "executed", "cancelled"]),
        post_only=pick([True, False]),
        electronic_only=True,
        ranked_price=pick([None, *PRICES]),
        display_price=pick([None, *PRICES]),
        **({"legs": legs} if legs[1:] and venue == "CBOE" else {"side": legs[0]["side"]}),
    )
    crossed = cross(
        ts,
        f"X{number}",
        kind=pick(["rfc", "rfc", "compression", "compression_forum", "qcc"]),
        channel=pick(["electronic", "floor"]),
        status=pick(["executed", "executed", "proposed"]),
        legs=legs,
        origin=someone(),
        contras=[someone() for _ in range(pick([0, 1, 1, 2]))],
        link_id=pick([None, "L1"]),
    )
    sides = {"buyer": pick([None, *FIRMS]), "seller": pick([None, *FIRMS])}
    return pick(
        [
            *[entered, crossed] * 2,
            nbbo(ts, pick(SERIES), pick(PRICES), pick(PRICES)),
            book(ts, CALL, pick(PRICES), pick(PRICES), venue, bid_customer_size=pick([None, 0, 1])),
            futures(ts, f"F{number}", size, link_id=pick([None, "L1"]), **sides),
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
    moments = [list(group) for _, group in groupby(events, key=lambda event: event["ts"])]
    assert findings_of(moments) == (findings, passes)
