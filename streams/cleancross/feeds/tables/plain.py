"""A source's bare rows, for tables that hold something other than events."""

from collections.abc import Iterator

from cleancross.feeds.blobs import Blob, Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Source
from cleancross.feeds.tables.delimited import DELIMITERS, split_rows
from cleancross.feeds.tables.rows import Row
from cleancross.feeds.text import TOO_LONG, blocks


def tables_of(source: Source, settings: FileSettings) -> Iterator[tuple[str | None, Iterator[Row]]]:
    """Each way to see a table in it, header included, with the delimiter if it is text."""
    blob = source.blob
    if blob.sheet is not None:
        from cleancross.feeds.tables import workbook

        yield None, workbook.sheet_rows(blob)
    elif blob.head(4) == b"PAR1":
        from cleancross.feeds.tables import parquet

        yield None, parquet.all_rows(blob.on_disk())
    else:
        yield from ((delimiter, _text_rows(blob, settings, delimiter)) for delimiter in DELIMITERS)


def _text_rows(blob: Blob, settings: FileSettings, delimiter: str) -> Iterator[Row]:
    with blob.open() as stream:
        for block in blocks(stream, settings.encoding, quoted_cells=True):
            if block.too_long:
                raise Unusable(TOO_LONG, block.first_line)
            yield from split_rows(block.lines(), block.first_line, delimiter)
