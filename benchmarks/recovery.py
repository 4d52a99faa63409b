"""From starting a worker again to its first alert, with a full SPX state to restore.

The cross that it must catch comes with no quote, so only the restored NBBO can fail it.
"""

import signal
import time
from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.market import SECOND, START, SYMBOLS, Event, Market, heartbeat, rfc
from benchmarks.measure import BenchmarkFailed
from benchmarks.pipeline import JUDGING, Pipeline, await_subject, message_of
from benchmarks.report import Table
from cleancross.live.kafka.topics import ALERTS, FINDINGS

CROSSES = 2_000
RESTING_ORDERS = 20_000


def run(bench: Bench) -> Iterator[Table]:
    market = Market(bench.scaled(CROSSES), quotes_a_second=1_000)
    orders = bench.scaled(RESTING_ORDERS)
    state = f"{market.quotes:,} quotes, {market.seconds:,} crosses and {orders:,} resting orders"
    table = Table(f"Recovery after {state}", ["Stopped by", "Seconds to an alert", "Peak MB"])
    for how in (signal.SIGTERM, signal.SIGKILL):
        pipeline = Pipeline(bench)
        pipeline.send(message_of(_resting_order(number)) for number in range(orders))
        pipeline.fill(market, arrow=True)
        findings, alerts = pipeline.follow(FINDINGS), pipeline.follow(ALERTS)
        with pipeline.worker(JUDGING) as worker:
            await_subject(findings, f"X{market.seconds - 1}", worker)
            worker.stop(how)
        now = START + market.seconds * SECOND
        events = [*rfc(now, "bad", 0, [999_900, 999_900])]
        events += [heartbeat(now + SECOND, feed) for feed in ("nbbo", "book", "orders", "futures")]
        pipeline.send(map(message_of, events))
        with pipeline.worker(JUDGING) as worker:
            alert = await_subject(alerts, "bad", worker)
            table.add(how.name, time.monotonic() - worker.started, worker.so_far().peak_mb)
        if "nbbo" not in alert["checks"]:
            raise BenchmarkFailed(f"after {how.name} the NBBO was not restored")
        findings.close()
        alerts.close()
    yield table


def _resting_order(number: int) -> Event:
    order = {"type": "order", "ts": START - SECOND + number, "order_id": f"O{number}"}
    order |= {"venue": "CBOE", "series": SYMBOLS[number % len(SYMBOLS)], "side": "buy"}
    return order | {"price": "0.05", "quantity": 5, "capacity": "C"}
