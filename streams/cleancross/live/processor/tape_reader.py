"""The processor's work on one tape partition: each frame once, in order, whatever is delivered."""

import logging
import time
from contextlib import suppress
from functools import partial

from confluent_kafka import Consumer

from cleancross.errors import CleancrossError
from cleancross.live.context import Context
from cleancross.live.kafka.producer import Outbox, Stopped
from cleancross.live.kafka.progress import AWAITING_ARCHIVE, PROCESSOR, input_offsets
from cleancross.live.kafka.tape import frame_at
from cleancross.live.kafka.topics import TAPE, same_topic
from cleancross.live.monitoring import metrics
from cleancross.live.processor.checkpoints import CheckpointTopic, pieces_of
from cleancross.live.processor.outputs import send_result
from cleancross.live.processor.partition_state import Checkpoint, Processing
from cleancross.model.times import SECOND

log = logging.getLogger(__name__)

_MOST_TIME_ON_CHECKPOINTS = 0.05
_IDLE_FRAMES_UNSAVED = 360  # about an hour's; they replay in no time


class TapeReader:
    def __init__(self, context: Context, partition: int, reader: Consumer, outbox: Outbox) -> None:
        self._context, self._cluster, self._slot = context, context.cluster, (TAPE, partition)
        self._reader, self._outbox = reader, outbox
        self._checkpoints = CheckpointTopic(context.cluster, outbox, partition)
        self._joiner = context.cluster.joiner(PROCESSOR, self._slot)
        place = (partition, context.layout.partitions)
        restore = partial(Processing, place, context.policy, context.rulebook, context.live)
        try:
            saved = self._checkpoints.load()
            self._processing = restore(saved)
        except CleancrossError:
            raise
        except Exception as fault:
            log.warning("partition %d cannot use its checkpoint", partition, exc_info=fault)
            saved, self._processing = None, restore()
        self._next = self._start(saved)
        self._reported = -1
        self._save_at = time.monotonic() + context.live.checkpoint_seconds
        self._unsaved_frames = 0
        self._has_news = self._sending = False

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
        """Commit our offset, update the metrics, and take a checkpoint when one is due."""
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
        if processing.bookmark and processing.bookmark.watermark:
            delay = (time.time_ns() - processing.bookmark.watermark) / SECOND
            metrics.WATERMARK_DELAY.labels(self._slot[1]).set(delay)
        self._save_if_due()

    def close(self) -> None:
        for gauge in metrics.BY_PARTITION:
            with suppress(KeyError):
                gauge.remove(self._slot[1])
        self._save()

    def _start(self, saved: Checkpoint | None) -> int:
        """The offset of the first frame to read."""
        cluster, slot, processing = self._cluster, self._slot, self._processing
        first, end = cluster.extent(slot)
        if saved is None:
            judged_to = cluster.committed(PROCESSOR, [slot]).get(slot, (0, ""))[0]
            if not 0 < first <= judged_to <= end:
                return 0
            # Without its start, a replay of the tape would replace good findings with worse.
            processing.resume_without_state()
            return judged_to
        log.info("partition %d goes on from its checkpoint at frame %d", slot[1], saved.last)
        if saved.last < end and same_topic(saved.topic_ids.get(TAPE), self._tape_id):
            return saved.last + 1
        log.warning("tape partition %d was recreated, and is read from its start", slot[1])
        processing.last = -1
        return 0

    @property
    def _tape_id(self) -> str | None:
        return self._context.layout.ids.get(TAPE)

    def _process(self, offset: int, raw: bytes | None) -> None:
        self._context.beat(PROCESSOR)
        frame, processing = frame_at(self._joiner.whole(raw, offset), offset), self._processing
        if frame and not same_topic(frame.topic_ids.get(TAPE), self._tape_id):
            self._context.require_same_topics()
        if frame:
            # Advance the checkpoint only after the output is sent, or a crash would lose it.
            self._sending = True
            if result := processing.step(frame, archived=self._context.archived):
                send_result(self._outbox, self._slot[1], result)
            self._sending = False
            self._has_news |= bool(frame.read or frame.seeds or frame.gaps or result)
            self._unsaved_frames += 1
            self._outbox.poll()
        self._next = offset + 1

    def _save_if_due(self) -> None:
        started = time.monotonic()
        worthwhile = self._has_news or self._unsaved_frames > _IDLE_FRAMES_UNSAVED
        if worthwhile and started >= self._save_at:
            self._save()
            rest = min(300, (time.monotonic() - started) / _MOST_TIME_ON_CHECKPOINTS)
            self._save_at = time.monotonic() + max(self._context.live.checkpoint_seconds, rest)

    def _save(self) -> None:
        if self._unsaved_frames and not self._sending:
            try:
                saved = self._processing.checkpoint()
                pieces = pieces_of(saved)
            except Exception as fault:  # the last checkpoint stands, so a restart replays more
                log.warning("partition %d took no checkpoint", self._slot[1], exc_info=fault)
                return
            self._checkpoints.save(pieces)
            self._unsaved_frames, self._has_news = 0, False
            if saved.bookmark:
                place = (self._cluster, self._context.layout, self._slot[1])
                self._cluster.commit(
                    self._reader, input_offsets(*place, saved.bookmark, saved.topic_ids)
                )
