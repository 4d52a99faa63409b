"""CSV in which users' text stays text when a spreadsheet opens it."""

import csv
import re
from collections.abc import Iterable
from typing import TextIO

_FORMULA = re.compile(r"'*(?:[\t\r\n]|\s*[=+\-@\uff1d\uff0b\uff0d\uff20])")
_NUMBER = re.compile(r"-\d+(\.\d+)?", re.ASCII)


def safe_cell(value: object) -> str:
    """Text that would be run as a formula gets a leading apostrophe. Numbers are left alone."""
    text = "" if value is None else str(value)
    if isinstance(value, int | float) or _NUMBER.fullmatch(text):
        return text
    return f"'{text}" if _FORMULA.match(text) else text


class SafeWriter:
    """Like `csv.writer`. Open a file for it with `newline=""`."""

    def __init__(self, stream: TextIO) -> None:
        self._plain = csv.writer(stream, lineterminator="\n")
        self._quoted = csv.writer(stream, lineterminator="\n", quoting=csv.QUOTE_ALL)

    def writerow(self, row: Iterable[object]) -> None:
        cells = [safe_cell(value) for value in row]
        # Unquoted, these would start a new row or cell in some spreadsheets.
        breaks = any("\r" in cell or ";" in cell or "\t" in cell for cell in cells)
        (self._quoted if breaks else self._plain).writerow(cells)

    def writerows(self, rows: Iterable[Iterable[object]]) -> None:
        for row in rows:
            self.writerow(row)
