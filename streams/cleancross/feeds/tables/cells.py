"""A row's cells to the values of the contract, by the conventions that its table follows."""

import re
from collections.abc import Callable, Iterator, Sequence
from datetime import date, datetime, time
from decimal import Decimal
from functools import partial
from typing import Any
from unicodedata import normalize

from cleancross.errors import SettingsError
from cleancross.feeds.tables.dates import orders_shown_by, parse_date
from cleancross.feeds.tables.headings import FIELDS, NESTED, SERIES_PARTS
from cleancross.feeds.tables.layouts import Cells, Layout
from cleancross.feeds.tables.moments import Moments, cut_to_fifteen_digits, day_part
from cleancross.feeds.tables.numbers import marks_shown_by, plain_number
from cleancross.feeds.tables.words import WORDS, word_for
from cleancross.model.memo import Memo
from cleancross.model.parsing import Unreadable, decode_json
from cleancross.model.prices import parse_price
from cleancross.model.series import osi_symbol

PRICES = {"bid", "ask", "price", "strike", "remove_fee", "add_rebate"}
PRICES |= {"ranked_price", "display_price", "executed_price"}
COUNTS = {"quantity", "ratio", "revision", "bid_size", "ask_size"}
COUNTS |= {"bid_customer_size", "ask_customer_size"}
_NAMES = {"cross_id", "order_id", "trade_id", "link_id", "account", "submitted_by"}
_NAMES |= {"firm", "buyer", "seller"}
_NULL = {"", "null", "none", "\\n", "-", "--"}
# Not known is not the same as none: as a bid, it would say that nobody bids.
_UNKNOWN = {"nan", "n/a", "<na>"}
_NARROW = {0xA0: " ", 0x202F: " "} | {wide: chr(wide - 0xFEE0) for wide in range(0xFF01, 0xFF5F)}
_PADDING = " \t\r\n\u00a0\u200b\u202f\ufeff"


def text_of(cell: Any) -> str:
    if isinstance(cell, str):
        text = (cell if cell.isascii() else normalize("NFC", cell).translate(_NARROW)).strip(
            _PADDING
        )
        # Two ways to stop a spreadsheet from taking text for a number.
        return text[2:-1] if text[:2] == '="' and text[-1] == '"' else text.removeprefix("'")
    if isinstance(cell, datetime | time):
        return cell.isoformat()
    if isinstance(cell, float) and cell.is_integer() and abs(cell) < 2**53:
        return str(int(cell))
    return "" if cell is None else str(cell)


def _name(text: str) -> str:
    if re.fullmatch(r"\d[.,]\d+[eE]\+\d\d", text):
        raise ValueError(f"{text} is a number that a spreadsheet has rounded; export it as text")
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def _nested(text: str) -> Any:
    return decode_json(b'{"":%s}' % text.encode())[""]


class CellReader:
    """What the settings leave open is taken from the sample, where only one reading fits it."""

    def __init__(self, layout: Layout, sample: Sequence[Cells], *, comma_separated: bool) -> None:
        self.layout = layout
        self.notes: list[str] = []
        given = layout.conventions

        def texts(*names: str) -> Iterator[str]:
            for at in (layout.columns[name] for name in names if name in layout.columns):
                cells = (row[at] for row in sample if len(row) > at)
                yield from (text_of(cell) for cell in cells if isinstance(cell, str))

        self.mark: str | None = given.decimal_mark
        marks = marks_shown_by(texts(*PRICES, *COUNTS))
        if not self.mark and len(marks) == 1:
            (self.mark,) = marks
        elif not self.mark and comma_separated and not any("," in text for text in texts(*PRICES)):
            self.mark = "."
        if self.mark == ",":
            self.notes.append("numbers were read with a decimal comma")
        orders = orders_shown_by(map(day_part, texts("ts", "date", "expiry")))
        self.date_order: str | None = given.date_order
        if not self.date_order and len(orders) == 1:
            (self.date_order,) = orders
            self.notes.append(f"dates were read in {self.date_order} order, the only one that fits")
        conventions = given.model_copy(update={"date_order": self.date_order})
        self.moments = Moments(conventions, cut=cut_to_fifteen_digits(texts("ts")))
        # Text to a value or None, for each field.
        self.parsers = {name: Memo(self._parser(name), 50_000) for name in layout.columns}
        self._columns = {
            kind: [
                (name, at, self.parsers[name])
                for name, at in layout.columns.items()
                if name in used
            ]
            for kind, used in [*FIELDS.items(), (None, frozenset({"ts"}))]
        }
        try:
            self._constants = {n: self._parser(n)(text_of(v)) for n, v in layout.constants.items()}
        except ValueError as error:
            raise SettingsError(f"{layout.description}: among its constants, {error}") from None
        self._series: Memo[tuple[Any, ...], str] = Memo(lambda parts: series_of(*parts))

    def _parser(self, name: str) -> Callable[[str], Any]:
        parse: Callable[[str], Any] = str
        if name in PRICES or name in COUNTS:
            parse = partial(plain_number, mark=self.mark, whole=name in COUNTS)
        elif name in ("expiry", "date"):
            parse = self._date
        elif name in WORDS:
            parse = partial(word_for, name)
        elif name in _NAMES:
            parse = _name
        elif name in NESTED:
            parse = _nested
        words = self.layout.words.get(name, {})
        nothing = _NULL if name in ("bid", "ask", "status", "ratio") else _NULL | _UNKNOWN

        def parse_cell(cell: str) -> Any:
            text = text_of(cell)
            text = words.get(text.casefold(), text)
            return None if text.casefold() in nothing else parse(text)

        return parse_cell

    def _date(self, text: str) -> date:
        return parse_date(day_part(text), self.date_order)

    def value(self, name: str, cell: Any) -> Any:
        if isinstance(cell, str):
            return self.parsers[name][cell]
        if isinstance(cell, list | dict):
            return cell
        whole = isinstance(cell, float) and cell.is_integer()
        if isinstance(cell, float | Decimal) and (name in PRICES or name in COUNTS) and not whole:
            return cell if cell == cell else self.parsers[name]["nan"]
        return self.parsers[name][text_of(cell)]

    def fields(self, cells: Cells) -> dict[str, Any]:
        """Without those that are empty. The time and series are put together from their parts."""
        fields, name = dict(self._constants), ""
        try:
            kind = self.layout.kind
            if "type" in self.layout.columns:
                name = "type"
                kind = self.value(name, cells[self.layout.columns[name]]) or kind
            for name, at, parsed in self._columns[kind if isinstance(kind, str) else None]:
                cell = cells[at]
                if name == "ts":
                    value = text_of(cell) or None
                else:
                    value = parsed[cell] if type(cell) is str else self.value(name, cell)
                if value is not None:
                    fields[name] = value
            name = "ts"
            if "ts" in fields:
                fields["ts"] = self._time(fields)
            name = "series"
            if "series" not in fields and "strike" in fields:
                fields["series"] = self._series[tuple(map(fields.get, SERIES_PARTS))]
        except ValueError as error:
            raise Unreadable(f"{name}: {error}") from None
        return fields

    def _time(self, fields: dict[str, Any]) -> int:
        text = fields["ts"]
        if not isinstance(text, str):
            raise ValueError("expected a time")
        if "date" in fields and re.match(r"\d\d?:", text):
            text = f"{fields['date']} {text}"
        kind = fields.get("type", self.layout.kind)
        return self.moments.parse(text, whole_days=kind in ("position_list", "listing"))


def series_of(root: str | None, expiry: date | None, right: str | None, strike: Any) -> str:
    if not (root and expiry and right):
        raise ValueError("give an OSI symbol, or all of root, expiry, right and strike")
    if not 2000 <= expiry.year < 2100:
        raise ValueError(f"{expiry} is not an expiry that an OSI symbol can hold")
    return osi_symbol(root.upper().lstrip("^$."), expiry, right, parse_price(strike))
