"""Tables of volumes, prices and class events, to a `History`."""

import re
from collections import Counter
from collections.abc import Iterable
from datetime import date
from typing import get_args

from cleancross.feeds.files import FileSettings
from cleancross.feeds.tables.cells import text_of
from cleancross.feeds.tables.headings import squeezed
from cleancross.feeds.tables.layouts import Cells
from cleancross.feeds.tables.words import word_for
from cleancross.model.prices import format_price
from cleancross.model.records import Place
from cleancross.model.series import class_of_root
from cleancross.reference.penny.history import ClassEvent, EventKind, History, Month
from cleancross.reference.penny.rows import CellParser, columns_of
from cleancross.reference.tables import Problems, read_table, sources_in

# Listed on Cboe's exchanges alone, with increments that do not come from this ranking.
_PROPRIETARY = ("SPX", "VIX", "XSP")
_NOT_A_TABLE = (
    "no header with the columns month, class and volume; or date, class and price; "
    "or date, class and event"
)


def read_history(paths: Iterable[str], settings: FileSettings) -> History:
    problems, reader = Problems(), _Reader()
    for source in sources_in(paths, settings, reader.history.notes):
        table = read_table(source, settings, columns_of, problems)
        if table is None:
            problems.add(source.name, _NOT_A_TABLE)
        elif doubled := [name for name, found in table.shape.items() if len(found) > 1]:
            problems.add(source.name, f"two columns could each be {doubled[0]}; rename one")
        elif not table.rows:
            reader.history.notes.append(f"{source.name} has a header and no rows")
        else:
            cell = CellParser(table, settings)
            for place, cells in table.rows:
                with problems.at(place):
                    reader.read(place, cells, cell, set(table.shape))
    problems.raise_any()
    if reader.singly_listed:
        names = ", ".join(sorted(reader.singly_listed))
        reader.history.notes.append(f"Not ranked, as they are not multiply listed: {names:.300}.")
    return reader.history


class _Reader:
    def __init__(self) -> None:
        self.history = History()
        self.singly_listed: set[str] = set()
        self._volumes: dict[tuple[str, Month], Place] = {}

    def read(self, place: Place, cells: Cells, cell: CellParser, columns: set[str]) -> None:
        root = cell.required(cells, "class", _root)
        name = class_of_root(root)
        if "event" in columns:
            self.history.events.append(_event(place, name, cells, cell))
            return
        dated = "date" in columns and not columns >= {"month", "volume"}
        when = cell.required(cells, "date" if dated else "month", cell.month_or_day)
        month = Month.of(when) if isinstance(when, date) else when
        if "volume" in columns:
            volume = cell.required(cells, "volume", cell.volume)
            if (first := self._volumes.setdefault((root, month), place)) != place:
                raise ValueError(f"{root} has a volume for {month} already, at {first}")
            volumes = self.history.volumes.setdefault(month, Counter())
            if name in _PROPRIETARY or cell.optional(cells, "multiply_listed", _flag) is False:
                self.singly_listed.add(name)
            else:
                volumes[name] += volume
        price = cell.optional(cells, "price", cell.price)
        # An adjusted root's deliverable is not the share, nor is its price.
        if price and root.isalpha():
            day = when if dated and isinstance(when, date) and "volume" not in columns else None
            known = self.history.prices.setdefault((name, month), {}).setdefault(day, price)
            if known != price:
                raise ValueError(f"price: {name} is {format_price(known)} for {day or month} above")


def _event(place: Place, name: str, cells: Cells, cell: CellParser) -> ClassEvent:
    kind = cell.required(cells, "event", _event_kind)
    day, until = cell.required(cells, "date", cell.day), cell.optional(cells, "until", cell.day)
    if until and kind not in ("member", "delisted", "ineligible"):
        raise ValueError("until: only member, delisted and ineligible events have one")
    if until and until < day:
        raise ValueError(f"until: {until} is before the event")
    source = cell.required(cells, "from_class", _root) if kind == "corporate_action" else None
    return ClassEvent(place, day, name, kind, source and class_of_root(source), until)


def _root(cell: str | float) -> str:
    """BRK.B has the option root BRKB."""
    root = re.sub(r"(?<=[A-Z])[./](?=[A-Z]$)", "", text_of(cell).upper().removeprefix("^"))
    class_of_root(root)
    return root


def _flag(cell: str | float) -> bool:
    return word_for("penny", text_of(cell)) == "true"


def _event_kind(cell: str | float) -> EventKind:
    kinds: tuple[EventKind, ...] = get_args(EventKind)
    for kind in kinds:
        if squeezed(kind) == squeezed(cell):
            return kind
    raise ValueError(f"{text_of(cell)[:40]!r} is not one of {', '.join(kinds)}")
