"""Prices as integers in ten-thousandths of a dollar, and counts of contracts."""

import re
from decimal import Decimal
from functools import lru_cache

from cleancross.model.memo import Memo

DOLLAR = 10_000
CENT = 100
PRICE_LIMIT = 10**9 * DOLLAR  # 13 digits: every such price survives a JSON number unchanged
COUNT_LIMIT = 2**31 - 1

_DECIMAL = re.compile(r"[+-]?(\d{1,40}\.?\d{0,40}|\.\d{1,40})([eE][+-]?\d{1,3})?", re.ASCII)


def _scaled(text: str, scale: int) -> int | None:
    """The exact value times `scale`, or None if that is not whole."""
    if not _DECIMAL.fullmatch(text):
        raise ValueError(f"{text[:40]!r} is not a number")
    numerator, denominator = Decimal(text).as_integer_ratio()
    value, remainder = divmod(numerator * scale, denominator)
    return None if remainder else value


def _price_of(value: str | float | Decimal) -> int:
    text = str(value).strip()
    price = _scaled(text, DOLLAR)
    if price is None:
        raise ValueError(f"{text} has more than 4 decimal places")
    if abs(price) >= PRICE_LIMIT:
        raise ValueError(f"{text} is too large for a price")
    return price


_PRICES = Memo(_price_of)


def parse_price(value: object) -> int:
    """Dollars, as decimal text or a number, exact to 4 places."""
    if isinstance(value, str | float | int) and not isinstance(value, bool):
        return _PRICES[value]
    if isinstance(value, Decimal):
        return _price_of(value)
    raise ValueError("expected a decimal string or a number")


def parse_quote_price(value: object) -> int:
    """One side of a quote: zero, like null, means that there is none."""
    price = 0 if value is None else parse_price(value)
    if price < 0:
        raise ValueError(f"{value} is negative")
    return price


@lru_cache(50_000)
def format_price(price: int) -> str:
    """Two decimals, or as many as it takes."""
    dollars, fraction = divmod(abs(price), DOLLAR)
    decimals = f"{fraction:04d}".rstrip("0").ljust(2, "0")
    return f"{'-' if price < 0 else ''}{dollars}.{decimals}"


def parse_count(value: object) -> int:
    """A whole number that fits 32 bits; 100, 100.0 and "100" are the same."""
    if type(value) is int:
        count: int | None = value
    elif isinstance(value, str | float | Decimal):
        count = _scaled(str(value).strip(), 1)
    else:
        raise ValueError("expected a whole number")
    if count is None:
        raise ValueError(f"{value} is not a whole number")
    if abs(count) > COUNT_LIMIT:
        raise ValueError(f"{value!s:.40} is too large for a count")
    return count


def parse_size(value: object) -> int:
    size = parse_count(value)
    if size < 0:
        raise ValueError(f"{value} is negative")
    return size
