"""The case history: a hash chain in the table `case_history`.

ClickHouse cannot refuse the second of two writers, so the chain may fork, as a Git history does:
an entry names every head that its writer saw, and the next entry joins the branches again.
"""

import hashlib
import json
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

from cleancross.store import Store
from cleancross.store.sql import readable_text

VERSION = 2  # of the hashed format. Version 1 had no disposition

# Held from reading a case to appending to it, so that this process's threads take turns.
writing = threading.Lock()


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    alert_id: str  # or `report:DAY`, for a sign-off
    revision: int  # of the alert or the report, as the actor saw it
    action: str
    assignee: str = ""
    disposition: str = ""
    note: str = ""
    actor: str
    via: str
    at: int
    height: int = 0  # one more than the highest parent's
    parents: tuple[str, ...] = ()
    version: int = VERSION
    hash: str = ""

    @property
    def place(self) -> tuple[int, int, str]:
        """The order of the history. The hash covers it, so reordering shows as an edit."""
        return self.height, self.at, self.hash

    def as_json(self) -> dict[str, Any]:
        """The hash, and exactly the fields that it covers."""
        content = {name: getattr(self, name) for name in _FIELDS}
        if self.version == 1 and not self.disposition:
            del content["disposition"]
        return content

    def digest(self) -> str:
        content = self.as_json()
        del content["hash"]
        text = json.dumps(content, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()

    def after(self, heads: dict[str, int]) -> Self:
        """Chained to these entries, given as hash and height."""
        linked = replace(
            self, parents=tuple(sorted(heads)), height=max(heads.values(), default=0) + 1
        )
        return replace(linked, hash=linked.digest())


_FIELDS = [field.name for field in fields(Entry)]


def append(store: Store, drafts: Iterable[Entry]) -> list[Entry]:
    """Chain the drafts one after another, and store them in one insert."""
    last, entries = heads(store), []
    for draft in drafts:
        entries.append(entry := draft.after(last))
        last = {entry.hash: entry.height}
    store.insert_rows("case_history", [entry.as_json() for entry in entries])
    return entries


def heads(store: Store) -> dict[str, int]:
    """The entries that no other follows, with their heights."""
    rows = store.query(
        "SELECT hash, height FROM case_history"
        " WHERE hash NOT IN (SELECT arrayJoin(parents) FROM case_history)"
    )
    return {readable_text(row["hash"]): row["height"] for row in rows}


def entries_of(store: Store, keys: Sequence[str] | None = None) -> list[Entry]:
    """Of these cases or of all, in the history's order."""
    which = "" if keys is None else "WHERE alert_id IN %(keys)s"
    rows = store.query(f"SELECT {', '.join(_FIELDS)} FROM case_history {which}", keys=keys)
    return sorted(set(map(_entry_of, rows)), key=lambda entry: entry.place)


def _entry_of(row: dict[str, Any]) -> Entry:
    values: dict[str, Any] = {
        name: readable_text(value) if isinstance(value, bytes) else value
        for name, value in row.items()
    }
    values["parents"] = tuple(map(readable_text, row["parents"]))
    return Entry(**values)


@dataclass(frozen=True)
class Verification:
    entries: int
    heads: tuple[str, ...]  # several only until the next entry joins them
    problems: tuple[str, ...]


def verify(entries: Iterable[Entry], anchors: Sequence[str] = ()) -> Verification:
    """An anchor is a head that was written down earlier, outside the store."""
    ordered = sorted(set(entries), key=lambda entry: entry.place)
    heights = {entry.hash: entry.height for entry in ordered}
    problems = []
    for entry in ordered:
        name = f"entry {entry.hash[:12]} ({entry.action} by {entry.actor} on {entry.alert_id})"
        missing = [parent for parent in entry.parents if parent not in heights]
        if entry.digest() != entry.hash:
            problems.append(f"{name} was edited or moved: its content does not give its hash")
        elif missing:
            problems += [
                f"entry {parent[:12]} was removed or rewritten: {name} follows it"
                for parent in missing
            ]
        elif entry.height != max((heights[parent] for parent in entry.parents), default=0) + 1:
            problems.append(f"{name} is out of order with the entry before it")
    problems += [
        f"anchor {anchor} is not in the history, which was cut short or rewritten"
        for anchor in anchors
        if anchor not in heights
    ]
    named = {parent for entry in ordered for parent in entry.parents}
    return Verification(len(ordered), tuple(sorted(heights.keys() - named)), tuple(problems))
