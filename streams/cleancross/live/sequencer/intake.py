"""From the messages of one tape partition's inputs to chunks of validated events.

Messages that hold another partition's classes are forwarded whole. Each side keeps only its own.
"""

from bisect import bisect_left
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from cleancross.errors import CleancrossError
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.large_messages import Joiner
from cleancross.live.kafka.schema_registry import SchemaRegistry
from cleancross.live.kafka.tape import (
    Foreign,
    Handover,
    LastSeen,
    Loss,
    Notice,
    ReroutedBatch,
    decode,
    position_name,
)
from cleancross.live.kafka.topics import REROUTED, RULINGS, partition_of
from cleancross.live.sequencer.message_reader import MessageReader, is_arrow, shortened
from cleancross.model.changes import RejudgeResult
from cleancross.model.events import Cross, Heartbeat, topic_of
from cleancross.model.packing import PackedRecord, pack_record
from cleancross.model.quotes import Int32s, Quotes
from cleancross.model.records import Batch, Place, Record, Reject
from cleancross.model.series import parse_series
from cleancross.rules.rulebook import Rulebook

_CHUNK_BYTES = 2**20
# What each takes in memory, roughly, beside its text.
_QUOTE_BYTES, _ORDER_BYTES, _RECORD_BYTES, _REJECT_BYTES = 40, 200, 1_500, 300


@dataclass(eq=False)
class Chunk:
    """A run of one input's messages, read and waiting for its turn on the tape."""

    positions: dict[str, int]  # what the frame that carries it must record
    batch: Batch = field(default_factory=Batch)
    source: str = ""  # the topic under which its records are counted
    # The times of its last two events, in ascending order.
    tail: tuple[int, ...] = ()
    # The input is complete no further than this, whatever the tail says.
    complete_to: int | None = None
    last_seen: list[LastSeen] = field(default_factory=list)
    heartbeats: list[Heartbeat] = field(default_factory=list)
    crosses: list[tuple[str, Cross]] = field(default_factory=list)  # with their classes
    notices: list[Notice] = field(default_factory=list)
    corrections: list[PackedRecord] = field(default_factory=list)
    rejudge_results: list[RejudgeResult] = field(default_factory=list)
    handovers: list[Handover] = field(default_factory=list)
    losses: list[Loss] = field(default_factory=list)
    # For other partitions, by number.
    rerouted: list[tuple[int, ReroutedBatch]] = field(default_factory=list)
    weight: int = 0  # roughly the memory that it holds

    @property
    def oldest(self) -> int | None:
        times = [record.event.ts for record in self.batch.records]
        times += [int(each.orders.ts.min()) for each in self.batch.orders]
        return min([*times, *(int(q.ts.min()) for q in self.batch.quotes if len(q))], default=None)

    def weigh(self, other_bytes: int = 0) -> None:
        batch = self.batch
        self.weight = (
            other_bytes
            + batch.quote_count * _QUOTE_BYTES
            + sum(len(record.body) + _RECORD_BYTES for record in batch.records)
            + sum(sum(map(len, each.bodies)) + len(each) * _ORDER_BYTES for each in batch.orders)
            + sum(len(reject.raw) + _REJECT_BYTES for reject in batch.rejects)
        )


class Intake:
    def __init__(
        self,
        partition: int,
        partitions: int,
        prefix: str,
        rulebook: Rulebook,
        positions: Mapping[str, int],
        registry: SchemaRegistry | None = None,
        joiner_for: Callable[[Slot], Joiner] = lambda slot: Joiner(),
    ) -> None:
        self._partition, self._partitions, self._prefix = partition, partitions, prefix
        self._rulebook, self._registry = rulebook, registry
        self._readers: dict[Slot, tuple[MessageReader, _ClassIndex]] = {}
        self._joiners = {name: joiner_for((name, partition)) for name in (REROUTED, RULINGS)}
        # A sender that starts again forwards some messages twice.
        self._forwarded_to = dict(positions)

    def chunks(
        self, slot: Slot, raws: list[bytes], offsets: Sequence[int], keys: Collection[bytes | None]
    ) -> Iterator[Chunk]:
        if slot[0] in self._joiners:
            for raw, offset in zip(raws, offsets, strict=True):
                yield self._from_own_topic(slot, raw, offset)
            return
        ends, start = np.fromiter(map(len, raws), np.int64, len(raws)).cumsum(), 0
        if ends[-1] <= 2 * _CHUNK_BYTES:
            yield self._from_producer(slot, raws, offsets, keys)
            return
        while start < len(raws):
            end = int(ends.searchsorted(ends[start] - len(raws[start]) + _CHUNK_BYTES)) + 1
            yield self._from_producer(slot, raws[start:end], offsets[start:end], ())
            start = end

    def _from_producer(
        self, slot: Slot, raws: list[bytes], offsets: Sequence[int], keys: Collection[bytes | None]
    ) -> Chunk:
        chunk = Chunk({position_name(*slot): offsets[-1] + 1}, source=self._prefix + slot[0])
        batch = chunk.batch = self._read(slot, raws, offsets)
        index = self._reader(slot)[1]
        classes = index.describe(chunk)
        if batch.quotes and (is_arrow(raws[-1]) or batch.quote_count > len(raws)):
            # What follows an Arrow frame may cover the same time: another class, or heartbeats.
            after = batch.records[-1].event.ts if batch.records else 0
            chunk.complete_to = max(int(batch.quotes[-1].ts.min()), after)
        chunk.tail = _tail_of(batch)
        strays = sorted(name for name in classes if not self._is_own(name))
        where = f"{chunk.source}[{slot[1]}] near offset {offsets[0]}"
        if strays:
            self._keep_own(chunk, index, classes)
            chunk.batch.rejects = batch.rejects
            chunk.batch.read += len(batch.rejects)
            chunk.rerouted = [
                (partition, ReroutedBatch(slot[0], slot[1], list(offsets), raws))
                for partition in sorted({partition_of(name, self._partitions) for name in strays})
            ]
            reason = (
                f"{where} holds {strays[0]}, which belongs on partition "
                f"{partition_of(strays[0], self._partitions)}. It was forwarded, which is slower. "
                "Key each message by its class and partition with murmur2"
            )
            chunk.notices.append(Notice("wrong_partition", chunk.source, reason))
        elif not batch.rejects and (odd := {*keys} - {None, *map(str.encode, classes)}):
            reason = f"{where} has the key {odd.pop()!r:.40}, which is not the class of its event"
            chunk.notices.append(Notice("wrong_key", chunk.source, reason))
        chunk.weigh(sum(map(len, raws)) if strays else 0)
        self._share_corrections(chunk, index)
        return chunk

    def _from_own_topic(self, slot: Slot, raw: bytes, offset: int) -> Chunk:
        chunk = Chunk({position_name(*slot): offset + 1})
        message = self._joiners[slot[0]].whole(raw, offset)
        if message is None:
            return chunk
        try:
            if slot[0] == REROUTED:
                self._take_rerouted(decode(message, ReroutedBatch), chunk)
            else:
                try:
                    chunk.rejudge_results.append(decode(message, RejudgeResult))
                except Foreign:
                    chunk.handovers.append(decode(message, Handover))
                    chunk.losses = chunk.handovers[0].losses
        except Foreign as reason:
            topic = self._prefix + slot[0]
            text = f"offset {offset} of {topic}[{slot[1]}] was passed over: {reason}"
            chunk.notices.append(Notice("foreign_message", topic, text))
        chunk.weigh(len(message) if slot[0] == RULINGS else 0)
        return chunk

    def _take_rerouted(self, rerouted: ReroutedBatch, chunk: Chunk) -> None:
        chunk.corrections = rerouted.corrections
        if rerouted.rejects:
            chunk.batch = Batch(rejects=rerouted.rejects, read=len(rerouted.rejects))
            chunk.source = rerouted.rejects[0].place.source
        origin = (rerouted.topic, rerouted.partition)
        # Offsets start again in a recreated topic, so its id is part of the name.
        name = f"forwarded {position_name(*origin)} {rerouted.topic_id}".rstrip()
        first = bisect_left(rerouted.offsets, self._forwarded_to.get(name, 0))
        if first == len(rerouted.offsets):
            return
        chunk.batch = self._read(origin, rerouted.raws[first:], rerouted.offsets[first:])
        chunk.positions[name] = self._forwarded_to[name] = rerouted.offsets[-1] + 1
        chunk.source, index = self._prefix + rerouted.topic, self._reader(origin)[1]
        self._keep_own(chunk, index, index.describe(chunk))
        chunk.tail, chunk.complete_to = _tail_of(chunk.batch), rerouted.watermark
        self._share_corrections(chunk, index)

    def _read(self, slot: Slot, raws: list[bytes], offsets: Sequence[int]) -> Batch:
        """If reading raises, halve the messages until the one at fault is alone."""
        try:
            return self._reader(slot)[0].read(raws, offsets)
        except CleancrossError:
            raise
        except Exception as fault:
            del self._readers[slot]
            if len(raws) == 1:
                place = Place(self._prefix + slot[0], offsets[0], slot[1])
                reject = Reject.of_fault(place, raws[0], "reading it", fault)
                return Batch(rejects=[shortened(reject)], read=1)
        half = len(raws) // 2
        batch = self._read(slot, raws[:half], offsets[:half])
        batch.extend(self._read(slot, raws[half:], offsets[half:]))
        return batch

    def _keep_own(self, chunk: Chunk, index: "_ClassIndex", classes: set[str]) -> None:
        chunk.batch = index.only(chunk.batch, set(filter(self._is_own, classes)))
        index.describe(chunk)

    def _share_corrections(self, chunk: Chunk, index: "_ClassIndex") -> None:
        """A correction may have moved a trade out of a class that another partition judges."""
        if corrections := list(map(pack_record, index.revised)):
            chunk.rerouted += [
                (partition, ReroutedBatch("", 0, [], [], corrections=corrections))
                for partition in range(self._partitions)
                if partition != self._partition
            ]

    def _is_own(self, option_class: str) -> bool:
        return partition_of(option_class, self._partitions) == self._partition

    def _reader(self, slot: Slot) -> tuple[MessageReader, "_ClassIndex"]:
        if slot not in self._readers:
            reader = MessageReader(slot[0], self._prefix + slot[0], slot[1], self._registry)
            self._readers[slot] = (reader, _ClassIndex(self._rulebook))
        return self._readers[slot]


def _tail_of(batch: Batch) -> tuple[int, ...]:
    last = [(record.place.position, record.event.ts) for record in batch.records[-2:]]
    for each in batch.orders[-2:]:
        last += zip(each.positions[-2:].tolist(), each.orders.ts[-2:].tolist(), strict=True)
    times = [ts for _, ts in sorted(last)[-2:]]
    for quotes in batch.quotes[-4:]:
        times += quotes.ts[-2:].tolist()
    return tuple(sorted(times)[-2:])


class _ClassIndex:
    """Which classes a batch holds, without a Python step for each quote."""

    def __init__(self, rulebook: Rulebook) -> None:
        self._class_of = rulebook.class_of
        self._codes: dict[str, int] = {}
        self._symbols: Sequence[str] = ()
        self._symbol_codes = np.empty(0, np.int32)
        self.revised: list[Record] = []  # the corrected trades of the chunk last described

    def describe(self, chunk: Chunk) -> set[str]:
        """Fill in what the merger needs to know of the chunk's events. Returns their classes."""
        newest: dict[tuple[str, str, bool], int] = {}
        chunk.heartbeats, chunk.crosses, self.revised = [], [], []
        for record in chunk.batch.records:
            event = record.event
            key = (topic_of(event), self._class_of(event), event.type == "heartbeat")
            newest[key] = max(event.ts, newest.get(key, 0))
            if event.type == "heartbeat":
                chunk.heartbeats.append(event)
            elif event.type == "cross" or event.type == "futures":
                if event.revision:
                    self.revised.append(record)
                if event.type == "cross":
                    chunk.crosses.append((key[1], event))
        for each in chunk.batch.orders:
            for name, ts in each.orders.classes.latest(each.orders.ts).items():
                newest["orders", name, False] = max(ts, newest.get(("orders", name, False), 0))
        for quotes in chunk.batch.quotes:
            for name, ts in self._newest_by_class(quotes):
                if ts > newest.get((quotes.feed, name, True), 0):
                    newest[quotes.feed, name, True] = ts
        chunk.last_seen = [LastSeen(*key[:2], ts, key[2]) for key, ts in newest.items()]
        return {name for _, name, _ in newest}

    def only(self, batch: Batch, classes: Collection[str]) -> Batch:
        """The events of these classes, counted afresh. Rejects are left out."""
        kept = Batch([r for r in batch.records if self._class_of(r.event) in classes])
        for quotes in batch.quotes:
            codes = self._codes_of(quotes)
            wanted = np.array([name in classes for name in self._codes], np.bool_)
            if len(own := quotes.take(wanted[codes])):
                kept.quotes.append(own)
        for each in batch.orders:
            rows = np.flatnonzero(each.orders.classes.array(classes.__contains__, np.bool_))
            kept.orders += [each.take(rows)] if len(rows) else []
        kept.read = kept.record_count + kept.quote_count
        return kept

    def _newest_by_class(self, quotes: Quotes) -> Iterator[tuple[str, int]]:
        codes = self._codes_of(quotes)
        times = np.zeros(len(self._codes), np.int64)
        np.maximum.at(times, codes, quotes.ts)
        return zip(self._codes, times.tolist(), strict=True)

    def _codes_of(self, quotes: Quotes) -> Int32s:
        # A reader hands over the same growing list each time, so only its new end is looked up.
        known = self._symbol_codes if quotes.symbols is self._symbols else self._symbol_codes[:0]
        if fresh := quotes.symbols[len(known) :]:
            names = (parse_series(symbol).option_class for symbol in fresh)
            codes = [self._codes.setdefault(name, len(self._codes)) for name in names]
            known = np.concatenate([known, np.array(codes, np.int32)])
        self._symbols, self._symbol_codes = quotes.symbols, known
        return known.take(quotes.series)
