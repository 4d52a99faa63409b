"""A seeded SPX market whose NBBO verdicts are known without judging it.

Every leg trades at the bid, at the offer or one tick outside, and each quote moves, so a contestant
that picks any quote but the right one gets verdicts wrong.
"""

import json
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, replace
from datetime import date, timedelta
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, Self

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
import pyarrow.parquet as pq
from numpy.typing import NDArray

from benchmarks.bench import cached_input
from benchmarks.measure import BenchmarkFailed
from benchmarks.topics import Messages
from cleancross.model.events import TOPICS

SECOND = 10**9
MILLISECOND = 10**6
DAY = date(2021, 1, 6)
START = 1_609_943_460 * SECOND  # 09:31 in New York that day
FEEDS = ("nbbo", "book", "orders", "futures")
VENUE = "CBOE"

_TICK = 10  # cents
_BREACH_SHARE = 0.1
_BOOK_SHARE = 8  # one quote in so many
_BURST = 20 * MILLISECOND  # once a second, at ten times the mean rate
_QUOTING = 990 * MILLISECOND  # the cross has the rest of the second: some peers keep no finer time
_SECONDS_A_ROW_GROUP = 100
_EXPIRIES = [date(2021, 1, 8) + timedelta(weeks=week) for week in range(40)]
_STRIKES = range(3075, 4325, 5)
SYMBOLS = [
    f"SPXW  {expiry:%y%m%d}{right}{strike * 1000:08}"
    for expiry in _EXPIRIES
    for strike in _STRIKES
    for right in "CP"
]
_SYMBOLS = pa.array(SYMBOLS)

Event = dict[str, Any]
Column = NDArray[np.int64]


def dollars(cents: int) -> str:
    return f"{cents // 100}.{cents % 100:02}"


_DOLLARS = pa.array([dollars(ticks * _TICK) for ticks in range(15_000)])


def to_json(event: Event) -> bytes:
    return json.dumps(event, separators=(",", ":")).encode()


def messages_of(events: Iterable[Event], option_class: str = "SPX") -> list[Messages]:
    return [
        Messages(e.get("feed") or TOPICS[e["type"]], option_class, [to_json(e)]) for e in events
    ]


def heartbeats(ts: int, option_class: str = "SPX") -> list[Event]:
    return [{"type": "heartbeat", "ts": ts, "feed": feed, "class": option_class} for feed in FEEDS]


def rfc(ts: int, name: str, call: int, prices: list[int]) -> tuple[Event, Event]:
    """A combo in series `call` and its put, and the futures trade that backs it."""
    legs = [
        {"series": SYMBOLS[call + leg], "side": side, "price": dollars(prices[leg])}
        for leg, side in enumerate(("buy", "sell"))
    ]
    origin, contra = ({"firm": f, "capacity": "M", "quantity": 100} for f in ("ALFA", "BRVO"))
    cross = {"type": "cross", "ts": ts, "cross_id": name, "kind": "rfc", "venue": VENUE}
    cross |= {"legs": legs, "origin": origin, "contras": [contra], "link_id": name}
    futures = {"type": "futures", "ts": ts, "trade_id": name, "symbol": "ESH1", "quantity": 200}
    futures |= {"price": "3700.25", "buyer": "BRVO", "seller": "ALFA", "link_id": name}
    return cross, futures


def moments(rng: np.random.Generator, count: int, *, burst: bool = True) -> Column:
    """Rising nanoseconds within one second."""
    offsets = rng.integers(0, _QUOTING, count)
    if burst:
        # The burst also has its share of the other events, which makes up the tenth part.
        extra = count * 9 * _BURST // (SECOND - _BURST)
        offsets[:extra] = rng.integers(_QUOTING - _BURST) + rng.integers(0, _BURST, extra)
    return np.sort(offsets)


@dataclass(frozen=True)
class Quotes:
    """Of one feed. Prices are in cents. On the book, sizes are the Priority Customers'."""

    feed: str
    ts: Column
    series: Column  # positions in SYMBOLS
    bid: Column
    ask: Column
    sizes: Column  # a row for each side

    @property
    def size_names(self) -> list[str]:
        return [f"{side}{'_customer' * (self.feed == 'book')}_size" for side in ("bid", "ask")]

    def take(self, rows: slice | Column) -> Self:
        columns = {name: getattr(self, name)[rows] for name in ("ts", "series", "bid", "ask")}
        return replace(self, **columns, sizes=self.sizes[:, rows])

    def json(self) -> list[bytes]:
        venue = f'"venue":"{VENUE}",' if self.feed == "book" else ""
        pieces = [f'{{"type":"{self.feed}",{venue}"ts":', pa.array(self.ts).cast(pa.string())]
        pieces += [',"series":"', _SYMBOLS.take(self.series)]
        pieces += ['","bid":"', _DOLLARS.take(self.bid // _TICK)]
        pieces += ['","ask":"', _DOLLARS.take(self.ask // _TICK), '"']
        for name, sizes in zip(self.size_names, self.sizes, strict=True):
            pieces += [f',"{name}":', pa.array(sizes).cast(pa.string())]
        lines: list[bytes] = (
            pc.binary_join_element_wise(*pieces, "}", "").cast(pa.binary()).to_pylist()
        )
        return lines

    def table(self) -> pa.Table:
        """With the types that most users' files have."""
        columns = {"ts": pa.array(self.ts, pa.timestamp("ns", "UTC"))}
        if self.feed == "book":
            columns["venue"] = pa.repeat(VENUE, len(self.ts))
        columns |= {"series": _SYMBOLS.take(self.series), "bid": self.bid / 100}
        columns |= {"ask": self.ask / 100}
        return pa.table(columns | dict(zip(self.size_names, self.sizes.astype("i4"), strict=True)))


@dataclass(frozen=True)
class Second:
    """A second's quotes, and the cross that follows them."""

    nbbo: Quotes
    book: Quotes
    cross: Event
    futures: Event
    outcome: str

    @property
    def other_events(self) -> list[Event]:
        return [self.cross, self.futures, *heartbeats(self.cross["ts"] + MILLISECOND)]


@dataclass(frozen=True)
class Market:
    """A longer market begins with the same seconds as a shorter one."""

    seconds: int
    quotes_a_second: int = 10_000
    bursts: bool = True

    @property
    def quotes(self) -> int:
        return self.seconds * self.quotes_a_second

    @property
    def nbbo_quotes(self) -> int:
        return self.quotes - self.seconds * self._books_a_second

    @property
    def _books_a_second(self) -> int:
        return max(self.quotes_a_second // _BOOK_SHARE, 2)

    def check(self, contestant: str, verdicts: dict[str, str]) -> None:
        planted = _verdicts(self)
        if wrong := sorted({name for name, _ in verdicts.items() ^ planted.items()}):
            raise BenchmarkFailed(
                f"{contestant} has {len(wrong)} of {self.seconds} NBBO verdicts wrong or missing, "
                f"such as {wrong[0]}: {verdicts.get(wrong[0])}, not {planted.get(wrong[0])}"
            )

    def __iter__(self) -> Iterator[Second]:
        rng, books = np.random.default_rng(1), self._books_a_second
        count = self.quotes_a_second - books
        strike = np.tile(np.repeat(_STRIKES, 2), len(_EXPIRIES))
        weeks = np.repeat(np.arange(1, len(_EXPIRIES) + 1), 2 * len(_STRIKES))
        sign = np.tile([1, -1], len(SYMBOLS) // 2)
        # Near strikes and expiries are quoted the most.
        activity = 1 / (1 + np.abs(strike - 3700) / 100) / np.sqrt(weeks)
        draws = np.repeat(np.arange(len(SYMBOLS)), np.ceil(activity * 100).astype(int))
        last = np.zeros((2, len(SYMBOLS)), np.int64)
        index = 3700.0
        for number in range(self.seconds):
            index += rng.normal(0, 0.25) + (3700 - index) / 1_000
            series = rng.choice(draws, count)
            opening = np.arange(number * count, min((number + 1) * count, len(SYMBOLS)))
            series[: len(opening)] = opening
            width = 40 * np.sqrt(weeks[series])
            value = width * np.logaddexp(0, sign[series] * (index - strike[series]) / width)
            bid = (np.round(value * 100 / _TICK).astype(int) + rng.integers(2, 6, count)) * _TICK
            ask = bid + rng.integers(2, 9, count) * _TICK
            last[:, series] = bid, ask
            begins = START + number * SECOND
            ts = begins + moments(rng, count, burst=self.bursts)
            nbbo = Quotes("nbbo", ts, series, bid, ask, rng.integers(1, 250, (2, count)))

            call = int(rng.choice(series[: count // 2 * 2])) // 2 * 2
            legs, sides = [call, call + 1], rng.integers(0, 2, 2)
            prices = last[sides, legs]
            breach, leg = rng.random() < _BREACH_SHARE, rng.integers(2)
            prices[leg] += breach * (_TICK if sides[leg] else -_TICK)
            trades = rfc(begins + 995 * MILLISECOND, f"X{number}", call, prices.tolist())

            # The book repeats some of the NBBO's quotes. Its last two are the legs', with no
            # customer at either price.
            mirrored = nbbo.take(np.sort(rng.integers(0, count, books)))
            book = replace(mirrored, feed="book", sizes=rng.integers(-120, 20, (2, books)).clip(0))
            book.ts[-2:], book.series[-2:], book.sizes[:, -2:] = begins + _QUOTING, legs, 0
            book.bid[-2:], book.ask[-2:] = last[:, legs]
            yield Second(nbbo, book, *trades, "fail" if breach else "pass")

    def json_messages(self) -> Iterator[Messages]:
        for second in self:
            for quotes in (second.nbbo, second.book):
                yield Messages(quotes.feed, "SPX", quotes.json())
            yield from messages_of(second.other_events)

    def files(self) -> Path:
        """A folder with the quotes in Parquet, and everything else in JSON Lines."""
        return cached_input(f"market-{self._name}", self._write_files)

    def archive_rows(self) -> Path:
        """An Arrow file of the quotes, in the columns of the archive's table."""
        return cached_input(f"rows-{self._name}", self._write_rows) / "rows.arrow"

    @property
    def _name(self) -> str:
        return f"{self.seconds}x{self.quotes_a_second}{'-steady' * (not self.bursts)}"

    def _groups(self) -> Iterator[list[Second]]:
        seconds = iter(self)
        while group := list(islice(seconds, _SECONDS_A_ROW_GROUP)):
            yield group

    def _write_files(self, folder: Path) -> None:
        writers: dict[str, pq.ParquetWriter] = {}
        with ExitStack() as stack, (folder / "events.jsonl").open("wb") as events:
            for group in self._groups():
                for feed in ("nbbo", "book"):
                    table = pa.concat_tables(getattr(second, feed).table() for second in group)
                    if feed not in writers:
                        writer = pq.ParquetWriter(folder / f"{feed}.parquet", table.schema)
                        writers[feed] = stack.enter_context(writer)
                    writers[feed].write_table(table.combine_chunks())
                events.writelines(to_json(e) + b"\n" for s in group for e in s.other_events)

    def _write_rows(self, folder: Path) -> None:
        batches = self._archive_batches()
        first = next(batches)
        with pa.ipc.new_file(folder / "rows.arrow", first.schema) as writer:
            writer.write_batch(first)
            for batch in batches:
                writer.write_batch(batch)

    def _archive_batches(self) -> Iterator[pa.RecordBatch]:
        arrived, venues = 0, pa.array(["", VENUE])
        for group in self._groups():
            parts = [quotes for second in group for quotes in (second.nbbo, second.book)]
            ts, series, bid, ask, sizes = (
                np.concatenate([getattr(part, name) for part in parts], axis=-1)
                for name in ("ts", "series", "bid", "ask", "sizes")
            )
            on_book = np.concatenate([np.full(len(p.ts), p.feed == "book", "i1") for p in parts])
            yield pa.record_batch(
                {
                    "trading_day": pa.repeat(DAY, len(ts)),
                    "class": pa.DictionaryArray.from_arrays(np.zeros(len(ts), "i1"), ["SPX"]),
                    "venue": pa.DictionaryArray.from_arrays(on_book, venues),
                    "series": pa.DictionaryArray.from_arrays(series.astype("i4"), _SYMBOLS),
                    "ts": pa.array(ts, pa.timestamp("ns", "UTC")),
                    "arrival": arrived + np.arange(len(ts)),
                    "bid_e4": bid * 100,
                    "ask_e4": ask * 100,
                    "bid_size": sizes[0].astype("i4"),
                    "ask_size": sizes[1].astype("i4"),
                }
            )
            arrived += len(ts)


@cache
def _verdicts(market: Market) -> dict[str, str]:
    return {second.cross["cross_id"]: second.outcome for second in market}


# Long enough to quote each series once. A run on this much stands for start-up and shut-down.
OPENING = Market(seconds=3)
