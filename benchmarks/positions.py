"""`cleancross positions` on 30 firms with 2,000 positions each, start-up included.

The work grows with how much the lists overlap, so each firm draws its series from a pool of
20,000, of 4,000, or of 2,000 (every firm holds them all), in expiries of 100 strikes. Signs and
sizes are random. The peer is a plain Python script that tries each pair of one firm's positions in
an expiry against each other firm. Both must write the same rows, or the benchmark fails.
"""

import csv
import hashlib
import sys
from collections import defaultdict
from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from itertools import combinations
from pathlib import Path
from random import Random

from benchmarks.bench import Bench
from benchmarks.measure import CLEANCROSS, BenchmarkFailed, measure
from benchmarks.report import Table

FIRMS, POSITIONS, STRIKES = 30, 2_000, 100
POOLS = (10, 2, 1)  # series in the pool, for each position of a firm
PEER_POOL = 2

Held = dict[str, int]


def run(bench: Bench) -> Iterable[Table]:
    positions = bench.scaled(POSITIONS, at_least=20)
    table = Table(
        f"Position files for {FIRMS} firms with {positions:,} positions each",
        [
            "Series in play",
            "Rows",
            "Written, MB",
            "Seconds",
            "CPU-seconds",
            "Peak MB",
            "Plain Python's CPU, times ours",
        ],
    )
    folder = bench.scratch()
    lists, ours, theirs = folder / "lists.csv", folder / "ours", folder / "theirs"
    for pool in POOLS:
        _write_lists(lists, positions, pool * positions)
        used = measure(*CLEANCROSS, "positions", lists, "--out", ours)
        rows = sum(int(line.split()[3].replace(",", "")) for line in used.stdout.splitlines()[1:])
        megabytes = sum(path.stat().st_size for path in ours.iterdir()) / 1e6
        ratio: float | str = ""
        if pool == PEER_POOL:
            peer = measure(sys.executable, "-m", "benchmarks.positions", lists, theirs)
            if _digest(ours / "F00.csv") != _digest(theirs / "F00.csv"):
                raise BenchmarkFailed("the two programs found different offsets")
            if rows != sum(path.read_bytes().count(b"\n") - 1 for path in theirs.iterdir()):
                raise BenchmarkFailed("the two programs wrote different numbers of rows")
            ratio = peer.cpu / used.cpu
        table.add(pool * positions, rows, megabytes, used.wall, used.cpu, used.peak_mb, ratio)
    yield table


def _write_lists(path: Path, positions: int, pool: int) -> None:
    def series(number: int) -> str:
        week, rest = divmod(number, 2 * STRIKES)
        expiry = date(2021, 1, 8) + timedelta(weeks=week)
        return f"SPXW  {expiry:%y%m%d}{'CP'[rest % 2]}{3_500 + rest // 2 * 5:05d}000"

    random = Random(pool)
    with path.open("w") as file:
        file.write("firm,series,quantity\n")
        for firm in range(FIRMS):
            for number in random.sample(range(pool), positions):
                size = random.choice((-1, 1)) * random.randint(1, 5_000)
                file.write(f"F{firm:02d},{series(number)},{size}\n")


def _digest(path: Path) -> str:
    """Of the rows in any order, without PIDs, which the peer does not make."""
    rows = sorted(line.partition(",")[2] for line in path.read_text().splitlines()[1:])
    return hashlib.sha256("\n".join(rows).encode()).hexdigest()


def _strategies(held: Held) -> Iterator[tuple[str, list[str]]]:
    expiries = defaultdict(list)
    for series in sorted(held):
        expiries[series[:12]].append(series)
        yield "single", [series]
    for chain in expiries.values():
        combos = []
        for one, other in combinations(chain, 2):
            if held[one] * held[other] > 0:
                continue
            if one[12] == other[12]:
                yield "call_spread" if one[12] == "C" else "put_spread", [one, other]
            elif one[13:] == other[13:]:
                combos.append([one, other])
                yield "combo", [one, other]
        for low, high in combinations(combos, 2):
            if held[low[0]] * held[high[0]] < 0:
                yield "box", sorted(low + high)


def _plain_python(lists: Path, folder: Path) -> None:
    firms: defaultdict[str, Held] = defaultdict(dict)
    with lists.open() as file:
        for row in csv.DictReader(file):
            firms[row["firm"]][row["series"]] = int(row["quantity"])
    folder.mkdir()
    for firm, held in firms.items():
        against = {
            series: {name for name, theirs in firms.items() if theirs.get(series, 0) * size < 0}
            for series, size in held.items()
        }
        with (folder / f"{firm}.csv").open("w", newline="") as file:
            writer = csv.writer(file, lineterminator="\n")
            writer.writerow(["header"])
            for kind, legs in _strategies(held):
                cells = ["", "", "", ""]
                for series in legs:
                    cells[2 * (held[series] < 0) + (series[12] == "P")] = series
                own = min(abs(held[series]) for series in legs)
                for other in set.intersection(*(against[series] for series in legs)):
                    size = min(own, *(abs(firms[other][series]) for series in legs))
                    writer.writerow(["", kind, *cells, own, size, other])


if __name__ == "__main__":
    _plain_python(*map(Path, sys.argv[1:]))
