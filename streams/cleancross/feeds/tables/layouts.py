"""What a table holds and where, worked out from its header."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from cleancross.feeds.settings import Conventions, FileSettings, TableMapping
from cleancross.feeds.tables.headings import (
    ALL_FIELDS,
    FIELDS,
    NESTED,
    SERIES_PARTS,
    Unclear,
    fields_named,
    squeezed,
)
from cleancross.feeds.tables.vendors import LAST_FIXED_COLUMN, VENDORS

Cells = Sequence[Any]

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
# The first type whose telling columns are all there, and what else that type needs.
_TYPES = (
    ("cross", "cross_id", "ts kind venue role firm capacity quantity series side price"),
    ("order", "order_id", "ts venue price quantity capacity series side"),
    ("futures", "trade_id", "ts symbol quantity price"),
    ("book", "bid ask venue", "ts series"),
    ("book", "bid ask bid_customer_size", "ts series venue"),
    ("nbbo", "bid ask", "ts series"),
    ("listing", "penny", "ts class"),
    ("heartbeat", "feed", "ts class"),
    ("position_list", "firm positions", "ts"),
    ("position_list", "firm quantity", "ts series"),
)


@dataclass(frozen=True)
class Layout:
    description: str
    kind: str | None  # None where each row gives its type
    headings: Sequence[str]
    columns: dict[str, int]
    conventions: Conventions
    constants: Mapping[str, Any] = field(default_factory=dict)
    words: Mapping[str, Mapping[str, str]] = field(default_factory=dict)  # theirs, folded: ours
    least_cells: int | None = None  # where rows may be of any length from this on
    unused: Sequence[str] = ()

    @property
    def only_quotes(self) -> bool:
        """Whether each row is one quote whose values can be read a column at a time."""
        if self.kind not in ("nbbo", "book") or self.words.keys() & {"series", "ts"}:
            return False
        plain = (FIELDS[self.kind] | {"venue"}) - {"date"}
        return self.constants.keys() <= {"venue"} and self.columns.keys() <= plain


def layout_of(header: Cells, sample: Sequence[Cells], settings: FileSettings) -> Layout | None:
    """None if the row is no header that we know."""
    headings = ["" if cell is None else str(cell).strip() for cell in header]
    names = list(map(squeezed, headings))
    mappings = sorted(settings.mappings.items(), key=lambda item: -len(item[1].columns))
    for name, mapping in mappings:
        if all(squeezed(heading) in names for heading in mapping.columns.values()):
            return _mapped(name, mapping, headings, settings)
    least = next((i + 1 for i in _indexes(names, LAST_FIXED_COLUMN)), None)
    names = names[:least]
    for vendor in VENDORS:
        if all(squeezed(name) in names for name in vendor.needs):
            found = {f: _indexes(names, h) for f, h in vendor.columns.items()}
            columns = _one_each({f: at for f, at in found.items() if at}, headings)
            known = settings.model_copy(update=vendor.conventions)
            return Layout(vendor.name, "nbbo", headings, columns, known, least_cells=least)
    for name, mapping in mappings:
        # Read as one of our own, it would lose the meanings that the mapping gives its columns.
        absent = [h for h in mapping.columns.values() if squeezed(h) not in names]
        foreign = [h for h in mapping.columns.values() if not fields_named([h])]
        if 2 * len(absent) < len(mapping.columns) and len(set(foreign) - set(absent)) > 1:
            raise Unclear(f"it is like the mapping {name}, but lacks {', '.join(absent)}")
    return _own(headings, sample, settings)


def _indexes(names: Sequence[str], heading: str) -> list[int]:
    return [index for index, name in enumerate(names) if name == squeezed(heading)]


def _one_each(found: Mapping[str, list[int]], headings: Sequence[str]) -> dict[str, int]:
    for name, indexes in found.items():
        if len(indexes) > 1:
            rivals = " and ".join(repr(headings[index]) for index in indexes)
            raise Unclear(f"the columns {rivals} could each be {name}; rename one")
    return {name: indexes[0] for name, indexes in found.items()}


def _unused(headings: Sequence[str], columns: Mapping[str, int]) -> list[str]:
    return [name for index, name in enumerate(headings) if name and index not in columns.values()]


def _mapped(name: str, mapping: TableMapping, headings: list[str], files: FileSettings) -> Layout:
    names = list(map(squeezed, headings))
    theirs = {ours: _indexes(names, heading) for ours, heading in mapping.columns.items()}
    taken = {index for indexes in theirs.values() for index in indexes}
    rest = fields_named([None if i in taken else heading for i, heading in enumerate(headings)])
    wanted = FIELDS[mapping.type] - {"type"}
    columns = _one_each({f: at for f, at in rest.items() if f in wanted} | theirs, headings)
    description = f"{PLURALS[mapping.type]} by the mapping {name}"
    _require(mapping.type, {*columns, *mapping.constants}, description)
    own = mapping.model_dump(include=set(Conventions.model_fields), exclude_unset=True)
    words = {
        ours: {word.strip().casefold(): meaning for word, meaning in table.items()}
        for ours, table in mapping.values.items()
    }
    known, unused = files.model_copy(update=own), _unused(headings, columns)
    return Layout(
        description, mapping.type, headings, columns, known, mapping.constants, words, unused=unused
    )


def _own(headings: list[str], sample: Sequence[Cells], settings: FileSettings) -> Layout | None:
    found = fields_named(headings)
    if len(found) < 3 or any(heading[:1].isdigit() and ":" in heading for heading in headings):
        return None
    if "ts" not in found and "date" in found:
        found["ts"] = found.pop("date")
    types: set[str] = set()
    if "type" in found:
        at = found["type"][0]
        types = {squeezed(row[at]) for row in sample if len(row) > at}
        # A column of that name may also hold calls and puts, or kinds of cross.
        if types and not types & set(map(squeezed, PLURALS)):
            del found["type"]
            found.setdefault("right" if types & {"c", "p", "call", "put"} else "kind", [at])
    kinds = [kind for kind, telling, _ in _TYPES if found.keys() >= set(telling.split())]
    if "type" in found:
        kinds = [kind for kind in PLURALS if squeezed(kind) in types]
    elif not kinds or (kinds[0] == "position_list" and "price" in found):
        raise Unclear(
            "its columns do not say what it holds: it has no type, cross_id, order_id, trade_id, "
            "or bid and ask"
        )
    kind = kinds[0] if kinds and ("type" not in found or len(kinds) == 1) else None
    if kind not in (None, "futures") and "symbol" in found and "series" not in found:
        found.setdefault("root" if "strike" in found else "series", found.pop("symbol"))
    wanted = FIELDS[kind] if kind and "type" not in found else ALL_FIELDS
    columns = _one_each({f: at for f, at in found.items() if f in wanted}, headings)
    description = PLURALS[kind] if kind else "events"
    if kind:
        _require(kind, set(columns), description)
    elif "ts" not in columns:
        raise Unclear("it has no ts column")
    unused = _unused(headings, columns)
    return Layout(description, kind, headings, columns, settings, unused=unused)


def _require(kind: str, present: set[str], description: str) -> None:
    if present >= set(SERIES_PARTS):
        present = present | {"series"}
    needs = next(f"{telling} {more}" for name, telling, more in _TYPES[::-1] if name == kind)
    missing = [name for name in needs.split() if name not in present | {"bid_customer_size"}]
    if missing and not present & set(NESTED):
        names = ", ".join(missing).replace("series", "series (or root, expiry, right and strike)")
        raise Unclear(f"it seems to hold {description}, but has no column for {names}")
