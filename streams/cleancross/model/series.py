"""Option series (OSI symbols), their classes, and futures symbols."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

from cleancross.model.built_in import built_in_tables
from cleancross.model.memo import Memo

_OSI = re.compile(r"(?:O:)?([A-Z0-9]{1,6}) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.ASCII)
_ROOT = re.compile(r"([1-4]?)([A-Z]+)(\d{0,2})", re.ASCII)
_FUTURE = re.compile(r"/?([A-Z0-9]{1,6})/?([FGHJKMNQUVXZ])(\d{1,2}|\d{4})", re.ASCII)

MONTH_LETTERS = "FGHJKMNQUVXZ"

# The `[[rulebook.roots]]` of this process. Every reader of a symbol must agree on its class.
_own_roots: dict[str, str] = {}


@dataclass(frozen=True, slots=True)
class Series:
    symbol: str  # padded OSI, the one spelling used everywhere inside
    root: str
    expiry: date
    right: Literal["C", "P"]
    strike: int  # a price
    option_class: str
    flex: bool
    mini: bool

    def __str__(self) -> str:
        return f"{self.root} {self.symbol[6:]}"


@lru_cache(10_000)
def class_of_root(root: str) -> str:
    match = _ROOT.fullmatch(root.strip().upper().removeprefix("^"))
    if match is None or len(match[0]) > 6:
        raise ValueError(f"{root[:40]!r} is not an option root or class, such as SPX")
    classes = {row["root"]: row["class"] for row in built_in_tables()["roots"]} | _own_roots
    return classes.get(match[0]) or classes.get(match[2], match[2])


def use_roots(roots: Mapping[str, str], *, only: bool) -> None:
    """Put these roots in these classes from now on. With `only`, forget those given earlier."""
    wanted = dict(roots) if only else {**_own_roots, **roots}
    if wanted != _own_roots:
        _own_roots.clear()
        _own_roots.update(wanted)
        class_of_root.cache_clear()
        _SERIES.clear()


def _parse_series(text: str) -> Series:
    match = _OSI.fullmatch(text.strip().upper()) if text.isascii() else None
    if match is None:
        raise ValueError(f"{text[:40]!r} is not an OSI symbol like SPXW  210115C03700000")
    root, year, month, day, right, strike = match.groups()
    symbol = f"{root:<6}{year}{month}{day}{right}{strike}"
    try:
        expiry = date(2000 + int(year), int(month), int(day))
    except ValueError:
        raise ValueError(f"{text!r} has no real expiry date") from None
    return Series(
        symbol=text if text == symbol else symbol,
        root=root,
        expiry=expiry,
        right="C" if right == "C" else "P",
        strike=int(strike) * 10,
        option_class=class_of_root(root),
        flex=root[0].isdigit(),
        mini=root[-1] == "7",
    )


_SERIES = Memo(_parse_series)
parse_series = _SERIES.__getitem__


def series_symbol(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("expected an OSI symbol as text")
    return parse_series(value).symbol


def osi_symbol(root: str, expiry: date, right: str, strike: int) -> str:
    """The padded symbol for a series given by its parts; `strike` is a price."""
    if strike % 10 or not 0 <= strike < 10**9:
        raise ValueError("a strike has at most 3 decimal places and is below 100,000")
    return series_symbol(f"{root:<6}{expiry:%y%m%d}{right}{strike // 10:08d}")


def _futures_parts(symbol: str) -> re.Match[str]:
    match = _FUTURE.fullmatch(symbol)
    if match is None:
        raise ValueError(f"{symbol[:40]!r} is not a futures symbol like ESH1, ESH21 or VX/F1")
    return match


@lru_cache(10_000)
def futures_root(symbol: str) -> str:
    """The last letter is always the month, so VXM1 is VX and VXMM1 is VXM."""
    return _futures_parts(symbol)[1]


def futures_month(symbol: str, traded_on: date) -> date:
    """The first day of the contract's month. A one-digit year is the one nearest to the trade."""
    _, letter, digits = _futures_parts(symbol).groups()
    month, year = MONTH_LETTERS.index(letter) + 1, int(digits)
    if len(digits) == 4:
        return date(min(max(year, 1900), 2300), month, 1)  # far enough to be judged as it is
    period = 10 ** len(digits)
    year += traded_on.year - traded_on.year % period
    choices = (date(year + shift, month, 1) for shift in (-period, 0, period))
    return min(choices, key=lambda first: abs(first - traded_on))
