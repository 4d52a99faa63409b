"""The sequencer's work on one tape partition.

The tape is its own checkpoint: each frame holds the input offsets to go on from. One frame is in
flight at a time and names the offset that it must land on, so of two writers only one succeeds.
"""

import logging
import time
from collections.abc import Sequence
from typing import cast

from confluent_kafka import Consumer, Message

from cleancross.engine.clock import Clock
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import SEQUENCER, SETTLED
from cleancross.live.kafka.tape import Frame, Notice, encode, frame_at
from cleancross.live.kafka.topics import REROUTED, TAPE
from cleancross.live.sequencer.chunks import Chunk, position_name
from cleancross.live.sequencer.intake import Intake
from cleancross.live.sequencer.merger import FRAME_WEIGHT, Merger
from cleancross.live.sequencer.watermark import Timing
from cleancross.model.times import FOREVER, MILLISECOND, SECOND

log = logging.getLogger(__name__)

ROLE = SEQUENCER
_INPUT_WEIGHT = 4 * FRAME_WEIGHT
_COMMIT_EVERY = 250 * MILLISECOND
_REMIND_EVERY = 60 * SECOND


class TapeWriter:
    def __init__(self, context: Context, partition: int, reader: Consumer, outbox: Outbox) -> None:
        self._context, self._cluster, self._partition = context, context.cluster, partition
        self._reader, self._outbox = reader, outbox
        self._layout = context.layout
        self.slots = self._layout.inputs_of(partition)
        self.reading: set[Slot] = set()
        self.overtaken = False
        last, end = self._resume()
        prefix = self._cluster.kafka.prefix
        self._merger = Merger(self.slots, _timing(context), prefix, last, end, time.time_ns())
        self._intake = Intake(
            partition, context.layout.partitions, prefix, context.rulebook, last.positions
        )
        self._in_flight = False
        self._landed = last
        # Frames that only pass the time need not be awaited by anyone.
        self._news_end = last.offset + 1
        self._committed_at = self._reminded_at = 0
        self._uncommitted = False
        self._regulate()

    @property
    def full(self) -> bool:
        """Reading more would only pile up behind the frame in flight."""
        input_partitions = (self._merger.input_partitions[slot] for slot in self.reading)
        return any(input_partition.weight > _INPUT_WEIGHT for input_partition in input_partitions)

    @property
    def outdated(self) -> bool:
        """An input has gained partitions."""
        return self._layout is not self._context.layout

    def close(self) -> None:
        self._read(set())

    def take(self, slot: Slot, messages: list[Message], now: int) -> None:
        expected = self._merger.input_partitions[slot].received
        if cast(int, messages[0].offset()) < expected:
            messages = [m for m in messages if cast(int, m.offset()) >= expected]
            if not messages:
                return
        first, last = cast(int, messages[0].offset()), cast(int, messages[-1].offset())
        offsets: Sequence[int] = range(first, last + 1)
        if len(offsets) != len(messages):
            offsets = cast(list[int], list(map(Message.offset, messages)))
        raws = list(map(Message.value, messages))
        if not all(raws):
            raws = [raw or b"" for raw in raws]
        keys = set(map(Message.key, messages))
        for chunk in self._intake.chunks(slot, cast(list[bytes], raws), offsets, keys):
            self._merger.receive(slot, chunk, now)

    def skip_to(self, slot: Slot, offset: int, now: int) -> None:
        if offset > self._merger.input_partitions[slot].received:
            self._merger.receive(slot, Chunk({position_name(*slot): offset}), now)

    def confirm(self, slot: Slot, end: int, asked_at: int) -> None:
        self._merger.input_partitions[slot].confirm(end, asked_at)

    def recover_from_loss(self, slot: Slot, now: int) -> None:
        topic, expected = (
            self._cluster.kafka.topic(slot[0]),
            self._merger.input_partitions[slot].received,
        )
        first = self._cluster.offsets([slot], first=True)[slot]
        end = self._cluster.offsets([slot])[slot]
        self._read(self.reading - {slot})
        if not first <= expected <= end:
            reason = (
                f"offsets {expected} to {first - 1} of {topic}[{slot[1]}] were deleted before "
                "they were read; publish those events again"
                if first > expected
                else f"{topic}[{slot[1]}] now ends before offset {expected}, as if it had been "
                "made anew; it is read again from its start"
            )
            self._merger.notify(Notice("input_lost", topic, reason))
            self._merger.receive(slot, Chunk({position_name(*slot): first}), now)
        self._regulate()

    def complain(self, slot: Slot, error: str) -> None:
        topic = self._cluster.kafka.topic(slot[0])
        self._merger.notify(Notice("read_error", topic, f"{topic}[{slot[1]}]: {error}"))

    def write(self, now: int) -> None:
        if now - self._reminded_at > _REMIND_EVERY:
            self._reminded_at = now
            self._note_unequal_counts()
        if not (self._in_flight or self.overtaken) and (cut := self._merger.cut(now)):
            frame, rerouted_batches = cut
            for destination, rerouted_batch in rerouted_batches:
                self._outbox.send(REROUTED, encode(rerouted_batch), partition=destination)
            if rerouted_batches:
                self._outbox.flush()
            self._in_flight = True
            self._outbox.send(
                TAPE,
                encode(frame),
                partition=self._partition,
                landed=lambda offset: self._on_landing(frame, offset),
            )
        self._regulate()
        if self._uncommitted and abs(now - self._committed_at) >= _COMMIT_EVERY:
            self._committed_at = now
            self.commit()

    def commit(self) -> None:
        """For those who watch the lag. Only if the whole tape has expired do we go on from it."""
        frame, at, self._uncommitted = self._landed, self._cluster.at, False
        if self.overtaken or not frame.at:
            return
        offsets = [at(slot, frame.positions.get(position_name(*slot), 0)) for slot in self.slots]
        note = SETTLED if frame.clock.futures == FOREVER else "open"
        offsets.append(at((TAPE, self._partition), self._news_end, note))
        self._cluster.commit(self._reader, offsets)

    def _on_landing(self, frame: Frame, offset: int) -> None:
        self._in_flight = False
        if offset != frame.offset:
            log.info("another sequencer wrote to partition %d; reading its frames", self._partition)
            self.overtaken = True
            return
        before, self._landed, self._uncommitted = self._landed, frame, True
        if frame.positions != before.positions or frame.clock != before.clock:
            self._news_end = offset + 1

    def _regulate(self) -> None:
        """Stop fetching an input partition that is far ahead of the one that it waits for."""
        wanted = {
            slot
            for slot, input_partition in self._merger.input_partitions.items()
            if input_partition.weight <= _INPUT_WEIGHT // 2
            or (
                slot in self.reading
                and not (input_partition.weight > _INPUT_WEIGHT and self._waits(slot))
            )
        }
        self._read(wanted)

    def _waits(self, slot: Slot) -> bool:
        input_partitions = self._merger.input_partitions
        others = (
            input_partition.reached
            for other, input_partition in input_partitions.items()
            if input_partition and other != slot
        )
        return self._merger.held_back or any(ts < input_partitions[slot].reached for ts in others)

    def _read(self, wanted: set[Slot]) -> None:
        at, input_partitions = self._cluster.at, self._merger.input_partitions
        if dropped := self.reading - wanted:
            self._reader.incremental_unassign([at(slot) for slot in dropped])
        if added := wanted - self.reading:
            self._reader.incremental_assign(
                [at(slot, input_partitions[slot].received) for slot in added]
            )
        self.reading = wanted

    def _note_unequal_counts(self) -> None:
        layout = self._layout
        for name in layout.unequal if self._partition == 0 else ():
            topic = self._cluster.kafka.topic(name)
            reason = (
                f"{topic} has {layout.counts[name]} partitions and the tape {layout.partitions}, "
                "so its records are forwarded, which is slower"
            )
            self._merger.notify(Notice("unequal_partitions", topic, reason))

    def _resume(self) -> tuple[Frame, int]:
        cluster, tape = self._cluster, (TAPE, self._partition)
        first, end = cluster.offsets([tape], first=True)[tape], cluster.offsets([tape])[tape]
        if end > first:
            with cluster.temporary_reader(ROLE) as reader:
                for offset in range(end - 1, first - 1, -1):
                    for message in cluster.read(reader, tape, offset, offset + 1):
                        if frame := frame_at(message.value(), offset):
                            return frame, end
        committed = cluster.committed(ROLE, [*self.slots, tape])
        news_end = committed.pop(tape, (0, ""))[0]
        positions = {position_name(*slot): offset for slot, (offset, _) in committed.items()}
        origin = Frame(
            offset=min(news_end, end) - 1,
            previous=-1,
            at=0,
            clock=Clock.at(0),
            now=0,
            positions=positions,
        )
        return origin, end


def _timing(context: Context) -> Timing:
    live = context.live
    idle = int(live.idle_seconds * SECOND)
    settle_after = 0 if context.until_idle else context.policy.futures_window + idle
    return Timing(idle, int(live.disorder_ms * MILLISECOND), settle_after)
