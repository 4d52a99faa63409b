"""Dates in their usual spellings. One that could be two days is never guessed."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date, timedelta

SPREADSHEET_EPOCH = date(1899, 12, 30)

_MONTHS = "january february march april may june july august september october november december"
_MONTH_OF = {
    name[:length]: number
    for number, name in enumerate(_MONTHS.split(), 1)
    for length in (3, 4, len(name))
}
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? *")
_ORDINAL = re.compile(r"(?<=\d)(st|nd|rd|th)\b")
_PARTS = re.compile(r"(\d{1,4}|[a-z]+)\b[-/., ]+(\d{1,2}|[a-z]+)\b[-/., ]+(\d{1,4})\.?", re.ASCII)
_JOINED = re.compile(r"(\d{4})(\d\d)(\d\d)|(\d\d)(\d\d)(\d\d)|(\d\d?)([a-z]{3})(\d\d|\d{4})")


def _readings(text: str) -> dict[str, date]:
    """The date under each order of its parts that makes sense of it."""
    text = _ORDINAL.sub("", _WEEKDAY.sub("", text.strip(" ,").lower()))
    match = _PARTS.fullmatch(text) or _JOINED.fullmatch(text)
    readings = {}
    for order in ("mdy", "dmy", "ymd") if match else ():
        assert match
        part = dict(zip(order, filter(None, match.groups()), strict=True))
        year, month, day = part["y"], part["m"], part["d"]
        # 15-Jan-21 is how spreadsheets write the 15th; none writes 2015 in that way.
        if len(year) not in (2, 4) or (order == "ymd" and month.isalpha() and len(year) == 2):
            continue
        with suppress(ValueError):
            full_year = int(year) + (2000 if len(year) == 2 else 0)
            if 1990 <= full_year < 2200:
                readings[order] = date(full_year, _MONTH_OF.get(month) or int(month), int(day))
    return readings


def orders_shown_by(texts: Iterable[str]) -> set[str]:
    """The orders that fit every one of these dates that does not spell out its own."""
    possible = {"mdy", "dmy", "ymd"}
    for text in set(texts):
        if re.fullmatch(r"\d\d?[-/.]\d\d?[-/.]\d{2,4}", text) and (readings := _readings(text)):
            possible &= set(readings)
    return possible


def parse_date(text: str, order: str | None) -> date:
    if re.fullmatch(r"[3-7]\d{4}(\.0*)?", text):
        return SPREADSHEET_EPOCH + timedelta(int(text[:5]))
    readings = _readings(text) if len(text) < 50 else {}
    if not readings:
        raise ValueError(f"{text[:40]!r} is not a date like 2021-01-15")
    if order in readings:
        return readings[order]
    days = sorted(set(readings.values()))
    if order and re.match(r"\d\d?[-/.]\d\d?[-/.]", text):
        raise ValueError(f"{text!r} is not a date in {order} order, as the others are taken to be")
    if len(days) == 1:
        return days[0]
    choices = " or ".join(f"--date-order {name}" for name in readings)
    raise ValueError(f"{text!r} is {' or '.join(map(str, days))}; give {choices}")
