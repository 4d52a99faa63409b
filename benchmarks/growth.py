"""The live pipeline on ten times the backlog, start-up included."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.live import on_market
from benchmarks.market import Market
from benchmarks.pipeline import JUDGING
from benchmarks.report import Table, growth_table

_SECONDS = {"JSON": 30, "Arrow": 200}


def run(bench: Bench) -> Iterator[Table]:
    pairs = []
    for form, seconds in _SECONDS.items():
        markets = [Market(bench.scaled(seconds) * times) for times in (1, 10)]
        small, large = (on_market(bench, m, JUDGING, arrow=form == "Arrow").usage for m in markets)
        pairs.append((form, markets[0].quotes, small, large))
    yield growth_table("Ten times the backlog", pairs)
