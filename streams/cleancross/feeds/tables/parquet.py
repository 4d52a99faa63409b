"""Parquet files. Quotes stay in columns, and a file in time order is never copied."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import accumulate
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from cleancross.feeds.blobs import Blob, Unusable
from cleancross.feeds.read_ahead import read_ahead
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, Reading, Span
from cleancross.feeds.tables.events import EventReader
from cleancross.feeds.tables.layouts import Cells, Layout, layout_of
from cleancross.feeds.tables.quote_arrays import QuoteArrays, columns_read
from cleancross.feeds.tables.reader import MAP_THEM, Header, Recognise, Row, find_header
from cleancross.model.arrow_columns import is_text, values_of
from cleancross.model.arrow_quotes import as_json, python_values
from cleancross.model.quote_columns import EPOCH_UNITS
from cleancross.model.records import Batch
from cleancross.model.times import EARLIEST, FOREVER

BATCH_ROWS = 2**18
_LARGEST_GROUP = 2**21  # a group may be in any order inside, and is then held whole
_ERRORS = (pa.ArrowException, OSError, UnicodeDecodeError)


def recognise(blob: Blob, settings: FileSettings) -> Format:
    plain = blob.on_disk()
    header = header_of(plain, partial(layout_of, settings=settings))
    with _opened(plain) as file:
        if header is None:
            names = file.schema_arrow.names
            cause = f"its columns ({', '.join(names):.200}) are not ones that we know"
            raise Unusable(f"{cause}; {MAP_THEM}", headings=names)
        layout = header.layout
        spans = _spans(file, layout)
    read = partial(_read, plain, header, spans)
    return Format(f"{layout.description} in Parquet", read, spans, layout)


def header_of(plain: Blob, recognise: Recognise) -> Header | None:
    with _opened(plain) as file:
        first = next(file.iter_batches(200, use_threads=False), None)
        sample = [] if first is None else _cells(first)
        names = Row(1, file.schema_arrow.names, b"")
    header = find_header([names], lambda cells, _: recognise(cells, sample))
    return header and Header(header.layout, sample)


@contextmanager
def _opened(plain: Blob) -> Iterator[Any]:
    try:
        with _open(plain) as file:
            yield file
    except _ERRORS as error:
        raise Unusable(f"the Parquet file is truncated or corrupt ({error})") from None


def _open(blob: Blob, **options: Any) -> Any:
    file = pq.ParquetFile(blob.path, buffer_size=2**20, pre_buffer=False, **options)
    for field in file.schema_arrow:
        # Arrow crashes when it converts such a column.
        if pa.types.is_decimal(field.type) and not 0 <= field.type.scale <= field.type.precision:
            raise Unusable(f"the column {field.name!r} has the impossible type {field.type}")
    return file


def _cells(table: Any) -> list[Cells]:
    return list(zip(*map(python_values, table.columns), strict=True))


def _spans(file: Any, layout: Layout) -> list[Span]:
    """The times in each row group, where the file's statistics give them beyond doubt."""
    field = file.schema_arrow.field(layout.columns["ts"])
    absolute = pa.types.is_timestamp(field.type) and field.type.tz
    distinct = len(set(layout.headings)) == len(layout.headings)
    if layout.changes_only or layout.ms_of_day:
        return []
    if not (layout.only_quotes and distinct) or not (absolute or pa.types.is_int64(field.type)):
        return []
    unit = EPOCH_UNITS[field.type.unit] if absolute else 1
    column = [file.schema.column(i).path for i in range(len(file.schema))].index(field.name)
    spans = []
    for group in map(file.metadata.row_group, range(file.num_row_groups)):
        statistics = group.column(column).statistics
        if not (statistics and statistics.has_min_max and statistics.min_raw * unit >= EARLIEST):
            return []
        if group.num_rows > _LARGEST_GROUP:
            return []
        spans.append(Span(statistics.min_raw * unit, statistics.max_raw * unit))
    return spans


def _read(plain: Blob, header: Header, spans: list[Span], reading: Reading) -> Iterator[Batch]:
    rows = EventReader(header, reading)
    yield from rows.finish(_batches(plain, spans, rows, reading))


def _batches(
    plain: Blob, spans: list[Span], rows: EventReader, reading: Reading
) -> Iterator[Batch]:
    layout = rows.table.layout
    quotes = QuoteArrays(rows) if rows.only_quotes else None
    done = 0
    try:
        with _open(plain) as file:
            total, schema = file.metadata.num_rows, file.schema_arrow
        fields = [schema.field(at) for name, at in layout.columns.items() if name != "ts"]
        with _open(plain, read_dictionary=[f.name for f in fields if is_text(f.type)]) as file:
            at = layout.columns["ts"] if spans else None
            tables = _tables_with_floors(file, at, spans) if at is not None else _tables(file)
            for table, floor in read_ahead(tables):
                reading.share_done = partial(float, (done + table.num_rows) / total)
                rows_at = partial(_rows_at, table, done)
                if quotes:
                    arrays = {name: table.column(at) for name, at in columns_read(layout).items()}
                    batch = quotes.read(arrays, rows_at)
                    reading.floor = floor
                    yield batch
                else:
                    yield from rows.batches(rows_at(range(table.num_rows)))
                done += table.num_rows
    except _ERRORS as error:
        cause = f"the Parquet file is corrupt ({error}); nothing from this row on could be read"
        raise Unusable(cause, done + 1) from None


def _tables(file: Any) -> Iterator[tuple[Any, int]]:
    for group in range(file.num_row_groups):
        for table in file.iter_batches(BATCH_ROWS, [group], use_threads=False):
            yield table, 0


def _tables_with_floors(file: Any, at: int, spans: list[Span]) -> Iterator[tuple[Any, int]]:
    """Each batch with the earliest time in any later one, so a group's times are read first."""
    names = file.schema_arrow.names
    later = [*accumulate((span.first for span in reversed(spans)), min, initial=FOREVER)][::-1]
    for group in range(file.num_row_groups):
        times = file.read_row_group(group, [names[at]], use_threads=False).column(0).chunk(0)
        unit = EPOCH_UNITS[times.type.unit] if pa.types.is_timestamp(times.type) else 1
        values, done = values_of(times, np.int64, FOREVER // unit), 0
        least = np.minimum.reduceat(values, range(0, len(values), BATCH_ROWS)).tolist()
        others = [name for name in names if name != names[at]]
        for table in file.iter_batches(BATCH_ROWS, [group], others, use_threads=False):
            table = table.add_column(at, names[at], times[done : done + table.num_rows])
            done += table.num_rows
            rest = least[done // BATCH_ROWS :] if done < len(values) else []
            yield table, min([later[group + 1], *(first * unit for first in rest)])


def all_rows(plain: Blob) -> Iterator[Row]:
    with _opened(plain) as file:
        done = 0
        for table in file.iter_batches():
            yield from _rows_at(table, done, range(table.num_rows))
            done += table.num_rows


def _rows_at(table: Any, before: int, indexes: Sequence[int]) -> Iterator[Row]:
    for start in range(0, len(indexes), 10_000):
        some = indexes[start : start + 10_000]
        columns = [python_values(column, some) for column in table.columns]
        for index, cells in zip(some, zip(*columns, strict=True), strict=True):
            raw = as_json(dict(zip(table.schema.names, cells, strict=True)))
            yield Row(before + index + 1, cells, raw)
