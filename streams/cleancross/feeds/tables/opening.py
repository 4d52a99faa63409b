"""A source as a table of any layout, for those that hold something other than events."""

from collections.abc import Iterator
from contextlib import closing
from itertools import islice

from cleancross.feeds.source import Reading
from cleancross.feeds.tables import delimited
from cleancross.feeds.tables.reader import SAMPLE_ROWS, Header, Recognise, Row, find_header
from cleancross.feeds.text import first_lines


def open_table(reading: Reading, recognise: Recognise) -> tuple[Header, Iterator[Row]] | None:
    """Its header and the rows below. None if it has no header that `recognise` knows."""
    blob = reading.blob
    if blob.sheet is not None:
        from cleancross.feeds.tables import workbook

        with closing(workbook.sheet_rows(blob)) as rows:
            header = find_header(list(islice(rows, SAMPLE_ROWS)), recognise)
        return header and (header, workbook.rows_below(header, blob))
    if blob.head(4) == b"PAR1":
        from cleancross.feeds.tables import parquet

        plain = blob.on_disk()
        header = parquet.header_of(plain, recognise)
        return header and (header, parquet.all_rows(plain))
    with blob.open() as stream:
        lines = first_lines(stream, reading.settings.encoding)
    dialect = delimited.dialect_of(lines, recognise)
    return (dialect.header, delimited.rows_below(dialect, reading)) if dialect else None
