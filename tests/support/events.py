"""Builders for events as producers send them, around one clean RFC at 11:00 on 2021-01-06."""

import json

from cleancross.judging.batch import judge as judge_batches
from cleancross.live.sequencer.message_reader import MessageReader
from cleancross.model.json_batches import JsonReader
from cleancross.model.policy import Policy
from cleancross.model.records import Place
from cleancross.model.times import SECOND, parse_time
from cleancross.rules.rulebook import Rulebook

CALL = "SPXW  210115C03700000"
PUT = "SPXW  210115P03700000"
ELEVEN = parse_time("2021-01-06T11:00:00-05:00")


def at(seconds):
    """Seconds from 11:00. Text, and integers that are already times, pass through."""
    if isinstance(seconds, str) or seconds > 10**17:
        return seconds
    return ELEVEN + round(seconds * SECOND)


def nbbo(ts=-5, series=CALL, bid="50.00", ask="51.00", **more):
    return {"type": "nbbo", "ts": at(ts), "series": series, "bid": bid, "ask": ask, **more}


def book(ts=-5, series=CALL, bid="50.00", ask="51.00", venue="CBOE", **more):
    return {**nbbo(ts, series, bid, ask, **more), "type": "book", "venue": venue}


def heartbeat(ts=-10, feed="orders", option_class="SPX", venue="CBOE"):
    return {"type": "heartbeat", "ts": at(ts), "feed": feed, "class": option_class, "venue": venue}


def order(ts=-4, order_id="O1", price="50.50", **more):
    simple = {} if "legs" in more else {"series": CALL, "side": "buy"}
    fields = {"venue": "CBOE", "status": "resting", "capacity": "C", "quantity": 5, **simple}
    return {"type": "order", "ts": at(ts), "order_id": order_id, "price": price, **fields, **more}


def party(firm, quantity=100, capacity="M", **more):
    return {"firm": firm, "capacity": capacity, "quantity": quantity, **more}


def cross(ts=0, cross_id="X1", call="50.50", put="30.25", quantity=100, **more):
    return {
        "type": "cross",
        "ts": at(ts),
        "cross_id": cross_id,
        "kind": "rfc",
        "venue": "CBOE",
        "legs": [
            {"series": CALL, "side": "buy", "price": call},
            {"series": PUT, "side": "sell", "price": put},
        ],
        "origin": party("ALFA", quantity),
        "contras": [party("BRVO", quantity)],
        "link_id": "L1",
        **more,
    }


def futures(ts=2, trade_id="F1", quantity=200, **more):
    fields = {"symbol": "ESH1", "price": "3720.25", "buyer": "BRVO", "seller": "ALFA"}
    identity = {"type": "futures", "ts": at(ts), "trade_id": trade_id, "link_id": "L1"}
    return {**identity, "quantity": quantity, **fields, **more}


def quiet_market(ts=-5):
    return [heartbeat(ts), nbbo(ts), nbbo(ts, PUT, "30.00", "30.60")]


def clean_rfc():
    return [*quiet_market(), cross(), futures()]


def _raw(event):
    return event if isinstance(event, bytes) else json.dumps(event).encode()


def batch_of(events, source="events"):
    return JsonReader().read(list(map(_raw, events)), lambda index: Place(source, index + 1))


def orders_batch(events):
    """As read from the orders topic, with its orders in columns."""
    return MessageReader("orders", "orders", 0).read(list(map(_raw, events)), range(len(events)))


def judge(events, policy=None, rulebook=None):
    """The final findings. A record that is refused fails the test."""
    with judge_batches([batch_of(events)], policy or Policy(), rulebook or Rulebook()) as results:
        assert list(results.rejects()) == []
        return list(results.findings())


def outcomes(findings):
    return {(finding.subject, finding.check): finding.outcome for finding in findings}
