"""Working off a backlog on a real broker: cleancross beside release 0.1 and its peers.

A contestant's size is a number of the market's seconds, chosen to give it several seconds of work.
"""

import sys
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from benchmarks.bench import Bench
from benchmarks.market import OPENING, Market
from benchmarks.measure import Attempts, BenchmarkFailed, Rate, Usage, cpu_seconds
from benchmarks.order_flow import OrderFlow
from benchmarks.peers import running as peers
from benchmarks.pipeline import (
    ARCHIVED_QUOTES,
    ARCHIVING,
    JUDGING,
    OURS,
    RELEASE,
    ask_store,
    check_stored,
    new_pipeline,
    versions,
)
from benchmarks.report import Table, figure
from tests.support.services.clickhouse import ClickHouseServer
from tests.support.stores import modern_server, url_of

ARROW_SECONDS = 800
JSON_SECONDS = 250
_ORDER_SECONDS = {OURS: 500, RELEASE: 250}
_RESTING_ORDERS = {OURS: (400_000, 1_200_000), RELEASE: (100_000, 250_000)}
# At the smaller count the look-back and Kafka's buffers are full, so that only the book grows.
_RESTING_A_SECOND = 100
_ARCHIVED_ORDERS = "SELECT count() FROM cleancross.current_events WHERE type = 'order'"


class Contestant(NamedTuple):
    name: str
    seconds: int
    run: Callable[[Bench, int], tuple[int, Usage]]  # gives the count of events, and what it used
    ours: bool = False


def prepare(bench: Bench) -> None:
    for market in (OPENING, Market(_size(bench, ARROW_SECONDS))):
        market.files()
        market.archive_rows()


def arrow(bench: Bench) -> Iterator[Table]:
    yield _race(
        bench,
        "Arrow quotes from Kafka",
        _on_quotes(OURS, "Arrow"),
        _on_quotes(OURS, "Arrow", JUDGING),
        _on_quotes(RELEASE, "Arrow"),
        _peer("A bare chDB insert", ARROW_SECONDS, peers.chdb),
    )


def json(bench: Bench) -> Iterator[Table]:
    yield _race(
        bench,
        "JSON quotes from Kafka",
        _on_quotes(OURS, "JSON"),
        _on_quotes(RELEASE, "JSON"),
        _peer("librdkafka, doing nothing", 500, peers.librdkafka),
        _FAUST,
        _peer("Quix Streams", 18, peers.quix),
        _peer("Flink SQL", 150, peers.flink),
    )


def orders(bench: Bench) -> Iterator[Table]:
    contestants = (
        Contestant(f"{version}, orders", seconds, partial(_orders, version), version == OURS)
        for version, seconds in _ORDER_SECONDS.items()
    )
    floor = Contestant(
        "Fetching and archiving alone",
        1_000,
        lambda bench, seconds: peers.order_archiver(bench, OrderFlow(seconds)),
    )
    yield _race(bench, "Order events from Kafka", *contestants, _FAUST, floor)


def order_memory(bench: Bench) -> Iterator[Table]:
    table = Table("Resting orders", ["Contestant", "Orders", "Peak MB", "Bytes a resting order"])
    for version in versions(bench):
        flows = [
            OrderFlow(bench.scaled(count // _RESTING_A_SECOND), _RESTING_A_SECOND, all_rest=True)
            for count in _RESTING_ORDERS[version]
        ]
        few, many = (flow.events for flow in flows)
        low, high = (_run_orders(bench, version, flow, JUDGING).peak_mb for flow in flows)
        each = (high - low) * 2**20 / max(many - few, 1)
        table.add(version, f"{few:,} to {many:,}", f"{figure(low)} to {figure(high)}", each)
    yield table


def server(bench: Bench) -> Iterator[Table]:
    with modern_server() as running:
        if running.runner.pid is None:
            raise BenchmarkFailed("the CPU of a ClickHouse server in Docker cannot be measured")
        name = f"{OURS}, Arrow, on a server"
        on_server = Contestant(name, ARROW_SECONDS, partial(_on_server, running), ours=True)
        title = "The sink on a ClickHouse server, whose CPU is counted"
        yield _race(bench, title, on_server, _on_quotes(OURS, "Arrow"))


def _race(bench: Bench, title: str, *contestants: Contestant) -> Table:
    """The first contestant is compared with each of the others."""
    rates = _rates(bench, [each for each in contestants if each.ours or not bench.ours_only])
    first, *_ = rates.values()
    columns = ["Contestant", "Events", "Wall s", "CPU-s", "Start-up: wall s, CPU-s", "Peak MB"]
    table = Table(
        title, [*columns, "Events a CPU-second", "First over this: by CPU", "By the clock"]
    )
    for name, rate in rates.items():
        work, start_up = rate.work, f"{figure(rate.start_up.wall)}, {figure(rate.start_up.cpu)}"
        ratios = first.per_cpu_second / rate.per_cpu_second, first.per_second / rate.per_second
        used = work.wall, work.cpu, start_up, work.peak_mb
        table.add(name, rate.events, *used, rate.per_cpu_second, *ratios)
    return table


def _rates(bench: Bench, contestants: list[Contestant]) -> dict[str, Rate]:
    """They take turns, so that a slow spell of the host falls on all of them."""
    attempts = {
        c.name: Attempts(
            partial(c.run, bench), OPENING.seconds, _size(bench, c.seconds), bench.least_work
        )
        for c in contestants
        if c.name not in bench.rates
    }
    for _ in range(bench.rounds):
        for name, each in attempts.items():
            each.add()
            bench.rates[name] = each.rate
            print(f"{name}: {figure(each.rate.per_cpu_second)} a CPU-second", file=sys.stderr)
    return {c.name: bench.rates[c.name] for c in contestants}


def _size(bench: Bench, seconds: int) -> int:
    return bench.scaled(seconds, OPENING.seconds + 1)


def _peer(name: str, seconds: int, run: Callable[[Bench, Market], tuple[int, Usage]]) -> Contestant:
    return Contestant(name, seconds, lambda bench, size: run(bench, Market(size)))


_FAUST = _peer("Faust agent, on JSON quotes", 9, peers.faust)


def _on_quotes(version: str, form: str, roles: tuple[str, ...] = ARCHIVING) -> Contestant:
    def run(bench: Bench, seconds: int) -> tuple[int, Usage]:
        market = Market(seconds)
        with new_pipeline(bench, version) as pipeline:
            pipeline.fill(market, arrow=form == "Arrow")
            (usage,) = pipeline.catch_up(roles)
            pipeline.check(market)
            if "sink" in roles:
                pipeline.check_archive(market)
        return market.quotes, usage

    name = f"{version}, {form}{'' if 'sink' in roles else ', no archive'}"
    return Contestant(
        name, ARROW_SECONDS if form == "Arrow" else JSON_SECONDS, run, version == OURS
    )


def _on_server(running: ClickHouseServer, bench: Bench, seconds: int) -> tuple[int, Usage]:
    market, pid = Market(seconds), running.runner.pid
    with new_pipeline(bench) as pipeline, running.client() as client:
        pipeline.fill(market, arrow=True)
        before = cpu_seconds(pid)
        (usage,) = pipeline.catch_up(ARCHIVING, url=url_of(running, "cleancross"))
        server_cpu = cpu_seconds(pid) - before
        pipeline.check(market)
        check_stored(client.execute(ARCHIVED_QUOTES)[0][0], market.quotes, "quotes")
        client.execute("DROP DATABASE cleancross SYNC")
    return market.quotes, replace(usage, cpu=usage.cpu + server_cpu)


def _orders(version: str, bench: Bench, seconds: int) -> tuple[int, Usage]:
    flow = OrderFlow(seconds)
    return flow.events, _run_orders(bench, version, flow, ARCHIVING)


def _run_orders(bench: Bench, version: str, flow: OrderFlow, roles: tuple[str, ...]) -> Usage:
    with new_pipeline(bench, version) as pipeline:
        pipeline.send(flow.json_messages())
        (usage,) = pipeline.catch_up(roles)
        flagged = {
            (f["subject"], f["check"]) for f in pipeline.findings() if f["outcome"] != "pass"
        }
        if wrong := flagged ^ flow.failures:
            raise BenchmarkFailed(
                f"{len(wrong)} findings on orders are wrong, such as {min(wrong)}"
            )
        if "sink" in roles:
            check_stored(ask_store(pipeline.store, _ARCHIVED_ORDERS), flow.events, "order events")
    return usage
