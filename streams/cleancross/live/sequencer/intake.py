"""From the messages of one tape partition's inputs to chunks.

Messages that hold another partition's classes are forwarded whole. Each side keeps only its own.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import accumulate

from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.tape import Foreign, Notice, ReroutedBatch, decode
from cleancross.live.kafka.topics import REROUTED, RULINGS, partition_of
from cleancross.live.sequencer.chunks import Chunk, position_name, tail_of
from cleancross.live.sequencer.classes import ClassIndex
from cleancross.live.sequencer.message_reader import MessageReader, is_arrow
from cleancross.model.changes import RejudgeResult
from cleancross.model.records import Batch
from cleancross.rules.rulebook import Rulebook

_CHUNK_BYTES = 2**20


class Intake:
    def __init__(
        self,
        partition: int,
        partitions: int,
        prefix: str,
        rulebook: Rulebook,
        positions: Mapping[str, int],
    ) -> None:
        self._partition, self._partitions, self._prefix = partition, partitions, prefix
        self._rulebook = rulebook
        self._readers: dict[Slot, tuple[MessageReader, ClassIndex]] = {}
        # A sender that starts again forwards some messages twice.
        self._forwarded_to = dict(positions)

    def chunks(
        self, slot: Slot, raws: list[bytes], offsets: Sequence[int], keys: Collection[bytes | None]
    ) -> Iterator[Chunk]:
        if slot[0] in (REROUTED, RULINGS):
            for raw, offset in zip(raws, offsets, strict=True):
                yield self._internal(slot, raw, offset)
            return
        if sum(map(len, raws)) <= 2 * _CHUNK_BYTES:
            yield self._direct(slot, raws, offsets, keys)
            return
        ends, start = list(accumulate(map(len, raws))), 0
        while start < len(raws):
            end = bisect_left(ends, ends[start] - len(raws[start]) + _CHUNK_BYTES, start) + 1
            yield self._direct(slot, raws[start:end], offsets[start:end], ())
            start = end

    def _direct(
        self, slot: Slot, raws: list[bytes], offsets: Sequence[int], keys: Collection[bytes | None]
    ) -> Chunk:
        reader, index = self._reader(slot)
        batch = reader.read(raws, offsets)
        chunk = Chunk({position_name(*slot): offsets[-1] + 1}, batch, self._prefix + slot[0])
        chunk.tail, chunk.last_seen = tail_of(batch), index.last_seen(batch)
        if is_arrow(raws[-1]) and batch.quotes:
            # The next message may cover the same stretch of time for another class.
            chunk.complete_to = int(batch.quotes[-1].ts.min())
        classes = {seen.option_class for seen in chunk.last_seen}
        strays = sorted(name for name in classes if not self._is_own(name))
        where = f"{chunk.source}[{slot[1]}] near offset {offsets[0]}"
        if strays:
            self._keep_own(chunk, index, classes)
            chunk.batch.rejects = batch.rejects
            chunk.batch.read += len(batch.rejects)
            for name in strays:
                rerouted_batch = ReroutedBatch(slot[0], slot[1], list(offsets), raws)
                chunk.rerouted_batches[partition_of(name, self._partitions)] = rerouted_batch
            reason = (
                f"{where} holds {strays[0]}, which belongs on partition "
                f"{partition_of(strays[0], self._partitions)}. It was forwarded, which is slower. "
                "Key each message by its class and partition with murmur2"
            )
            chunk.notices.append(Notice("wrong_partition", chunk.source, reason))
        elif not batch.rejects and (odd := {*keys} - {None, *map(str.encode, classes)}):
            reason = f"{where} has the key {odd.pop()!r:.40}, which is not the class of its event"
            chunk.notices.append(Notice("wrong_key", chunk.source, reason))
        chunk.weigh(len(chunk.rerouted_batches) and sum(map(len, raws)))
        return chunk

    def _internal(self, slot: Slot, raw: bytes, offset: int) -> Chunk:
        chunk = Chunk({position_name(*slot): offset + 1})
        try:
            if slot[0] == RULINGS:
                chunk.rejudge_results.append(decode(raw, RejudgeResult))
            else:
                self._unpack(decode(raw, ReroutedBatch), chunk)
        except Foreign as reason:
            topic = self._prefix + slot[0]
            text = f"offset {offset} of {topic}[{slot[1]}] was passed over: {reason}"
            chunk.notices.append(Notice("foreign_message", topic, text))
        chunk.weigh(len(raw) if chunk.rejudge_results else 0)
        return chunk

    def _unpack(self, rerouted_batch: ReroutedBatch, chunk: Chunk) -> None:
        if rerouted_batch.rejects:
            chunk.batch = Batch(rejects=rerouted_batch.rejects, read=len(rerouted_batch.rejects))
            chunk.source = rerouted_batch.rejects[0].place.source
            return
        name = f"forwarded {position_name(rerouted_batch.topic, rerouted_batch.partition)}"
        first = bisect_left(rerouted_batch.offsets, self._forwarded_to.get(name, 0))
        if first == len(rerouted_batch.offsets):
            return
        chunk.positions[name] = self._forwarded_to[name] = rerouted_batch.offsets[-1] + 1
        reader, index = self._reader((rerouted_batch.topic, rerouted_batch.partition))
        chunk.batch = reader.read(rerouted_batch.raws[first:], rerouted_batch.offsets[first:])
        chunk.source, chunk.last_seen = (
            self._prefix + rerouted_batch.topic,
            index.last_seen(chunk.batch),
        )
        self._keep_own(chunk, index, {seen.option_class for seen in chunk.last_seen})
        chunk.tail, chunk.complete_to = tail_of(chunk.batch), rerouted_batch.watermark

    def _keep_own(self, chunk: Chunk, index: ClassIndex, classes: set[str]) -> None:
        own = set(filter(self._is_own, classes))
        chunk.batch = index.only(chunk.batch, own) if own else Batch()
        chunk.last_seen = [s for s in chunk.last_seen if s.option_class in own]

    def _is_own(self, option_class: str) -> bool:
        return partition_of(option_class, self._partitions) == self._partition

    def _reader(self, slot: Slot) -> tuple[MessageReader, ClassIndex]:
        if slot not in self._readers:
            reader = MessageReader(slot[0], self._prefix + slot[0], slot[1])
            self._readers[slot] = (reader, ClassIndex(self._rulebook))
        return self._readers[slot]
