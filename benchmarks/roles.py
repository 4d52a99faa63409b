"""What each role costs as a process of its own. They run in turn; start-up is included."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.live import SECONDS
from benchmarks.market import Market
from benchmarks.pipeline import ARCHIVING, Pipeline
from benchmarks.report import Table


def run(bench: Bench) -> Iterator[Table]:
    market = Market(bench.scaled(SECONDS))
    columns = ["Input", "Role", "Wall s", "CPU-s", "Peak MB"]
    table = Table(f"Each role alone on {market.quotes:,} quotes", columns)
    for form in ("JSON", "Arrow"):
        pipeline = Pipeline(bench)
        pipeline.fill(market, arrow=form == "Arrow")
        for role in ARCHIVING:
            (used,) = pipeline.catch_up([role])
            table.add(form, role, used.wall, used.cpu, used.peak_mb)
        pipeline.check(market)
        pipeline.check_archive(market)
    yield table
