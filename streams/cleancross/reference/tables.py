"""Small tables of reference data, read whole. Unlike events, one bad row spoils the result."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import Generic, TypeVar

from cleancross.errors import InputError
from cleancross.feeds.blobs import Unusable
from cleancross.feeds.files import FileSettings, Source, find_sources
from cleancross.feeds.tables.cells import text_of
from cleancross.feeds.tables.header import HEADER_ROWS, SAMPLE_ROWS
from cleancross.feeds.tables.layouts import Cells
from cleancross.feeds.tables.plain import tables_of
from cleancross.feeds.tables.rows import Row
from cleancross.model.records import Place

Shape = TypeVar("Shape")
# Given a row and those below it: what the table holds, or None if the row is not its header.
Recognise = Callable[[Cells, Sequence[Cells]], Shape | None]

_SHOWN = 10
_DIGIT = re.compile(r"\d")


class Problems:
    """Gathers the faults of all rows, so that the user can mend them in one go."""

    def __init__(self) -> None:
        self._found: list[str] = []

    def add(self, place: Place | str, cause: object) -> None:
        self._found.append(f"{place}: {cause}")

    @contextmanager
    def at(self, place: Place) -> Iterator[None]:
        try:
            yield
        except ValueError as error:
            self.add(place, error)

    def raise_any(self) -> None:
        if not self._found:
            return
        lines = [line if line.isprintable() else ascii(line)[1:-1] for line in self._found[:_SHOWN]]
        if len(self._found) > _SHOWN:
            lines.append(f"and {len(self._found) - _SHOWN:,} more")
        heading = [f"{len(self._found):,} problems"] if len(lines) > 1 else []
        raise InputError("\n  ".join(heading + lines))


@dataclass(frozen=True)
class Table(Generic[Shape]):
    shape: Shape
    rows: list[tuple[Place, Cells]]  # each as wide as the header
    comma_separated: bool


def sources_in(paths: Iterable[str], settings: FileSettings, notes: list[str]) -> Iterator[Source]:
    """What is passed over is noted, since an empty file may be a failed export."""
    for source in find_sources(paths, settings):
        if source.ignored:
            notes.append(f"{source.name} was {source.description}")
        else:
            yield source


def read_table(
    source: Source, settings: FileSettings, recognise: Recognise[Shape], problems: Problems
) -> Table[Shape] | None:
    """None if the source has no header that `recognise` knows."""
    try:
        for delimiter, rows in tables_of(source, settings):
            start = list(islice(rows, SAMPLE_ROWS))
            cells = [row.cells for row in start]
            for index, header in enumerate(cells[:HEADER_ROWS]):
                if (shape := recognise(header, cells[index + 1 :])) is not None:
                    below = chain(start[index + 1 :], rows)
                    data = _data_rows(source.name, header, below, bool(delimiter), problems)
                    return Table(shape, list(data), delimiter == ",")
    except Unusable as damage:
        raise InputError(f"{Place(source.name, damage.position)}: {damage}") from None
    return None


def _data_rows(
    name: str, header: Cells, rows: Iterable[Row], is_text: bool, problems: Problems
) -> Iterator[tuple[Place, Cells]]:
    width = max(index for index, cell in enumerate(header) if text_of(cell)) + 1
    headings = list(map(text_of, header[:width]))
    for row in rows:
        place, texts = Place(name, row.line), list(map(text_of, row.cells))
        if not any(texts) or texts[:width] == headings:
            continue
        if texts[0].startswith("#") and not any(map(_DIGIT.search, texts[1:])):
            continue
        if row.problem:
            problems.add(place, row.problem)
        elif (is_text and len(texts) < width) or any(texts[len(header) :]):
            problems.add(place, f"the row has {len(texts)} cells and the header has {width}")
        else:
            yield place, [*row.cells, *[""] * len(header)][: len(header)]
