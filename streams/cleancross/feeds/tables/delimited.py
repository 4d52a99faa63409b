"""CSV and its relatives, as programs and people save them."""

import csv
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from itertools import chain

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.read_ahead import map_ahead
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, Reading
from cleancross.feeds.tables import flex
from cleancross.feeds.tables.events import EventReader
from cleancross.feeds.tables.layouts import layout_of
from cleancross.feeds.tables.reader import (
    HEADER_ROWS,
    SAMPLE_ROWS,
    Header,
    Recognise,
    Row,
    find_header,
)
from cleancross.feeds.text import LINES_IN_A_CELL, TOO_LONG, Block, blocks, decode
from cleancross.model.records import Batch

DELIMITERS = {",": "CSV", ";": "CSV with semicolons", "\t": "CSV with tabs", "|": "CSV with bars"}
WORTH_COLUMNS = 2**17  # bytes; below this, reading rows costs less than importing Arrow


def split(text: str, delimiter: str) -> list[str] | None:
    """A row's cells, or None if a quoted cell is not closed."""
    if '"' not in text:
        return text.split(delimiter)
    # The spaces that pad a quoted cell are no part of it.
    text = re.sub(rf'" +(?=[{delimiter}]|$)', '"', text)
    try:
        return next(csv.reader([text], delimiter=delimiter, skipinitialspace=True, strict=True))
    except csv.Error:
        return None


def split_rows(lines: list[bytes], first_line: int, delimiter: str) -> Iterator[Row]:
    at = 0
    while at < len(lines):
        raw, taken = lines[at].rstrip(b"\r"), 1
        cells = split(decode(raw), delimiter)
        for count in range(2, LINES_IN_A_CELL) if cells is None else ():
            if at + count <= len(lines) and b'"' in lines[at + count - 1]:
                longer = b"\n".join(lines[at : at + count]).rstrip(b"\r")
                if cells := split(decode(longer), delimiter):
                    raw, taken = longer, count
                    break
        if cells is None:
            problem = "a quotation mark is not closed, or has more text after it"
            yield Row(first_line + at, decode(raw).split(delimiter), raw, problem)
        else:
            yield Row(first_line + at, cells, raw)
        at += taken


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    header: Header
    width: int  # of most rows, which may end in empty cells that the header lacks

    def rows(self, lines: list[bytes], first_line: int) -> Iterable[Row]:
        return map(self._checked, split_rows(lines, first_line, self.delimiter))

    def rows_of(self, block: Block) -> Iterable[Row]:
        if block.too_long:
            return [Row(block.first_line, (), block.data, TOO_LONG)]
        return self.rows(block.lines(), block.first_line)

    def _checked(self, row: Row) -> Row:
        """A row with a cell too many or too few has its values under the wrong headings."""
        layout, count = self.header.layout, len(row.cells)
        fits = count in (self.width, len(layout.headings))
        if row.problem or (layout.least_cells and count >= layout.least_cells):
            return row
        if fits and not any(cell.strip() for cell in row.cells[len(layout.headings) :]):
            return row._replace(cells=[*row.cells, *[""] * (len(layout.headings) - count)])
        if not any(cell.strip() for cell in row.cells):
            return Row(row.line, [""] * len(layout.headings), row.raw)
        cause = f"the row has {count} cells and the header has {len(layout.headings)}"
        hint = f"; quote any value with a {self.delimiter!r} in it" * (count > self.width)
        return row._replace(problem=cause + hint)


def _delimiters(lines: list[bytes]) -> list[str]:
    """Those that the first lines hold, the most frequent first."""
    start = b"\n".join(lines[:HEADER_ROWS])
    counts = Counter({mark: start.count(mark.encode()) for mark in DELIMITERS})
    return [mark for mark, count in counts.most_common() if count]


def dialect_of(lines: list[bytes], recognise: Recognise) -> Dialect | None:
    unclear: Unusable | None = None
    for delimiter in _delimiters(lines):
        try:
            header = find_header(list(split_rows(lines[:SAMPLE_ROWS], 1, delimiter)), recognise)
        except Unusable as problem:
            unclear = unclear or problem
            continue
        if header:
            header = header._replace(comma_separated=delimiter == ",")
            return Dialect(delimiter, header, _usual_width(header))
    if unclear:
        raise unclear
    return None


def recognise(lines: list[bytes], settings: FileSettings) -> Format | None:
    for delimiter in _delimiters(lines):
        start = list(split_rows(lines[:HEADER_ROWS], 1, delimiter))
        rows = partial(_all_rows, delimiter)
        if report := flex.recognise(start, settings, rows, DELIMITERS[delimiter]):
            return report
    dialect = dialect_of(lines, partial(layout_of, settings=settings))
    if dialect is None:
        return None
    layout = dialect.header.layout
    description = f"{layout.description} in {DELIMITERS[dialect.delimiter]}"
    read = partial(_read, dialect)
    return Format(description, read, layout=layout, form=None if layout.changes_only else "table")


def _usual_width(header: Header) -> int:
    headings = header.layout.headings
    named = max(index for index, name in enumerate(headings) if name) + 1
    filled = [row for row in header.sample if any(row)]
    widths = Counter(len(row) for row in filled if not any(map(str.strip, row[len(headings) :])))
    width, count = widths.most_common(1)[0] if widths else (0, 0)
    return width if width >= named and count > 0.9 * len(filled) else len(headings)


def _blocks(reading: Reading) -> Iterator[Block]:
    with reading.open() as stream:
        yield from blocks(stream, reading.settings.encoding, quoted_cells=True)


def _all_rows(delimiter: str, reading: Reading) -> Iterator[Row]:
    for block in _blocks(reading):
        if block.too_long:
            raise Unusable(TOO_LONG, block.first_line, block.data)
        yield from split_rows(block.lines(), block.first_line, delimiter)


def rows_below(dialect: Dialect, reading: Reading) -> Iterator[Row]:
    for block in below(dialect.header.end, _blocks(reading)):
        yield from dialect.rows_of(block)


def _read(dialect: Dialect, reading: Reading) -> Iterator[Batch]:
    reader = EventReader(dialect.header, reading)
    yield from reader.finish(batches(dialect, reader, below(dialect.header.end, _blocks(reading))))


def below(line: int, all_blocks: Iterator[Block]) -> Iterator[Block]:
    for block in all_blocks:
        skip = line + 1 - block.first_line
        if skip <= 0:
            yield block
        elif skip < block.line_count:
            yield Block(block.data.split(b"\n", skip)[-1], line + 1, block.line_count - skip)


def batches(dialect: Dialect, reader: EventReader, body: Iterator[Block]) -> Iterator[Batch]:
    for block in body:
        if len(block.data) >= WORTH_COLUMNS and reader.only_quotes:
            yield from _in_columns(dialect, reader, chain([block], body))
        else:
            yield from reader.batches(dialect.rows_of(block))


def _in_columns(dialect: Dialect, reader: EventReader, body: Iterator[Block]) -> Iterator[Batch]:
    from cleancross.feeds.tables.quote_arrays import QuoteArrays
    from cleancross.feeds.tables.quote_blocks import BlockParser

    parser = BlockParser(dialect.header, reader.table, dialect.delimiter, dialect.width)
    quotes = QuoteArrays(reader)
    for block, arrays in map_ahead(parser.parse, body):
        if arrays is None:
            yield from reader.batches(dialect.rows_of(block))
            continue
        try:
            batch = quotes.read(arrays, partial(_rows_at, dialect, block))
        except Unusable:  # the table ends inside this block, and the rows up to there still count
            yield from reader.batches(dialect.rows_of(block))
            raise
        yield batch


def _rows_at(dialect: Dialect, block: Block, indexes: list[int]) -> Iterator[Row]:
    lines = block.lines()
    for index in indexes:
        yield from dialect.rows([lines[index]], block.first_line + index)
