"""From publishing a bad cross to reading its alert, while JSON quotes flow at half the top load.

The top load is the rate at which the same worker clears a backlog, start-up left out. The producer
and the broker share the cores with the worker. A cross is timed from when it was due to be sent,
so a producer that falls behind cannot hide a delay.
"""

import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
from confluent_kafka import Consumer

from benchmarks.bench import Bench
from benchmarks.live import Result, on_market
from benchmarks.market import OPENING, SECOND, START, Market, heartbeat, rfc
from benchmarks.measure import BenchmarkFailed
from benchmarks.pipeline import JUDGING, Message, Pipeline, await_subject, message_of
from benchmarks.report import Table, verdict
from benchmarks.topics import sending
from cleancross.live.topics import ALERTS

SECONDS = 25
WARM_UP_SECONDS = 3
TICKS_A_SECOND = 20  # each tick sends its quotes, a bad cross, and a heartbeat on every feed
_BACKLOG_SECONDS = 150
_FAR_ABOVE_THE_OFFER = [999_900, 999_900]
_TARGET_MS = 500


def run(bench: Bench) -> Iterator[Table]:
    backlog = Market(bench.scaled(_BACKLOG_SECONDS, 50))
    full, opening = (on_market(bench, m, JUDGING, arrow=False) for m in (backlog, OPENING))
    top_load = Result(full, opening).rate("wall", start_up=False)
    if not top_load > 0:
        raise BenchmarkFailed("the backlog took no longer than start-up; use a larger --scale")
    market = Market(WARM_UP_SECONDS + bench.scaled(SECONDS, 2), round(top_load / 2))
    delays = alert_delays(bench, market) * 1000
    median, p99 = np.percentile(delays, [50, 99]).tolist()
    columns = ["Quotes a second", "Crosses", "Median ms", "p99 ms", "Worst ms", "Target"]
    table = Table("From a bad cross to its alert", columns)
    goal = f"p99 {_TARGET_MS} ms: {verdict(p99 < _TARGET_MS)}"
    table.add(float(market.quotes_a_second), len(delays), median, p99, float(delays.max()), goal)
    yield table


def alert_delays(bench: Bench, market: Market) -> np.ndarray:
    ticks = list(_ticks(market))
    pipeline = Pipeline(bench)
    alerts = pipeline.follow(ALERTS)
    with pipeline.worker(JUDGING) as worker, ThreadPoolExecutor(1) as listener:
        # Its alert shows that the worker has started.
        pipeline.send(map(message_of, rfc(START - SECOND, "ready", 0, [0, 0])))
        await_subject(alerts, "ready", worker)
        listening = listener.submit(_arrivals, alerts, len(ticks), market.seconds + 60)
        due = time.monotonic() + np.arange(len(ticks)) / TICKS_A_SECOND
        with sending(pipeline.kafka.servers) as sender:
            for moment, messages in zip(due.tolist(), ticks, strict=True):
                time.sleep(max(moment - time.monotonic(), 0))
                for topic, key, value in messages:
                    sender.send(pipeline.kafka.prefix + topic, key, value)
                sender.producer.poll(0)
        arrived = listening.result()
    alerts.close()
    # The last second's alerts wait for the feeds to go idle, since their heartbeats stop.
    return (arrived - due)[WARM_UP_SECONDS * TICKS_A_SECOND : -TICKS_A_SECOND]


def _ticks(market: Market) -> Iterator[list[Message]]:
    for number, second in enumerate(market):
        quotes, first = second.json_quotes(), 0
        for tick in range(number * TICKS_A_SECOND, (number + 1) * TICKS_A_SECOND):
            now = START + (tick + 1) * SECOND // TICKS_A_SECOND - 1
            last = int(second.ts.searchsorted(now, "right"))
            events = [*rfc(now, f"B{tick}", 0, _FAR_ABOVE_THE_OFFER)]
            events += [heartbeat(now, feed) for feed in ("nbbo", "book", "orders", "futures")]
            own = [Message("nbbo", "SPX", quote) for quote in quotes[first:last]]
            yield own + list(map(message_of, events))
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
