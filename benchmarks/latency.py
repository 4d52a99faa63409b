"""From publishing a bad cross to reading its alert, while JSON quotes flow.

The producer and the broker share the cores with the worker, so the top load is what the three
carry together when the producer sends as fast as it can. A cross is timed from when it was due to
be sent, so a producer that falls behind cannot hide a delay.
"""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

import numpy as np
from confluent_kafka import Consumer

from benchmarks.bench import Bench
from benchmarks.market import SECOND, START, Market, heartbeat, rfc
from benchmarks.measure import BenchmarkFailed
from benchmarks.pipeline import JUDGING, Message, Pipeline, await_subject, message_of
from benchmarks.report import Table, verdict
from benchmarks.topics import sending
from cleancross.live.kafka.topics import ALERTS

SECONDS = 15
WARM_UP_SECONDS = 3
TICKS_A_SECOND = 20  # each tick sends its quotes, a bad cross, and a heartbeat on every feed
_FLAT_OUT = Market(seconds=15, quotes_a_second=100_000)
_FAR_ABOVE_THE_OFFER = [999_900, 999_900]
_TARGET_MS = 500
_LOADS = {"Half": 0.5, "A quarter": 0.25, "A tenth": 0.1}
# The last second's alerts wait for the feeds to go idle, since their heartbeats stop.
_TIMED = slice(WARM_UP_SECONDS * TICKS_A_SECOND, -TICKS_A_SECOND)


@dataclass(frozen=True)
class Trial:
    """Seconds from when each tick was due."""

    sent: np.ndarray
    alerted: np.ndarray
    worker_cores: float


def run(bench: Bench) -> Iterator[Table]:
    flat_out = trial(bench, _FLAT_OUT, seconds_a_tick=0)
    quotes = (len(flat_out.alerted) - 1) * _FLAT_OUT.quotes_a_second / TICKS_A_SECOND
    top_load = float(quotes / (flat_out.alerted[-1] - flat_out.alerted[0]))
    columns = ["Load", "Quotes a second", "Worker's cores", "Producer's p99 ms", "Median ms"]
    table = Table("From a bad cross to its alert", [*columns, "p99 ms", "Target"])
    table.add("Top", top_load, flat_out.worker_cores, "", "", "", "")
    for name, share in _LOADS.items():
        market = Market(WARM_UP_SECONDS + bench.scaled(SECONDS) + 1, round(top_load * share))
        paced = trial(bench, market, 1 / TICKS_A_SECOND)
        producer = float(np.percentile(paced.sent * 1000, 99))
        median, p99 = np.percentile(paced.alerted * 1000, [50, 99]).tolist()
        goal = f"p99 {_TARGET_MS} ms: {verdict(p99 < _TARGET_MS)}" if share == 0.5 else ""
        table.add(name, top_load * share, paced.worker_cores, producer, median, p99, goal)
    yield table


def trial(bench: Bench, market: Market, seconds_a_tick: float) -> Trial:
    ticks, sent = list(_ticks(market)), []
    pipeline = Pipeline(bench)
    prefix, alerts = pipeline.kafka.prefix, pipeline.follow(ALERTS)
    with pipeline.worker(JUDGING) as worker, ThreadPoolExecutor(1) as listener:
        # Its alert shows that the worker has started.
        pipeline.send(map(message_of, rfc(START - SECOND, "ready", 0, [0, 0])))
        await_subject(alerts, "ready", worker)
        listening = listener.submit(_arrivals, alerts, len(ticks), market.seconds + 60)
        with sending(pipeline.kafka.servers) as sender:
            before = worker.so_far()
            due = time.monotonic() + np.arange(len(ticks)) * seconds_a_tick
            for moment, (quotes, others) in zip(due.tolist(), ticks, strict=True):
                time.sleep(max(moment - time.monotonic(), 0))
                sender.send_all(prefix + "nbbo", "SPX", quotes)
                for topic, key, value in others:
                    sender.send(prefix + topic, key, value)
                sent.append(time.monotonic())
        arrived, after = listening.result(), worker.so_far()
    alerts.close()
    cores = (after.cpu - before.cpu) / (after.wall - before.wall)
    return Trial((np.array(sent) - due)[_TIMED], (arrived - due)[_TIMED], cores)


def _ticks(market: Market) -> Iterator[tuple[list[bytes], list[Message]]]:
    for number, second in enumerate(market):
        quotes, first = second.json_quotes(), 0
        for tick in range(number * TICKS_A_SECOND, (number + 1) * TICKS_A_SECOND):
            now = START + (tick + 1) * SECOND // TICKS_A_SECOND - 1
            last = int(second.ts.searchsorted(now, "right"))
            events = [*rfc(now, f"B{tick}", 0, _FAR_ABOVE_THE_OFFER)]
            events += [heartbeat(now, feed) for feed in ("nbbo", "book", "orders", "futures")]
            yield quotes[first:last], list(map(message_of, events))
            first = last


def _arrivals(alerts: Consumer, count: int, timeout: float) -> np.ndarray:
    arrived: dict[str, float] = {}
    deadline = time.monotonic() + timeout
    while len(arrived) < count:
        if time.monotonic() > deadline:
            raise BenchmarkFailed(f"only {len(arrived)} of {count} alerts came")
        message = alerts.poll(0.1)
        if message is not None and not message.error():
            alert = json.loads(message.value() or b"{}")
            if alert["subject"].startswith("B") and "nbbo" in alert.get("checks", ()):
                arrived.setdefault(alert["subject"], time.monotonic())
    return np.array([arrived[f"B{tick}"] for tick in range(count)])
