"""One CSV file for each firm, written as its positions are found."""

import io
import re
from collections import Counter
from collections.abc import Callable, Iterable
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple, TextIO

from cleancross.feeds.output_folder import replacing
from cleancross.feeds.safe_csv import SafeWriter
from cleancross.reference.positions.offsets import OffsetPosition, Offsets

_HEADER = "pid,kind,long_1,long_2,short_1,short_2,quantity,offsetting_size"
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
    cells = None if anonymous else [_last_cell(firm) for firm in offsets.firms]
    written = []
    with replacing(folder, "a position file", _is_position_file) as draft:
        for firm, name in file_names(offsets.firms).items():
            with (draft / name).open("x", encoding="utf-8", newline="") as file:
                counts = _write(file, offsets.of_firm(firm), cells)
            written.append(Written(firm, folder / name, *counts))
            firm_done()
    return written


def file_names(firms: list[str]) -> dict[str, str]:
    """Names that stay inside the folder, and differ on a disk that ignores case."""
    alike = Counter(firm.lower() for firm in firms)
    names = {}
    for firm in firms:
        if _PLAIN_NAME.fullmatch(firm) and alike[firm.lower()] == 1:
            names[firm] = f"{firm}.csv"
        else:
            words = "_".join(re.findall(r"[A-Za-z0-9]+", firm))[:48] or "firm"
            names[firm] = f"{words}~{blake2b(firm.encode(), digest_size=6).hexdigest()}.csv"
    return names


def _write(
    file: TextIO, positions: Iterable[OffsetPosition], firm_cells: list[str] | None
) -> tuple[int, int]:
    file.write(_HEADER + (",offsetting_firm\n" if firm_cells else "\n"))
    count = rows = 0
    # Firms' names are the only cells that can need quoting, and they are quoted already.
    for pid, kind, long, short, quantity, sizes, firms in positions:
        start = f"{pid},{kind},{_two_cells(long)},{_two_cells(short)},{quantity},"
        if firm_cells:
            lines = [f"{start}{s},{firm_cells[f]}" for s, f in zip(sizes, firms, strict=True)]
        else:
            # In order of firm, the rows would tell which size is whose.
            lines = [f"{start}{size}\n" for size in sorted(sizes, reverse=True)]
        file.write("".join(lines))
        count += 1
        rows += len(lines)
    return count, rows


def _two_cells(series: tuple[str, ...]) -> str:
    return ",".join(series) if len(series) == 2 else f"{''.join(series)},"


def _last_cell(firm: str) -> str:
    text = io.StringIO(newline="")
    SafeWriter(text).writerow([firm])
    return text.getvalue()


def _is_position_file(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(len(_HEADER)) == _HEADER.encode()
