"""What a file would be taken for, and the settings that it lacks. Nothing is judged."""

import json
import re
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from difflib import SequenceMatcher
from itertools import chain, islice
from pathlib import PurePosixPath
from typing import Any

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Reading, Source
from cleancross.feeds.tables.headings import FIELDS, fields_named
from cleancross.feeds.tables.layouts import NEEDS, Cells, Layout, missing_fields
from cleancross.feeds.tables.opening import open_table
from cleancross.feeds.tables.reader import Recognise
from cleancross.feeds.tables.values import WORDS, is_number, squeezed, text_of
from cleancross.model.records import Reject

_RECORDS_SAMPLED = 1_000
# Words that a heading for each field often has, where the reader would not take it unasked.
_HINTS = {
    "ts": "when time done date",
    "cross_id": "cross ticket deal ref id",
    "order_id": "order ref id",
    "trade_id": "ticket trade exec deal id",
    "symbol": "contract future instrument ticker",
    "series": "option instrument contract ticker symbol",
    "quantity": "lots size contracts qty amount",
    "price": "level rate premium px",
    "firm": "member party broker",
    "venue": "market exch",
    "kind": "type",
    "side": "way action",
    "bid": "bid",
    "ask": "ask offer",
}
_SETTING_FOR = {
    "--timezone": 'timezone = "America/New_York"  # of the times that have no offset',
    "--date-order": 'date_order = "mdy"  # or "dmy"',
    "--decimal-mark": 'decimal_mark = "."  # or ","',
    "--epoch-unit": 'epoch_unit = "ms"  # or "s" or "us"',
    "--allow-rounded-times": "allow_rounded_times = true",
    "--firm": 'firm = "YOUR-FIRM"',
}
_UNKNOWN_WORD = re.compile(r"(\w+): '(.*?)' is not one of ([^(;]*)")


@dataclass
class Inspection:
    """Its fields are its JSON."""

    name: str
    description: str
    readable: bool = True
    timezone: str | None = None
    columns: list[dict[str, str | None]] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    events: list[dict[str, Any]] = field(default_factory=list)
    rejects: list[dict[str, str]] = field(default_factory=list)
    settings: str = ""  # TOML, with guesses to check


def inspect(source: Source, settings: FileSettings, rows: int) -> Inspection:
    """From the file's first records only."""
    found = Inspection(source.name, source.description)
    if source.ignored:
        return found
    rejects: list[Reject] = []
    read = 0
    for batch in source.batches():
        events = chain((r.event for r in batch.records), *(q.events() for q in batch.quotes))
        wanted = islice(events, rows - len(found.events))
        found.events += [json.loads(event.to_json()) for event in wanted]
        rejects += batch.rejects[:_RECORDS_SAMPLED]
        if (read := read + batch.read) >= _RECORDS_SAMPLED:
            break
    layout = source.format.layout
    found.readable = not rejects
    found.notes = [n for n in source.notes if not (layout and n.startswith("columns not used"))]
    found.rejects = [{"place": str(r.place), "reason": r.reason} for r in rejects[: max(rows, 1)]]
    found.columns = list(_columns(layout)) if layout else []
    found.timezone = _timezone(source, settings)
    snippets = filter(None, _snippets(source, settings, rejects, found))
    found.settings = "\n\n".join("\n".join(lines).strip() for lines in snippets)
    return found


def inspect_other_table(
    source: Source, settings: FileSettings, command: str, recognise: Recognise
) -> Inspection | None:
    """A table that holds no events, if it is one that `command` reads."""
    with suppress(Unusable):
        if opened := open_table(Reading(source.name, source.blob, settings), recognise):
            layout = opened[0].layout
            description = f"{layout.description}, for `cleancross {command}` only"
            return Inspection(source.name, description, columns=list(_columns(layout)))
    return None


def _columns(layout: Layout) -> Iterator[dict[str, str | None]]:
    fields = {at: name for name, at in layout.columns.items()}
    watched = {at: guard for guards in layout.guards.values() for at, guard in guards.items()}
    for at, heading in enumerate(layout.headings):
        name = fields.get(at) or layout.witnesses.get(at)
        if at in layout.witnesses:
            meaning = f"must agree with {name}"
        elif name is None:
            meaning = "ignored" + (
                f", unless a value would change {watched[at].changes}" if at in watched else ""
            )
        elif name in layout.divisors:
            meaning = f"{name}, divided by {layout.divisors[name]:,}"
        else:
            meaning = name + ", in milliseconds of the day" * (name == "ts" and layout.ms_of_day)
        yield {"heading": heading or f"(column {at + 1})", "field": name, "meaning": meaning}
    for name, value in layout.constants.items():
        yield {"heading": None, "field": name, "meaning": f"{name} is {json.dumps(value)}"}


def _timezone(source: Source, settings: FileSettings) -> str | None:
    format = source.format
    if format.problem:
        return None
    if format.form == "fix" or format.description.startswith("Databento OPRA"):
        return "UTC, as the format has it"
    zone = (format.layout.conventions if format.layout else settings).timezone
    return (
        f"{zone}, where a time has no offset" if zone else "none set, so each time needs an offset"
    )


def _snippets(
    source: Source, settings: FileSettings, rejects: list[Reject], found: Inspection
) -> Iterator[list[str]]:
    said = " ".join([*found.notes, *dict.fromkeys(reject.reason for reject in rejects)])
    keys = [line for flag, line in _SETTING_FOR.items() if f"give {flag}" in said]
    if columns := sorted(set(re.findall(r"give --ignore-column '(.*?)'", said))):
        keys.append(f"ignore_columns = {_toml(columns)}  # only if they change no verdict")
    if keys:
        yield ["[files]", *keys]
    if "no link ids were read" in said:
        yield ["[files.fix.tags]", "# link_id = 7000  # your tag that links a cross to its futures"]
    if "name no venue" in said:
        yield ["[files.fix]", 'venue = "CBOE"']
    name = re.sub(r"\W+", "_", PurePosixPath(source.name).name.partition(".")[0], flags=re.ASCII)
    table = f"files.mappings.{name or 'export'}"
    problem, layout = source.format.problem, source.format.layout
    if problem and "[files.mappings]" in str(problem):
        yield list(_drafted_mapping(table, problem.headings or _likely_header(source, settings)))
    elif layout and layout.kind:
        yield list(_drafted_words(table, layout, rejects))


def _likely_header(source: Source, settings: FileSettings) -> Sequence[str]:
    def recognise(cells: Cells, _: Sequence[Cells]) -> Layout | None:
        headings = list(map(text_of, cells))
        words = [heading for heading in headings if heading and not is_number(heading)]
        return Layout("", None, headings, {}, settings) if len(words) >= 3 else None

    with suppress(Unusable):
        if opened := open_table(Reading(source.name, source.blob, settings), recognise):
            return opened[0].layout.headings
    return ()


def _drafted_mapping(table: str, headings: Sequence[str]) -> Iterator[str]:
    if not headings:
        return
    known = {name: headings[at[0]] for name, at in fields_named(headings).items()}
    drafts = {kind: _guesses(kind, known, headings) for kind in NEEDS}

    def fit(kind: str) -> float:
        sure = known.keys() & FIELDS[kind]
        lacking = missing_fields(kind, {*sure, *drafts[kind]})
        return len(sure) + 0.8 * len(drafts[kind]) - len(lacking)

    kind = max(NEEDS, key=fit)
    sure = {name: heading for name, heading in known.items() if name in FIELDS[kind] - {"type"}}
    lacking = missing_fields(kind, {*sure, *drafts[kind]})
    yield from (f"[{table}]", f'type = "{kind}"  # a guess', "", f"[{table}.columns]")
    yield from (f"{name} = {_toml(heading)}" for name, heading in sure.items())
    yield from (f"{name} = {_toml(heading)}  # a guess" for name, heading in drafts[kind].items())
    yield from (
        f'# {name} = ""  # needed: its heading, or a value under constants' for name in lacking
    )
    taken = {*sure.values(), *drafts[kind].values()}
    if others := [heading for heading in headings if heading and heading not in taken]:
        yield f"# Not mapped: {_toml(others)}"


def _guesses(kind: str, known: dict[str, str], headings: Sequence[str]) -> dict[str, str]:
    """A heading for each field that the type needs and that no column names."""
    free = [h for h in headings if h and h not in (known[n] for n in known.keys() & FIELDS[kind])]
    guesses = {}
    for name in missing_fields(kind, set(known)):
        for hint in (name, *_HINTS.get(name, "").split()):
            if alike := [
                heading for heading in free if _is_like(squeezed(hint), squeezed(heading))
            ]:
                guesses[name] = alike[0]
                free.remove(alike[0])
                break
    return guesses


def _is_like(hint: str, heading: str) -> bool:
    is_part = heading.endswith(hint) if hint in ("id", "px") else hint != "ts" and hint in heading
    return is_part or SequenceMatcher(None, hint, heading).ratio() > 0.8


def _drafted_words(table: str, layout: Layout, rejects: list[Reject]) -> Iterator[str]:
    """A mapping for the words that a readable table uses and we do not know."""
    matches = filter(None, (_UNKNOWN_WORD.match(reject.reason) for reject in rejects))
    unknown = sorted({m.groups() for m in matches if m[1] in WORDS and m[1] in layout.columns})
    if unknown and "by the mapping" in layout.description:
        table = "files.mappings." + _toml(layout.description.partition("by the mapping ")[2])
    elif unknown:
        columns = (f"{name} = {_toml(layout.headings[at])}" for name, at in layout.columns.items())
        yield from (f"[{table}]", f'type = "{layout.kind}"', "", f"[{table}.columns]")
        yield from (line for line in columns if not line.startswith("type ="))
    for name in dict.fromkeys(name for name, _, _ in unknown):
        yield from ("", f"[{table}.values.{name}]")
        for _, word, ours in (each for each in unknown if each[0] == name):
            yield f'# {_toml(word)} = ""  # one of {ours.strip()}'


def _toml(value: object) -> str:
    return json.dumps(value, ensure_ascii=False)
