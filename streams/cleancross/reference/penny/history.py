"""What membership is computed from: monthly volumes, prices and events in a class's life."""

from collections import Counter
from dataclasses import dataclass, field
from datetime import date
from typing import Literal, NamedTuple, Self

from cleancross.model.records import Place

EventKind = Literal[
    "pilot", "member", "listed", "added", "corporate_action", "delisted", "ineligible"
]


class Month(NamedTuple):
    year: int
    number: int

    @classmethod
    def of(cls, day: date) -> Self:
        return cls(day.year, day.month)

    def plus(self, months: int) -> "Month":
        year, number = divmod(self.year * 12 + self.number - 1 + months, 12)
        return Month(year, number + 1)

    @property
    def first_day(self) -> date:
        return date(self.year, self.number, 1)

    def six_ending_here(self) -> list["Month"]:
        return [self.plus(-back) for back in range(5, -1, -1)]

    def __str__(self) -> str:
        return f"{self.year}-{self.number:02d}"


class ClassEvent(NamedTuple):
    place: Place
    day: date
    option_class: str
    kind: EventKind
    from_class: str | None = None  # the class that a corporate action made this one from
    until: date | None = None  # the last expiry, or the end of a member's hold


@dataclass
class History:
    # Of multiply listed classes only. A class that a month lacks did not trade in it.
    volumes: dict[Month, Counter[str]] = field(default_factory=dict)
    # By class and month, then by day. None is a price given for the month as a whole.
    prices: dict[tuple[str, Month], dict[date | None, int]] = field(default_factory=dict)
    events: list[ClassEvent] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # on what was read but left out

    def covers(self, months: list[Month]) -> bool:
        return all(month in self.volumes for month in months)

    def volume_over(self, months: list[Month]) -> Counter[str]:
        return sum((self.volumes[month] for month in months), Counter())

    def price(self, option_class: str, when: Month | date) -> int | None:
        """On a day, or the last one in a month. A price for the whole month stands for either."""
        if isinstance(when, date):
            known = self.prices.get((option_class, Month.of(when)), {})
            return known.get(when, known.get(None))
        known = self.prices.get((option_class, when), {})
        return known.get(None, known.get(max(filter(None, known), default=None)))
