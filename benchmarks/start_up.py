"""How long the smallest commands take. The median of five runs."""

from collections.abc import Iterator
from functools import partial

from benchmarks.bench import Bench
from benchmarks.files import check
from benchmarks.market import Market
from benchmarks.measure import CLEANCROSS, measure, median_run
from benchmarks.pipeline import json_messages
from benchmarks.report import Table, verdict


def run(bench: Bench) -> Iterator[Table]:
    market, folder = Market(seconds=1, quotes_a_second=4), bench.scratch()
    events = [message.value for message in json_messages(market)]
    (folder / "events.jsonl").write_bytes(b"\n".join(events))
    table = Table("Start-up", ["Command", "Wall s", "Peak MB", "Target"])
    for name, command, target in [
        ("`cleancross --help`", partial(measure, *CLEANCROSS, "--help"), 0.3),
        (f"`check --store none`, {len(events)} events", partial(check, market, folder), 1),
    ]:
        usage = median_run(command, 5)
        table.add(name, usage.wall, usage.peak_mb, f"{target} s: {verdict(usage.wall <= target)}")
    yield table
