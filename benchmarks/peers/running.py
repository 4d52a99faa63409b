"""Running the peers on a market, each fed in the shape that suits it best.

Each gives the count of events that it was fed, and what it used.
"""

import re
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.market import MILLISECOND, SYMBOLS, Market, to_json
from benchmarks.measure import BenchmarkFailed, Usage, measure
from benchmarks.order_flow import OrderFlow
from benchmarks.peers.environments import HERE, flink_peer, python_peer
from benchmarks.topics import Sender, temporary_topics


def librdkafka(bench: Bench, market: Market) -> tuple[int, Usage]:
    with _one_topic(bench, market) as topic:
        messages = market.quotes + market.seconds
        usage = measure(*python_peer("librdkafka_reader"), bench.kafka, topic, messages)
    return market.quotes, usage


def faust(bench: Bench, market: Market) -> tuple[int, Usage]:
    with _one_topic(bench, market) as topic:
        arguments = (bench.kafka, topic, market.seconds, bench.scratch())
        return market.quotes, _checked("Faust", market, *python_peer("faust_agent"), *arguments)


def quix(bench: Bench, market: Market) -> tuple[int, Usage]:
    with _keyed_by_series(bench, market) as topics:
        arguments = (bench.kafka, *topics, 2 * market.seconds, bench.scratch())
        usage = _checked("Quix Streams", market, *python_peer("quix_join"), *arguments)
    return market.nbbo_quotes, usage


def flink(bench: Bench, market: Market) -> tuple[int, Usage]:
    with _keyed_by_series(bench, market) as topics:
        return market.nbbo_quotes, _checked("Flink", market, *flink_peer(), bench.kafka, *topics)


def chdb(bench: Bench, market: Market) -> tuple[int, Usage]:
    usage = measure(sys.executable, HERE / "chdb_insert.py", market.archive_rows(), bench.scratch())
    if int(usage.stdout) != market.quotes:
        raise BenchmarkFailed(f"chDB holds {int(usage.stdout):,} of {market.quotes:,} quotes")
    return market.quotes, usage


def order_archiver(bench: Bench, flow: OrderFlow) -> tuple[int, Usage]:
    with temporary_topics(bench.kafka, ["orders"], partitions=1) as prefix:
        with Sender(bench.kafka, prefix) as sender:
            for messages in flow.json_messages():
                if messages.topic == "orders" and b"heartbeat" not in messages.values[0]:
                    sender.send_all(*messages)
        arguments = (bench.kafka, prefix + "orders", flow.events, bench.scratch())
        usage = measure(sys.executable, HERE / "order_archiver.py", *arguments)
    if int(usage.stdout) != flow.events:
        raise BenchmarkFailed(f"chDB holds {int(usage.stdout):,} of {flow.events:,} order events")
    return flow.events, usage


def polars(market: Market, folder: Path, engine: str) -> Usage:
    return _checked("polars", market, *python_peer("polars_join"), folder, engine)


@contextmanager
def _one_topic(bench: Bench, market: Market) -> Iterator[str]:
    """Quotes and crosses, each cross after the quotes before it."""
    with temporary_topics(bench.kafka, ["merged"], partitions=1) as prefix:
        with Sender(bench.kafka, prefix) as sender:
            for second in market:
                values = [*second.nbbo.json(), *second.book.json(), to_json(second.cross)]
                sender.send_all("merged", "SPX", values)
        yield prefix + "merged"


@contextmanager
def _keyed_by_series(bench: Bench, market: Market) -> Iterator[tuple[str, str]]:
    """The NBBO on one topic, and one message a leg on another, stamped with their event times."""
    with temporary_topics(bench.kafka, ["quotes", "legs"], partitions=1) as prefix:
        with Sender(bench.kafka, prefix) as sender:
            for second in market:
                nbbo, cross = second.nbbo, second.cross
                times = (nbbo.ts // MILLISECOND).tolist()
                for quote, series, ms in zip(nbbo.json(), nbbo.series.tolist(), times, strict=True):
                    sender.send("quotes", SYMBOLS[series], quote, ms)
                for leg in cross["legs"]:
                    alone = {"ts": cross["ts"], "cross_id": cross["cross_id"], **leg}
                    sender.send("legs", leg["series"], to_json(alone), cross["ts"] // MILLISECOND)
        yield prefix + "quotes", prefix + "legs"


def _checked(peer: str, market: Market, *command: object) -> Usage:
    usage = measure(*command)
    verdicts: dict[str, str] = {}
    for cross_id, outcome in re.findall(r"verdict (\S+) (\S+)", usage.stdout):
        if verdicts.get(cross_id) != "fail":  # some peers answer leg by leg
            verdicts[cross_id] = outcome
    market.check(peer, verdicts)
    return usage
