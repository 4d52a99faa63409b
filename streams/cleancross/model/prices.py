"""Prices as integers in ten-thousandths of a dollar, and counts of contracts."""

import re
import struct
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

from cleancross.model.memo import Memo

DOLLAR = 10_000
CENT = 100
PRICE_LIMIT = 10**9 * DOLLAR  # 13 digits: every such price survives a JSON number unchanged
COUNT_LIMIT = 2**31 - 1

_DECIMAL = re.compile(r"[+-]?(\d{1,40}\.?\d{0,80}|\.\d{1,80})([eE][+-]?\d{1,3})?", re.ASCII)


def _exact(text: str) -> Fraction:
    if not _DECIMAL.fullmatch(text):
        raise ValueError(f"{text[:40]!r} is not a number")
    return Fraction(Decimal(text))


def _without_noise(dollars: Fraction) -> int | None:
    """The price that a binary float stands for; None if the extra decimals are real."""
    nearest = round(dollars * DOLLAR)
    error = abs(dollars - Fraction(nearest, DOLLAR))
    if error * 10**10 < 1 or error * 2**50 <= abs(dollars):
        return nearest
    # A 32-bit float that was printed as a 64-bit one, such as 1.149999976158142.
    if abs(nearest) < PRICE_LIMIT and (dollars * 10**8).denominator > 1:
        for places in range(5):
            candidate = round(dollars, places)
            if struct.unpack("f", struct.pack("f", candidate))[0] == float(dollars):
                return int(candidate * DOLLAR)
    return None


def _price_of(value: str | float | Decimal) -> int:
    text = str(value).strip()
    price = _without_noise(_exact(text))
    if price is None:
        raise ValueError(f"{text} has more than 4 decimal places")
    if abs(price) >= PRICE_LIMIT:
        raise ValueError(f"{text} is too large for a price")
    return price


_PRICES = Memo(_price_of)


def parse_price(value: object) -> int:
    """Dollars, as decimal text or a number, exact to 4 places but for a float's noise."""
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
        count: int | Fraction = value
    elif isinstance(value, str | float | Decimal):
        count = _exact(str(value).strip())
    else:
        raise ValueError("expected a whole number")
    if count.denominator != 1:
        raise ValueError(f"{value} is not a whole number")
    if not -COUNT_LIMIT <= count <= COUNT_LIMIT:
        raise ValueError(f"{value!s:.40} is too large for a count")
    return int(count)


def parse_size(value: object) -> int:
    size = parse_count(value)
    if size < 0:
        raise ValueError(f"{value} is negative")
    return size
