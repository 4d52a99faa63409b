"""How long the smallest commands take. The median of five runs."""

from collections.abc import Iterator
from functools import partial

from benchmarks.bench import Bench
from benchmarks.files import check
from benchmarks.market import Market
from benchmarks.measure import CLEANCROSS, measure, median_run
from benchmarks.report import Table


def run(bench: Bench) -> Iterator[Table]:
    market, folder = Market(seconds=1, quotes_a_second=8), bench.scratch()
    events = [value for batch in market.json_messages() for value in batch.values]
    (folder / "events.jsonl").write_bytes(b"\n".join(events))
    table = Table("Start-up", ["Command", "Wall s", "Peak MB"])
    for name, command in [
        ("`cleancross --help`", partial(measure, *CLEANCROSS, "--help")),
        (f"`check --store none`, {len(events)} events", partial(check, market, folder)),
    ]:
        usage = median_run(command, 5)
        table.add(name, usage.wall, usage.peak_mb)
    yield table
