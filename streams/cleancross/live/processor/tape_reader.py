"""The processor's work on one tape partition: each frame once, in order, whatever is delivered."""

import logging
import time
from contextlib import suppress

from confluent_kafka import Consumer

from cleancross.live.context import Context
from cleancross.live.kafka.producer import Outbox, Stopped
from cleancross.live.kafka.progress import AWAITING_ARCHIVE, PROCESSOR
from cleancross.live.kafka.tape import frame_at
from cleancross.live.kafka.topics import TAPE
from cleancross.live.monitoring import metrics
from cleancross.live.processor.checkpoints import CheckpointTopic
from cleancross.live.processor.outputs import send_changes
from cleancross.live.processor.partition_state import Processing
from cleancross.model.changes import Changes
from cleancross.model.times import SECOND

log = logging.getLogger(__name__)

_MOST_TIME_ON_CHECKPOINTS = 0.05
_IDLE_FRAMES_UNSAVED = 360  # about an hour's; they replay in no time


class TapeReader:
    def __init__(self, context: Context, partition: int, reader: Consumer, outbox: Outbox) -> None:
        self._context, self._cluster, self._slot = context, context.cluster, (TAPE, partition)
        self._reader, self._outbox = reader, outbox
        self._checkpoints = CheckpointTopic(context.cluster, outbox, partition)
        place, saved = (partition, context.layout.partitions), self._checkpoints.load()
        self._processing = Processing(place, context.policy, context.rulebook, context.live, saved)
        self._next = self._processing.last + 1
        self._saved, self._reported = self._processing.last, -1
        self._save_at = time.monotonic() + context.live.checkpoint_seconds
        self._watermark = 0
        self._has_news = False
        if saved:
            log.info("partition %d goes on from its checkpoint at frame %d", partition, saved.last)

    def deliver(self, offset: int, raw: bytes | None) -> None:
        """Faust may skip or repeat messages around a rebalance; the offsets show it."""
        if offset > self._next:
            self.catch_up(offset)
        if offset >= self._next:
            self._process(offset, raw)

    def catch_up(self, end: int | None = None) -> None:
        cluster, slot = self._cluster, self._slot
        end = cluster.offsets([slot])[slot] if end is None else end
        if self._next >= end:
            return
        start = max(self._next, cluster.offsets([slot], first=True)[slot])
        for message in cluster.read(self._reader, slot, start, end):
            if self._context.stop.is_set():
                raise Stopped
            self._process(message.offset(), message.value())
            self._save_if_due()
        self._next = end

    def tend(self) -> None:
        """Tell the world how far we are, and take a checkpoint when one is due."""
        processing = self._processing
        if self._reported != self._next:
            self._outbox.flush()
            note = AWAITING_ARCHIVE if processing.engine.rejudge_requests.outstanding else ""
            self._cluster.commit(self._reader, [self._cluster.at(self._slot, self._next, note)])
            self._reported = self._next
            metrics.PENDING.labels(self._slot[1]).set(processing.engine.trades.pending)
            metrics.REJUDGE_REQUESTS.labels(self._slot[1]).set(
                len(processing.engine.rejudge_requests.outstanding)
            )
            metrics.HEALTH.labels(self._slot[1]).set(len(processing.health.state.active))
        if self._watermark:
            delay = (time.time_ns() - self._watermark) / SECOND
            metrics.WATERMARK_DELAY.labels(self._slot[1]).set(delay)
        self._save_if_due()

    def close(self) -> None:
        for gauge in metrics.BY_PARTITION:
            with suppress(KeyError):
                gauge.remove(self._slot[1])
        self._save()

    def _process(self, offset: int, raw: bytes | None) -> None:
        self._context.beat(PROCESSOR)
        if frame := frame_at(raw, offset):
            changes = self._processing.step(frame, archived=self._context.archived)
            # Should sending be cut short, no checkpoint may hide what was left unsaid.
            saved, self._saved = self._saved, frame.offset
            send_changes(self._outbox, self._slot[1], frame, changes)
            self._saved, self._watermark = saved, frame.clock.watermark
            self._has_news |= bool(frame.read) or changes != Changes()
            self._outbox.poll()
        self._next = offset + 1

    def _save_if_due(self) -> None:
        started = time.monotonic()
        worthwhile = self._has_news or self._next - self._saved > _IDLE_FRAMES_UNSAVED
        if worthwhile and started >= self._save_at:
            self._save()
            rest = min(300, (time.monotonic() - started) / _MOST_TIME_ON_CHECKPOINTS)
            self._save_at = time.monotonic() + max(self._context.live.checkpoint_seconds, rest)

    def _save(self) -> None:
        if self._saved != self._processing.last:
            self._checkpoints.save(self._processing.checkpoint())
            self._saved, self._has_news = self._processing.last, False
