"""Firms' compression lists, from `position_list` events or from tables."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from unicodedata import normalize

from cleancross.feeds.files import FileSettings, Source
from cleancross.feeds.tables import joining
from cleancross.feeds.tables.cells import CellReader
from cleancross.feeds.tables.headings import Unclear
from cleancross.feeds.tables.layouts import Cells, Layout, layout_of
from cleancross.model.events import PositionList
from cleancross.model.records import Place
from cleancross.model.series import parse_series
from cleancross.reference.positions.lists import Submitted
from cleancross.reference.tables import Problems, Table, read_table, sources_in

_COLUMNS = "A table of lists has the columns firm, series and quantity"


def read_lists(paths: Iterable[str], settings: FileSettings, notes: list[str]) -> list[Submitted]:
    """Events of other types are passed over, so a whole day's folder may be given."""
    problems = Problems()
    lists: list[Submitted] = []
    for source in sources_in(paths, settings, notes):
        table = read_table(source, settings, partial(_layout, settings=settings), problems)
        if table and not table.rows:
            notes.append(f"{source.name} has a header and no rows")
        lists += _from_table(table, problems) if table else _from_events(source, problems)
    _find_rival_lists(lists, problems)
    _find_rival_spellings(lists, problems)
    problems.raise_any()
    return lists


def _find_rival_lists(lists: list[Submitted], problems: Problems) -> None:
    first: dict[str, Submitted] = {}
    for listed in lists:
        other = first.setdefault(listed.firm, listed)
        if None in (listed.ts, other.ts) and listed.held != other.held:
            cause = f"{listed.firm} has another list at {other.place}"
            problems.add(listed.place, f"{cause}; give both a ts, or put them in one table")


def _find_rival_spellings(lists: list[Submitted], problems: Problems) -> None:
    """Taken for two firms, one would offset itself, or slip past paragraph (C)."""
    first: dict[str, tuple[str, Place]] = {}
    for listed in lists:
        for name in filter(None, (listed.firm, listed.submitted_by)):
            seen = "".join(filter(str.isprintable, normalize("NFKC", name).casefold()))
            other, place = first.setdefault(seen.replace(" ", ""), (name, listed.place))
            if other != name:
                problems.add(listed.place, f"{name!a} is spelt {other!a} at {place}; use one name")


def _layout(header: Cells, sample: Sequence[Cells], settings: FileSettings) -> Layout | None:
    """As `check` would read it, except that the time may be left out."""
    for headings in (header, [*header, "ts"]):
        with suppress(Unclear):
            layout = layout_of(headings, sample, settings)
            if not layout or layout.kind != "position_list":
                return None
            columns = {name: at for name, at in layout.columns.items() if at < len(header)}
            return None if "positions" in columns else replace(layout, columns=columns)
    return None


def _from_table(table: Table[Layout], problems: Problems) -> Iterable[Submitted]:
    sample = [cells for _, cells in table.rows]
    reader = CellReader(table.shape, sample, comma_separated=table.comma_separated)
    needed = {"firm"} | {"ts"} & table.shape.columns.keys()
    lists: dict[tuple[str, int | None], Submitted] = {}
    rows: defaultdict[tuple[str, int | None], list[joining.Fields]] = defaultdict(list)
    for place, cells in table.rows:
        with problems.at(place):
            row = reader.fields(cells)
            if row.get("type", "position_list") != "position_list":
                continue
            if missing := needed - row.keys():
                raise ValueError(f"{' and '.join(sorted(missing))}: missing")
            key = row["firm"], row.get("ts")
            listed = lists.setdefault(key, Submitted(place, *key))
            sender = row.get("submitted_by", listed.submitted_by)
            if listed.submitted_by not in (None, sender):
                raise ValueError(
                    f"submitted_by: an earlier row of this list has {listed.submitted_by}"
                )
            listed.submitted_by = sender
            for position in joining.position_list([row])["positions"]:
                _hold(listed, position["series"], position["quantity"])
            rows[key].append(row)
    for key, own in rows.items():
        # A list that was pasted in twice is one list, as it is to `check`.
        _, copies = joining.without_repeats(own)
        lists[key].held = Counter({s: size // copies for s, size in lists[key].held.items()})
    return lists.values()


def _from_events(source: Source, problems: Problems) -> Iterator[Submitted]:
    for batch in source.batches():
        for reject in batch.rejects:
            hint = f". {_COLUMNS}" if "columns" in reject.reason else ""
            problems.add(reject.place, reject.reason + hint)
        for record in batch.records:
            if isinstance(event := record.event, PositionList):
                listed = Submitted(record.place, event.firm, event.ts, event.submitted_by)
                with problems.at(record.place):
                    for position in event.positions:
                        _hold(listed, position.series, position.quantity)
                yield listed


def _hold(listed: Submitted, symbol: str, quantity: int) -> None:
    series = parse_series(symbol)
    if series.option_class != PositionList.option_class:
        raise ValueError(f"{series} is not in SPX, the only class that Rule 5.6(c) compresses")
    listed.held[symbol] += quantity
