"""From publishing a bad cross to reading its alert, while JSON quotes flow into the archive.

The producer and the broker share the cores with the worker, so the top load is what the three
carry together when the producer sends as fast as it can, until the archive has it all. The peak is
what the alerts keep up with meanwhile, as the archive falls behind. A cross is timed from when it
was due to be sent, so a producer that falls behind cannot hide a delay.
"""

import gc
import json
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass

import numpy as np
from confluent_kafka import Consumer

from benchmarks.bench import Bench
from benchmarks.market import SECOND, START, Market, heartbeats, messages_of, rfc
from benchmarks.measure import BenchmarkFailed
from benchmarks.pipeline import ARCHIVING, OURS, Pipeline, await_subject, new_pipeline, versions
from benchmarks.report import Table, figure
from benchmarks.topics import Messages
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.progress import SINK
from cleancross.live.kafka.topics import TAPE

SECONDS = 12
_WARM_UP_SECONDS = 6  # each role meets every series for the first time, and catches up again
_TICKS_A_SECOND = 100  # each tick sends its quotes, and a heartbeat on every feed
_TICKS_A_CROSS = 5
_CROSSES_A_SECOND = _TICKS_A_SECOND // _TICKS_A_CROSS
_FLAT_OUT_QUOTES = 120_000  # in each of the market's seconds
_FAR_ABOVE_THE_OFFER = [999_900, 999_900]
# Each is a share of the top or the peak load, and whether the quotes come in bursts.
_LOADS = {
    "Half the top": (0.5, "top", False),
    "Half the peak": (0.5, "peak", False),
    "Half the top, in bursts": (0.5, "top", True),
    "A tenth of the top, in bursts": (0.1, "top", True),
}
# The last second's alerts may wait for the feeds to go idle, since their heartbeats stop.
_TIMED = slice(_WARM_UP_SECONDS * _CROSSES_A_SECOND, -_CROSSES_A_SECOND)


@dataclass(frozen=True)
class Trial:
    """Seconds from when each cross was due."""

    sent: np.ndarray
    alerted: np.ndarray
    worker_cores: float
    until_archived: float  # from the first quote


def run(bench: Bench) -> Iterator[Table]:
    """The host's speed drifts, so each turn finds the top load anew. All turns are shown."""
    seconds = _WARM_UP_SECONDS + bench.scaled(SECONDS) + 1
    columns = ["Contestant", "Load", "Quotes a second", "Worker's cores", "Producer's p99 ms"]
    table = Table("From a bad cross to its alert", [*columns, "Median ms", "p99 ms"])
    for version in versions(bench):
        turns = [_turn(bench, version, seconds) for _ in range(bench.rounds)[: _how_many(version)]]
        for load in turns[0]:
            figures = zip(*(turn[load] for turn in turns), strict=True)
            table.add(version, load, *(" / ".join(map(figure, each)) for each in figures))
    yield table


def _how_many(version: str) -> int | None:
    """Of turns and of loads. Release 0.1 is far slower at the first of each."""
    return None if version == OURS else 1


def _turn(bench: Bench, version: str, seconds: int) -> dict[str, tuple[float, ...]]:
    most = _most_load(bench, version, seconds)
    rows = {}
    for name, (share, of, bursts) in list(_LOADS.items())[: _how_many(version)]:
        market = Market(seconds, round(most[of] * share), bursts)
        paced = _trial(bench, version, market, 1 / _TICKS_A_SECOND)
        producer = float(np.percentile(paced.sent * 1000, 99))
        median, p99 = np.percentile(paced.alerted * 1000, [50, 99]).tolist()
        rows[name] = (most[of] * share, paced.worker_cores, producer, median, p99)
    return rows


def _most_load(bench: Bench, version: str, seconds: int) -> dict[str, float]:
    """Quotes a second."""
    market = Market(seconds, bench.scaled(_FLAT_OUT_QUOTES, 1_000), bursts=False)
    while True:
        trial = _trial(bench, version, market, seconds_a_tick=0)
        took = float(trial.alerted[-1] - trial.alerted[0])
        quotes = (len(trial.alerted) - 1) * market.quotes_a_second / _CROSSES_A_SECOND
        if took >= bench.least_work:
            # In a small trial the alerts may all come at once.
            peak = min(quotes / max(took, 1e-3), 10.0 * market.quotes_a_second)
            return {"top": min(market.quotes / trial.until_archived, peak), "peak": peak}
        market = Market(seconds, 2 * market.quotes_a_second, bursts=False)


def _trial(bench: Bench, version: str, market: Market, seconds_a_tick: float) -> Trial:
    ticks, sent = list(_ticks(market)), []
    gc.freeze()  # a collection over millions of messages would stall the producer
    with (
        new_pipeline(bench, version) as pipeline,
        closing(pipeline.follow("alerts")) as alerts,
        pipeline.worker(ARCHIVING) as worker,
        ThreadPoolExecutor(1) as listener,
    ):
        # Its alert shows that the worker has started.
        pipeline.send(messages_of(rfc(START - SECOND, "ready", 0, [0, 0])))
        await_subject(alerts, "ready", worker)
        crosses = market.seconds * _CROSSES_A_SECOND
        listening = listener.submit(_arrivals, alerts, crosses, market.seconds + 60)
        with pipeline.sender() as sender:
            before = worker.so_far()
            due = time.monotonic() + np.arange(len(ticks)) * seconds_a_tick
            for moment, batches in zip(due.tolist(), ticks, strict=True):
                time.sleep(max(moment - time.monotonic(), 0))
                for messages in batches:
                    sender.send_all(*messages)
                sent.append(time.monotonic())
        arrived, after = listening.result(), worker.so_far()
        _await_archive(pipeline)
        took = time.monotonic() - due[0]
    cores = (after.cpu - before.cpu) / (after.wall - before.wall)
    with_a_cross = slice(_TICKS_A_CROSS - 1, None, _TICKS_A_CROSS)
    late = (np.array(sent) - due)[with_a_cross]
    return Trial(late[_TIMED], (arrived - due[with_a_cross])[_TIMED], cores, took)


def _await_archive(pipeline: Pipeline) -> None:
    cluster = Cluster(KafkaSettings(servers=pipeline.kafka, prefix=pipeline.prefix))
    ends = cluster.offsets([(TAPE, number) for number in range(pipeline.partitions)])
    deadline = time.monotonic() + 120
    while time.monotonic() < deadline:
        stored = cluster.committed(SINK, ends)
        if all(stored.get(slot, (0, ""))[0] >= end for slot, end in ends.items()):
            return
        time.sleep(0.05)
    raise BenchmarkFailed("the archive did not catch up")


def _ticks(market: Market) -> Iterator[list[Messages]]:
    for number, second in enumerate(market):
        ticks = np.arange(number * _TICKS_A_SECOND, (number + 1) * _TICKS_A_SECOND + 1)
        edges = START + ticks * (SECOND // _TICKS_A_SECOND)
        feeds = [(q.feed, q.json(), q.ts.searchsorted(edges)) for q in (second.nbbo, second.book)]
        for step, (tick, ends) in enumerate(zip(ticks.tolist(), edges[1:].tolist(), strict=False)):
            events = heartbeats(ends - 1)
            if tick % _TICKS_A_CROSS == _TICKS_A_CROSS - 1:
                events[:0] = rfc(ends - 1, f"B{tick // _TICKS_A_CROSS}", 0, _FAR_ABOVE_THE_OFFER)
            quotes = [Messages(f, "SPX", rows[at[step] : at[step + 1]]) for f, rows, at in feeds]
            yield quotes + messages_of(events)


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
    return np.array([arrived[f"B{number}"] for number in range(count)])
