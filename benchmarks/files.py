"""`cleancross check` on Parquet quotes: beside release 0.1 and polars, and into a store."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.market import OPENING, Market
from benchmarks.measure import Usage, fastest_work, measure, ratio
from benchmarks.peers.running import polars
from benchmarks.pipeline import OURS, ask_store, nbbo_verdicts, program_of, versions
from benchmarks.report import Table
from benchmarks.throughput import ARROW_SECONDS

SECONDS = 2_000
_QUOTE_BYTES = "SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND table = 'quotes'"


def prepare(bench: Bench) -> None:
    Market(bench.scaled(SECONDS)).files()


def run(bench: Bench) -> Iterator[Table]:
    market = Market(bench.scaled(SECONDS))
    contestants = {f"{v}, `--store none`": partial(check, version=v) for v in versions(bench)}
    for engine in () if bench.ours_only else ("in-memory", "streaming"):
        contestants[f"polars, {engine} engine"] = partial(polars, engine=engine)
    contestants[f"{OURS}, the quotes without the crosses"] = _check_quotes
    columns = ["Contestant", "Wall s", "CPU-s", "Start-up, wall s", "Peak MB"]
    title = f"{market.quotes:,} Parquet quotes and {market.seconds:,} crosses"
    table = Table(title, [*columns, "First's time over this"])
    runs, start_ups = (
        [partial(contestant, each, each.files()) for contestant in contestants.values()]
        for each in (market, OPENING)
    )
    used = fastest_work(runs, start_ups, bench.least_work, bench.rounds)
    for name, (work, start_up) in zip(contestants, used, strict=True):
        times = work.wall, work.cpu, start_up.wall
        table.add(name, *times, work.peak_mb, ratio(used[0][0].wall, work.wall))
    yield table
    yield _archiving(bench, Market(bench.scaled(ARROW_SECONDS)))


def _archiving(bench: Bench, market: Market) -> Table:
    store = bench.scratch() / "store"
    used = check(market, market.files(), store)
    sample = next(iter(market)).nbbo.json()
    columns = ["Wall s", "CPU-s", "Peak MB", "Bytes a quote: stored", "As Parquet", "As JSON"]
    table = Table(f"`check --store DIR` on {market.quotes:,} quotes, with start-up", columns)
    table.add(
        used.wall,
        used.cpu,
        used.peak_mb,
        ask_store(store, _QUOTE_BYTES) / market.quotes,
        sum(path.stat().st_size for path in market.files().glob("*.parquet")) / market.quotes,
        sum(map(len, sample)) / len(sample),
    )
    return table


def _check_quotes(_: Market, folder: Path) -> Usage:
    return measure(*program_of(OURS), "check", *folder.glob("*.parquet"), "--store", "none")


def check(market: Market, folder: Path, store: Path | str = "none", version: str = OURS) -> Usage:
    flags = ("--store", store, "--format", "jsonl")
    usage = measure(*program_of(version), "check", folder, *flags, statuses=(0, 1))
    market.check(version, nbbo_verdicts(map(json.loads, usage.stdout.splitlines())))
    return usage
