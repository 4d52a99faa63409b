"""`cleancross check` on Parquet quotes: beside polars, at ten times the size, and into a store."""

import json
from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.market import Market
from benchmarks.market_files import write_files
from benchmarks.measure import CLEANCROSS, Usage, measure, median_run
from benchmarks.peers.running import polars
from benchmarks.pipeline import nbbo_verdicts
from benchmarks.report import Table, growth_table, verdict
from benchmarks.store_query import ask_store

SECONDS = 2_000
_QUOTE_BYTES = "SELECT sum(bytes_on_disk) FROM system.parts WHERE active AND table = 'quotes'"


def run(bench: Bench) -> Iterator[Table]:
    tenth = Market(bench.scaled(SECONDS // 10))
    market = Market(10 * tenth.seconds)
    folder = write_files(market, bench.scratch())

    ours = median_run(partial(check, market, folder))
    peers = {
        f"polars, {engine} engine": median_run(partial(polars, market, folder, engine))
        for engine in ("in-memory", "streaming")
    }
    best = min(usage.wall for usage in peers.values())
    title = f"{market.quotes:,} Parquet quotes and {market.seconds:,} crosses"
    table = Table(title, ["Contestant", "Wall s", "CPU-s", "Peak MB", "Time over polars' best"])
    goal = f"{ours.wall / best:.2f} (target 1: {verdict(ours.wall <= best)})"
    table.add("`check --store none`", ours.wall, ours.cpu, ours.peak_mb, goal)
    for name, usage in peers.items():
        table.add(name, usage.wall, usage.cpu, usage.peak_mb, usage.wall / best)
    yield table

    small_folder = write_files(tenth, bench.scratch())
    small = median_run(partial(check, tenth, small_folder))
    yield growth_table("Ten times the files", [("Parquet", tenth.quotes, small, ours)])
    yield _archiving(tenth, small_folder, bench.scratch() / "store")


def _archiving(market: Market, folder: Path, store: Path) -> Table:
    used = check(market, folder, store)
    sample = next(iter(market)).json_quotes()
    columns = ["Wall s", "CPU-s", "Peak MB", "Bytes a quote: stored", "As Parquet", "As JSON"]
    table = Table(f"`check --store DIR` on {market.quotes:,} quotes", columns)
    table.add(
        used.wall,
        used.cpu,
        used.peak_mb,
        int(ask_store(store, _QUOTE_BYTES)) / market.quotes,
        (folder / "nbbo.parquet").stat().st_size / market.quotes,
        sum(map(len, sample)) / len(sample),
    )
    return table


def check(market: Market, folder: Path, store: Path | str = "none") -> Usage:
    flags = ("--store", store, "--format", "jsonl")
    usage = measure(*CLEANCROSS, "check", folder, *flags, statuses=(0, 1))
    market.check("cleancross", nbbo_verdicts(map(json.loads, usage.stdout.splitlines())))
    return usage
