"""The sequencer's work on one tape partition.

The tape is its own checkpoint: each frame holds the input offsets to go on from. One frame is in
flight at a time and names the offset that it must land on, so of two writers only one succeeds.
"""

import logging
import time

from confluent_kafka import Consumer
from msgspec.structs import replace

from cleancross.engine.clock import Clock
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.large_messages import parts_needed
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import SEQUENCER, SETTLED, earliest_bookmark, input_offsets
from cleancross.live.kafka.schema_registry import RegistryUnavailable
from cleancross.live.kafka.tape import Frame, Notice, encode, frame_at, position_name
from cleancross.live.kafka.topics import REROUTED, RULINGS, TAPE, same_topic
from cleancross.live.sequencer.fetching import MessageRun
from cleancross.live.sequencer.intake import Chunk, Intake
from cleancross.live.sequencer.merger import FRAME_WEIGHT, Merger
from cleancross.live.sequencer.watermark import Timing
from cleancross.model.times import FOREVER, MILLISECOND, SECOND

log = logging.getLogger(__name__)

_INPUT_WEIGHT = 4 * FRAME_WEIGHT
_COMMIT_EVERY = 250 * MILLISECOND
_REMIND_EVERY = 60 * SECOND
_ASK_REGISTRY_EVERY = SECOND


class TapeWriter:
    def __init__(self, context: Context, partition: int, reader: Consumer, outbox: Outbox) -> None:
        self._context, self._cluster, self._partition = context, context.cluster, partition
        self._reader, self._outbox = reader, outbox
        self._layout = layout = context.layout
        self.slots = layout.inputs_of(partition)
        self.reading: set[Slot] = set()
        self.overtaken = False
        self._in_flight = self._uncommitted = False
        self._committed_at = self._reminded_at = self._extra_parts = 0
        self._paused_until: dict[Slot, int] = {}

        found, end = self._resume()
        ids = {name: layout.ids.get(name, "") for name in (TAPE, *(s[0] for s in self.slots))}
        self._landed = last = replace(found, topic_ids=ids)
        # Frames that only pass the time need not be awaited by anyone.
        self._news_end = last.offset + 1
        prefix, now = self._cluster.kafka.prefix, time.time_ns()
        self._merger = Merger(self.slots, _timing(context), prefix, last, end, now)
        self._inputs = self._merger.input_partitions
        self._intake = Intake(
            partition,
            layout.partitions,
            prefix,
            context.rulebook,
            last.positions,
            context.registry,
            lambda slot: self._cluster.joiner(SEQUENCER, slot),
        )
        rulings = (RULINGS, partition)
        self._merger.rulings_first_to = self._cluster.offsets([rulings])[rulings]
        for slot in self.slots:
            if not same_topic(found.topic_ids.get(slot[0]), ids[slot[0]]):
                self._lose(slot, 0, "was deleted and created again", now)
        self._regulate(now)

    @property
    def full(self) -> bool:
        """Reading more would only pile up behind the frame in flight."""
        return any(self._inputs[slot].weight > _INPUT_WEIGHT for slot in self.reading)

    @property
    def awaits_heartbeats(self) -> bool:
        return self._merger.awaits_heartbeats

    def close(self) -> None:
        self._read(set())

    def take(self, slot: Slot, run: MessageRun, now: int) -> None:
        raws, offsets, expected = run.values, run.offsets, self._inputs[slot].received
        if offsets[0] < expected:
            new = [row for row, offset in enumerate(offsets) if offset >= expected]
            raws, offsets = [raws[row] for row in new], [offsets[row] for row in new]
        try:
            for chunk in self._intake.chunks(slot, raws, offsets, run.keys) if raws else ():
                self._merger.receive(slot, chunk, now)
        except RegistryUnavailable as trouble:
            # The input stays behind its end, so it holds the watermark.
            topic = self._cluster.kafka.topic(slot[0])
            self._merger.notify(Notice("registry_unavailable", topic, f"{topic} waits: {trouble}"))
            self._paused_until[slot] = time.time_ns() + _ASK_REGISTRY_EVERY
            self._read(self.reading - {slot})

    def skip_to(self, slot: Slot, offset: int, now: int) -> None:
        if offset > self._inputs[slot].received:
            self._merger.receive(slot, Chunk({position_name(*slot): offset}), now)

    def confirm(self, slot: Slot, end: int, asked_at: int) -> None:
        self._inputs[slot].confirm(end, asked_at)

    def recover_from_loss(self, slot: Slot, now: int) -> None:
        """The broker does not have the offset that we asked for."""
        self._context.require_same_topics()
        expected, (first, end) = self._inputs[slot].received, self._cluster.extent(slot)
        self._read(self.reading - {slot})
        if expected < first:
            topic = f"{self._cluster.kafka.topic(slot[0])}[{slot[1]}]"
            what = f"offsets {expected} to {first - 1} of {topic} were deleted before being read"
            notice = Notice("input_lost", self._cluster.kafka.topic(slot[0]), what)
            self._merger.lose(slot, first, notice, "its messages expired unread", now)
        elif expected > end:
            self._lose(slot, first, f"now ends before offset {expected}", now)
        self._regulate(now)

    def complain(self, slot: Slot, error: str) -> None:
        topic = self._cluster.kafka.topic(slot[0])
        self._merger.notify(Notice("read_error", topic, f"{topic}[{slot[1]}]: {error}"))

    def write(self, now: int) -> None:
        if now - self._reminded_at > _REMIND_EVERY:
            self._reminded_at = now
            self._note_unequal_counts()
        if not (self._in_flight or self.overtaken) and (cut := self._merger.cut(now)):
            frame, rerouted = cut
            for destination, batch in rerouted:
                self._outbox.send(REROUTED, encode(batch), partition=destination)
            if rerouted:
                self._outbox.flush()
            self._send(frame)
        self._regulate(now)
        if self._uncommitted and abs(now - self._committed_at) >= _COMMIT_EVERY:
            self._committed_at = now
            self.commit()

    def commit(self) -> None:
        """For those who watch the lag. Only if the whole tape is gone do we go on from it."""
        frame, at, self._uncommitted = self._landed, self._cluster.at, False
        if self.overtaken or not frame.at:
            return
        offsets = input_offsets(
            self._cluster, self._layout, self._partition, frame.bookmark, frame.topic_ids
        )
        note = SETTLED if frame.clock.futures == FOREVER else "open"
        offsets.append(at((TAPE, self._partition), self._news_end, note))
        self._cluster.commit(self._reader, offsets)

    def _send(self, frame: Frame) -> None:
        # Encoding is slow, so begin with a guess: frames of a backlog are alike in size.
        first, frame.offset = frame.offset, frame.offset + self._extra_parts
        message = encode(frame)
        # A frame in parts lands where its last part does, and that number adds to its size.
        while frame.offset != (
            last := first + parts_needed(len(message), self._outbox.room(TAPE)) - 1
        ):
            frame.offset = last
            message = encode(frame)
        self._extra_parts = frame.offset - first
        self._merger.follow(frame, frame.offset + 1)
        self._in_flight = True
        self._outbox.send(
            TAPE,
            message,
            partition=self._partition,
            landed=lambda offset: self._on_landing(frame, offset),
        )

    def _on_landing(self, frame: Frame, offset: int) -> None:
        self._in_flight = False
        if offset != frame.offset:
            log.info("another sequencer wrote to partition %d; reading its frames", self._partition)
            self.overtaken = True
            return
        before, self._landed, self._uncommitted = self._landed, frame, True
        moved = frame.positions != before.positions or frame.clock != before.clock
        if moved or frame.gaps or frame.notices:
            self._news_end = offset + 1

    def _lose(self, slot: Slot, next_offset: int, happened: str, now: int) -> None:
        topic = self._cluster.kafka.topic(slot[0])
        reason = f"{topic}[{slot[1]}] {happened}, and is read from its start"
        notice = Notice("input_lost", topic, reason)
        self._merger.lose(slot, next_offset, notice, "its topic was recreated", now)

    def _regulate(self, now: int) -> None:
        """Stop fetching an input that is far ahead of the one that it waits for."""
        wanted = {
            slot
            for slot, each in self._inputs.items()
            if each.weight <= _INPUT_WEIGHT // 2
            or (slot in self.reading and not (each.weight > _INPUT_WEIGHT and self._waits(slot)))
        }
        self._paused_until = {slot: at for slot, at in self._paused_until.items() if at > now}
        self._read(wanted - self._paused_until.keys())

    def _waits(self, slot: Slot) -> bool:
        reached = self._inputs[slot].reached
        behind = (each.has_chunks and each.reached < reached for each in self._inputs.values())
        return self._merger.held_back or any(behind)

    def _read(self, wanted: set[Slot]) -> None:
        at = self._cluster.at
        if dropped := self.reading - wanted:
            self._reader.incremental_unassign([at(slot) for slot in dropped])
        if added := wanted - self.reading:
            self._reader.incremental_assign([at(s, self._inputs[s].received) for s in added])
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
        """The last frame, and the end of the tape."""
        cluster, tape = self._cluster, (TAPE, self._partition)
        first, end = cluster.extent(tape)
        if end > first:
            joiner = cluster.joiner(SEQUENCER, tape)
            with cluster.temporary_reader(SEQUENCER) as reader:
                for offset in range(end - 1, first - 1, -1):
                    for message in cluster.read(reader, tape, offset, offset + 1):
                        if frame := frame_at(joiner.whole(message.value(), offset), offset):
                            return frame, end
        known, ids = earliest_bookmark(cluster, self._layout, self._partition)
        origin = Frame(offset=-1, previous=-1, at=0, clock=Clock.at(0), now=0, positions={})
        return replace(origin, positions=known.positions, newest=known.newest, topic_ids=ids), end


def _timing(context: Context) -> Timing:
    live = context.live
    idle = int(live.idle_seconds * SECOND)
    settle_after = 0 if context.until_idle else context.policy.futures_window + idle
    return Timing(idle, int(live.disorder_ms * MILLISECOND), settle_after)
