"""Blocks of CSV quotes to Arrow columns, a row for each line."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from pyarrow import csv

from cleancross.feeds.tables.cells import COUNTS, PRICES, CellReader, text_of
from cleancross.feeds.tables.header import Header
from cleancross.feeds.text import Block
from cleancross.model.arrow_columns import cut_out

_REPEATING = pa.dictionary(pa.int32(), pa.string())


class BlockParser:
    """It keeps no state, so blocks can be parsed side by side."""

    def __init__(self, header: Header, cells: CellReader, delimiter: str, width: int) -> None:
        self._layout = layout = header.layout
        self._delimiter = delimiter
        self._width = layout.least_cells or width
        at = layout.columns["ts"]
        times = [text_of(row[at]) for row in header.sample if len(row) > at]
        as_text = dict.fromkeys(layout.columns, _REPEATING)
        typed = dict(as_text)
        if cells.mark == "." and not layout.words:
            typed |= {name: pa.float64() for name in typed if name in PRICES}
            typed |= {name: pa.int32() for name in typed if name in COUNTS}
        if times and re.fullmatch(r"[0-9]{19}", times[0]):
            typed["ts"] = pa.int64()
        elif times and re.search(r":\d\d\.\d", times[0]):
            typed["ts"] = as_text["ts"] = pa.string()
        self._attempts = (typed, as_text)

    def parse(self, block: Block) -> dict[str, Any] | None:
        """By field, with an empty row for a misshapen line. None if lines are not rows."""
        if block.too_long:
            return None
        quoted = b'"' in block.data
        data = block.data
        if self._layout.least_cells and not quoted:
            data = self._without_tails(data)
        arrays = self._parse(data, block.line_count, quoted)
        if arrays is None and not quoted:
            mark, marks = self._delimiter.encode(), self._width - 1
            lines = data.split(b"\n")[: block.line_count]
            data = b"".join(line + b"\n" if line.count(mark) == marks else b"\n" for line in lines)
            arrays = self._parse(data, block.line_count, quoted)
        return arrays

    def _parse(self, data: Any, lines: int, quoted: bool) -> dict[str, Any] | None:
        columns = {name: str(at) for name, at in self._layout.columns.items()}
        names = list(map(str, range(self._width)))
        reading = csv.ReadOptions(use_threads=False, block_size=len(data) + 1, column_names=names)
        parsing = csv.ParseOptions(
            delimiter=self._delimiter, quote_char='"' if quoted else False, ignore_empty_lines=False
        )
        for types in self._attempts:
            converting = csv.ConvertOptions(
                column_types={columns[name]: kind for name, kind in types.items()},
                include_columns=sorted(set(columns.values())),
                null_values=[""],
            )
            with suppress(pa.ArrowInvalid):
                table = csv.read_csv(pa.py_buffer(data), reading, parsing, converting)
                if table.num_rows == lines and table.column(0).num_chunks == 1:
                    return {name: table.column(at).chunk(0) for name, at in columns.items()}
        return None

    def _without_tails(self, data: bytes) -> bytes:
        """Each line cut to the cells that every row has."""
        text = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
        ends = np.flatnonzero(text == ord("\n"))
        is_mark = text == ord(self._delimiter)
        if np.count_nonzero(is_mark) == len(ends) * (self._width - 1):
            return data
        starts = np.append(0, ends[:-1] + 1)
        marks = np.append(np.flatnonzero(is_mark), len(text))
        cuts = np.minimum(
            marks.take(marks.searchsorted(starts) + self._width - 1, mode="clip"), ends
        )
        kept = np.frombuffer(cut_out(text, starts, cuts + 1).buffers()[2], np.uint8).copy()
        kept[np.cumsum(cuts + 1 - starts) - 1] = ord("\n")
        return kept.tobytes()
