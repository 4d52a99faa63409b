"""From starting a worker again to its first alert, with a full SPX state to restore.

The cross that it must catch comes with no quote, so only the restored NBBO can fail it.
"""

import signal
import time
from collections.abc import Iterator
from contextlib import closing

from benchmarks.bench import Bench
from benchmarks.market import SECOND, START, SYMBOLS, Event, Market, heartbeats, messages_of, rfc
from benchmarks.measure import BenchmarkFailed
from benchmarks.pipeline import JUDGING, await_subject, new_pipeline
from benchmarks.report import Table

CROSSES = 2_000
RESTING_ORDERS = 20_000


def run(bench: Bench) -> Iterator[Table]:
    market = Market(bench.scaled(CROSSES), quotes_a_second=1_000)
    orders = bench.scaled(RESTING_ORDERS)
    state = f"{market.quotes:,} quotes, {market.seconds:,} crosses and {orders:,} resting orders"
    table = Table(f"Recovery after {state}", ["Stopped by", "Seconds to an alert", "Peak MB"])
    for how in (signal.SIGTERM, signal.SIGKILL):
        with (
            new_pipeline(bench) as pipeline,
            closing(pipeline.follow("findings")) as findings,
            closing(pipeline.follow("alerts")) as alerts,
        ):
            pipeline.send(messages_of(map(_resting_order, range(orders))))
            pipeline.fill(market, arrow=True)
            with pipeline.worker(JUDGING) as worker:
                await_subject(findings, f"X{market.seconds - 1}", worker)
                worker.stop(how)
            now = START + market.seconds * SECOND
            bad = rfc(now, "bad", 0, [999_900, 999_900])
            pipeline.send(messages_of([*bad, *heartbeats(now + SECOND)]))
            with pipeline.worker(JUDGING) as worker:
                alert = await_subject(alerts, "bad", worker)
                table.add(how.name, time.monotonic() - worker.started, worker.so_far().peak_mb)
        if "nbbo" not in alert["checks"]:
            raise BenchmarkFailed(f"after {how.name} the NBBO was not restored")
    yield table


def _resting_order(number: int) -> Event:
    order = {"type": "order", "ts": START - SECOND + number, "order_id": f"O{number}"}
    order |= {"venue": "CBOE", "series": SYMBOLS[number % len(SYMBOLS)], "side": "buy"}
    return order | {"price": "0.05", "quantity": 5, "capacity": "C"}
