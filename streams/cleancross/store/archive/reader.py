"""Queries over one class's archive, as it stood at some arrival."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

from cleancross.model.records import Record
from cleancross.model.times import FOREVER, trading_day
from cleancross.store.event_rows import RECORD_COLUMNS, record_of
from cleancross.store.sql import Nanos, bind, literal
from cleancross.store.store import Store

EVENTS_A_PAGE = 20_000

# A record with its time and arrival number, by which it sorts.
Stamped = tuple[tuple[int, int], Record]


def days_of(since: int, until: int) -> str:
    """SQL for the trading days that a span of time touches."""
    first, last = (trading_day(max(ts, 0)) for ts in (since, until))
    return f"trading_day BETWEEN {literal(first)} AND {literal(last)}"


def span(since: int, until: int) -> str:
    """SQL for a span of time, both ends included, with the days that let the index prune."""
    first, last = literal(Nanos(max(since, 0))), literal(Nanos(until))
    return f"({days_of(since, until)} AND ts BETWEEN {first} AND {last})"


@dataclass(frozen=True)
class Reader:
    store: Store
    option_class: str
    arrived_by: int | None = None

    @cached_property
    def own(self) -> str:
        """The condition that every query starts from."""
        last = FOREVER if self.arrived_by is None else self.arrived_by
        return bind("class = %(c)s AND arrival <= %(a)s", {"c": self.option_class, "a": last})

    def records(self, where: str, **parameters: object) -> list[Stamped]:
        """In time order, with the first copy of each event only."""
        rows = self.store.query(
            f"SELECT ts, arrival, {RECORD_COLUMNS} FROM events WHERE {self.own} AND ({where}) "
            "ORDER BY ts, arrival LIMIT 1 BY ts, digest",
            **parameters,
        )
        return [((row["ts"], row["arrival"]), record_of(row)) for row in rows]

    def paged(self, where: str, since: int, until: int, **parameters: object) -> Iterator[Stamped]:
        """Like `records`, for more than memory should hold."""
        cuts = self.store.column(
            f"SELECT DISTINCT ts FROM (SELECT ts, row_number() OVER (ORDER BY ts) AS n FROM events "
            f"WHERE {self.own} AND {span(since, until)} AND ({where})) "
            f"WHERE n % {EVENTS_A_PAGE} = 0 ORDER BY ts",
            **parameters,
        )
        for after, last in pairwise([since - 1, *cuts, until]):
            yield from self.records(f"{span(after + 1, last)} AND ({where})", **parameters)
