"""The messages that the roles pass to each other: one format byte, then MessagePack."""

from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from cleancross.engine.clock import Clock
from cleancross.errors import NewerFormat
from cleancross.live.kafka.topics import INPUTS
from cleancross.model.changes import Changes, RejudgeResult, Seed
from cleancross.model.orders import leg_of
from cleancross.model.packing import (
    OrderList,
    PackedOrderRecords,
    PackedQuotes,
    PackedRecord,
    QuoteUnpacker,
    unpack_order_records,
    unpack_record,
)
from cleancross.model.records import Batch, Gap, Place, Reject
from cleancross.model.times import SECOND, format_time

FORMAT = 3
_MAGIC = b"ccx"
# A lost event may be this much older than the watermark, if its feed runs behind the others.
_FEED_DELAY = 900 * SECOND

T = TypeVar("T")


class Notice(msgspec.Struct, frozen=True):
    """Something wrong, which becomes a health alert."""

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
    # It is far ahead of the rest of its feed, so it counts only once time has reached it.
    doubtful: bool = False


class Bookmark(msgspec.Struct, frozen=True):
    """How far a tape partition has read its inputs. Two that differ show what lay between."""

    positions: dict[str, int] = {}  # the next offset of each input partition
    newest: dict[str, int] = {}  # event time, by feed
    watermark: int = 0

    @property
    def time(self) -> int:
        """A sequencer that has lost its tape has no watermark."""
        dated = (ts for feed, ts in self.newest.items() if feed != "reference")
        return self.watermark or max(dated, default=0)

    def first_unread(self, feed: str) -> int:
        """The earliest time that the feed's next event is likely to have."""
        newest = self.newest.get(feed) if feed != "reference" else 0  # which may be dated ahead
        last = max(newest, self.time - _FEED_DELAY) if newest else self.time
        return last and last + 1

    def gaps_up_to(self, later: "Bookmark", cause: str, *, new_tape: bool) -> list[Gap]:
        """A new tape may start further back, and read again what the old one had."""
        feeds = {
            name.removeprefix("forwarded ").partition(":")[0]
            for name, position in later.positions.items()
            if position > (own := self.positions.get(name, 0)) or (position < own and not new_tape)
        }
        return [self.gap_up_to(later, feed, cause) for feed in INPUTS if feed in feeds]

    def gap_up_to(self, later: "Bookmark", feed: str, cause: str) -> Gap:
        since = self.first_unread(feed)
        return Gap(feed, since, max(since, later.newest.get(feed) or later.time), cause)


class Loss(msgspec.Struct):
    """A gap in an input, whose end is known only once later events have been read."""

    gap: Gap
    notice: Notice
    announced: bool = False


class Frame(
    msgspec.Struct,
    kw_only=True,
    rename={
        "orders": "order_columns",
        "order_lists": "orders",
        "rejudge_results": "rulings",
        "last_seen": "sightings",
    },
):
    """One engine step, with its event order and clock fixed so that a replay repeats it."""

    # Where the writer meant it to land. Anywhere else it is void: another writer came between.
    offset: int
    previous: int  # the offset of the frame before, or -1
    # Wall time. It always rises, and by more than the records read, so it also numbers them.
    at: int
    clock: Clock
    now: int  # event time, which runs on by the wall clock through a silence; 0 before any event
    quotes: list[PackedQuotes] = []
    records: list[PackedRecord] = []  # in format 1, orders too
    orders: list[PackedOrderRecords] = []
    order_lists: list[OrderList] = []  # only in format 2
    rejects: list[Reject] = []
    corrections: list[PackedRecord] = []  # revised trades of other partitions' classes
    unstored: list[tuple[PackedRecord, str]] = []
    gaps: list[Gap] = []
    seeds: list[Seed] = []
    rejudge_results: list[RejudgeResult] = []
    read: dict[str, int] = {}  # records by topic
    quoted: dict[str, int] = {}  # of those, the quotes
    last_seen: list[LastSeen] = []
    notices: list[Notice] = []

    # The sequencer's own state, from which a successor goes on.
    positions: dict[str, int]
    newest: dict[str, int] = {}
    topic_ids: dict[str, str] = {}
    losses: list[Loss] = []
    # Where the frame before it ended. Format 1 lacks it.
    before: Bookmark | None = None

    @property
    def bookmark(self) -> Bookmark:
        return Bookmark(self.positions, self.newest, self.clock.watermark)

    @property
    def has_events(self) -> bool:
        return bool(self.quotes or self.records or self.orders or self.order_lists)

    def batch(self, unpack: QuoteUnpacker) -> Batch:
        batch = Batch(
            quotes=list(map(unpack, self.quotes)),
            rejects=list(self.rejects),
            read=sum(self.read.values()),
            gaps=list(self.gaps),
            corrections=list(map(unpack_record, self.corrections)),
            unstored=[(unpack_record(packed), reason) for packed, reason in self.unstored],
        )
        for packed in self.records:
            try:
                batch.records.append(unpack_record(packed))
            except Exception as fault:  # an earlier release may have had wider limits
                place = Place(packed.source, packed.position, packed.partition)
                batch.rejects.append(Reject.of_fault(place, packed.body, "reading it", fault))
        batch.orders += map(unpack_order_records, self.orders)
        batch.orders += map(OrderList.in_columns, self.order_lists)
        return batch

    def gaps_after(self, offset: int, bookmark: Bookmark | None, cause: str) -> list[Gap]:
        """What a reader has missed, whose last frame had that offset and bookmark."""
        if self.before is not None and bookmark is not None:
            # Where no event time is known, the wall clock bounds what was lost.
            before = replace(self.before, watermark=self.before.time or self.at)
            return bookmark.gaps_up_to(before, cause, new_tape=self.previous < 0)
        if self.previous <= offset:
            return []
        return [(bookmark or Bookmark()).gap_up_to(self.bookmark, feed, cause) for feed in INPUTS]


class Result(msgspec.Struct):
    """What a frame changed."""

    offset: int  # the frame's, or -1 for a health alert of another role
    at: int
    changes: Changes
    arrived_by: int = 0  # the arrival number of the frame's last record
    # The `at` of the processor's result before this one, so that a lost one shows. It is 0 if the
    # processor started with no state, and -1 if that is not known.
    previous_at: int = -1
    # The engine lacks these spans, and asks for what the archive has.
    missed: list[Gap] = []


class Handover(msgspec.Struct, kw_only=True):
    """From the sink to the engine, by way of `rulings`: what the store knows and it does not."""

    seeds: list[Seed]
    gaps: list[Gap] = []  # new or filled
    losses: list[Loss] = []
    unstored: list[tuple[PackedRecord, str]] = []  # as in a `Batch`


class ReroutedBatch(msgspec.Struct):
    """Messages found on the wrong partition, on their way to the right one."""

    topic: str
    partition: int
    offsets: list[int]
    raws: list[bytes]
    watermark: int = 0  # the sender has forwarded everything up to here
    topic_id: str = ""
    # In place of messages: the records of one file that `publish` could not read,
    rejects: list[Reject] = []
    # or revised trades, which may replace a trade of another class.
    corrections: list[PackedRecord] = []


class Foreign(ValueError):
    """Something other than cleancross wrote to one of the pipeline's own topics."""


def position_name(topic: str, partition: int) -> str:
    return f"{topic}:{partition}"


def span_of(gaps: list[Gap]) -> str:
    """For a health alert."""
    since, until = min(gap.since for gap in gaps), max(gap.until for gap in gaps)
    feeds = ", ".join(dict.fromkeys(gap.feed for gap in gaps))
    start = format_time(since) if since else "the start"
    return f"{feeds} events from {start} to {format_time(until)}"


def encode(message: Any) -> bytes:
    return bytes(encode_to_buffer(message))


def encode_to_buffer(message: Any) -> bytearray:
    """Without the copy, which matters for a checkpoint of a large order book."""
    buffer = bytearray(_MAGIC + bytes([FORMAT]))
    msgspec.msgpack.Encoder(enc_hook=vars).encode_into(message, buffer, len(buffer))
    return buffer


def decode(raw: bytes | None, kind: type[T]) -> T:
    if raw is None or len(raw) <= len(_MAGIC) or not raw.startswith(_MAGIC):
        raise Foreign("cleancross did not write it")
    if raw[len(_MAGIC)] > FORMAT:
        raise NewerFormat("a message on the pipeline's topics", raw[len(_MAGIC)], FORMAT)
    try:
        return msgspec.msgpack.decode(
            memoryview(raw)[len(_MAGIC) + 1 :], type=kind, dec_hook=leg_of
        )
    except (msgspec.DecodeError, UnicodeError, RecursionError) as error:
        raise Foreign(f"it is damaged: {error}") from None


def frame_at(raw: bytes | None, offset: int) -> Frame | None:
    """None if the message is void or foreign. Were a frame lost, the next would show the gap."""
    try:
        frame = decode(raw, Frame)
    except Foreign:
        return None
    return frame if frame.offset == offset else None
