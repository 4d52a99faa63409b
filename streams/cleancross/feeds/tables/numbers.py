"""Numbers as people write them, to plain decimal text."""

import re
from collections.abc import Iterable

_PLAIN = re.compile(r"\d+|\d+(\.\d+)?[eE][+-]?\d+", re.ASCII)
_GROUPING = r"[ '\u2019\u00a0\u202f\u2009]"
_SPELLINGS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:(?:[{other}]|{_GROUPING})\d{{3}})+)(?:[{mark}](\d*))?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_CURRENCY = re.compile(r"US\$|\$|USD", re.IGNORECASE)


def _unsigned(text: str) -> tuple[str, str]:
    text = _CURRENCY.sub("", text, count=1).replace("\u2212", "-").strip()
    if text.startswith("(") and text.endswith(")"):
        return "-", text[1:-1].strip()
    if text.startswith(("-", "+")):
        return text[0].strip("+"), text[1:].strip()
    return ("-", text[:-1].strip()) if text.endswith("-") else ("", text)


def _readings(text: str) -> dict[str, str]:
    """The number under each decimal mark that makes sense of it."""
    sign, digits = _unsigned(text)
    if _PLAIN.fullmatch(digits):
        return dict.fromkeys(".,", sign + digits)
    readings = {}
    for mark, spelling in _SPELLINGS.items():
        if (match := spelling.fullmatch(digits)) and any(match.groups()):
            whole = re.sub(r"\D", "", match[1]) or "0"
            readings[mark] = f"{sign}{whole}.{match[2]}" if match[2] else sign + whole
    return readings


def marks_shown_by(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some of these numbers can only be read with."""
    readings = (_readings(text.strip()) for text in set(texts) if len(text) < 50)
    return {mark for marks in readings if len(marks) == 1 for mark in marks}


def plain_number(text: str, mark: str | None, *, whole: bool = False) -> str:
    readings = _readings(text) if len(text) < 100 else {}
    if not readings:
        raise ValueError(f"{text[:40]!r} is not a number")
    if mark in readings:
        return readings[mark]
    if len(set(readings.values())) == 1:
        return next(iter(readings.values()))
    # Nobody writes a count of one contract as 1,000, though a program may write it as 1.000.
    if whole and ("," in text or not text.rstrip(")- ").endswith(".000")):
        return readings["." if "," in text else ","]
    raise ValueError(
        f"{text!r} is {readings['.']} or {readings[',']}; give --decimal-mark . or --decimal-mark ,"
    )
