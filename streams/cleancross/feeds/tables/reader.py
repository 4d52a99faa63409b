"""The one table reader: a header under whatever stands above it, and then each row's fields.

It knows nothing of where rows come from, nor of what is made of their fields. CSV, workbooks and
Parquet all feed it, and events, position lists and Penny volumes are all read through it.
"""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from datetime import date, timedelta
from decimal import Decimal
from functools import partial
from typing import Any, NamedTuple

from cleancross.errors import SettingsError
from cleancross.feeds.blobs import Unusable
from cleancross.feeds.source import Reading
from cleancross.feeds.tables.guards import QUOTES
from cleancross.feeds.tables.headings import COUNTS, FIELDS, NESTED, PRICES, SERIES_PARTS
from cleancross.feeds.tables.layouts import Cells, Layout
from cleancross.feeds.tables.times import (
    TimeParser,
    cut_to_fifteen_digits,
    day_part,
    orders_shown_by,
    parse_date,
)
from cleancross.feeds.tables.values import (
    NO_PRICE,
    NOTHING,
    UNKNOWN,
    WORDS,
    is_number,
    marks_shown_by,
    plain_number,
    squeezed,
    text_of,
    word_for,
)
from cleancross.feeds.tables.vendors import Unclear, Unsupported
from cleancross.feeds.text import LEGACY_TEXT, is_utf8
from cleancross.feeds.venues import known_venue
from cleancross.model.memo import Memo
from cleancross.model.parsing import Unreadable, decode_json
from cleancross.model.prices import DOLLAR, parse_price
from cleancross.model.series import osi_symbol, parse_series
from cleancross.model.times import trading_day

HEADER_ROWS = 50
SAMPLE_ROWS = 1_000
MAP_THEM = (
    "rename the columns, or map them under [files.mappings] in the config; "
    "`cleancross inspect` drafts the mapping"
)
HIGHEST_QUOTE = 10**6 * DOLLAR  # far above any option's price, and below a cent in billionths

Fields = dict[str, Any]
# Given a row and those below it: the table's layout, or None if the row is not its header.
Recognise = Callable[[Cells, Sequence[Cells]], Layout | None]

_NAMES = {"cross_id", "order_id", "trade_id", "link_id", "account", "submitted_by"}
_NAMES |= {"firm", "buyer", "seller", "contra_firm"}
_DATES = ("date", "expiry", "month", "until")
_INSTRUMENTS = {"series", "symbol", "class", "legs", "positions"}
_KEYS = {"ts", "cross_id", "order_id", "trade_id", "series", "symbol", "class", "strike", "month"}
_KEYS |= {"root"}
_SIGNS = {"buy": ("+", "1", "+1", "positive", "plus"), "sell": ("-", "-1", "negative", "minus")}
_TOTAL = r"(grand\W*|sub\W*)?totals?\b"
_MAYBE_TOTAL = re.compile(rb"(?i)total")
_LABEL = re.compile(
    rf"\W*{_TOTAL}.*|.*\b{_TOTAL}\W*|(sum|summe|count|average)(\W+of\b.*|\W*)|\W*end of \w+\W*"
    r"|\W*([\d,]+ (rows?|records?)\b.*|(rows?|records?)( count)?\W+[\d,]+)",
    re.IGNORECASE,
)
_COMMENT = re.compile(r"#(?![A-Z/0]+[!?]|N/A)")  # not a spreadsheet's error, such as #REF!
_CLOCK = re.compile(r"\d\d?:|\d{5,6}(\.\d+)?$")


class Row(NamedTuple):
    line: int
    cells: Cells
    raw: bytes
    problem: str | None = None  # with its shape, such as a cell too many


class Header(NamedTuple):
    layout: Layout
    sample: Sequence[Cells]
    end: int = 0  # its last line
    titles: int = 0  # rows above it that are not blank
    comma_separated: bool = True  # then a point in a number is a decimal point


def find_header(rows: Sequence[Row], recognise: Recognise) -> Header | None:
    unclear: Unusable | None = None
    cells = [row.cells for row in rows]
    for index, row in enumerate(rows[:HEADER_ROWS]):
        try:
            layout = recognise(row.cells, cells[index + 1 :])
        except Unsupported as problem:
            raise Unusable(str(problem), row.line, row.raw) from None
        except Unclear as problem:
            headings = list(map(text_of, row.cells))
            unclear = unclear or Unusable(f"{problem}; {MAP_THEM}", row.line, row.raw, headings)
            continue
        if layout and unclear and index - unclear.position > 2:
            break  # rows of data lie between, so the first was a header too, and not a title
        if layout:
            titles = sum(any(map(text_of, above)) for above in cells[:index])
            end = row.line + row.raw.count(b"\n")
            return Header(layout, cells[index + 1 :], end, titles, comma_separated=False)
    if unclear:
        raise unclear
    return None


class TableReader:
    """What the settings leave open is taken from the sample, where only one reading fits it."""

    def __init__(self, header: Header, reading: Reading) -> None:
        self.layout = layout = header.layout
        self.reading = reading
        self._sample = header.sample
        given = layout.conventions
        self.mark = given.decimal_mark or self._mark_shown(header.comma_separated)
        if self.mark == ",":
            reading.note("numbers were read with a decimal comma")
        orders = orders_shown_by(map(day_part, self._texts("ts", "reported_at", *_DATES)))
        self.date_order: str | None = given.date_order
        if not self.date_order and len(orders) == 1:
            (self.date_order,) = orders
            reading.note(f"dates were read in {self.date_order} order, the only one that fits")
        conventions = given.model_copy(update={"date_order": self.date_order})
        self.times = TimeParser(conventions, cut=cut_to_fifteen_digits(self._texts("ts")))
        self._parsed = {name: Memo(self._cell_parser(name), 50_000) for name in layout.columns}
        self._columns = Memo(self._columns_of)
        self._series: Memo[tuple[Any, ...], str] = Memo(lambda parts: series_of(*parts))
        try:
            constants = layout.constants.items()
            self.constants = {name: self._cell_parser(name)(text_of(v)) for name, v in constants}
        except ValueError as error:
            raise SettingsError(f"{layout.description}: among its constants, {error}") from None
        reading.counts["lines above the header"] += header.titles
        if unused := ", ".join(self.unused()):
            reading.note(f"columns not used: {unused}")

    def unused(self) -> Iterator[str]:
        for at, heading in self.layout.unused.items():
            if heading or any(text_of(row[at]) for row in self._sample if len(row) > at):
                yield heading[:80] or f"column {at + 1} (no heading)"

    def _texts(self, *names: str) -> Iterator[str]:
        columns = self.layout.columns
        for at in (columns[name] for name in names if name in columns):
            cells = {row[at] for row in self._sample if len(row) > at and type(row[at]) is str}
            yield from map(text_of, cells)

    def _mark_shown(self, comma_separated: bool) -> str | None:
        marks = marks_shown_by(self._texts(*PRICES, *COUNTS))
        if len(marks) == 1:
            return marks.pop()
        return "." if comma_separated and not any("," in t for t in self._texts(*PRICES)) else None

    def parser(self, name: str) -> Callable[[str], Any]:
        """From the text of a cell that is not empty, to the field's value."""
        if name in self.layout.divisors:
            return partial(self._scaled, self.layout.divisors[name])
        if name in PRICES or name in COUNTS:
            return partial(plain_number, mark=self.mark, whole=name in COUNTS)
        if name in _DATES:
            return lambda text: parse_date(day_part(text), self.date_order)
        if name in WORDS:
            return partial(word_for, name)
        others: dict[str, Callable[[str], Any]] = {
            "venue": _venue,
            "sign": _side_of_sign,
            "reported_at": self.times.parse,
        }
        return _name if name in _NAMES else _nested if name in NESTED else others.get(name, str)

    def _scaled(self, divisor: int, text: str) -> str | None:
        number = Decimal(plain_number(text, self.mark, whole=True))
        if not -100 < number.adjusted() < 100:
            raise ValueError(f"{text[:40]!r} is not a price")
        return None if number >= NO_PRICE else f"{number / divisor:f}"

    def _cell_parser(self, name: str) -> Callable[[str], Any]:
        parse, words = self.parser(name), self.layout.words.get(name, {})
        nothing = NOTHING if name in ("bid", "ask", "status", "ratio") else NOTHING | UNKNOWN
        if name == "sign":
            nothing = nothing - {"-"}

        def parse_cell(cell: str) -> Any:
            text = text_of(cell)
            text = words.get(text.casefold(), text)
            return None if text.casefold() in nothing else parse(text)

        return parse_cell

    def value(self, name: str, cell: Any) -> Any:
        if isinstance(cell, str):
            return self._parsed[name][cell]
        if isinstance(cell, list | dict):
            if name not in NESTED:
                raise ValueError("expected one value")
            return cell
        whole = isinstance(cell, float) and cell.is_integer()
        is_plain = name in PRICES | COUNTS and name not in self.layout.divisors
        if isinstance(cell, float | Decimal) and is_plain and not whole:
            return cell if cell == cell else self._parsed[name]["nan"]
        return self._parsed[name][text_of(cell)]

    def _columns_of(self, kind: str | None) -> list[tuple[str, int, Memo[str, Any]]]:
        columns = self.layout.columns
        used = FIELDS.get(kind, columns) if kind else {"ts"}
        return [(name, at, self._parsed[name]) for name, at in columns.items() if name in used]

    def fields(self, row: Row) -> Fields | None:
        """Without those that are empty. None, and counted, for a row that holds no record."""
        if not is_utf8(row.raw):
            self.reading.note(LEGACY_TEXT)
        try:
            if row.problem:
                raise Unreadable(row.problem)
            fields = self._fields(row.cells)
        except Unreadable:
            if self._is_no_record(row):
                return None
            raise
        is_usual = not _INSTRUMENTS.isdisjoint(fields) and not _MAYBE_TOTAL.search(row.raw)
        return fields if is_usual or not self._is_no_record(row) else None

    def _fields(self, cells: Cells) -> Fields:
        layout, fields = self.layout, dict(self.constants)
        kind, name, at = layout.kind, "type", layout.columns.get("type")
        try:
            if at is not None:
                kind = self.value(name, cells[at]) or kind
            for name, at, parsed in self._columns[kind]:
                cell = cells[at]
                if name == "ts":
                    value = text_of(cell) or None
                else:
                    value = parsed[cell] if type(cell) is str else self.value(name, cell)
                if value is not None:
                    fields[name] = value
            for at, name in layout.witnesses.items():
                if name in FIELDS.get(kind or "", ()):
                    self._agree(fields, name, self.value(name, cells[at]))
            name, at = "ts", layout.columns.get("ts")
            if "ts" in fields:
                fields["ts"] = self._time(fields, kind)
            name, at = "series", None
            if not fields.keys().isdisjoint(SERIES_PARTS):
                self._settle_series(fields)
        except ValueError as error:
            heading = name if at is None else layout.headings[at]
            where = "" if squeezed(heading) == squeezed(name) else f" (column {heading[:80]!r})"
            raise Unreadable(f"{name}: {error}{where}") from None
        _settle_status(fields, kind)
        for at, guard in layout.guards.get(kind or "", {}).items():
            text = text_of(cells[at])
            if guard.is_alarming(text) and not guard.excused(text, fields):
                heading = layout.headings[at][:80]
                raise Unreadable(
                    f"the column {heading or at + 1!r} says {text[:40]!r}, which may change "
                    f"{guard.changes} and is not understood; map it in the config"
                    + f", or give --ignore-column {heading!r}"
                    * bool(heading)
                )
        if kind in QUOTES:
            _refuse_fixed_point(fields)
        return fields

    def _agree(self, fields: Fields, name: str, value: Any) -> None:
        if value is None or fields.setdefault(name, value) == value:
            return
        first = fields[name]
        if name == "status":
            # Two words for a record that stands, or for one that does not, say the same.
            same = (first in _VOID) == (value in _VOID) and "proposed" not in (first, value)
        elif name == "series":
            same = parse_series(first) == parse_series(value)
        elif name in PRICES or name in COUNTS:
            same = parse_price(first) == parse_price(value)
        else:
            same = str(first).upper() == str(value).upper()
        if not same:
            other = self.layout.headings[self.layout.columns[name]]
            raise ValueError(f"the columns disagree: {other[:80]!r} says {first}, this {value}")

    def _time(self, fields: Fields, kind: str | None) -> int:
        text, day = fields["ts"], fields.get("date")
        if not isinstance(text, str):
            raise ValueError("expected a time")
        if self.layout.ms_of_day:
            if day is None:
                raise ValueError("it has no date")
            return self.times.after_midnight(day, text.removesuffix(".0"))
        if day and _CLOCK.match(text):
            text, day = f"{day} {text if ':' in text else text.zfill(6)}", None
        if "timezone" in fields and re.search(r"(:\d\d:\d\d|\W\d{6})([.,]\d+)?( ?[AP]M)?$", text):
            text = f"{text} {fields['timezone']}"
        ts = self.times.parse(text, whole_days=kind in ("position_list", "listing"))
        # A trade date may be the next business day's, and a date in UTC is a day off at night.
        if day and not timedelta(-1) <= day - trading_day(ts) <= timedelta(4):
            raise ValueError(f"the columns disagree: the date is {day}, and the time {text}")
        return ts

    def _settle_series(self, fields: Fields) -> None:
        if "series" not in fields:
            if "strike" in fields:
                fields["series"] = self._series[tuple(map(fields.get, SERIES_PARTS))]
            return
        series = parse_series(fields["series"])
        own = series.root, series.expiry, series.right, format(Decimal(series.strike) / DOLLAR, "f")
        for part, value in zip(SERIES_PARTS, own, strict=True):
            given = fields.get(part, value)
            if part == "root":
                same = given.upper().lstrip("^$.") == value
            else:
                same = parse_price(given) == series.strike if part == "strike" else given == value
            if not same:
                raise ValueError(f"the columns disagree: it is {series}, but the {part} is {given}")

    def _is_no_record(self, row: Row) -> bool:
        texts = list(map(text_of, row.cells))
        if not any(texts):
            return not row.problem
        headings = self.layout.headings
        if [*filter(None, map(squeezed, texts))] == [*filter(None, map(squeezed, headings))]:
            what = "repeats of the header"
        elif _COMMENT.match(texts[0]) and not re.search(r"\d", "".join(texts[1:])):
            what = "comment lines"
        elif self._is_total(texts):
            what = "total rows left out"
        else:
            return False
        self.reading.counts[what] += 1
        return True

    def _is_total(self, texts: list[str]) -> bool:
        """A label where a record's time, id or instrument should be, or sums with no label."""
        columns = self.layout.columns
        keys = {at for name, at in columns.items() if name in _KEYS}
        filled = {at for at, text in enumerate(texts) if text.casefold() not in NOTHING}
        labels = {at for at in filled if len(texts[at]) < 100 and _LABEL.fullmatch(texts[at])}
        tickers = {columns.get(name) for name in ("class", "root")}
        labels -= {at for at in labels & tickers if "total" not in texts[at].lower()}  # such as SUM
        words = {at for at in filled - labels if not is_number(texts[at])}
        if not labels:
            names = {at for name, at in columns.items() if name in _NAMES}
            return not words and not filled & (keys | names)
        is_bare = re.fullmatch(rf"(?i){_TOTAL}\W*", texts[0]) and "ts" not in columns
        return len(words) <= 2 and bool(labels & keys or keys - filled or is_bare)


_VOID = ("busted", "cancelled", "rejected")
# What each type of event makes of the words that are not its own.
_STATUSES = {
    "order": {"live": "resting", "filled": "executed"},
    "cross": {"live": "executed", "filled": "executed"},
    "futures": {"live": "executed", "filled": "executed", "cancelled": "busted"},
}


def _settle_status(fields: Fields, kind: str | None) -> None:
    """Fold flags like `Busted` into the status, and put it in the words of this type of event."""
    for flag in ("busted", "cancelled"):
        if fields.pop(flag, None) == "true" and fields.setdefault("status", flag) not in _VOID:
            raise Unreadable(f"status: the columns disagree: it is {fields['status']}, and {flag}")
    if kind == "order":
        # A blotter's quantity is the order's size. Ours is what is still open.
        if fields.get("status") == "filled":
            fields["quantity"] = "0"
        if "open_quantity" in fields:
            fields["quantity"] = fields.pop("open_quantity")
    if "status" in fields:
        fields["status"] = _STATUSES.get(kind or "", {}).get(fields["status"], fields["status"])


def _refuse_fixed_point(fields: Fields) -> None:
    for side in ("bid", "ask"):
        with suppress(ValueError):
            if float(fields.get(side) or 0) * DOLLAR < HIGHEST_QUOTE:
                continue
        raise Unreadable(
            f"{side}: {fields[side]!s:.40} is too large for an option's price; if it is "
            "fixed-point, give its scale as divide_by in a mapping"
        )


def _name(text: str) -> str:
    if re.fullmatch(r"\d[.,]\d+[eE]\+\d\d", text):
        raise ValueError(f"{text} is a number that a spreadsheet has rounded; export it as text")
    return text[:-2] if text.endswith(".0") and text[:-2].isdigit() else text


def _venue(text: str) -> str | None:
    """None for the consolidated market."""
    if text.isdigit():
        raise ValueError(
            f"{text[:40]} is a code; name its exchange under values.venue in a mapping"
        )
    known = known_venue(text)
    return text if known is None else known or None


def _side_of_sign(text: str) -> str:
    sign = text.lower().replace("\u2212", "-").removesuffix(".0")
    return next((side for side, signs in _SIGNS.items() if sign in signs), None) or word_for(
        "side", text
    )


def _nested(text: str) -> Any:
    return decode_json(b'{"":%s}' % text.encode())[""]


def series_of(root: str | None, expiry: date | None, right: str | None, strike: Any) -> str:
    if not (root and expiry and right):
        raise ValueError("give an OSI symbol, or all of root, expiry, right and strike")
    if not 2000 <= expiry.year < 2100:
        raise ValueError(f"{expiry} is not an expiry that an OSI symbol can hold")
    return osi_symbol(root.upper().lstrip("^$."), expiry, right, parse_price(strike))
