"""Option series (OSI symbols), their classes, and futures symbols."""

import re
from dataclasses import dataclass
from datetime import date
from functools import lru_cache
from typing import Literal

from cleancross.model.memo import Memo

_OSI = re.compile(r"(?:O:)?([A-Z0-9]{1,6}) *(\d\d)(\d\d)(\d\d)([CP])(\d{8})", re.ASCII)
_ROOT = re.compile(r"([1-4]?)([A-Z]+)(\d{0,2})", re.ASCII)
_FUTURE = re.compile(r"/?([A-Z0-9]{1,6})/?([FGHJKMNQUVXZ])(\d{1,2}|\d{4})", re.ASCII)

# Weekly, quarterly and PM-settled roots that belong to another root's class.
_PARENT_ROOTS = {
    "SPXW": "SPX",
    "SPXO": "SPX",
    "SPXQ": "SPX",
    "SPXPM": "SPX",
    "VIXW": "VIX",
    "RUTW": "RUT",
    "NDXP": "NDX",
}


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
    return _PARENT_ROOTS.get(match[2], match[2])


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


parse_series = Memo(_parse_series).__getitem__


def series_symbol(value: object) -> str:
    if not isinstance(value, str):
        raise ValueError("expected an OSI symbol as text")
    return parse_series(value).symbol


def osi_symbol(root: str, expiry: date, right: str, strike: int) -> str:
    """The padded symbol for a series given by its parts; `strike` is a price."""
    if strike % 10 or not 0 <= strike < 10**9:
        raise ValueError("a strike has at most 3 decimal places and is below 100,000")
    return series_symbol(f"{root:<6}{expiry:%y%m%d}{right}{strike // 10:08d}")


def futures_root(symbol: str) -> str:
    """The last letter is always the month, so VXM1 is VX and VXMM1 is VXM."""
    match = _FUTURE.fullmatch(symbol)
    if match is None:
        raise ValueError(f"{symbol[:40]!r} is not a futures symbol like ESH1, ESH21 or VX/F1")
    return match[1]
