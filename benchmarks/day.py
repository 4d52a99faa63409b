"""A whole day of quotes and orders through one worker with the archive, as fast as it will go.

The replay stops at the day's end or after `--day-minutes`. The producer stays a little ahead of
the verdicts and the archive, so the worker never waits and the broker holds no long backlog.
"""

import json
import re
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path

import numpy as np
from confluent_kafka import Consumer

from benchmarks.bench import Bench
from benchmarks.market import SYMBOLS, VENUE, Market, Quotes, Second, messages_of
from benchmarks.measure import BenchmarkFailed, Process, resident_mb
from benchmarks.order_flow import OrderFlow
from benchmarks.pipeline import ARCHIVED_QUOTES, ARCHIVING, ask_store, new_pipeline
from benchmarks.report import Table
from benchmarks.topics import Messages
from cleancross.live.kafka.arrow_messages import encode_quotes
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.progress import SINK
from cleancross.model import quotes as model
from cleancross.model.prices import CENT

SECONDS = 389 * 60
QUOTES_A_SECOND, ORDERS_A_SECOND = 50_000, 2_000
# A cross or an order's alert is held for two days, so memory grows with each of those.
_SECONDS_A_CROSS, _ORDERS_A_PLANT = 10, 10_000
_AHEAD = 60  # of the market's seconds
_ROWS = 10
_PART = re.compile(r"(.+)_(\d+)_(\d+)_\d+(?:_\d+)?")


def run(bench: Bench) -> Iterator[Table]:
    market = Market(SECONDS, bench.scaled(QUOTES_A_SECOND, 8))
    flow = OrderFlow(SECONDS, bench.scaled(ORDERS_A_SECOND), plant_every=_ORDERS_A_PLANT)
    title = (
        f"A day at {market.quotes_a_second:,} quotes and {flow.events_a_second:,} orders a second"
    )
    columns = ["Wall s", "Market's seconds done", "Resident MB: mean", "Most", "Most parts"]
    table, planted, verdicts = Table(title, columns), {}, {}
    seconds = zip(market, flow, strict=True)
    with new_pipeline(bench, more_topics=["tape"]) as pipeline:
        with (
            closing(pipeline.follow("findings")) as findings,
            pipeline.worker(ARCHIVING) as worker,
            pipeline.sender() as sender,
        ):
            samples = _Samples(worker, pipeline.store)
            cluster = Cluster(KafkaSettings(servers=pipeline.kafka, prefix=pipeline.prefix))
            ends, sent, done = time.monotonic() + bench.day_minutes * 60, 0, 0
            while time.monotonic() < ends and done < SECONDS - _SECONDS_A_CROSS:
                while sent < min(done + _AHEAD, SECONDS):
                    (second, orders), sent = next(seconds), sent + 1
                    if crosses := sent % _SECONDS_A_CROSS == 0:
                        planted[second.cross["cross_id"]] = second.outcome
                    for messages in (*_arrow_messages(second, crosses), *orders):
                        sender.send_all(*messages)
                verdicts |= _nbbo_verdicts(findings)
                stored = _seconds_stored(cluster, pipeline.partitions)
                done = min(len(verdicts) * _SECONDS_A_CROSS, stored)
                samples.take(done)
            worker.stop()
        if not verdicts or not verdicts.items() <= planted.items():
            raise BenchmarkFailed("the day's NBBO verdicts are wrong or missing")
        archived = ask_store(pipeline.store, ARCHIVED_QUOTES)
    for span in np.array_split(np.array(samples.rows), min(_ROWS, len(samples.rows))):
        wall, judged, memory, parts = span.T
        table.add(wall[-1], int(judged[-1]), memory.mean(), memory.max(), int(parts.max()))
    yield table
    totals = Table("At the end of the replay", ["Quotes judged", "Quotes archived"])
    totals.add(len(verdicts) * _SECONDS_A_CROSS * market.quotes_a_second, archived)
    yield totals


class _Samples:
    """The worker's memory and the store's parts, about once a second."""

    def __init__(self, worker: Process, store: Path) -> None:
        self._worker, self._store = worker, store
        self.rows: list[tuple[float, int, float, int]] = []

    def take(self, judged: int) -> None:
        wall = time.monotonic() - self._worker.started
        if not self.rows or wall - self.rows[-1][0] >= 1:
            self._worker.so_far()  # fails if the worker has ended
            memory = resident_mb(self._worker.pid)
            self.rows.append((wall, judged, memory, active_parts(self._store)))


def active_parts(store: Path) -> int:
    """Over all tables, from the folders' names, since the worker holds the store's lock.

    A part is named by its partition and a range of blocks. One that has been merged stays on disk
    for some minutes, inside the range of the part that replaced it.
    """
    ranges = defaultdict(list)
    for folder in store.glob("store/???/*/*"):
        if (name := _PART.fullmatch(folder.name)) and not folder.name.startswith(("tmp", "delete")):
            ranges[folder.parent, name[1]].append((int(name[2]), -int(name[3])))
    active = 0
    for blocks in ranges.values():
        covered_to = -1
        for _, minus_last in sorted(blocks):
            active += -minus_last > covered_to
            covered_to = max(covered_to, -minus_last)
    return active


def _seconds_stored(cluster: Cluster, partitions: int) -> int:
    """By the sink's offsets. Each second puts a heartbeat for each class on the futures topic."""
    offsets = cluster.committed(SINK, [("futures", number) for number in range(partitions)])
    return int(sum(offset for offset, _ in offsets.values()) / (2 + 1 / _SECONDS_A_CROSS))


def _arrow_messages(second: Second, crosses: bool) -> Iterator[Messages]:
    for quotes in (second.nbbo, second.book):
        yield Messages(quotes.feed, "SPX", list(encode_quotes(_as_model(quotes))))
    yield from messages_of(e for e in second.other_events if crosses or e["type"] == "heartbeat")


def _as_model(quotes: Quotes) -> model.Quotes:
    venue = VENUE if quotes.feed == "book" else model.NBBO
    prices = quotes.bid * CENT, quotes.ask * CENT
    series, sizes = quotes.series.astype(np.int32), quotes.sizes.astype(np.int32)
    return model.Quotes(venue, SYMBOLS, series, quotes.ts, *prices, *sizes)


def _nbbo_verdicts(findings: Consumer) -> dict[str, str]:
    """Those that have come since the last call."""
    values = (message.value() or b"" for message in findings.consume(1_000, 0.1))
    found = (json.loads(value) for value in values if b'"check":"nbbo"' in value)
    return {finding["subject"]: finding["outcome"] for finding in found}
