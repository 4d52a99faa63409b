"""One file, archive member or sheet, and what it was taken to be."""

import hashlib
import re
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from cleancross.feeds.blobs import Blob, Stream, Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.model.records import Batch, Place, Reject

if TYPE_CHECKING:
    from cleancross.feeds.tables.layouts import Layout

Progress = Callable[[int], None]
# Events that take several rows or messages, by a key that starts with their type and id. Each
# is assembled from what has been read so far: at the end of a file, or when a growing one pauses.
Held = dict[tuple[Any, ...], Callable[[], Batch]]

_FLAG = re.compile(r"give (--[a-z-]+)")


@dataclass
class Reading:
    """One pass over a source: its settings, and the counts and notes for its account."""

    name: str
    blob: Blob
    settings: FileSettings
    counts: Counter[str] = field(default_factory=Counter)  # what was seen that is not a record
    notes: list[str] = field(default_factory=list)
    floor: int = 0  # no batch after the last one given has an earlier time
    share_done: Callable[[], float] = float

    @contextmanager
    def open(self) -> Iterator[Stream]:
        with self.blob.open() as stream:
            self.share_done = lambda: stream.consumed / max(self.blob.size, 1)
            yield stream

    def note(self, text: str) -> None:
        if text not in self.notes:
            self.notes.append(text)

    def account(self) -> list[str]:
        """What was left out on purpose or assumed, a line each."""
        return [f"{what}: {count:,}" for what, count in self.counts.items() if count] + self.notes

    def place(self, position: int) -> Place:
        return Place(self.name, position)

    def rejected(self, position: int, reason: str, raw: bytes) -> Batch:
        return Batch(rejects=[Reject(self.place(position), reason, raw)], read=1)


class Span(NamedTuple):
    first: int
    last: int


class Format(NamedTuple):
    description: str
    read: Callable[[Reading], Iterator[Batch]] | None  # None for a file that is ignored
    # The times in each part, where the file says so without being read. Its reader sets `floor`.
    spans: Sequence[Span] = ()
    layout: "Layout | None" = None  # of a table
    form: Literal["json", "fix", "table"] | None = None  # where it can be read as it grows
    neighbours: Sequence[Blob | None] = ()  # other files that its reader looks into
    problem: Unusable | None = None  # why it is refused


def ignored(what: str) -> Format:
    return Format(f"ignored: {what}", None)


def refused(problem: Unusable) -> Format:
    def read(_: Reading) -> Iterator[Batch]:
        raise problem

    return Format("not readable", read, problem=problem)


class Source:
    def __init__(self, blob: Blob, format: Format, settings: FileSettings) -> None:
        self.blob = blob
        self.name = blob.name
        self.size = blob.size
        self.ignored = format.read is None
        packing = "" if self.ignored or not blob.packing else f" ({', '.join(blob.packing)})"
        self.description = format.description + packing
        self.spans = format.spans
        self.format = format
        self._reading = Reading(blob.name, blob, settings)
        self._doubts: dict[str, Reject] = {}
        self._doubt_counts: Counter[str] = Counter()

    def __repr__(self) -> str:
        return f"<{self.name}: {self.description}>"

    @property
    def floor(self) -> int:
        return self._reading.floor

    @property
    def notes(self) -> list[str]:
        """After `batches`: what was left out on purpose, and each flag that the file needs."""
        notes = self._reading.account()
        for flag, first in self._doubts.items():
            count = self._doubt_counts[flag]
            notes.append(
                f"rejected for want of {flag}: {count:,}, from line {first.place.position}"
            )
        return notes

    def digest(self) -> str:
        """Equal for equal content that is read in the same way, wherever it lies."""
        blob, settings = self.blob, self._reading.settings
        digest = hashlib.sha256(
            settings.model_dump_json(exclude_defaults=True, exclude={"ignore"}).encode()
        )
        digest.update(self.description.encode())
        for neighbour in filter(None, self.format.neighbours):
            digest.update(b"%d" % neighbour.size)
        try:
            if blob.member:
                with blob.open() as stream:
                    while data := stream.read(2**20):
                        digest.update(data)
            elif not self.ignored and blob.size:
                with blob.path.open("rb") as file:
                    digest.update(hashlib.file_digest(file, "sha256").digest())
        except (Unusable, OSError):
            digest.update(self.name.encode())
        return digest.hexdigest()

    def batches(self, progress: Progress | None = None) -> Iterator[Batch]:
        """In file order. `progress` gets the bytes consumed since its last call, `size` in all."""
        reading = self._reading = Reading(self.name, self.blob, self._reading.settings)
        self._doubts, self._doubt_counts = {}, Counter()
        reported = 0
        try:
            for batch in self.format.read(reading) if self.format.read else ():
                self._count_doubts(batch)
                done = int(reading.share_done() * self.size)
                if progress and done > reported:
                    progress(done - reported)
                    reported = done
                yield batch
        except Unusable as problem:
            yield reading.rejected(problem.position, str(problem), problem.raw)
        if progress:
            progress(self.size - reported)

    def _count_doubts(self, batch: Batch) -> None:
        for reject in batch.rejects:
            if flag := _FLAG.search(reject.reason):
                self._doubts.setdefault(flag[1], reject)
                self._doubt_counts[flag[1]] += 1
