"""Records as they were read: what they held, where they came from, and how they were counted."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any, Self

import msgspec
import numpy as np
from numpy.typing import NDArray

from cleancross.model.events import SparseEvent
from cleancross.model.order_columns import Orders
from cleancross.model.quotes import Int64s, Quotes

_SET_ASIDE = "set aside: "


class Place(msgspec.Struct, frozen=True, gc=False):
    """A file and its line or row, or a topic with its partition and offset."""

    source: str
    position: int
    partition: int | None = None
    row: int | None = None  # within a message that holds many quotes

    def __str__(self) -> str:
        if self.partition is None:
            return f"{self.source}:{self.position}"
        row = "" if self.row is None else f" row {self.row}"
        return f"{self.source}[{self.partition}] offset {self.position}{row}"


class Reject(msgspec.Struct, frozen=True):
    """A record that cannot be used, kept whole."""

    place: Place
    reason: str
    raw: bytes

    @classmethod
    def of_fault(cls, place: Place, raw: bytes, doing: str, fault: BaseException) -> Self:
        """For a valid record that raised an exception while we were `doing` something with it."""
        return cls(place, f"{_SET_ASIDE}{doing} raised {fault!r:.300}", raw)

    @property
    def set_aside(self) -> bool:
        """Whether the fault is ours rather than the record's."""
        return self.reason.startswith(_SET_ASIDE)


class Gap(msgspec.Struct, frozen=True):
    """A span of event time in which an input may have lost events.

    It replaces an earlier gap with the same feed and start. With `until < since` it is filled.
    """

    feed: str  # orders, nbbo, book, futures or reference
    since: int
    until: int  # inclusive
    cause: str  # a clause for findings, such as "the topic was deleted"


class Record(msgspec.Struct, gc=False):
    """An event other than a quote."""

    event: SparseEvent
    body: bytes  # JSON that reads back as `event` with no settings
    place: Place
    raw: bytes | None = None  # the source's own bytes, where they differ from `body`

    @classmethod
    def of(cls, event: SparseEvent, place: Place, raw: bytes | None = None) -> Self:
        return cls(event, event.to_json(), place, raw)


@dataclass(frozen=True, slots=True, eq=False)
class OrderRecords:
    """The order events among some messages of one topic partition."""

    source: str
    partition: int | None
    positions: Int64s
    bodies: list[bytes]
    orders: Orders

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        if len(parts) == 1:
            return parts[0]
        return cls(
            parts[0].source,
            parts[0].partition,
            np.concatenate([part.positions for part in parts]),
            list(chain.from_iterable(part.bodies for part in parts)),
            Orders.joined([part.orders for part in parts]),
        )

    def __len__(self) -> int:
        return len(self.bodies)

    def __getitem__(self, row: int) -> Record:
        place = Place(self.source, self.positions.item(row), self.partition)
        return Record(self.orders[row], self.bodies[row], place)

    def take(self, rows: NDArray[np.integer[Any]]) -> Self:
        bodies = list(map(self.bodies.__getitem__, rows.tolist()))
        origin = self.source, self.partition
        return type(self)(*origin, self.positions[rows], bodies, self.orders.take(rows))


@dataclass(slots=True)
class Batch:
    """What a reader made of some records. Within each list, later means read later."""

    records: list[Record] = field(default_factory=list)
    quotes: list[Quotes] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    # Counted by the reader apart from the lists, so that a lost record shows in the sum.
    read: int = 0
    # Read from Kafka, orders are here and not among the records.
    orders: list[OrderRecords] = field(default_factory=list)
    # The rest are not records of this input, so they are neither counted nor archived with it.
    gaps: list[Gap] = field(default_factory=list)
    # Revised crosses and futures of other classes, which may replace a trade of these classes.
    corrections: list[Record] = field(default_factory=list)
    # Records of earlier batches that the store could not take, each with its reject's reason.
    unstored: list[tuple[Record, str]] = field(default_factory=list)

    @property
    def quote_count(self) -> int:
        return sum(map(len, self.quotes))

    @property
    def record_count(self) -> int:
        """With the orders."""
        return len(self.records) + sum(map(len, self.orders))

    def extend(self, other: "Batch") -> None:
        self.records += other.records
        self.quotes += other.quotes
        self.rejects += other.rejects
        self.orders += other.orders
        self.read += other.read
        self.gaps += other.gaps
        self.corrections += other.corrections
        self.unstored += other.unstored


class Tally(msgspec.Struct):
    """The fate of every record read."""

    read: int = 0
    accepted: int = 0
    duplicate: int = 0
    rejected: int = 0

    @property
    def reconciles(self) -> bool:
        return self.read == self.accepted + self.duplicate + self.rejected

    def add(self, other: "Tally") -> None:
        self.read += other.read
        self.accepted += other.accepted
        self.duplicate += other.duplicate
        self.rejected += other.rejected

    def __str__(self) -> str:
        return (
            f"read {self.read:,} {'=' if self.reconciles else '!='} accepted {self.accepted:,}"
            f" + duplicate {self.duplicate:,} + rejected {self.rejected:,}"
        )
