"""Events at the edge of every limit pass through the engine, the tape and the store unharmed."""

import json
import random
import time

import msgspec
import pytest

from cleancross.live.kafka.tape import Result, decode, encode
from cleancross.model.events import MAX_PARTS
from cleancross.model.prices import COUNT_LIMIT
from cleancross.model.times import DAY, EARLIEST, SECOND
from tests.engine.driver import Driver
from tests.support.events import at, clean_rfc, cross, futures, judge, party
from tests.support.stores import opened
from tests.support.workbench import Workbench

MESSAGE_BYTES = 2**20
ORDINARY = [
    *clean_rfc(),
    cross(3, "X2", call="51.40", link_id="L2"),
    futures(4, "F2", link_id="L2"),
]
# None is a series, firm, link or listing that the ordinary crosses use.
SERIES = [
    *("SPXW  210115C99999999", "SPXW  210115P99999999", "SPXW  210115C00000000"),
    *("SPX   000101P00000001", "SPX   991231C00000001", "SPX   991231P00000001"),
    *("4SPX  210115C00000001", "VIX   210120C99999999", "VIX   210120P99999999"),
    *("AAPL7 210115C00000001", "ZZZZZZ991231P99999999"),
]
NAMES = ["a", "0", "N" * 256, "\U0001f4a5" * 256, "\x01" * 255 + "x", "'\\\"%(x)s{}\n\0;--"]
COUNTS = [1, 2, 2_000_000_000, COUNT_LIMIT]
PRICES = ["0", "0.0001", "1.00", "999999999.9999"]
CAPACITIES = ["C", "M", "unknown"]


def edge_events(seed, count):
    dice = random.Random(seed)
    pick = dice.choice

    def when():
        far = [EARLIEST, EARLIEST + DAY, time.time_ns() // DAY * DAY + 360 * DAY]
        return pick(far) if dice.random() < 0.1 else at(0) + pick((-1, 0, 1, 2 * SECOND))

    def signed():
        return pick(("", "-")) + pick(PRICES)

    def legs(**more):
        if dice.random() < 0.5:
            first, ratio = pick((0, 4, 7)), pick(COUNTS)
            own = [(SERIES[first], "buy", ratio), (SERIES[first + 1], "sell", ratio)]
        else:
            count = pick((2, 3, 4, 4, 4, MAX_PARTS))
            own = [(pick(SERIES), pick(("buy", "sell")), pick(COUNTS)) for _ in range(count)]
        return [
            {"series": series, "side": side, "ratio": ratio} | {n: pick(v) for n, v in more.items()}
            for series, side, ratio in own
        ]

    def some_party(leg_count, number):
        firm = (f"{number}" if number else "") + pick(NAMES)
        effects = [pick(("open", "close")) for _ in range(leg_count)] if number < 3 else None
        fields = {"account": pick([*NAMES, None]), "effects": effects}
        return party(firm[:256], pick(COUNTS), pick(CAPACITIES), **fields)

    def some_cross():
        own = legs(price=PRICES)[: pick((1, MAX_PARTS, MAX_PARTS))]
        contras = [some_party(len(own), n) for n in range(pick((0, 1, 1, 1, 2, MAX_PARTS)))]
        return {
            "type": "cross",
            "cross_id": pick(NAMES),
            "kind": pick(("rfc", "rfc", "compression", "compression_forum", "qcc")),
            "venue": pick(("CBOE", "CBOE", "MIAX", "V" * 32)),
            "channel": pick(("electronic", "floor")),
            "legs": own,
            "origin": some_party(len(own), 0),
            "contras": contras,
            "link_id": pick([*NAMES[:3], None]),
            "status": pick(("executed", "executed", "executed", "proposed", "busted")),
            "revision": pick((0, dice.randrange(COUNT_LIMIT), COUNT_LIMIT)),
        }

    def some_futures():
        return {
            "type": "futures",
            "trade_id": pick(NAMES),
            "symbol": pick(("ESH1", "MESZ9999", "SPF0000", "VX53F00", "VXG1", "ZZZZZZZ9")),
            "quantity": pick(COUNTS),
            "price": signed(),
            "buyer": pick([*NAMES, None]),
            "seller": pick([*NAMES, None]),
            "link_id": pick([*NAMES[:3], None]),
            "revision": pick((0, dice.randrange(COUNT_LIMIT), COUNT_LIMIT)),
            "reported_at": pick((None, when())),
        }

    def some_order():
        simple = {"series": pick(SERIES), "side": pick(("buy", "sell")), "price": pick(PRICES)}
        prices = ("ranked_price", "display_price", "executed_price", "remove_fee", "add_rebate")
        return {
            "type": "order",
            "order_id": pick(NAMES),
            "venue": pick(("CBOE", "BZX")),
            "status": pick(("resting", "resting", "executed", "cancelled")),
            "quantity": pick([0, *COUNTS]),
            "capacity": pick(CAPACITIES),
            "firm": pick(NAMES),
            "time_in_force": pick(("day", "gtc")),
            "handling": pick(("slide", "cancel_back", "price_adjust")),
            **{flag: pick((True, False)) for flag in ("post_only", "electronic_only", "bulk")},
            **{name: pick((None, signed())) for name in prices},
            **(simple if dice.random() < 0.6 else {"legs": legs(), "price": signed()}),
        }

    def some_quote():
        quote = {"series": pick(SERIES), "bid": pick(PRICES), "ask": pick(PRICES)}
        quote["sampled"] = pick((True, False))
        if dice.random() < 0.5:
            return quote | {"type": "nbbo", "bid_size": pick([0, *COUNTS])}
        venue = pick(("CBOE", "BZX"))
        return quote | {"type": "book", "venue": venue, "ask_customer_size": pick([0, *COUNTS])}

    def some_list():
        quantities = (0, COUNT_LIMIT, -COUNT_LIMIT)
        positions = [{"series": pick(SERIES), "quantity": pick(quantities)} for _ in range(20)]
        return {"type": "position_list", "firm": pick(NAMES), "positions": positions}

    makers = [some_cross, some_cross, some_futures, some_order, some_quote, some_quote, some_list]
    return [pick(makers)() | {"ts": when()} for _ in range(count)]


def assert_sound(every_changes, findings):
    for changes in every_changes:
        assert decode(encode(Result(0, 0, changes)), Result).changes.findings == changes.findings
        assert [reject.reason for reject in changes.rejects if "also at" not in reject.reason] == []
        for said in (*changes.findings, *changes.alerts):
            assert len(msgspec.json.encode(said)) < MESSAGE_BYTES - 10_000
    ordinary = [finding for finding in findings if finding.subject in ("X1", "X2", "F1", "F2")]
    assert sorted(ordinary, key=repr) == sorted(judge(ORDINARY), key=repr)


@pytest.mark.parametrize("seed", range(4))
def test_the_engine_and_its_checkpoints(seed):
    events, run = [*edge_events(seed, 40), *ORDINARY], Driver()
    random.Random(seed).shuffle(events)
    run.step(*events[:25], to=1)
    run.step(*events[25:], to=70)
    assert_sound(run.changes, run.findings.values())
    assert sum(run.tally) == sum(event["type"] not in ("nbbo", "book") for event in events)


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(10, 13))
def test_the_tape_and_the_store(tmp_path, seed):
    events = edge_events(seed, 60)
    with opened(tmp_path / "store") as store:
        bench = Workbench(store)
        for some in (ORDINARY, events[:30], events[30:]):
            bench.send(*some)
            bench.settle()
        stored = store.column("SELECT body FROM current_findings")
    assert_sound(bench.changes, bench.findings)
    assert bench.tally.reconciles and bench.tally.read == len(events) + len(ORDINARY)
    sent = [msgspec.json.decode(msgspec.json.encode(finding)) for finding in bench.findings]
    assert sorted(map(json.loads, stored), key=repr) == sorted(sent, key=repr)


def test_a_cross_with_the_most_of_everything_fits_in_its_messages():
    leg = {"side": "buy", "price": "999999999.9999", "ratio": COUNT_LIMIT}
    legs = [leg | {"series": f"SPXW  200115C{n:08}"} for n in range(MAX_PARTS)]
    contras = [party(f"{n:03}" + "\x01" * 252 + "x", COUNT_LIMIT) for n in range(MAX_PARTS)]
    run = Driver()
    run.step(cross(0, "HUGE", legs=legs, contras=contras, link_id=None), *ORDINARY, to=70)
    assert_sound(run.changes, run.findings.values())
    assert run.outcomes["HUGE", "contra_quantity"] == "fail"
