"""The messages that the roles pass to each other: one format byte, then MessagePack."""

from typing import Any, TypeVar

import msgspec

from cleancross.engine.clock import Clock
from cleancross.errors import NewerFormat
from cleancross.model.changes import Changes, RejudgeResult
from cleancross.model.packing import PackedQuotes, PackedRecord, unpack_quotes, unpack_record
from cleancross.model.records import Batch, Reject

FORMAT = 1
_MAGIC = b"ccx"

T = TypeVar("T")


class Notice(msgspec.Struct, frozen=True):
    """Something wrong with the input, which the processor turns into a health alert."""

    condition: str
    subject: str
    reason: str


class LastSeen(msgspec.Struct, frozen=True, array_like=True):
    """The newest event of a class on a feed."""

    feed: str
    option_class: str
    ts: int
    # Quotes and heartbeats come steadily, so their absence means something. Trades do not.
    steady: bool


class Frame(
    msgspec.Struct, kw_only=True, rename={"rejudge_results": "rulings", "last_seen": "sightings"}
):
    """One engine step, with its event order and clock fixed so that a replay repeats it."""

    # Where the writer meant it to land. Anywhere else it is void: another writer came between.
    offset: int
    previous: int  # the offset of the frame before, or -1
    # Wall time. It always rises, and by more than the records read, so it also numbers them.
    at: int
    clock: Clock
    now: int  # event time, which runs on by the wall clock through a silence; 0 before any event
    positions: dict[str, int]  # the next offset of each input, from which a successor goes on
    quotes: list[PackedQuotes] = []
    records: list[PackedRecord] = []
    rejects: list[Reject] = []
    rejudge_results: list[RejudgeResult] = []
    read: dict[str, int] = {}  # records by topic
    quoted: dict[str, int] = {}  # of those, the quotes
    last_seen: list[LastSeen] = []
    notices: list[Notice] = []

    def batch(self) -> Batch:
        records = list(map(unpack_record, self.records))
        quotes = list(map(unpack_quotes, self.quotes))
        return Batch(records, quotes, self.rejects, sum(self.read.values()))


class Result(msgspec.Struct):
    """What a frame changed, or a part of that."""

    offset: int
    at: int
    changes: Changes
    arrived_by: int = 0  # the arrival number of the frame's last record


class ReroutedBatch(msgspec.Struct):
    """Messages found on the wrong partition, on their way to the right one."""

    topic: str
    partition: int
    offsets: list[int]
    raws: list[bytes]
    watermark: int = 0  # the sender has forwarded everything up to here
    # In place of messages: the records of one file that `publish` could not read.
    rejects: list[Reject] = []


class Foreign(ValueError):
    """Something other than cleancross wrote to one of the pipeline's own topics."""


def encode(message: Any) -> bytes:
    buffer = bytearray(_MAGIC + bytes([FORMAT]))
    msgspec.msgpack.Encoder().encode_into(message, buffer, len(buffer))
    return bytes(buffer)


def decode(raw: bytes | None, kind: type[T]) -> T:
    if raw is None or len(raw) <= len(_MAGIC) or not raw.startswith(_MAGIC):
        raise Foreign("cleancross did not write it")
    if raw[len(_MAGIC)] > FORMAT:
        raise NewerFormat("a message on the pipeline's topics", raw[len(_MAGIC)], FORMAT)
    try:
        return msgspec.msgpack.decode(memoryview(raw)[len(_MAGIC) + 1 :], type=kind)
    except msgspec.DecodeError as error:
        raise Foreign(f"it is damaged: {error}") from None


def frame_at(raw: bytes | None, offset: int) -> Frame | None:
    """None if the message is void or foreign. Were a frame lost, the next would show the gap."""
    try:
        frame = decode(raw, Frame)
    except Foreign:
        return None
    return frame if frame.offset == offset else None
