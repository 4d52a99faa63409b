"""Tables of volumes, prices and class events, to a `History`."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import date, datetime
from functools import partial
from sys import intern
from typing import Any, get_args

from cleancross.feeds.files import FileSettings
from cleancross.feeds.tables.guards import guard_for
from cleancross.feeds.tables.layouts import Cells, Layout, visible_columns
from cleancross.feeds.tables.reader import Fields, TableReader
from cleancross.feeds.tables.times import day_part, orders_shown_by, parse_date
from cleancross.feeds.tables.values import plain_number, squeezed, text_of
from cleancross.feeds.tables.vendors import Columns, Unsupported, is_occ_volumes
from cleancross.model.prices import format_price, parse_price, parse_size
from cleancross.model.records import Place
from cleancross.model.series import class_of_root
from cleancross.reference.penny.history import ClassEvent, EventKind, History, Month
from cleancross.reference.tables import Tables

# Listed on Cboe's exchanges alone, with increments that do not come from this ranking.
_PROPRIETARY = ("SPX", "VIX", "XSP")
_NOT_A_TABLE = (
    "no header with the columns month, class and volume; or date, class and price; "
    "or date, class and event"
)
# Each field's names, in groups from the surest to the loosest.
_NAMES = {
    "class": ("class", "option_class symbol ticker root", "underlying"),
    "month": ("month", "period"),
    "date": ("date", "day trade_date"),
    "volume": (
        "contracts cleared_volume national_cleared_volume option_volume options_volume",
        "volume",
    ),
    "price": ("price", "close closing_price underlying_price close_last"),
    "multiply_listed": ("multiply_listed",),
    "event": ("event",),
    "from_class": ("from_class",),
    "until": ("until", "last_expiry"),
}
_OF_A_STOCK = "open high low adj_close adjusted_close vwap"
_OCC = "OCC's volume download"
_OCC_COLUMNS = {"volume": "quantity", "class": "underlying", "date": "actdate"}
_OCC_COLUMNS |= {"account_type": "actype", "put_or_call": "porc"}
_MONTH_FORMATS = ("%Y %m", "%m %Y", "%b %Y", "%B %Y", "%b %y", "%B %y", "%Y %b")


def read_history(paths: Iterable[str], settings: FileSettings) -> History:
    builder = _HistoryBuilder()
    tables = Tables(settings, builder.history.notes)
    for source in tables.sources_in(paths):
        opened = tables.open(source, partial(layout_of_history, settings=settings), _Reader)
        if opened is None:
            tables.refuse(source.name, _NOT_A_TABLE)
            continue
        table, rows = opened
        if "volume" in map(squeezed, table.unused()) and "volume" not in table.layout.columns:
            table.reading.note("its volume is taken to be of shares, and is not ranked")
        for place, fields in rows:
            with tables.at(place):
                builder.add(place, fields, table.layout)
    tables.raise_any_problems()
    return builder.finished()


def layout_of_history(
    header: Cells, sample: Sequence[Cells], settings: FileSettings
) -> Layout | None:
    headings = list(map(text_of, header))
    table = visible_columns(headings, sample, settings)
    if is_occ_volumes(table):
        columns = {f: at for f, name in _OCC_COLUMNS.items() for at in table.indexes(name)[:1]}
        # OCC writes the month first, unless a spreadsheet has since turned the dates round.
        if not settings.date_order and "mdy" in orders_shown_by(table.under("actdate")):
            settings = settings.model_copy(update={"date_order": "mdy"})
        return Layout(_OCC, "penny", headings, columns, settings, vendor=_OCC)
    found = {}
    for field, groups in _NAMES.items():
        by_group = (
            [at for name in group.split() for at in table.indexes(name)] for group in groups
        )
        if indexes := next(filter(None, by_group), None):
            found[field] = indexes
    needed = (("class",), ("month", "date"), ("volume", "price", "event"))
    if not all(found.keys() & one_of for one_of in needed):
        return None
    for field, indexes in found.items():
        if len(indexes) > 1:
            raise Unsupported(f"two columns could each be {field}; rename one")
    columns = {field: indexes[0] for field, indexes in found.items()}
    if _counts_shares(table, columns):
        del columns["volume"]
    holds = "class events" if "event" in columns else "volumes" if "volume" in columns else "prices"
    layout = Layout(f"Penny Program {holds}", "penny", headings, columns, settings)
    unused = ((at, name) for at, name in layout.unused.items() if table.names[at])
    guards = {at: guard for at, name in unused if (guard := guard_for(name, "penny"))}
    return replace(layout, guards={"penny": guards})


def _counts_shares(table: Columns, columns: dict[str, int]) -> bool:
    """A stock's price history has a `Volume` too, which is not option contracts."""
    names = {field: table.names[at] for field, at in columns.items()}
    if names.get("volume") != "volume" or "price" not in names:
        return False
    if table.first_of(_OF_A_STOCK):
        return True
    if "month" not in names and (names["class"], names["price"]) != ("class", "price"):
        raise Unsupported(
            "beside daily prices, Volume may be of shares or of option contracts. Rename it to "
            "contracts if it is contracts; if it is shares, rename it to shares"
        )
    return False


class _Reader(TableReader):
    def parser(self, name: str) -> Callable[[str], Any]:
        own: dict[str, Callable[[str], Any]] = {
            "class": _root,
            "from_class": _root,
            "event": _event_kind,
            "month": self._month_or_day,
            "volume": lambda text: parse_size(plain_number(text, self.mark, whole=True)),
            "price": lambda text: plain_number(text, self.mark),
        }
        if "event" not in self.layout.columns:
            own["date"] = self._month_or_day
        return own.get(name) or super().parser(name)

    def _month_or_day(self, cell: str) -> Month | date:
        text = re.sub(r"^(20\d\d)M?(\d\d)$", r"\1 \2", cell)
        for format in _MONTH_FORMATS:
            with suppress(ValueError):
                month = Month.of(datetime.strptime(re.sub(r"[-/.]", " ", text), format))
                if 1990 <= month.year < 2200:
                    return month
        try:
            return parse_date(day_part(cell), self.date_order)
        except ValueError as error:
            if "order" in str(error):
                raise
            raise ValueError(f"{cell[:40]!r} is not a month like 2020-06, or a date") from None


class _HistoryBuilder:
    def __init__(self) -> None:
        self.history = History()
        self._singly_listed: set[str] = set()
        self._volume_places: dict[tuple[str, Month], Place] = {}
        # OCC has a row for each side of a trade. The rows of one class and day come from one file.
        self._occ_sides: defaultdict[Month, Counter[str]] = defaultdict(Counter)
        self._occ_files: defaultdict[tuple[Any, ...], dict[str, str]] = defaultdict(dict)

    def add(self, place: Place, fields: Fields, layout: Layout) -> None:
        root, columns = _need(fields, "class"), layout.columns.keys()
        name = class_of_root(root)
        if "event" in columns:
            self.history.events.append(_event(place, name, fields))
            return
        dated = "date" in columns and not columns >= {"month", "volume"}
        when = _need(fields, "date" if dated else "month")
        month = Month.of(when) if isinstance(when, date) else when
        if layout.vendor == _OCC:
            files = self._occ_files[when, fields.get("account_type"), fields.get("put_or_call")]
            if (first_file := files.setdefault(intern(root), place.source)) != place.source:
                raise ValueError(f"{root}'s volume on {when} is in {first_file} too")
            self._occ_sides[month][name] += _need(fields, "volume")
        elif "volume" in columns:
            volume = _need(fields, "volume")
            if (first := self._volume_places.setdefault((root, month), place)) != place:
                raise ValueError(f"{root} has a volume for {month} already, at {first}")
            self._add_volume(name, month, volume, fields.get("multiply_listed") != "false")
        price = _price(fields["price"]) if "price" in fields else None
        # An adjusted root's deliverable is not the share, nor is its price.
        if price and root.isalpha():
            day = when if dated and isinstance(when, date) and "volume" not in columns else None
            known = self.history.prices.setdefault((name, month), {}).setdefault(day, price)
            if known != price:
                raise ValueError(f"price: {name} is {format_price(known)} for {day or month} above")

    def _add_volume(self, name: str, month: Month, volume: int, multiply_listed: bool) -> None:
        volumes = self.history.volumes.setdefault(month, Counter())
        if multiply_listed and name not in _PROPRIETARY:
            volumes[name] += volume
        else:
            self._singly_listed.add(name)

    def finished(self) -> History:
        for month, sides in self._occ_sides.items():
            for name, count in sides.items():
                # A table of the user's own stands over OCC's rows for its class and month.
                if (name, month) not in self._volume_places:
                    self._add_volume(name, month, (count + 1) // 2, name not in self._singly_listed)
        days = Counter(
            Month.of(day) for day in {key[0] for key in self._occ_files} if type(day) is date
        )
        if short := [f"{month} has {count}" for month, count in sorted(days.items()) if count < 18]:
            self.history.notes.append(f"OCC's volumes may lack days: {', '.join(short):.300}.")
        if self._singly_listed:
            names = ", ".join(sorted(self._singly_listed))
            self.history.notes.append(f"Not ranked, as they are not multiply listed: {names:.300}.")
        return self.history


def _need(fields: Fields, name: str) -> Any:
    if name not in fields:
        raise ValueError(f"{name}: missing")
    return fields[name]


def _event(place: Place, name: str, fields: Fields) -> ClassEvent:
    kind, day, until = _need(fields, "event"), _need(fields, "date"), fields.get("until")
    if until and kind not in ("member", "delisted", "ineligible"):
        raise ValueError("until: only member, delisted and ineligible events have one")
    if until and until < day:
        raise ValueError(f"until: {until} is before the event")
    source = class_of_root(_need(fields, "from_class")) if kind == "corporate_action" else None
    return ClassEvent(place, day, name, kind, source, until)


def _price(number: object) -> int:
    try:
        # Closing prices often come with more decimals. Cutting them keeps 199.99999 under 200.
        price = parse_price(re.sub(r"(?<=\.\d{4})\d+$", "", str(number)))
        if price <= 0:
            raise ValueError(f"{number} is not above zero; leave it empty if it is unknown")
    except ValueError as error:
        raise ValueError(f"price: {error}") from None
    return price


def _root(text: str) -> str:
    """BRK.B has the option root BRKB."""
    root = re.sub(r"(?<=[A-Z])[./](?=[A-Z]$)", "", text.upper().removeprefix("^"))
    class_of_root(root)
    return root


def _event_kind(text: str) -> EventKind:
    kinds: tuple[EventKind, ...] = get_args(EventKind)
    for kind in kinds:
        if squeezed(kind) == squeezed(text):
            return kind
    raise ValueError(f"{text[:40]!r} is not one of {', '.join(kinds)}")
