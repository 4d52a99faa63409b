"""A seeded SPX market whose NBBO verdicts are known without judging it.

Every leg trades at the bid, at the offer or one tick outside, and each quote moves, so a contestant
that picks any quote but the right one gets verdicts wrong.
"""

import json
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import date, timedelta
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from benchmarks.measure import BenchmarkFailed

SECOND = 10**9
MILLISECOND = 10**6
START = 1_609_945_200 * SECOND  # 10:00 in New York on 2021-01-06
TICK = 10  # cents
BREACH_SHARE = 0.1

_EXPIRIES = [date(2021, 1, 8) + timedelta(weeks=week) for week in range(40)]
_STRIKES = range(3075, 4325, 5)
SYMBOLS = [
    f"SPXW  {expiry:%y%m%d}{right}{strike * 1000:08}"
    for expiry in _EXPIRIES
    for strike in _STRIKES
    for right in "CP"
]

Event = dict[str, Any]
Column = NDArray[np.int64]


def dollars(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02}"


def to_json(event: Event) -> bytes:
    return json.dumps(event, separators=(",", ":")).encode()


def heartbeat(ts: int, feed: str, option_class: str = "SPX") -> Event:
    return {"type": "heartbeat", "ts": ts, "feed": feed, "class": option_class}


def rfc(ts: int, name: str, call: int, prices: list[int]) -> tuple[Event, Event]:
    """A combo in series `call` and its put, and the futures trade that backs it."""
    legs = [
        {"series": SYMBOLS[call + leg], "side": side, "price": dollars(prices[leg])}
        for leg, side in enumerate(("buy", "sell"))
    ]
    origin, contra = ({"firm": f, "capacity": "M", "quantity": 100} for f in ("ALFA", "BRVO"))
    cross = {"type": "cross", "ts": ts, "cross_id": name, "kind": "rfc", "venue": "CBOE"}
    cross |= {"legs": legs, "origin": origin, "contras": [contra], "link_id": name}
    futures = {"type": "futures", "ts": ts, "trade_id": name, "symbol": "ESH1", "quantity": 200}
    futures |= {"price": "3700.25", "buyer": "BRVO", "seller": "ALFA", "link_id": name}
    return cross, futures


@dataclass(frozen=True)
class Second:
    """A second's quotes, with prices in cents, and the cross that follows them."""

    ts: Column
    series: Column  # positions in SYMBOLS
    bid: Column
    ask: Column
    bid_size: Column
    ask_size: Column
    cross: Event
    futures: Event
    outcome: str

    @property
    def heartbeats(self) -> list[Event]:
        ts = self.cross["ts"] + MILLISECOND
        return [heartbeat(ts, feed) for feed in ("nbbo", "book", "orders", "futures")]

    def json_quotes(self) -> list[bytes]:
        columns = (self.ts, self.series, self.bid, self.ask, self.bid_size, self.ask_size)
        return [
            b'{"type":"nbbo","ts":%d,"series":"%s","bid":"%d.%02d","ask":"%d.%02d",'
            b'"bid_size":%d,"ask_size":%d}'
            % (ts, SYMBOLS[series].encode(), *divmod(bid, 100), *divmod(ask, 100), bids, asks)
            for ts, series, bid, ask, bids, asks in zip(*(c.tolist() for c in columns), strict=True)
        ]


@dataclass(frozen=True)
class Market:
    seconds: int
    quotes_a_second: int = 10_000
    seed: int = 1

    @property
    def quotes(self) -> int:
        return self.seconds * self.quotes_a_second

    @cached_property
    def verdicts(self) -> dict[str, str]:
        return {second.cross["cross_id"]: second.outcome for second in self}

    def check(self, contestant: str, verdicts: dict[str, str]) -> None:
        wrong = sorted({name for name, _ in verdicts.items() ^ self.verdicts.items()})
        if wrong:
            raise BenchmarkFailed(
                f"{contestant} has {len(wrong)} of {self.seconds} NBBO verdicts wrong or missing, "
                f"such as {wrong[0]}: {verdicts.get(wrong[0])}, not {self.verdicts.get(wrong[0])}"
            )

    def __iter__(self) -> Iterator[Second]:
        rng, count = np.random.default_rng(self.seed), self.quotes_a_second
        strike = np.tile(np.repeat(_STRIKES, 2), len(_EXPIRIES))
        weeks = np.repeat(np.arange(1, len(_EXPIRIES) + 1), 2 * len(_STRIKES))
        sign = np.tile([1, -1], len(SYMBOLS) // 2)
        # Near strikes and expiries are quoted the most.
        activity = 1 / (1 + np.abs(strike - 3700) / 100) / np.sqrt(weeks)
        draws = np.repeat(np.arange(len(SYMBOLS)), np.ceil(activity * 100).astype(int))
        last = np.zeros((2, len(SYMBOLS)), np.int64)
        index = 3700.0
        for number in range(self.seconds):
            index += rng.normal(0, 0.25)
            series = rng.choice(draws, count)
            opening = np.arange(number * count, min((number + 1) * count, len(SYMBOLS)))
            series[: len(opening)] = opening
            width = 40 * np.sqrt(weeks[series])
            value = width * np.logaddexp(0, sign[series] * (index - strike[series]) / width)
            bid = (np.round(value * 100 / TICK).astype(int) + rng.integers(2, 6, count)) * TICK
            ask = bid + rng.integers(2, 9, count) * TICK
            last[:, series] = bid, ask
            # The cross has a millisecond to itself, since some peers keep no finer time.
            begins = START + number * SECOND
            ts = begins + np.sort(rng.integers(0, 990 * MILLISECOND, count))
            call = int(rng.choice(series)) // 2 * 2
            sides = rng.integers(0, 2, 2)
            prices = last[sides, [call, call + 1]]
            breach, leg = rng.random() < BREACH_SHARE, rng.integers(2)
            prices[leg] += breach * (TICK if sides[leg] else -TICK)
            trades = rfc(begins + 995 * MILLISECOND, f"X{number}", call, prices.tolist())
            sizes = rng.integers(1, 250, (2, count))
            yield Second(ts, series, bid, ask, *sizes, *trades, "fail" if breach else "pass")


# Each series is quoted once. A run on this much stands for start-up and shut-down.
OPENING = Market(seconds=2)
