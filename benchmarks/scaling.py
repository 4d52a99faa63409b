"""`cleancross check` on many crosses that all bear on one another, and on ten times as many."""

import json
from collections.abc import Callable, Iterator
from functools import partial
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
from benchmarks.report import Table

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


def _write(folder: Path, shape: Shape, crosses: int) -> Path:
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
    path = folder / "events.jsonl"
    path.write_bytes(b"\n".join(map(to_json, events)))
    return path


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
