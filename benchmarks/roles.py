"""What each role costs as a process of its own. They run in turn; start-up is included."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.market import Market
from benchmarks.pipeline import ARCHIVING, new_pipeline
from benchmarks.report import Table
from benchmarks.throughput import ARROW_SECONDS, JSON_SECONDS


def run(bench: Bench) -> Iterator[Table]:
    table = Table("Each role alone", ["Input", "Quotes", "Role", "Wall s", "CPU-s", "Peak MB"])
    for form, seconds in (("JSON", JSON_SECONDS), ("Arrow", ARROW_SECONDS)):
        market = Market(bench.scaled(seconds))
        with new_pipeline(bench) as pipeline:
            pipeline.fill(market, arrow=form == "Arrow")
            for role in ARCHIVING:
                (used,) = pipeline.catch_up([role])
                table.add(form, market.quotes, role, used.wall, used.cpu, used.peak_mb)
            pipeline.check(market)
            pipeline.check_archive(market)
    yield table
