"""Finding a table's header under whatever stands above it."""

from collections.abc import Sequence
from typing import NamedTuple

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.tables.cells import text_of
from cleancross.feeds.tables.headings import Unclear
from cleancross.feeds.tables.layouts import Cells, Layout, layout_of
from cleancross.feeds.tables.rows import Row

HEADER_ROWS = 50
SAMPLE_ROWS = 1_000
MAP_THEM = "rename the columns, or map them under [files.mappings] in the config"


class Header(NamedTuple):
    layout: Layout
    end: int  # its last line
    titles: int  # rows above it that are not blank
    sample: Sequence[Cells]


def find_header(rows: Sequence[Row], settings: FileSettings) -> Header | None:
    unclear: Unusable | None = None
    cells = [row.cells for row in rows]
    for index, row in enumerate(rows[:HEADER_ROWS]):
        try:
            layout = layout_of(row.cells, cells[index + 1 :], settings)
        except Unclear as problem:
            unclear = unclear or Unusable(f"{problem}; {MAP_THEM}", row.line, row.raw)
            continue
        if layout and unclear and index - unclear.position > 2:
            break  # a table that we cannot read is no title
        if layout:
            titles = sum(any(map(text_of, above)) for above in cells[:index])
            return Header(layout, row.line + row.raw.count(b"\n"), titles, cells[index + 1 :])
    if unclear:
        raise unclear
    return None
