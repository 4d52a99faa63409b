"""What a part yields: tables, printed as Markdown for docs/performance.md."""

from dataclasses import dataclass, field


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
        return f"**{self.title}**\n\n{body}\n"


def figure(value: object) -> str:
    """Counts in full; measurements to three significant digits, which is all they have."""
    if isinstance(value, float):
        rounded = float(f"{value:.3g}")
        return f"{rounded:,.0f}" if abs(rounded) >= 100 else f"{rounded:g}"
    return f"{value:,}" if isinstance(value, int) else str(value)
