"""Firms' compression lists: reading them, and choosing the positions that go into the files."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any
from unicodedata import normalize

from cleancross.feeds.files import FileSettings, Source
from cleancross.feeds.tables import joining
from cleancross.feeds.tables.layouts import Cells, Layout, layout_of
from cleancross.feeds.tables.reader import Fields, TableReader
from cleancross.feeds.tables.vendors import Unclear
from cleancross.model.events import PositionList
from cleancross.model.policy import Policy
from cleancross.model.records import Place
from cleancross.model.series import parse_series
from cleancross.model.times import format_time, trading_day
from cleancross.reference.tables import Tables

_COLUMNS = "A table of lists has the columns firm, series and quantity"


@dataclass
class Submitted:
    place: Place
    firm: str
    ts: int | None  # a list without a time is taken as current
    submitted_by: str | None = None
    held: Counter[str] = field(default_factory=Counter)  # net contracts in each series


@dataclass
class CurrentLists:
    by_firm: dict[str, dict[str, int]] = field(default_factory=dict)
    left_out: list[str] = field(default_factory=list)


def current_lists(lists: Sequence[Submitted], policy: Policy, as_of: int | None) -> CurrentLists:
    """What each firm had listed at `as_of`, by default the time of the newest list of all."""
    now = as_of or max((listed.ts or 0 for listed in lists), default=0)
    today, current = trading_day(now), CurrentLists()
    in_time = [listed for listed in lists if (listed.ts or now) <= now]
    if later := len(lists) - len(in_time):
        current.left_out.append(f"lists submitted after {format_time(now)}: {later:,}")
    # For each firm and series, the latest list that names it.
    standing: dict[str, dict[str, Submitted]] = {}
    for listed in sorted(in_time, key=lambda one: one.ts or now):
        if not listed.ts or now - listed.ts <= policy.list_valid_for:
            standing.setdefault(listed.firm, {}).update(dict.fromkeys(listed.held, listed))
        else:
            age = f"more than {policy.list_valid_days:g} days old"
            day = trading_day(listed.ts)
            current.left_out.append(f"{listed.firm}'s list of {day}, which is {age}")
    clients: defaultdict[str, list[tuple[dict[str, int], str]]] = defaultdict(list)
    expired = 0
    for firm, by_series in standing.items():
        held = current.by_firm[firm] = {}
        for series, listed in by_series.items():
            if listed.held[series] and parse_series(series).expiry < today:
                expired += 1
            elif listed.held[series]:
                held[series] = listed.held[series]
                if listed.submitted_by and listed.submitted_by != firm:
                    clients[listed.submitted_by].append((held, series))
    if expired:
        current.left_out.append(f"positions that expired before {today}: {expired:,}")
    for clearing_firm, positions in clients.items():
        if withheld := _withhold_offsets_among(positions):
            what = f"positions that {clearing_firm} submitted both long and short"
            current.left_out.append(f"{what}, under 5.6(c)(1)(C): {withheld:,}")
    return current


def _withhold_offsets_among(positions: list[tuple[dict[str, int], str]]) -> int:
    """Paragraph (C): a clearing firm's clients that offset each other are its own to match.

    Each position is a client's holdings and one series in them.
    """
    long = {series for held, series in positions if held[series] > 0}
    both = long & {series for held, series in positions if held[series] < 0}
    withheld = [(held, series) for held, series in positions if series in both]
    for held, series in withheld:
        del held[series]
    return len(withheld)


def read_lists(paths: Iterable[str], settings: FileSettings, notes: list[str]) -> list[Submitted]:
    """Events of other types are passed over, so a whole day's folder may be given."""
    tables = Tables(settings, notes)
    lists: list[Submitted] = []
    for source in tables.sources_in(paths):
        opened = tables.open(source, partial(layout_of_lists, settings=settings))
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


def layout_of_lists(
    header: Cells, sample: Sequence[Cells], settings: FileSettings
) -> Layout | None:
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
            sender: Any = row.get("submitted_by", listed.submitted_by)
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
