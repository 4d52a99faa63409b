"""Writes `mid_flight`. Run it with release 0.1, from the root of that release's checkout."""

from pathlib import Path

import msgspec

from cleancross.engine import checkpoint
from cleancross.engine.clock import Clock
from cleancross.engine.engine import Engine
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from tests.support.events import at, batch_of, book, cross, futures, nbbo, order, quiet_market

APPLE = {"series": "AAPL  210115C00130000"}
SLID = {"venue": "BZX", "post_only": True, "ranked_price": "1.10", "display_price": "1.05"}
EVENTS = [
    *quiet_market(),
    cross(call="51.40"),  # in breach, with its alert raised
    futures(),
    cross(1, "OPEN", link_id="L2"),  # its futures window is open
    order(2, "PART", "50.60", status="executed", quantity=2),  # a customer's, partly filled
    order(9, "WAITING", "40.01"),  # ahead of the clock
    nbbo(bid="1.00", ask="1.10", **APPLE),
    book(bid="1.00", ask="1.30", venue="BZX", **APPLE),
    order(0, "SLID", "1.20", **APPLE, **SLID),  # watched
]

engine = Engine(Policy(), Rulebook())
engine.step(batch_of(EVENTS), Clock.at(at(5)))
engine.step(batch_of([nbbo(-1, bid="1.00", ask="1.10", **APPLE)]), Clock.at(at(5)))  # a request
Path(__file__).with_suffix("").write_bytes(msgspec.msgpack.encode(checkpoint.save(engine)))
