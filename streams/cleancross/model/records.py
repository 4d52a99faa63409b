"""Records as they were read: what they held, where they came from, and how they were counted."""

from dataclasses import dataclass, field
from typing import Self

import msgspec

from cleancross.model.events import SparseEvent
from cleancross.model.quotes import Quotes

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


@dataclass(slots=True)
class Batch:
    """What a reader made of some records. Within each list, later means read later."""

    records: list[Record] = field(default_factory=list)
    quotes: list[Quotes] = field(default_factory=list)
    rejects: list[Reject] = field(default_factory=list)
    # Counted by the reader apart from the lists, so that a lost record shows in the sum.
    read: int = 0
    # The rest are not records of this input, so they are neither counted nor archived with it.
    gaps: list[Gap] = field(default_factory=list)
    # Revised crosses and futures of other classes, which may replace a trade of these classes.
    corrections: list[Record] = field(default_factory=list)
    # Records of earlier batches that the store could not take, each with its reject's reason.
    unstored: list[tuple[Record, str]] = field(default_factory=list)

    @property
    def quote_count(self) -> int:
        return sum(map(len, self.quotes))

    def extend(self, other: "Batch") -> None:
        self.records += other.records
        self.quotes += other.quotes
        self.rejects += other.rejects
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
