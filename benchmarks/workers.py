"""Two equally busy classes as JSON, on one worker and on two. Start-up is included."""

from collections.abc import Iterator

from benchmarks.bench import Bench
from benchmarks.market import Market
from benchmarks.pipeline import JUDGING, Message, Pipeline, json_messages
from benchmarks.report import Table, figure

SECONDS = 100
_LAYOUTS = {"One worker": [JUDGING], "Two workers": [JUDGING, JUDGING]}


def run(bench: Bench) -> Iterator[Table]:
    market = Market(bench.scaled(SECONDS))
    columns = ["Layout", "Wall s", "CPU-s by process", "Peak MB by process", "Times as fast"]
    table = Table(f"{2 * market.quotes:,} JSON quotes in two classes", columns)
    messages = list(_with_twin(market))
    walls = []
    for name, layout in _LAYOUTS.items():
        pipeline = Pipeline(bench, partitions=2)
        pipeline.send(messages)
        used = pipeline.catch_up(*layout)
        for option_class in ("SPX", "XSP"):
            pipeline.check(market, option_class)
        walls.append(max(usage.wall for usage in used))
        cpu = ", ".join(figure(usage.cpu) for usage in used)
        memory = ", ".join(figure(usage.peak_mb) for usage in used)
        table.add(name, walls[-1], cpu, memory, walls[0] / walls[-1])
    yield table


def _with_twin(market: Market) -> Iterator[Message]:
    """XSP falls on the other of two partitions. It has no RFCs, so its crosses are QCCs."""
    for message in json_messages(market):
        yield message
        if message.topic != "futures":
            value = message.value.replace(b"SPXW", b"XSP ").replace(b"SPX", b"XSP")
            yield Message(message.topic, "XSP", value.replace(b"rfc", b"qcc"))
