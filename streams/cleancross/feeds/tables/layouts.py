"""What a table holds and where, worked out from its header and first rows."""

from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

from cleancross.feeds.settings import Conventions, FileSettings, TableMapping
from cleancross.feeds.tables.guards import QUOTES, Guard, guard_for
from cleancross.feeds.tables.headings import (
    ALL_FIELDS,
    FIELDS,
    LOOSE,
    NESTED,
    SERIES_PARTS,
    field_named,
    fields_named,
    zone_in,
)
from cleancross.feeds.tables.values import WORDS, is_osi_symbol, squeezed
from cleancross.feeds.tables.vendors import (
    LAST_FIXED_COLUMN,
    VENDORS,
    Columns,
    Unclear,
    Unsupported,
)
from cleancross.feeds.venues import known_venue
from cleancross.model.quotes import NBBO

Cells = Sequence[Any]
Found = dict[str, list[int]]  # the columns that could be each field

PLURALS = {
    "nbbo": "NBBO quotes",
    "book": "venue book quotes",
    "order": "orders",
    "cross": "crosses",
    "futures": "futures trades",
    "position_list": "position lists",
    "listing": "listings",
    "heartbeat": "heartbeats",
}
# The columns that tell a table's type. The first that fits counts.
_TELLING = (
    ("cross", "cross_id"),
    ("order", "order_id"),
    ("futures", "trade_id"),
    ("book", "bid ask venue"),
    ("book", "bid ask bid_customer_size"),
    ("nbbo", "bid ask"),
    ("listing", "penny"),
    ("heartbeat", "feed"),
    ("position_list", "firm positions"),
    ("position_list", "firm quantity"),
    ("position_list", "firm long_quantity short_quantity"),
)
NEEDS = {
    "cross": "cross_id ts kind venue role firm quantity series side price",
    "order": "order_id ts venue price quantity series side",
    "futures": "trade_id ts symbol quantity price",
    "book": "bid ask venue ts series",
    "nbbo": "bid ask ts series",
    "listing": "penny ts class",
    "heartbeat": "feed ts class",
    "position_list": "firm quantity ts series",
}
_SAID_TWICE = ("status", "side", "venue")  # an export often has two columns for these


@dataclass(frozen=True)
class Layout:
    description: str
    kind: str | None  # None where each row gives its type
    headings: Sequence[str]
    columns: dict[str, int]
    conventions: Conventions
    constants: Mapping[str, Any] = field(default_factory=dict)
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # theirs, folded: ours
    divisors: Mapping[str, int] = field(default_factory=dict)  # of prices not in dollars
    witnesses: Mapping[int, str] = field(default_factory=dict)  # must agree with the field's column
    guards: Mapping[str, Mapping[int, Guard]] = field(default_factory=dict)  # by type of event
    least_cells: int | None = None  # where rows may be of any length from this on
    ms_of_day: bool = False  # `ts` counts milliseconds from the midnight that starts `date`
    changes_only: bool = False  # samples that leave out a series that did not change
    vendor: str | None = None

    @property
    def unused(self) -> dict[int, str]:
        used = {*self.columns.values(), *self.witnesses}
        return {at: name for at, name in enumerate(self.headings) if at not in used}

    @property
    def only_quotes(self) -> bool:
        """Whether each row is one quote whose values can be read a column at a time."""
        if self.kind not in QUOTES or self.witnesses or self.words.keys() & {"series", "ts"}:
            return False
        by_row = {"timezone"} if self.ms_of_day else {"timezone", "date"}
        plain = FIELDS[self.kind] - by_row
        return self.constants.keys() <= {"venue", "sampled"} and self.columns.keys() <= plain


def layout_of(header: Cells, sample: Sequence[Cells], settings: FileSettings) -> Layout | None:
    """None if the row is no header that we know."""
    headings = ["" if cell is None else str(cell).strip() for cell in header]
    table = visible_columns(headings, sample, settings)
    mappings = sorted(settings.mappings.items(), key=lambda item: -len(item[1].columns))
    for name, mapping in mappings:
        if all(map(table.indexes, mapping.columns.values())):
            return _mapped(name, mapping, headings, sample, settings)
    if layout := _vendors(headings, sample, settings):
        if layout.ms_of_day and "strike" not in layout.columns:
            raise Unclear(
                "this ThetaData download is of one contract, and does not name it; use a bulk "
                "download, or give series among a mapping's constants"
            )
        return _complete(layout)
    for name, mapping in mappings:
        # Read as one of our own, it would lose the meanings that the mapping gives its columns.
        absent = [h for h in mapping.columns.values() if not table.indexes(h)]
        foreign = [h for h in mapping.columns.values() if not field_named(h)]
        if 2 * len(absent) < len(mapping.columns) and len(set(foreign) - set(absent)) > 1:
            raise Unclear(f"it is like the mapping {name}, but lacks {', '.join(absent)}")
    return _own(headings, table, settings)


def visible_columns(
    headings: Sequence[str], sample: Sequence[Cells], files: FileSettings
) -> Columns:
    """Without the names of those that the user said to ignore."""
    ignored = set(map(squeezed, files.ignore_columns))
    return Columns([None if squeezed(h) in ignored else h for h in headings], sample)


def _vendors(headings: list[str], sample: Sequence[Cells], files: FileSettings) -> Layout | None:
    least = next((at + 1 for at in Columns(headings, ()).indexes(LAST_FIXED_COLUMN)), None)
    table = Columns(headings[:least], sample)
    vendor = next(filter(None, (recognise(table) for recognise in VENDORS)), None)
    if vendor is None:
        return None
    found = {ours: table.indexes(theirs) for ours, theirs in vendor.columns.items() if theirs}
    return Layout(
        vendor.name,
        vendor.kind,
        headings,
        _one_each({name: at for name, at in found.items() if at}, headings),
        files.model_copy(update=vendor.conventions),
        vendor.constants,
        least_cells=least,
        vendor=vendor.name,
        **vendor.more,
    )


def _mapped(
    name: str,
    mapping: TableMapping,
    headings: list[str],
    sample: Sequence[Cells],
    files: FileSettings,
) -> Layout:
    """A mapping of a vendor's file adds to what we know of it, such as its units."""
    table, kind = visible_columns(headings, sample, files), mapping.type
    theirs = {ours: table.indexes(heading) for ours, heading in mapping.columns.items()}
    taken = {at for indexes in theirs.values() for at in indexes}
    base = None
    with suppress(Unsupported):
        base = _vendors(headings, sample, files)
    if base and (base.kind == kind or {base.kind, kind} == set(QUOTES)):
        theirs = {ours: at[:1] for ours, at in theirs.items()}
        found = {ours: [at] for ours, at in base.columns.items() if at not in taken} | theirs
        same = {ours for ours, at in base.columns.items() if found.get(ours) == [at]}
        divisors = {ours: by for ours, by in base.divisors.items() if ours in same}
        base = replace(base, divisors=divisors, ms_of_day=base.ms_of_day and "ts" in same)
    else:
        base = Layout("", kind, headings, {}, files)
        rest = fields_named([None if at in taken else h for at, h in enumerate(table.names)])
        _take_symbol_for_the_series(rest, kind, table, theirs)
        found = {ours: at for ours, at in rest.items() if ours in FIELDS[kind] - {"type"}} | theirs
    own = mapping.model_dump(include=set(Conventions.model_fields), exclude_unset=True)
    words = {
        ours: {word.strip().casefold(): meaning for word, meaning in meanings.items()}
        for ours, meanings in mapping.values.items()
    }
    layout = replace(
        base,
        description=f"{PLURALS[kind]} by the mapping {name}",
        kind=kind,
        conventions=base.conventions.model_copy(update=own),
        constants={**base.constants, **mapping.constants},
        words={**base.words, **words},
        divisors={**base.divisors, **mapping.divide_by},
    )
    return _complete(_with_columns(layout, found, table, set(theirs)))


def _own(headings: list[str], table: Columns, settings: FileSettings) -> Layout | None:
    found = fields_named(table.names)
    if len(found) < 3 or any(heading[:1].isdigit() and ":" in heading for heading in headings):
        return None
    if "ts" not in found and "date" in found:
        found["ts"] = found.pop("date")
    types: set[str] = set()
    if "type" in found:
        at = found["type"][0]
        types = set(map(squeezed, table.texts(at)))
        # A column of that name may also hold calls and puts, or kinds of cross.
        if types and not types & set(map(squeezed, PLURALS)):
            del found["type"]
            for name in ("right", "kind", "side"):
                if types & WORDS[name].keys():
                    found.setdefault(name, [at])
                    break
    if "type" in found:
        kinds = [kind for kind in PLURALS if squeezed(kind) in types]
    else:
        kinds = [_kind_told_by(found, table)]
    kind = kinds[0] if len(kinds) == 1 else None
    _take_symbol_for_the_series(found, kind, table, {})
    wanted = FIELDS[kind] if kind and "type" not in found else ALL_FIELDS
    layout = Layout(PLURALS[kind] if kind else "events", kind, headings, {}, settings)
    found = {name: at for name, at in found.items() if name in wanted}
    return _complete(_with_columns(layout, found, table, set()))


def _kind_told_by(found: Found, table: Columns) -> str:
    kind = next((kind for kind, telling in _TELLING if found.keys() >= set(telling.split())), None)
    if kind is None or (kind == "position_list" and "price" in found):
        raise Unclear(
            "its columns do not say what it holds: it has no type, cross_id, order_id, trade_id, "
            "or bid and ask"
        )
    if kind == "order" and found.keys() >= {"trade_id", "symbol"}:
        symbols = table.texts(found["symbol"][0], 20)
        if not found.keys() & {"series", "strike"} and not any(map(is_osi_symbol, symbols)):
            return "futures"  # a fill names its order too
    if kind == "book" and "venue" in found:
        venues = set(map(known_venue, table.texts(found["venue"][0])))
        return "nbbo" if venues <= {NBBO} and "bid_customer_size" not in found else kind
    return kind


def _take_symbol_for_the_series(
    found: Found, kind: str | None, table: Columns, given: Found
) -> None:
    """In a table of options, a symbol is the whole series or its root, as its cells show."""
    if kind in (None, "futures") or "symbol" not in found or "series" in found | given:
        return
    is_osi = "strike" not in found | given or any(
        map(is_osi_symbol, table.texts(found["symbol"][0], 20))
    )
    found.setdefault("series" if is_osi else "root", found.pop("symbol"))


def _with_columns(layout: Layout, found: Found, table: Columns, mapped: set[str]) -> Layout:
    """Settle each field's column, and what is to be done about every other column."""
    kind, headings = layout.kind, layout.headings
    for name in ("long_quantity", "short_quantity"):
        # Beside a quantity, `Short` is more likely a flag than a count. It is guarded instead.
        if "quantity" in found and name not in mapped:
            found.pop(name, None)
    if kind == "futures" and found.keys() & {"buyer", "seller"} and "firm" not in found:
        found.pop("contra_firm", None)
    if layout.vendor:
        return replace(layout, columns=_one_each(found, headings))
    _take_by_their_cells(found, kind, table)
    columns = _one_each(
        found | {name: found[name][:1] for name in _SAID_TWICE if name in found}, headings
    )
    # A mapping picks its own column for a field, except that a bust is never passed over.
    checked = columns.keys() - {"ts", "date"} - (mapped - {"status"})
    witnesses = {
        at: named[0]
        for at, named in enumerate(map(field_named, table.names))
        if named and named[1] != LOOSE and named[0] in checked and at not in columns.values()
    }
    layout = replace(layout, columns=columns, witnesses=witnesses)
    if "ts" in columns and (zone := zone_in(headings[columns["ts"]])):
        layout = replace(
            layout, conventions=layout.conventions.model_copy(update={"timezone": zone})
        )
    watched = {
        at: name for at, name in layout.unused.items() if table.names[at] or not squeezed(name)
    }
    guards = {
        one: {
            at: guard
            for at, name in watched.items()
            if (guard := guard_for(name, one, table.texts(at, 20)))
        }
        for one in ([kind] if kind and "type" not in columns else PLURALS)
    }
    return replace(layout, guards=guards)


def _take_by_their_cells(found: Found, kind: str | None, table: Columns) -> None:
    """A column under any heading is the side if it holds nothing but sides."""
    if "side" in found or kind not in ("position_list", "futures", "cross", "order"):
        return
    if kind == "futures" and found.keys() & {"buyer", "seller"}:
        return
    taken = {at for indexes in found.values() for at in indexes}
    for at, name in enumerate(table.names):
        if name and at not in taken and (kind in ("position_list", "futures") or name == "action"):
            words = set(map(squeezed, table.texts(at)))
            if words and words <= WORDS["side"].keys() and not words <= {"b", "l"}:
                found["side"] = [at]
                return


def _one_each(found: Found, headings: Sequence[str]) -> dict[str, int]:
    for name, indexes in found.items():
        if len(indexes) > 1:
            rivals = " and ".join(repr(headings[index]) for index in indexes)
            raise Unclear(f"the columns {rivals} could each be {name}; rename one")
    return {name: indexes[0] for name, indexes in found.items()}


def missing_fields(kind: str, present: set[str]) -> list[str]:
    if present >= set(SERIES_PARTS):
        present = present | {"series"}
    if present >= {"long_quantity", "short_quantity"} or "open_quantity" in present:
        present = present | {"quantity"}
    return [name for name in NEEDS[kind].split() if name not in present]


def _complete(layout: Layout) -> Layout:
    """The same layout, if it has a column for all that its type needs."""
    present = {*layout.columns, *layout.constants}
    if layout.kind is None:
        if "ts" not in present:
            raise Unclear("it has no ts column")
    elif (missing := missing_fields(layout.kind, present)) and not present & set(NESTED):
        names = ", ".join(missing).replace("series", "series (or root, expiry, right and strike)")
        others = ", ".join(filter(None, layout.unused.values()))
        raise Unclear(
            f"it seems to hold {layout.description}, but has no column for {names}"
            + (f" (not understood: {others:.300})" if others else "")
        )
    return layout
