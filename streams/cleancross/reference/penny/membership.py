"""Who is in the Program as time goes on, and the record of each change."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from datetime import date
from typing import Any, Literal, NamedTuple

from cleancross.model.times import day_start, format_time

Status = Literal["enters", "leaves", "stays", "eligible", "outside"]

COLUMNS = ("type", "ts", "class", "penny", "day", "change", "rule", "rank", "held_until", "reason")


class Change(NamedTuple):
    day: date
    option_class: str
    status: Status
    paragraph: str  # of 21.5(e), such as (2)(A); empty where the user gave the fact
    reason: str
    rank: int | None = None
    held_until: date | None = None

    @property
    def penny(self) -> bool:
        return self.status in ("enters", "stays")

    def as_listing(self) -> dict[str, Any]:
        """A `listing` event, whose extra fields a reader of events ignores."""
        values = (
            "listing",
            format_time(day_start(self.day)),
            self.option_class,
            self.penny,
            self.day.isoformat(),
            self.status,
            f"EDGX 21.5(e){self.paragraph}",
            self.rank,
            self.held_until and self.held_until.isoformat(),
            self.reason,
        )
        return dict(zip(COLUMNS, values, strict=True))


@dataclass
class Membership:
    members: dict[str, Change] = field(default_factory=dict)  # each with its entry
    notes: list[str] = field(default_factory=list)
    _changes: dict[tuple[date, str], Change] = field(default_factory=dict)

    def record(self, change: Change) -> None:
        """One change stands for a class and day, so listings may be loaded in any order."""
        key = change.day, change.option_class
        earlier = self._changes.get(key)
        if earlier and (earlier.status, change.status) in _SAID_ALREADY:
            return
        self._changes[key] = change
        if change.status == "enters":
            self.members[change.option_class] = change
        elif change.status == "leaves":
            self.members.pop(change.option_class, None)

    def mark_the_rest_outside(self, day: date, classes: Iterable[str]) -> None:
        """To `check`, a class with no listing is of unknown membership, not outside."""
        for name in classes:
            if (day, name) not in self._changes:
                self.record(Change(day, name, "outside", "", "not in the Program"))

    @property
    def changes(self) -> list[Change]:
        return [self._changes[key] for key in sorted(self._changes)]

    def on(self, day: date) -> list[Change]:
        """For each class, the change that last put it in or out."""
        latest: dict[str, Change] = {}
        for change in self.changes:
            known = latest.get(change.option_class)
            if change.day <= day and (known is None or known.penny != change.penny):
                latest[change.option_class] = change
        return [latest[name] for name in sorted(latest)]


_SAID_ALREADY = {("enters", "stays"), ("leaves", "eligible"), ("eligible", "eligible")}
