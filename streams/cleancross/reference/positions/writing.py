"""One CSV file for each firm, written as its positions are found."""

import io
import re
from collections.abc import Callable, Iterable, Iterator
from hashlib import blake2b
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple
from unicodedata import normalize

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from cleancross.feeds.output_folder import replacing
from cleancross.feeds.safe_csv import SafeWriter
from cleancross.model.arrow_columns import array_of, text_array
from cleancross.model.prices import format_price
from cleancross.reference.positions.offsets import Ladders, Offsets, Rows, Rung

_HEADER = b"pid,kind,long_call,long_put,short_call,short_put,quantity,offsetting_size"

_LETTERS = {"combo": "CO", "call_spread": "CS", "put_spread": "PS", "box": "BX"}
# Given a Python string, Arrow would import pandas to look at it.
_COMMA, _NOTHING = text_array([",", ""])
_ROWS_AT_ONCE = 10_000
_PLAIN_NAME = re.compile(r"(?!(?:CON|PRN|AUX|NUL|COM\d|LPT\d)$)[A-Z0-9][\w-]{0,63}", re.A | re.I)


class Written(NamedTuple):
    firm: str
    path: Path
    positions: int
    rows: int


def write_position_files(
    offsets: Offsets,
    folder: Path,
    *,
    anonymous: bool = False,
    firm_done: Callable[[], None] = lambda: None,
) -> list[Written]:
    """Earlier files go, so that none from a run with names is sent out among anonymous ones."""
    lines = _Lines(offsets.ladders, anonymous=anonymous)
    written = []
    with replacing(folder, "a position file", _is_position_file) as draft:
        for firm in offsets.ladders.firms:
            name = _file_name(firm)
            with (draft / name).open("xb") as file:
                counts = _write(file, offsets.of_firm(firm), lines)
            written.append(Written(firm, folder / name, *counts))
            firm_done()
    return written


def _file_name(firm: str) -> str:
    """A name that is safe on any system, and cannot lead out of the folder."""
    if _PLAIN_NAME.fullmatch(firm):
        return f"{firm}.csv"
    unaccented = normalize("NFKD", firm).encode("ascii", "ignore").decode()
    words = "_".join(re.findall(r"[A-Za-z0-9]+", unaccented))[:48] or "firm"
    return f"{words}~{blake2b(firm.encode(), digest_size=6).hexdigest()}.csv"


def _write(file: BinaryIO, blocks: Iterator[Rows], lines: "_Lines") -> tuple[int, int]:
    file.write(lines.header)
    positions = count = 0
    for rows in _gathered(blocks):
        text, among = lines.of(rows)
        file.write(text)
        positions += among
        count += len(rows.size)
    return positions, count


def _gathered(blocks: Iterator[Rows]) -> Iterator[Rows]:
    """Small blocks joined, and none that is empty."""
    while True:
        waiting, count = [], 0
        for rows in blocks:
            waiting.append(rows)
            if (count := count + len(rows.size)) >= _ROWS_AT_ONCE:
                break
        if not count:
            return
        yield Rows(*map(np.concatenate, zip(*waiting, strict=True)))


def _is_position_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER


class _Lines:
    """Offsets as lines of CSV, put together in columns because there are millions.

    A PID is spelt from the series alone, so it is the same for both sides and in every run.
    """

    def __init__(self, ladders: Ladders, *, anonymous: bool) -> None:
        rungs = ladders.rungs
        self.header = _HEADER + (b"\n" if anonymous else b",offsetting_firm\n")
        self._anonymous, self._none = anonymous, len(rungs)
        paired = [_pid(rung, rung.paired) for rung in rungs]
        self._pid_starts = text_array(paired + [f"{_pid(r, r.alone)},{r.alone}," for r in rungs])
        self._pid_ends = _by_rung((f"-{_strike(rung)},{rung.paired}," for rung in rungs), "")
        self._calls = _by_rung((f"{r.call.symbol if r.call else ''}," for r in rungs), ",")
        self._puts = _by_rung((f"{r.put.symbol if r.put else ''}," for r in rungs), ",")
        self._endings = text_array(["\n" if anonymous else _ending(f) for f in ladders.firms])

    def of(self, rows: Rows) -> tuple[Any, int]:
        """The bytes of the lines, and how many positions they are of."""
        long, short = rows.long, rows.short
        begins = np.concatenate([[True], (long[1:] != long[:-1]) | (short[1:] != short[:-1])])
        sizes = rows.size
        if self._anonymous:
            # In order of firm, the rows would tell which size is whose.
            sizes = sizes[np.lexsort((-sizes, np.cumsum(begins)))]
        long, short = long[begins], short[begins]
        low, high = np.minimum(long, short), np.maximum(long, short)
        positions = pc.binary_join_element_wise(
            self._pid_starts.take(array_of(low + self._none * (high == self._none))),
            self._pid_ends.take(array_of(high)),
            self._calls.take(array_of(long)),
            self._puts.take(array_of(short)),
            self._calls.take(array_of(short)),
            self._puts.take(array_of(long)),
            array_of(rows.quantity[begins]).cast(pa.string()),
            _COMMA,
            _NOTHING,
        )
        lines = pc.binary_join_element_wise(
            positions.take(array_of(np.cumsum(begins) - 1)),
            array_of(sizes).cast(pa.string()),
            self._endings.take(array_of(rows.firm)),
            _NOTHING,
        )
        return lines.buffers()[2][: pc.sum(pc.binary_length(lines)).as_py()], len(positions)


def _by_rung(cells: Iterable[str], for_none: str) -> Any:
    return text_array([*cells, for_none])


def _pid(rung: Rung, kind: str) -> str:
    series = rung.series
    letters = _LETTERS.get(kind, series.right)
    return f"{series.root}-{series.symbol[6:12]}-{letters}-{_strike(rung)}"


def _strike(rung: Rung) -> str:
    return format_price(rung.series.strike).rstrip("0").rstrip(".")


def _ending(firm: str) -> str:
    """A firm's name is the only cell that can need quoting."""
    text = io.StringIO(newline="")
    SafeWriter(text).writerow([firm])
    return f",{text.getvalue()}"
