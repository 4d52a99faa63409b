"""One CSV file for each firm, written as its positions are found."""

import re
from collections.abc import Callable, Iterator
from hashlib import blake2b
from pathlib import Path
from typing import BinaryIO, NamedTuple
from unicodedata import normalize

import numpy as np

from cleancross.feeds.output_folder import replacing
from cleancross.reference.positions.lines import HEADER, Lines
from cleancross.reference.positions.offsets import Offsets, Rows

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
    lines = Lines(offsets.ladders, anonymous=anonymous)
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
    """One that stays inside the folder, on any system."""
    if _PLAIN_NAME.fullmatch(firm):
        return f"{firm}.csv"
    unaccented = normalize("NFKD", firm).encode("ascii", "ignore").decode()
    words = "_".join(re.findall(r"[A-Za-z0-9]+", unaccented))[:48] or "firm"
    return f"{words}~{blake2b(firm.encode(), digest_size=6).hexdigest()}.csv"


def _write(file: BinaryIO, blocks: Iterator[Rows], lines: Lines) -> tuple[int, int]:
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
        return file.read(len(HEADER)) == HEADER
