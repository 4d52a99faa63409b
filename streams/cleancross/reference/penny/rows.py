"""The columns and cells of volume, price and event tables."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date, datetime
from typing import Any, TypeVar

from cleancross.feeds.settings import FileSettings
from cleancross.feeds.tables.cells import text_of
from cleancross.feeds.tables.dates import orders_shown_by, parse_date
from cleancross.feeds.tables.headings import squeezed
from cleancross.feeds.tables.layouts import Cells
from cleancross.feeds.tables.moments import day_part
from cleancross.feeds.tables.numbers import marks_shown_by, plain_number
from cleancross.model.prices import parse_price, parse_size
from cleancross.reference.penny.history import Month
from cleancross.reference.tables import Table

Value = TypeVar("Value")
Columns = dict[str, list[int]]

_OTHER_NAMES = {
    "class": "option_class symbol ticker root underlying",
    "month": "period",
    "date": "day trade_date",
    "volume": "cleared_volume national_cleared_volume contracts",
    "price": "close closing_price underlying_price",
    "multiply_listed": "",
    "event": "",
    "from_class": "",
    "until": "last_expiry",
}
_MONTH_FORMATS = ("%Y %m", "%m %Y", "%b %Y", "%B %Y", "%b %y", "%B %y", "%Y %b")
_NOTHING = {"", "null", "none", "nan", "n/a", "-", "--"}


def columns_of(header: Cells, _: Sequence[Cells]) -> Columns | None:
    """Our own name for a column outranks any other."""
    names = list(map(squeezed, header))
    columns = {}
    for ours, others in _OTHER_NAMES.items():
        for spellings in ([ours], others.split()):
            wanted = set(map(squeezed, spellings))
            if found := [at for at, name in enumerate(names) if name in wanted]:
                columns[ours] = found
                break
    groups = (("class",), ("month", "date"), ("volume", "price", "event"))
    return columns if all(columns.keys() & group for group in groups) else None


class CellParser:
    """Parsers for one table. What the settings leave open is taken from the table, if it tells."""

    def __init__(self, table: Table[Columns], settings: FileSettings) -> None:
        self._columns = {name: found[0] for name, found in table.shape.items()}

        def texts(*names: str) -> Iterator[str]:
            for at in (self._columns[name] for name in names if name in self._columns):
                yield from (text_of(cells[at]) for _, cells in table.rows)

        marks = marks_shown_by(texts("volume", "price"))
        if not marks and table.comma_separated and not any("," in t for t in texts("price")):
            marks = {"."}
        orders = orders_shown_by(map(day_part, texts("month", "date", "until")))
        self._mark = settings.decimal_mark or _the_only(marks)
        self._order = settings.date_order or _the_only(orders)

    def required(self, cells: Cells, name: str, parse: Callable[[Any], Value]) -> Value:
        cell = cells[self._columns[name]] if name in self._columns else None
        try:
            if not text_of(cell):
                raise ValueError("missing")
            return parse(cell if isinstance(cell, float) else text_of(cell))
        except ValueError as error:
            raise ValueError(f"{name}: {error}") from None

    def optional(self, cells: Cells, name: str, parse: Callable[[Any], Value]) -> Value | None:
        given = name in self._columns and text_of(cells[self._columns[name]]).lower()
        return None if not given or given in _NOTHING else self.required(cells, name, parse)

    def volume(self, cell: str | float) -> int:
        number = cell if isinstance(cell, float) else plain_number(cell, self._mark, whole=True)
        return parse_size(number)

    def price(self, cell: str | float) -> int:
        text = repr(cell) if isinstance(cell, float) else plain_number(cell, self._mark)
        # Closing prices often come with more decimals. Cutting them keeps 199.99999 under 200.
        price = parse_price(re.sub(r"(?<=\.\d{4})\d+$", "", text))
        if price <= 0:
            raise ValueError(f"{text} is not above zero; leave it empty if it is unknown")
        return price

    def day(self, cell: str | float) -> date:
        return parse_date(day_part(text_of(cell)), self._order)

    def month_or_day(self, cell: str | float) -> Month | date:
        text = re.sub(r"^(20\d\d)M?(\d\d)$", r"\1 \2", text_of(cell))
        for format in _MONTH_FORMATS:
            with suppress(ValueError):
                month = Month.of(datetime.strptime(re.sub(r"[-/.]", " ", text), format))
                if 1990 <= month.year < 2200:
                    return month
        try:
            return self.day(cell)
        except ValueError as error:
            if "order" in str(error):
                raise
            raise ValueError(
                f"{text_of(cell)[:40]!r} is not a month like 2020-06, or a date"
            ) from None


def _the_only(choices: set[str]) -> str | None:
    return next(iter(choices)) if len(choices) == 1 else None
