"""The hash chain under the case history.

ClickHouse cannot refuse the second of two writers, so the chain may fork, as a Git history does:
an entry names every head that its writer saw, and the next entry joins the branches again.
"""

import hashlib
import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict, dataclass, replace
from typing import Self

VERSION = 1


@dataclass(frozen=True, slots=True, kw_only=True)
class Entry:
    alert_id: str
    revision: int  # of the alert, as the actor saw it
    action: str  # a status, or `assigned`, `noted` or `reopened`
    assignee: str = ""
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
        """The order of the history. The hash covers it, so to reorder is to edit."""
        return self.height, self.at, self.hash

    def digest(self) -> str:
        content = {name: value for name, value in asdict(self).items() if name != "hash"}
        text = json.dumps(content, sort_keys=True, separators=(",", ":"))
        return hashlib.sha256(text.encode()).hexdigest()

    def after(self, heads: dict[str, int]) -> Self:
        """Chained to these entries, given as hash and height."""
        linked = replace(
            self, parents=tuple(sorted(heads)), height=max(heads.values(), default=0) + 1
        )
        return replace(linked, hash=linked.digest())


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
