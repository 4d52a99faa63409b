"""Seeded order events on BZX, half of them Post Only, with a few planted failures."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from random import Random

import numpy as np

from benchmarks.market import SECOND, START, dollars, heartbeats, messages_of, moments, to_json
from benchmarks.topics import Messages

CLASS = "AAPL"
_SERIES = [
    f"{CLASS}  2101{day:02}{right}{strike * 500:08}"
    for day in (8, 15, 22, 29)
    for strike in range(150, 400)
    for right in "CP"
]
_BID, _ASK = 500, 520
_PRICES = {
    "buy": [dollars(_BID - 5 * ticks) for ticks in range(20)],
    "sell": [dollars(_ASK + 5 * ticks) for ticks in range(20)],
}
# A bid off the nickel tick, and a Post Only bid that rests although it locks the venue's own offer.
_PLANTS = {0: ("increment", dollars(_BID - 1)), 1: ("post_only", dollars(_ASK))}
_CUSTOMER_SHARE = 0.1
_REPLACE_SHARE = 0.3
_BOOK_DEPTH = 20_000  # resting orders at which cancels keep up with new orders
_EVENT = (
    '{"type":"order","ts":%d,"status":"%s","price":"%s","quantity":%d,'
    '"order_id":"O%d","venue":"BZX","series":"%s","side":"%s","capacity":"%s","firm":"ALFA",'
    '"post_only":%s}'
)

# An order's number, series, side, capacity and Post Only flag.
Identity = tuple[int, str, str, str, str]


@dataclass
class OrderFlow:
    """New orders, replaces and cancels. With `all_rest`, only new orders."""

    seconds: int
    events_a_second: int = 2_000
    all_rest: bool = False
    plant_every: int = 1_000  # new orders; an even number
    failures: set[tuple[str, str]] = field(default_factory=set)  # of the seconds taken so far

    @property
    def events(self) -> int:
        return self.seconds * self.events_a_second

    def json_messages(self) -> Iterator[Messages]:
        return (messages for second in self for messages in second)

    def __iter__(self) -> Iterator[list[Messages]]:
        """Each second's messages."""
        self._random, self._entered = Random(1), 0
        self._open: list[tuple[Identity, str]] = []
        rng = np.random.default_rng(1)
        for second in range(self.seconds):
            begins = START + second * SECOND
            times = (begins + moments(rng, self.events_a_second) + 1).tolist()
            orders = Messages("orders", CLASS, [self._event(ts).encode() for ts in times])
            closing = messages_of(heartbeats(begins + SECOND - 1, CLASS), CLASS)
            yield [*([] if second else _opening()), orders, *closing]

    def _event(self, ts: int) -> str:
        random, book = self._random, self._open
        draw = random.random()
        cancel_share = (1 - _REPLACE_SHARE) * min(0.3 + 0.2 * len(book) / _BOOK_DEPTH, 0.9)
        if self.all_rest or not book or draw > _REPLACE_SHARE + cancel_share:
            return self._new(ts)
        position = random.randrange(len(book))
        identity, price = book[position]
        if draw < _REPLACE_SHARE:
            price = random.choice(_PRICES[identity[2]])
            book[position] = identity, price
            return _EVENT % (ts, "resting", price, random.randrange(1, 100), *identity)
        book[position] = book[-1]
        book.pop()
        return _EVENT % (ts, "cancelled", price, 0, *identity)

    def _new(self, ts: int) -> str:
        random, number = self._random, self._entered
        self._entered += 1
        side = random.choice(("buy", "sell"))
        price = random.choice(_PRICES[side])
        if plant := _PLANTS.get(number % self.plant_every):
            side, (check, price) = "buy", plant
            self.failures.add((f"O{number}", check))
        capacity = "C" if random.random() < _CUSTOMER_SHARE else "M"
        identity = number, random.choice(_SERIES), side, capacity, ("false", "true")[number % 2]
        if not plant:
            self._open.append((identity, price))
        return _EVENT % (ts, "resting", price, random.randrange(1, 100), *identity)


def _opening() -> list[Messages]:
    top = {"ts": START, "bid": dollars(_BID), "ask": dollars(_ASK)}
    nbbo = [to_json({"type": "nbbo", "series": series, **top}) for series in _SERIES]
    book = [to_json({"type": "book", "venue": "BZX", "series": s, **top}) for s in _SERIES]
    listing = messages_of([{"type": "listing", "ts": START, "class": CLASS, "penny": True}], CLASS)
    return [*listing, Messages("nbbo", CLASS, nbbo), Messages("book", CLASS, book)]
