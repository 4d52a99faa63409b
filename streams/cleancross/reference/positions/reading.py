"""Firms' compression lists, from `position_list` events or from tables."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from unicodedata import normalize

from cleancross.feeds.files import FileSettings, Source
from cleancross.feeds.tables import joining
from cleancross.feeds.tables.layouts import Cells, Layout, layout_of
from cleancross.feeds.tables.reader import Fields, TableReader
from cleancross.feeds.tables.vendors import Unclear
from cleancross.model.events import PositionList
from cleancross.model.records import Place
from cleancross.model.series import parse_series
from cleancross.reference.positions.lists import Submitted
from cleancross.reference.tables import Tables

_COLUMNS = "A table of lists has the columns firm, series and quantity"


def read_lists(paths: Iterable[str], settings: FileSettings, notes: list[str]) -> list[Submitted]:
    """Events of other types are passed over, so a whole day's folder may be given."""
    tables = Tables(settings, notes)
    lists: list[Submitted] = []
    for source in tables.sources_in(paths):
        opened = tables.open(source, partial(_layout, settings=settings))
        lists += _from_table(*opened, tables) if opened else _from_events(source, tables)
    _settle_spellings(lists, tables)
    _find_rival_lists(lists, tables)
    tables.raise_any_problems()
    return lists


def _find_rival_lists(lists: list[Submitted], tables: Tables) -> None:
    first: dict[str, Submitted] = {}
    for listed in lists:
        other = first.setdefault(listed.firm, listed)
        if None in (listed.ts, other.ts) and listed.held != other.held:
            cause = f"{listed.firm} has another list at {other.place}"
            tables.refuse(listed.place, f"{cause}; give both a ts, or put them in one table")


def _settle_spellings(lists: list[Submitted], tables: Tables) -> None:
    """Taken for two firms, one would offset itself, or slip past paragraph (C).

    A firm keeps the letter case that it was first given in. Names that differ only in spaces or
    hidden characters may or may not be one firm, so they are refused.
    """
    first: dict[str, tuple[str, Place]] = {}

    def settled(name: str, at: Place) -> str:
        seen = "".join(filter(str.isprintable, normalize("NFKC", name).casefold()))
        other, place = first.setdefault(seen.replace(" ", ""), (name, at))
        if other.upper() != name.upper():
            tables.refuse(at, f"{name!a} is spelt {other!a} at {place}; use one name")
        return other

    for listed in lists:
        listed.firm = settled(listed.firm, listed.place)
        listed.submitted_by = listed.submitted_by and settled(listed.submitted_by, listed.place)


def _layout(header: Cells, sample: Sequence[Cells], settings: FileSettings) -> Layout | None:
    """As `check` would read it, except that the time may be left out."""
    for headings in (header, [*header, "ts"]):
        with suppress(Unclear):
            layout = layout_of(headings, sample, settings)
            if not layout or layout.kind != "position_list":
                return None
            columns = {name: at for name, at in layout.columns.items() if at < len(header)}
            if "positions" in columns:
                return None
            return replace(layout, headings=layout.headings[: len(header)], columns=columns)
    return None


def _from_table(
    table: TableReader, records: Iterator[tuple[Place, Fields]], tables: Tables
) -> Iterable[Submitted]:
    needed = {"firm"} | {"ts"} & table.layout.columns.keys()
    lists: dict[tuple[str, int | None], Submitted] = {}
    rows: defaultdict[tuple[str, int | None], list[Fields]] = defaultdict(list)
    for place, row in records:
        with tables.at(place):
            if row.get("type", "position_list") != "position_list":
                continue
            if missing := needed - row.keys():
                raise ValueError(f"{' and '.join(sorted(missing))}: missing")
            key = row["firm"].upper(), row.get("ts")
            listed = lists.setdefault(key, Submitted(place, row["firm"], key[1]))
            sender = row.get("submitted_by", listed.submitted_by)
            if listed.submitted_by and listed.submitted_by.upper() != sender.upper():
                raise ValueError(
                    f"submitted_by: an earlier row of this list has {listed.submitted_by}"
                )
            listed.submitted_by = listed.submitted_by or sender
            for position in joining.position_list([row])["positions"]:
                _hold(listed, position["series"], position["quantity"])
            rows[key].append(row)
    for key, own in rows.items():
        # A list that was pasted in twice is one list, as it is to `check`.
        _, copies = joining.without_repeats(own)
        lists[key].held = Counter({s: size // copies for s, size in lists[key].held.items()})
    return lists.values()


def _from_events(source: Source, tables: Tables) -> Iterator[Submitted]:
    for batch in source.batches():
        for reject in batch.rejects:
            hint = f". {_COLUMNS}" if "columns" in reject.reason else ""
            tables.refuse(reject.place, reject.reason + hint)
        for record in batch.records:
            if isinstance(event := record.event, PositionList):
                listed = Submitted(record.place, event.firm, event.ts, event.submitted_by)
                with tables.at(record.place):
                    for position in event.positions:
                        _hold(listed, position.series, position.quantity)
                yield listed


def _hold(listed: Submitted, symbol: str, quantity: int) -> None:
    series = parse_series(symbol)
    if series.option_class != PositionList.option_class:
        raise ValueError(f"{series} is not in SPX, the only class that Rule 5.6(c) compresses")
    listed.held[symbol] += quantity
