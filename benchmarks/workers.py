"""Two equally busy classes as JSON, on one worker and on two. Start-up is included."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.market import Market
from benchmarks.pipeline import JUDGING, new_pipeline
from benchmarks.report import Table, figure
from benchmarks.topics import Messages

SECONDS = 150
_LAYOUTS = {"One worker": [JUDGING], "Two workers": [JUDGING, JUDGING]}


def run(bench: Bench) -> Iterator[Table]:
    market = Market(bench.scaled(SECONDS))
    columns = ["Layout", "Wall s", "CPU-s by process", "Peak MB by process", "Times as fast"]
    table = Table(f"{2 * market.quotes:,} JSON quotes in two classes", columns)
    messages = list(_with_twin(market))
    walls = []
    for name, layout in _LAYOUTS.items():
        with new_pipeline(bench, partitions=2) as pipeline:
            pipeline.send(messages)
            used = pipeline.catch_up(*layout)
            for option_class in ("SPX", "XSP"):
                pipeline.check(market, option_class)
        walls.append(max(usage.wall for usage in used))
        cpu = ", ".join(figure(usage.cpu) for usage in used)
        memory = ", ".join(figure(usage.peak_mb) for usage in used)
        table.add(name, walls[-1], cpu, memory, walls[0] / walls[-1])
    yield table


def _with_twin(market: Market) -> Iterator[Messages]:
    """XSP falls on the other of two partitions. It has no RFCs, so its crosses are QCCs."""
    for messages in market.json_messages():
        yield messages
        if messages.topic != "futures":
            text = b"\n".join(messages.values).replace(b"SPXW", b"XSP ").replace(b"SPX", b"XSP")
            yield Messages(messages.topic, "XSP", text.replace(b"rfc", b"qcc").split(b"\n"))
