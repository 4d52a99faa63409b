"""Text, numbers and words as people write them in a cell."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import datetime, time
from math import gcd
from typing import Any
from unicodedata import normalize

import numpy as np

from cleancross.model.built_in import cross_kinds
from cleancross.model.events import EVENT_MODELS, UNKNOWN_CAPACITY
from cleancross.model.prices import DOLLAR, PRICE_LIMIT
from cleancross.model.quote_columns import INVALID
from cleancross.model.quotes import Int64s
from cleancross.model.series import series_symbol

NO_PRICE = 9 * 10**18  # a fixed-point feed writes the largest 64-bit integer for no price
NOTHING = {"", "null", "none", "\\n", "-", "--"}
# Not known is not the same as none: as a bid, it would say that nobody bids.
UNKNOWN = {"nan", "n/a", "<na>"}

_NARROW = {0xA0: " ", 0x202F: " "} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_PADDING = " \t\r\n\u00a0\u200b\u202f\ufeff"
_PLAIN = re.compile(r"\d+|\d+(\.\d+)?[eE][+-]?\d+", re.ASCII)
_GROUPING = r"[ '\u2019\u00a0\u202f\u2009]"
_NUMBERS = {
    mark: re.compile(
        rf"(\d*|[1-9]\d{{0,2}}(?:(?:[{other}]|{_GROUPING})\d{{3}})+)(?:[{mark}](\d*))?", re.ASCII
    )
    for mark, other in (".,", ",.")
}
_CURRENCY = re.compile(r"US\$|\$|USD", re.IGNORECASE)


def text_of(cell: Any) -> str:
    if isinstance(cell, str):
        text = cell if cell.isascii() else normalize("NFC", cell).translate(_NARROW)
        text = text.strip(_PADDING)
        # Two ways to stop a spreadsheet from taking text for a number.
        return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text.removeprefix("'")
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return "" if cell is None else str(cell)


def squeezed(text: object) -> str:
    """Equal for `Cross ID`, `cross_id` and `CrossId`."""
    return "" if text is None else re.sub(r"[\W_]+", "", str(text)).casefold()


def is_osi_symbol(text: str) -> bool:
    with suppress(ValueError):
        return bool(series_symbol(text))
    return False


def is_number(text: str) -> bool:
    return len(text) < 100 and bool(_readings(text))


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
    for mark, spelling in _NUMBERS.items():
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


def fixed_point_prices(numbers: Int64s, divisor: int) -> Int64s:
    """Whole numbers of which `divisor` make a dollar, as prices or INVALID."""
    common = gcd(divisor, DOLLAR)
    prices, rest = np.divmod(np.where(numbers >= NO_PRICE, 0, numbers), divisor // common)
    valid = (rest == 0) & (prices >= 0) & (prices < PRICE_LIMIT // (DOLLAR // common))
    return np.where(valid, prices * (DOLLAR // common), INVALID)


_FLAGS = (
    "electronic_only",
    "index_combo",
    "post_only",
    "bulk",
    "awaiting_trigger",
    "penny",
    "sampled",
    "busted",
    "cancelled",
    "multiply_listed",
)

# The usual words for each value that is one of a few.
_SPELLINGS: dict[str, dict[str, str]] = {
    "type": dict.fromkeys(EVENT_MODELS, ""),
    "side": {
        "buy": "b bot bought bid long l buy_to_open buy_to_close bto btc",
        "sell": "s sld sold ask offer short ss sell_short sell_to_open sell_to_close sto stc",
    },
    "right": {"C": "call calls", "P": "put puts"},
    "role": {"origin": "originating originator agency initiator", "contra": "contra_side"},
    "effect": {"open": "o opening to_open", "close": "c closing to_close"},
    "kind": {
        **dict.fromkeys(cross_kinds(), ""),
        "rfc": "related_futures_cross",
        "compression": "pcc position_compression_cross",
        "qcc": "qualified_contingent_cross",
    },
    "channel": {"electronic": "", "floor": "open_outcry", "clearing_editor": ""},
    # `live` and `filled` are not the contract's: what they mean depends on the type of event.
    "status": {
        "resting": "open working partial partial_fill partially_filled replaced",
        "live": "new active valid good ok normal accepted confirmed",
        "executed": "",
        "filled": "fill done traded complete completed matched cleared booked settled",
        "cancelled": "canceled cancel cxl cxld expired",
        "rejected": "",
        "busted": "bust broken void voided nullified reversed",
        "proposed": "",
    },
    "time_in_force": {"day": "", "gtc": "good_till_cancel good_till_cancelled"},
    "handling": {"slide": "", "cancel_back": "", "price_adjust": ""},
    "sessions": {"all": "all_sessions", "rth": "rth_only", "rth_curb": "rth_and_curb"},
    "feed": {"orders": "", "nbbo": "", "book": "", "futures": ""},
    # Plain "customer" is left out: a Professional is a customer too, but has no priority.
    "capacity": {
        "C": "priority_customer",
        "U": "professional professional_customer",
        "F": "firm",
        "B": "broker_dealer",
        "M": "market_maker",
        "N": "away_market_maker",
        "J": "joint_back_office",
        "L": "",
        "D": "",
        UNKNOWN_CAPACITY: "",
    },
    **{flag: {"true": "t yes y 1", "false": "f no n 0"} for flag in _FLAGS},
}
WORDS = {
    field: {
        squeezed(word): ours for ours, more in spellings.items() for word in (ours, *more.split())
    }
    for field, spellings in _SPELLINGS.items()
}


def word_for(field: str, text: str) -> str:
    word = WORDS[field].get(squeezed(text.removesuffix(".0")))
    if word is None:
        raise ValueError(f"{text[:40]!r} is not one of {', '.join(_SPELLINGS[field])}")
    return word
