"""Running the peers on a market, each fed in the shape that suits it best."""

import re
from dataclasses import dataclass
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.market import MILLISECOND, SYMBOLS, Market, to_json
from benchmarks.measure import Usage, measure
from benchmarks.peers.environments import flink_peer, python_peer
from benchmarks.topics import create_topics, fresh_name, sending


@dataclass(frozen=True)
class PeerTopics:
    market: Market
    merged: str  # quotes and crosses in time order
    quotes: str  # keyed by series
    legs: str  # one message a leg, keyed by series


def fill_peer_topics(bench: Bench, market: Market) -> PeerTopics:
    names = [fresh_name(stem) for stem in ("merged", "quotes", "legs")]
    topics = PeerTopics(market, *names)
    create_topics(bench.broker.address, names)
    with sending(bench.broker.address) as sender:
        for second in market:
            times = (second.ts // MILLISECOND).tolist()
            rows = zip(second.json_quotes(), second.series.tolist(), times, strict=True)
            for quote, series, ms in rows:
                sender.send(topics.merged, "SPX", quote, ms)
                sender.send(topics.quotes, SYMBOLS[series], quote, ms)
            cross, ms = second.cross, second.cross["ts"] // MILLISECOND
            sender.send(topics.merged, "SPX", to_json(cross), ms)
            for leg in cross["legs"]:
                alone = {"ts": cross["ts"], "cross_id": cross["cross_id"], **leg}
                sender.send(topics.legs, leg["series"], to_json(alone), ms)
    return topics


def faust(bench: Bench, topics: PeerTopics) -> Usage:
    arguments = (bench.broker.address, topics.merged, topics.market.seconds, bench.scratch())
    return _checked("Faust", topics.market, *python_peer("faust_agent"), *arguments)


def quix(bench: Bench, topics: PeerTopics) -> Usage:
    legs = 2 * topics.market.seconds
    arguments = (bench.broker.address, topics.quotes, topics.legs, legs, bench.scratch())
    return _checked("Quix Streams", topics.market, *python_peer("quix_join"), *arguments)


def flink(bench: Bench, topics: PeerTopics, parallelism: int = 1) -> Usage:
    arguments = (bench.broker.address, topics.quotes, topics.legs, parallelism)
    return _checked("Flink", topics.market, *flink_peer(), *arguments)


def librdkafka(bench: Bench, topics: PeerTopics) -> Usage:
    messages = topics.market.quotes + topics.market.seconds
    return measure(*python_peer("librdkafka_reader"), bench.broker.address, topics.merged, messages)


def polars(market: Market, folder: Path, engine: str) -> Usage:
    return _checked("polars", market, *python_peer("polars_join"), folder, engine)


def _checked(peer: str, market: Market, *command: object) -> Usage:
    usage = measure(*command)
    verdicts: dict[str, str] = {}
    for cross_id, outcome in re.findall(r"verdict (\S+) (\S+)", usage.stdout):
        if verdicts.get(cross_id) != "fail":  # some peers answer leg by leg
            verdicts[cross_id] = outcome
    market.check(peer, verdicts)
    return usage
