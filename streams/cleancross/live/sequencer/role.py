"""The sequencer role: read the input topics, and write one tape a partition."""

import logging
import time
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from typing import cast

from confluent_kafka import KafkaError, Message

from cleancross.errors import BrokerUnavailable
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.membership import Membership
from cleancross.live.kafka.progress import SEQUENCER
from cleancross.live.sequencer.fetching import Fetched, MessageRun, is_end
from cleancross.live.sequencer.merger import FRAME_EVERY
from cleancross.live.sequencer.tape_writer import TapeWriter
from cleancross.model.times import MILLISECOND, SECOND

log = logging.getLogger(__name__)

_MESSAGES_A_STEP = 20_000
_MESSAGES_A_READ = 1_000  # so few stay in the processor's cache until they are freed
# A read returns early only when full, so its wait adds to the time to an alert.
_READ_WAIT, _QUIET_READ_WAIT = 0.005, 0.05
_QUIET_AFTER = 2 * SECOND
_ASK_ENDS_EVERY = 50 * MILLISECOND
_ASK_ENDS_WHEN_QUIET_EVERY = 250 * MILLISECOND


class Sequencer:
    def __init__(self, context: Context) -> None:
        self._context, self._cluster = context, context.cluster
        self._outbox = context.outbox(SEQUENCER)
        # Loss to retention must be an error that we see, not a silent jump.
        self._reader = self._cluster.reader(
            SEQUENCER, auto_offset_reset="error", enable_partition_eof=True
        )
        self._writers: dict[int, TapeWriter] = {}
        self._asker = ThreadPoolExecutor(1, "sequencer-ends")
        self._asked: Future[dict[Slot, int]] | None = None
        self._asked_at = self._heard_at = 0

    def run(self) -> None:
        try:
            with Membership(self._cluster, SEQUENCER) as membership:
                while not self._context.stop.is_set():
                    self._context.beat(SEQUENCER)
                    try:
                        self._follow(membership.partitions)
                        self._step()
                    except BrokerUnavailable as trouble:
                        log.debug("the sequencer starts again from the tape: %s", trouble)
                        self._follow(frozenset())
                        self._context.stop.wait(0.5)
                self._outbox.flush()
                for writer in self._writers.values():
                    writer.commit()
        finally:
            self._asker.shutdown(wait=False)
            self._outbox.discard()
            self._cluster.close(self._reader)

    def _follow(self, partitions: frozenset[int]) -> None:
        for partition, writer in list(self._writers.items()):
            if partition not in partitions or writer.overtaken:
                writer.close()
                del self._writers[partition]
        for partition in sorted(partitions - self._writers.keys()):
            self._writers[partition] = TapeWriter(
                self._context, partition, self._reader, self._outbox
            )

    def _step(self) -> None:
        writers = self._writers.values()
        if any(writer.full for writer in writers):
            self._outbox.poll(0.005)
        else:
            for (topic, partition), parts in self._gather().items():
                self._deliver(topic, partition, parts)
            self._outbox.poll()
        now = time.time_ns()
        self._learn_ends(now)
        for writer in writers:
            writer.write(now)

    def _gather(self) -> Fetched:
        """Parsing has a fixed cost, so read a frame's worth first, unless a cross is waiting."""
        started = time.time_ns()
        wait = _QUIET_READ_WAIT if started - self._heard_at > _QUIET_AFTER else _READ_WAIT
        hurry = any(writer.awaits_heartbeats for writer in self._writers.values())
        fetched, room, orders = Fetched(), _MESSAGES_A_STEP, self._cluster.kafka.topic("orders")
        while room > 0:
            messages = self._reader.consume(_MESSAGES_A_READ, wait)
            fetched.add(messages)
            room -= len(messages)
            wait = 0 if len(messages) == _MESSAGES_A_READ else _READ_WAIT  # more may be waiting
            in_time = 0 <= time.time_ns() - started < FRAME_EVERY
            if wait and (hurry or not in_time or fetched.mentions(orders, b"cross")):
                break
        return fetched

    def _deliver(self, topic: str, partition: int, parts: list[MessageRun | Message]) -> None:
        slot = self._cluster.slot(topic, partition)
        writer = self._writers.get(partition % self._context.layout.partitions)
        for part in parts:
            if writer is None or slot not in writer.reading:
                return
            self._heard_at = time.time_ns()
            if isinstance(part, MessageRun):
                writer.take(slot, part, self._heard_at)
            elif is_end(part):
                # Transaction markers take up offsets that no message has.
                writer.skip_to(slot, part.offset() or 0, self._heard_at)
            elif (error := cast(KafkaError, part.error())).code() == KafkaError._AUTO_OFFSET_RESET:
                writer.recover_from_loss(slot, self._heard_at)
                return
            else:
                writer.complain(slot, error.str())

    def _learn_ends(self, now: int) -> None:
        if self._asked is not None and self._asked.done():
            asked, self._asked = self._asked, None
            with suppress(BrokerUnavailable):
                for slot, end in asked.result().items():
                    writer = self._writers.get(slot[1] % self._context.layout.partitions)
                    if writer is not None:
                        writer.confirm(slot, end, self._asked_at)
        quiet = now - self._heard_at > _QUIET_AFTER
        every = _ASK_ENDS_WHEN_QUIET_EVERY if quiet else _ASK_ENDS_EVERY
        if self._asked is None and self._writers and abs(now - self._asked_at) >= every:
            slots = [slot for writer in self._writers.values() for slot in writer.slots]
            self._asked_at = now
            self._asked = self._asker.submit(self._cluster.offsets, slots, insist=False)
