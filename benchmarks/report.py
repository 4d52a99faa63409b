"""What a benchmark returns: tables, printed as Markdown for docs/performance.md."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from benchmarks.measure import Usage


@dataclass
class Table:
    title: str
    columns: list[str]
    rows: list[list[object]] = field(default_factory=list)

    def add(self, *cells: object) -> None:
        self.rows.append(list(cells))

    def markdown(self) -> str:
        lines = [self.columns, ["---"] * len(self.columns), *self.rows]
        body = "\n".join(f"| {' | '.join(map(figure, cells))} |" for cells in lines)
        return f"### {self.title}\n\n{body}\n"


def figure(value: object) -> str:
    """Counts in full; measurements to three significant digits, which is all they have."""
    if isinstance(value, float):
        rounded = float(f"{value:.3g}")
        return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"
    return f"{value:,}" if isinstance(value, int) else str(value)


def verdict(met: bool) -> str:
    return "met" if met else "missed"


def growth_table(title: str, pairs: Iterable[tuple[str, int, Usage, Usage]]) -> Table:
    """Each pair is a name, the smaller count of quotes, and runs on it and on ten times as many."""
    columns = ["Input", "Quotes", "Wall s", "Peak MB", "Time (target 11)", "Memory (target 1.3)"]
    table = Table(title, [*columns, "Under 1 GB"])
    for name, quotes, small, large in pairs:
        time, memory = large.wall / small.wall, large.peak_mb / small.peak_mb
        table.add(
            name,
            f"{quotes:,} to {10 * quotes:,}",
            f"{figure(small.wall)} to {figure(large.wall)}",
            f"{figure(small.peak_mb)} to {figure(large.peak_mb)}",
            f"{figure(time)}: {verdict(time <= 11)}",
            f"{figure(memory)}: {verdict(memory <= 1.3)}",
            verdict(large.peak_mb < 1024),
        )
    return table
