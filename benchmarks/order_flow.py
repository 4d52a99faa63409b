"""Seeded new orders on BZX, half of them Post Only, with a few planted failures."""

import random
from collections.abc import Iterator
from dataclasses import dataclass

from benchmarks.market import SECOND, START, dollars, heartbeat
from benchmarks.pipeline import Message, message_of

_CLASS = "AAPL"
_SERIES = [
    f"{_CLASS}  2101{day:02}{right}{strike * 500:08}"
    for day in (8, 15, 22, 29)
    for strike in range(150, 400)
    for right in "CP"
]
_ORDERS_A_SECOND = 2_000
_BID, _ASK = 500, 520
_PLANT_EVERY = 1_000


@dataclass(frozen=True)
class OrderFlow:
    orders: int

    @property
    def failures(self) -> set[tuple[str, str]]:
        planted = ((f"O{number}", _planted(number)) for number in range(self.orders))
        return {(name, check) for name, check in planted if check}

    def messages(self) -> Iterator[Message]:
        return (message_of(event, _CLASS) for event in self._events())

    def _events(self) -> Iterator[dict[str, object]]:
        rng = random.Random(1)
        yield {"type": "listing", "ts": START, "class": _CLASS, "penny": True}
        for series in _SERIES:
            quote = {"ts": START, "series": series, "bid": dollars(_BID), "ask": dollars(_ASK)}
            yield {"type": "nbbo", **quote}
            yield {"type": "book", "venue": "BZX", **quote}
        for number in range(self.orders):
            ts = START + (number + 1) * SECOND // _ORDERS_A_SECOND
            if number % _ORDERS_A_SECOND == 0:
                yield from (heartbeat(ts, feed, _CLASS) for feed in ("nbbo", "book"))
            side, price = rng.choice([("buy", _BID - 5 * rng.randrange(20)), ("sell", _ASK + 5)])
            if planted := _planted(number):
                # Off the nickel tick, or resting although it locks the venue's own offer.
                side, price = "buy", _BID - 1 if planted == "increment" else _ASK
            yield {
                "type": "order",
                "ts": ts,
                "order_id": f"O{number}",
                "venue": "BZX",
                "status": "resting",
                "series": rng.choice(_SERIES),
                "side": side,
                "price": dollars(price),
                "quantity": rng.randrange(1, 100),
                "capacity": "M",
                "firm": "ALFA",
                "post_only": number % 2 == 1,
            }


def _planted(number: int) -> str | None:
    return {0: "increment", 1: "post_only"}.get(number % _PLANT_EVERY)
