"""Python values to quote columns, through the same parsers that the models use."""

from collections.abc import Callable, Sequence
from datetime import tzinfo
from typing import Any, Self

import numpy as np

from cleancross.model.memo import Memo
from cleancross.model.prices import parse_quote_price, parse_size
from cleancross.model.quotes import UNKNOWN_SIZE, Int64s
from cleancross.model.series import series_symbol
from cleancross.model.times import EARLIEST, LATEST, parse_time

INVALID = -2  # no column can hold it as a real value
_WORTH_IMPORTING_ARROW = 500
_SYMBOL_LIMIT = 200_000


def _or_invalid(parse: Callable[[Any], int]) -> Callable[[Any], int]:
    def attempt(value: Any) -> int:
        try:
            return parse(value)
        except ValueError:
            return INVALID

    return attempt


# Keys must not be booleans, which a dict takes for 0 and 1.
PRICES = Memo(_or_invalid(parse_quote_price))
SIZES = Memo(_or_invalid(lambda size: UNKNOWN_SIZE if size is None else parse_size(size)))


class SymbolTable(dict[Any, int]):
    """Any spelling of a series to its position in `symbols`, a list that only grows."""

    def __init__(self) -> None:
        super().__init__()
        self.symbols: list[str] = []

    def __missing__(self, spelling: Any) -> int:
        try:
            symbol = series_symbol(spelling)
        except ValueError:
            return INVALID
        position = self.get(symbol)
        if position is None:
            position = self[symbol] = len(self.symbols)
            self.symbols.append(symbol)
        self[spelling] = position
        return position

    def renewed_if_full(self) -> Self:
        return type(self)() if len(self) > _SYMBOL_LIMIT else self


def times_of_values(values: Sequence[Any], zone: tzinfo | None) -> Int64s:
    kinds = set(map(type, values))
    if kinds == {int} and min(values) >= EARLIEST and max(values) < LATEST:
        return np.array(values, np.int64)
    if kinds == {str} and len(values) >= _WORTH_IMPORTING_ARROW:
        from cleancross.model.arrow_columns import text_array, times_of_text

        return times_of_text(text_array(values), zone)
    return times_one_by_one(values, zone)


def times_one_by_one(values: Sequence[Any], zone: tzinfo | None) -> Int64s:
    parse = _or_invalid(lambda value: parse_time(value, zone))
    return np.fromiter(map(parse, values), np.int64, len(values))
