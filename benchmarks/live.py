"""Working off a backlog on a real broker: cleancross beside its peers.

Every contestant runs twice, on the whole market and on its opening alone. The short run stands for
start-up and shut-down, and the difference is the work.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from benchmarks.bench import Bench
from benchmarks.market import OPENING, Market
from benchmarks.measure import BenchmarkFailed, Usage, cpu_seconds
from benchmarks.order_flow import OrderFlow
from benchmarks.peers import running as peers
from benchmarks.pipeline import ARCHIVING, JUDGING, Pipeline
from benchmarks.report import Table, figure, verdict

SECONDS = 100
ORDERS = 100_000
_OPENING_ORDERS = 2_000

READER, FAUST, QUIX, FLINK = "librdkafka, doing nothing", "Faust agent", "Quix Streams", "Flink SQL"
JSON, JSON_ARCHIVED = "cleancross, JSON", "cleancross, JSON, archive"
ARROW, ARROW_ARCHIVED = "cleancross, Arrow", "cleancross, Arrow, archive"
PLAIN_ORDERS = "cleancross, orders"

_CPU_TARGETS = [
    (JSON, FAUST, 15),
    (JSON, QUIX, 3),
    (JSON_ARCHIVED, FAUST, 10),
    (ARROW, FAUST, 80),
    (PLAIN_ORDERS, FAUST, 5),
    (JSON, FLINK, None),
    (JSON, READER, None),
]
_WALL_TARGETS = [(JSON, FLINK, 1), (JSON_ARCHIVED, FLINK, 1)]


@dataclass(frozen=True)
class Run:
    events: int
    usage: Usage
    broker_cpu: float


@dataclass(frozen=True)
class Result:
    full: Run
    opening: Run

    def rate(self, clock: str, *, start_up: bool) -> float:
        """Events a second of `clock`, which is `cpu` or `wall`."""
        events, seconds = self.full.events, getattr(self.full.usage, clock)
        if not start_up:
            events -= self.opening.events
            seconds -= getattr(self.opening.usage, clock)
        return events / seconds if seconds > 0 else float("nan")


def run(bench: Bench) -> Iterator[Table]:
    market, orders = Market(bench.scaled(SECONDS, 4)), bench.scaled(ORDERS, 4_000)
    results: dict[str, Result] = {}
    for name, roles, arrow in [
        (JSON, JUDGING, False),
        (JSON_ARCHIVED, ARCHIVING, False),
        (ARROW, JUDGING, True),
        (ARROW_ARCHIVED, ARCHIVING, True),
    ]:
        opening, full = (on_market(bench, m, roles, arrow=arrow) for m in (OPENING, market))
        results[name] = Result(full, opening)
    opening, full = (on_orders(bench, OrderFlow(count)) for count in (_OPENING_ORDERS, orders))
    results[PLAIN_ORDERS] = Result(full, opening)

    topics = [peers.fill_peer_topics(bench, m) for m in (OPENING, market)]
    for name, peer in [
        (READER, peers.librdkafka),
        (FAUST, peers.faust),
        (QUIX, peers.quix),
        (FLINK, peers.flink),
    ]:
        opening, full = (
            _timed(bench, each.market.quotes, partial(peer, bench, each)) for each in topics
        )
        results[name] = Result(full, opening)
    yield _usage_table(results, f"{market.quotes:,} quotes, or {orders:,} orders, from Kafka")
    yield _ratio_table(results)


def on_market(bench: Bench, market: Market, roles: tuple[str, ...], *, arrow: bool) -> Run:
    pipeline = Pipeline(bench)
    pipeline.fill(market, arrow=arrow)
    done = _timed(bench, market.quotes, lambda: pipeline.catch_up(roles)[0])
    pipeline.check(market)
    if "sink" in roles:
        pipeline.check_archive(market)
    return done


def on_orders(bench: Bench, flow: OrderFlow) -> Run:
    pipeline = Pipeline(bench)
    pipeline.send(flow.messages())
    done = _timed(bench, flow.orders, lambda: pipeline.catch_up(JUDGING)[0])
    flagged = {(f["subject"], f["check"]) for f in pipeline.findings() if f["outcome"] != "pass"}
    if wrong := flagged ^ flow.failures:
        raise BenchmarkFailed(f"{len(wrong)} findings on orders are wrong, such as {min(wrong)}")
    return done


def _timed(bench: Bench, events: int, contestant: Callable[[], Usage]) -> Run:
    pid = bench.broker.runner.pid  # none in Docker
    before = cpu_seconds(pid) if pid else 0
    usage = contestant()
    return Run(events, usage, cpu_seconds(pid) - before if pid else float("nan"))


def _usage_table(results: dict[str, Result], title: str) -> Table:
    columns = ["Contestant", "Wall s", "CPU-s", "Start-up: wall s, CPU-s", "Broker CPU-s"]
    table = Table(title, [*columns, "Peak MB", "Events a CPU-second, without start-up"])
    for name, result in results.items():
        full, opening = result.full.usage, result.opening.usage
        start_up = f"{figure(opening.wall)}, {figure(opening.cpu)}"
        rate = result.rate("cpu", start_up=False)
        table.add(name, full.wall, full.cpu, start_up, result.full.broker_cpu, full.peak_mb, rate)
    return table


def _ratio_table(results: dict[str, Result]) -> Table:
    columns = ["Ours", "Against", "By", "With start-up", "Without", "Target, without"]
    table = Table("Times as fast", columns)
    for clock, targets in (("cpu", _CPU_TARGETS), ("wall", _WALL_TARGETS)):
        for ours, peer, target in targets:
            whole, work = (
                results[ours].rate(clock, start_up=counted)
                / results[peer].rate(clock, start_up=counted)
                for counted in (True, False)
            )
            goal = f"{target}: {verdict(work >= target)}" if target else ""
            table.add(ours, peer, "CPU" if clock == "cpu" else "wall time", whole, work, goal)
    return table
