"""Crosses that all bear on one another, and ten times as many: in a file, and one at a time."""

import gc
import json
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import groupby
from pathlib import Path

from benchmarks.bench import Bench
from benchmarks.market import SECOND, START, SYMBOLS, Event, heartbeats, rfc, to_json
from benchmarks.measure import (
    CLEANCROSS,
    BenchmarkFailed,
    Usage,
    fastest_work,
    measure,
    ratio,
)
from benchmarks.report import Table, figure
from cleancross.engine.clock import Clock
from cleancross.engine.engine import Engine
from cleancross.model.json_batches import JsonReader
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Place
from cleancross.rules.rulebook import Rulebook

CROSSES = 10_000
_CALL = next(n for n, symbol in enumerate(SYMBOLS) if symbol.endswith("C03700000"))
_PRICE = 5_000  # cents, of both legs, so that the forward is the strike

Shape = Callable[[Event, Event], list[Event]]


def _on_one_link(cross: Event, futures: Event) -> list[Event]:
    return [cross | {"link_id": "L"}, futures | {"link_id": "L"}]


def _on_one_list(cross: Event, _: Event) -> list[Event]:
    origin, contra = (p | {"effects": ["close"] * 2} for p in (cross["origin"], *cross["contras"]))
    return [cross | {"kind": "compression", "link_id": None, "origin": origin, "contras": [contra]}]


def _between_two_firms(cross: Event, futures: Event) -> list[Event]:
    return [cross | {"link_id": None}, futures | {"link_id": None}]


_SHAPES: dict[str, Shape] = {
    "RFCs on one link": _on_one_link,
    "Compression crosses on one list": _on_one_list,
    "Unlinked RFCs between two firms": _between_two_firms,
}


def run(bench: Bench) -> Iterator[Table]:
    tenth = bench.scaled(CROSSES // 10, 2)
    columns = ["Crosses", f"CPU-s for {tenth:,}", f"For {10 * tenth:,}", "Times as long", "Peak MB"]
    table = Table("Ten times the crosses, one a second", columns)
    for name, shape in _SHAPES.items():
        one, few, many = (
            partial(_check, _write(bench.scratch(), shape, count), count)
            for count in (1, tenth, 10 * tenth)
        )
        (small, _), (large, _) = fastest_work(
            [few, many], [one, one], bench.least_work, bench.rounds
        )
        table.add(name, small.cpu, large.cpu, ratio(large.cpu, small.cpu), large.peak_mb)
    yield table
    table = Table(
        "The engine, given them one at a time", ["Crosses", "Counts", "CPU-s", columns[3]]
    )
    for name, shape in _SHAPES.items():
        # This chain is shared out again at each cross, so 10,000 would take most of an hour.
        few = max(tenth // 10, 2) if shape is _between_two_firms else tenth
        turns = [[_step_through(shape, n) for n in (few, 10 * few)] for _ in range(bench.rounds)]
        small, large = map(min, zip(*turns, strict=True))
        counts, times = f"{few:,} and {10 * few:,}", f"{figure(small)} and {figure(large)}"
        table.add(name, counts, times, ratio(large, small))
    yield table


def _step_through(shape: Shape, crosses: int) -> float:
    """CPU-seconds, as in a worker that keeps up."""
    reader, steps = JsonReader(), []
    for ts, events in groupby(_events(shape, crosses), lambda event: event["ts"]):
        batch = reader.read(list(map(to_json, events)), partial(Place, "events"))
        steps.append((batch, Clock.at(ts - 1)))
    steps.append((Batch(), Clock.settled(ts)))
    engine, started = Engine(Policy(), Rulebook()), time.process_time()
    gc.disable()  # a worker collects rarely, and this process holds the inputs
    try:
        outcomes = {found.outcome for step in steps for found in engine.step(*step).findings}
    finally:
        gc.enable()
    if outcomes != {"pass"}:
        raise BenchmarkFailed(f"lawful crosses had the outcomes {outcomes}")
    return time.process_time() - started


def _write(folder: Path, shape: Shape, crosses: int) -> Path:
    path = folder / "events.jsonl"
    path.write_bytes(b"\n".join(map(to_json, _events(shape, crosses))))
    return path


def _events(shape: Shape, crosses: int) -> list[Event]:
    call, put = SYMBOLS[_CALL : _CALL + 2]
    events = [
        {"type": "nbbo", "ts": START, "series": series, "bid": "49.00", "ask": "51.00"}
        for series in (call, put)
    ]
    for firm, held in (("ALFA", -100 * crosses), ("BRVO", 100 * crosses)):
        positions = [{"series": call, "quantity": held}, {"series": put, "quantity": -held}]
        events.append({"type": "position_list", "ts": START, "firm": firm, "positions": positions})
    for number in range(crosses):
        ts = START + (number + 1) * SECOND
        events += heartbeats(ts) if number % 60 == 0 else []
        events += shape(*rfc(ts, f"X{number}", _CALL, [_PRICE, _PRICE]))
    return events


def _check(path: Path, crosses: int) -> Usage:
    usage = measure(*CLEANCROSS, "check", path, "--store", "none", "--format", "jsonl")
    judged = set()
    for finding in map(json.loads, usage.stdout.splitlines()):
        if finding["outcome"] != "pass":
            raise BenchmarkFailed(f"{finding['subject']} is lawful, but: {finding['reason']}")
        judged.add(finding["subject"])
    if len(judged) != crosses:
        raise BenchmarkFailed(f"{len(judged):,} of {crosses:,} crosses were judged")
    return usage
