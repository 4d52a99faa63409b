"""Blocks of CSV quotes to Arrow columns, a row for each line."""

import re
from contextlib import suppress
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray
from pyarrow import csv

from cleancross.feeds.tables.headings import COUNTS, PRICES
from cleancross.feeds.tables.quote_arrays import columns_read
from cleancross.feeds.tables.reader import Header, TableReader
from cleancross.feeds.tables.values import text_of
from cleancross.feeds.text import Block
from cleancross.model.arrow_columns import cut_out
from cleancross.model.quotes import Int64s

_REPEATING = pa.dictionary(pa.int32(), pa.string())


class BlockParser:
    """It keeps no state, so blocks can be parsed side by side."""

    def __init__(self, header: Header, table: TableReader, delimiter: str, width: int) -> None:
        self._layout = layout = header.layout
        self._delimiter = delimiter
        self._width = layout.least_cells or width
        at = layout.columns["ts"]
        times = [text_of(row[at]) for row in header.sample if len(row) > at]
        as_text = dict.fromkeys(columns_read(layout), _REPEATING)
        typed = dict(as_text)
        if table.mark != ",":
            plain = typed.keys() - layout.words.keys()
            typed |= dict.fromkeys(plain & layout.divisors.keys(), pa.int64())
            if table.mark:
                typed |= dict.fromkeys(plain & PRICES - layout.divisors.keys(), pa.float64())
            typed |= dict.fromkeys(plain & COUNTS, pa.int32())
        if layout.ms_of_day or (times and re.fullmatch(r"[0-9]{19}", times[0])):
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
            lines = bytes(data).split(b"\n")[: block.line_count]
            data = b"".join(line + b"\n" if line.count(mark) == marks else b"\n" for line in lines)
            arrays = self._parse(data, block.line_count, quoted)
        return arrays

    def _parse(self, data: Any, lines: int, quoted: bool) -> dict[str, Any] | None:
        columns = {name: str(at) for name, at in columns_read(self._layout).items()}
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

    def _without_tails(self, data: bytes) -> Any:
        """Each line cut to the cells that every row has."""
        text = np.frombuffer(data if data.endswith(b"\n") else data + b"\n", np.uint8)
        ends = np.flatnonzero(text == ord("\n"))
        starts = np.append(0, ends[:-1] + 1)
        cuts = np.minimum(_nth_from(text == ord(self._delimiter), starts, self._width), ends)
        if np.array_equal(cuts, ends):
            return data
        kept = np.frombuffer(cut_out(text, starts, cuts + 1).buffers()[2], np.uint8)
        line_ends = np.cumsum(cuts + 1 - starts)
        kept[line_ends - 1] = ord("\n")
        return kept[: line_ends[-1]]


def _nth_from(marks: NDArray[np.bool_], starts: Int64s, nth: int) -> Int64s:
    """Where the nth mark from each start is, or a place past the end.

    The marks are packed into 64-bit words, so that they are counted 64 at a time.
    """
    packed = np.packbits(marks, bitorder="little")
    words = np.append(packed, np.full(16 - len(packed) % 8, 255, np.uint8)).view("<u8")
    totals = np.cumsum(np.bitwise_count(words), dtype=np.int64)
    from_start = words[starts >> 6] >> (starts & 63).astype(np.uint64)
    wanted = np.minimum(totals[starts >> 6] - np.bitwise_count(from_start) + nth, totals[-1])
    index = totals.searchsorted(wanted)
    word, after = words[index], totals[index] - wanted
    bit = np.zeros(len(starts), np.uint64)
    for step in map(np.uint64, (32, 16, 8, 4, 2, 1)):
        bit += (np.bitwise_count(word >> (bit + step)) > after) * step
    places: Int64s = index * 64 + bit.astype(np.int64)
    return places
