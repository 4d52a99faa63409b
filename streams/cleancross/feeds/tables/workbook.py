"""Excel workbooks. Each sheet is a source of its own."""

import warnings
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import replace
from datetime import datetime, time
from functools import partial
from itertools import islice
from typing import Any

import openpyxl

from cleancross.feeds import ignored_files
from cleancross.feeds.blobs import Blob, Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, Reading, ignored, refused
from cleancross.feeds.tables import flex
from cleancross.feeds.tables.events import EventReader
from cleancross.feeds.tables.layouts import layout_of
from cleancross.feeds.tables.reader import MAP_THEM, SAMPLE_ROWS, Header, Row, find_header
from cleancross.feeds.tables.values import text_of
from cleancross.model.records import Batch

_UNSAVED = "a formula has no saved result; open the workbook in a spreadsheet and save it"


def recognise(plain: Blob, settings: FileSettings) -> Iterator[tuple[Blob, Format]]:
    names = _sheet_names(plain)
    for name in names:
        blob = replace(
            plain, name=f"{plain.name}/{name}", size=plain.size // len(names), sheet=name
        )
        try:
            what = ignored_files.by_pattern(blob.name, settings.ignore)
            yield blob, ignored(what) if what else _format(blob, settings)
        except Unusable as problem:
            yield blob, refused(problem)


def _sheet_names(plain: Blob) -> list[str]:
    try:
        with plain.path.open("rb") as file:
            return [sheet.title for sheet in _load(file, results=True).worksheets]
    except Exception as error:  # openpyxl reports damage with errors of every kind
        raise Unusable(f"the workbook is truncated or corrupt ({error})") from None


def _load(file: Any, *, results: bool) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and features that hold no data
        return openpyxl.load_workbook(file, read_only=True, data_only=results, keep_links=False)


def _format(blob: Blob, settings: FileSettings) -> Format:
    with closing(sheet_rows(blob)) as rows:
        start = list(islice(rows, SAMPLE_ROWS))
    form = f"the sheet {blob.sheet}"
    if report := flex.recognise(start, settings, _padded_rows, form):
        return report
    if header := find_header(start, partial(layout_of, settings=settings)):
        description = f"{header.layout.description} in {form}"
        return Format(description, partial(_read, header), layout=header.layout)
    if all(sum(cell is not None for cell in row.cells) < 2 for row in start):
        return ignored("a sheet with no table")
    cause = f"the sheet has no header that we know; {MAP_THEM}. Or leave it out with --ignore"
    raise Unusable(cause, start[0].line, start[0].raw)


def _read(header: Header, reading: Reading) -> Iterator[Batch]:
    reader = EventReader(header, reading)
    at = header.layout.columns.get("ts")
    if any(isinstance(cell, datetime | time) for row in header.sample for cell in row[at:][:1]):
        reading.note("times are in date cells, which hold milliseconds and no more")
    yield from reader.finish(reader.batches(rows_below(header, reading.blob)))


def rows_below(header: Header, blob: Blob) -> Iterator[Row]:
    width = len(header.layout.headings)
    return (_padded(row, width) for row in sheet_rows(blob) if row.line > header.end)


def _padded_rows(reading: Reading) -> list[Row]:
    rows = list(sheet_rows(reading.blob))
    width = max(len(row.cells) for row in rows)
    return [_padded(row, width) for row in rows]


def _padded(row: Row, width: int) -> Row:
    """A sheet does not store the empty cells at the end of a row."""
    return row._replace(cells=[*row.cells, *[None] * (width - len(row.cells))])


def _cells(blob: Blob, *, results: bool) -> Iterator[tuple[int, Any]]:
    with blob.path.open("rb") as file:
        sheet = _load(file, results=results)[blob.sheet]
        sheet.reset_dimensions()  # some programs misstate them, which would drop rows
        yield from enumerate(sheet.iter_rows(), 1)


def sheet_rows(blob: Blob) -> Generator[Row, None, None]:
    """The rows that are not blank."""
    line, results = 0, _cells(blob, results=True)  # opened only if there is a formula
    try:
        for line, written in _cells(blob, results=False):
            shown, problem = written, None
            if formulas := [i for i, cell in enumerate(written) if cell.data_type == "f"]:
                shown = next(cells for number, cells in results if number == line)
                if any(shown[i].value is None and shown[i].data_type == "n" for i in formulas):
                    problem = _UNSAVED
            values = [_value(cell.value) for cell in shown]
            if problem or any(value is not None for value in values):
                yield Row(line, values, "\t".join(map(text_of, values)).encode(), problem)
    except Exception as error:
        cause = f"the sheet is corrupt ({error}); nothing from this row on could be read"
        raise Unusable(cause, line + 1) from None


def _value(value: Any) -> Any:
    """Numbers to the 15 digits that a spreadsheet keeps, and a midnight as a plain date."""
    if type(value) in (int, float) and abs(value) >= 10**15:
        return f"{value:.14E}"
    if isinstance(value, float):
        return float(f"{value:.15g}")
    if isinstance(value, datetime) and value.time() == time():
        return value.date()
    return value
