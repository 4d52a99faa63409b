"""The sink role: store the tape and the results, then its progress; and answer the engine."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, Message
from msgspec.structs import replace

from cleancross.errors import BrokerUnavailable, CleancrossError, StoreUnavailable
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.large_messages import Joiner
from cleancross.live.kafka.membership import Membership
from cleancross.live.kafka.progress import SINK, STORE_DOWN, input_offsets
from cleancross.live.kafka.tape import (
    Foreign,
    Frame,
    Handover,
    Result,
    decode,
    encode,
    frame_at,
    span_of,
)
from cleancross.live.kafka.topics import RESULTS, RULINGS, TAPE, partition_of, same_topic
from cleancross.live.sink import handover
from cleancross.live.sink.handover import StoreProgress
from cleancross.live.sink.health import SinkHealth
from cleancross.live.sink.rejudge import rule_on
from cleancross.model.changes import RejudgeRequest, RejudgeResult
from cleancross.model.findings import HealthAlert
from cleancross.model.packing import QuoteUnpacker, pack_record
from cleancross.model.records import Batch, Gap
from cleancross.model.times import FOREVER, format_time
from cleancross.store import Store
from cleancross.store.backend import StoreError
from cleancross.store.change_rows import judged_by
from cleancross.store.pipeline_state import write_gaps
from cleancross.store.store import Refused

log = logging.getLogger(__name__)

_WRITE_BYTES = 24 * 2**20
_WRITE_EVERY = 1  # each write has a fixed cost, and makes a part that ClickHouse must merge
_NOTE_BYTES = 1_000


@dataclass
class _Partition:
    """One partition's messages, read but not yet stored."""

    stored: StoreProgress
    read: StoreProgress  # as it will be once all that was read is stored
    joiners: dict[str, Joiner]
    unpack: QuoteUnpacker = field(default_factory=QuoteUnpacker)
    batches: list[tuple[Batch, int]] = field(default_factory=list)
    gaps: list[Gap] = field(default_factory=list)
    results: deque[tuple[int, Result]] = field(default_factory=deque)  # with their offsets
    waits_for_tape: bool = False
    committed: bool = False

    def due(self) -> list[tuple[int, Result]]:
        """Results whose frames are stored, up to the first request: it is answered as of then."""
        due = []
        for offset, result in self.results:
            # The offset may be of an earlier tape.
            if result.offset >= self.read.offsets[TAPE] and result.at > self.read.frame_at:
                break
            due.append((offset, result))
            if result.changes.rejudge_requests or result.missed:
                break
        return due


class Sink:
    def __init__(self, context: Context, store: Store) -> None:
        self._context, self._cluster, self._store = context, context.cluster, store
        self._outbox = context.outbox(SINK)
        # Before any role runs, so that what the store hands over is first on a new tape.
        handover.reconcile(context, store, self._outbox)
        self._reader = self._cluster.reader(SINK, auto_offset_reset="error", fetch_wait_max_ms=100)
        self._partitions: dict[int, _Partition] = {}
        self._unwritten = 0
        self._written_at = time.monotonic()
        self._health = SinkHealth(context, store, self._outbox)

    def run(self) -> None:
        try:
            with Membership(self._cluster, SINK) as membership:
                while not self._context.stop.is_set():
                    self._context.beat(SINK)
                    try:
                        self._follow(membership.partitions)
                        self._step()
                    except BrokerUnavailable as trouble:
                        log.debug("the sink starts again from the store's progress: %s", trouble)
                        self._follow(frozenset())
                        self._context.stop.wait(0.5)
                    except (StoreUnavailable, StoreError) as trouble:
                        self._wait_for_store(trouble)
        finally:
            self._outbox.discard()
            self._cluster.close(self._reader)

    def _follow(self, numbers: frozenset[int]) -> None:
        for number in self._partitions.keys() - numbers:
            self._unread(TAPE, number)
            if not self._partitions.pop(number).waits_for_tape:
                self._unread(RESULTS, number)
        if gained := sorted(numbers - self._partitions.keys()):
            progress = handover.reconcile(self._context, self._store, self._outbox)
            for number in gained:
                stored = progress[number]
                joiners = {n: self._cluster.joiner(SINK, (n, number)) for n in (TAPE, RESULTS)}
                read = replace(stored, offsets=dict(stored.offsets))
                self._partitions[number] = _Partition(stored, read, joiners)
                self._read_on(TAPE, number)
                self._read_on(RESULTS, number)

    def _step(self) -> None:
        if self._health.down_since is None:
            for message in self._reader.consume(16, 0.1):
                self._take(message)
        if self._unwritten >= _WRITE_BYTES or time.monotonic() - self._written_at >= _WRITE_EVERY:
            self._health.store_worked(self._write())
            self._unwritten, self._written_at = 0, time.monotonic()

    def _wait_for_store(self, trouble: CleancrossError) -> None:
        """Nothing read is dropped, and no offset moves."""
        if self._health.store_failed(trouble):
            note = STORE_DOWN + ascii(str(trouble))[1:-1][:_NOTE_BYTES]
            for partition in self._partitions.values():
                self._commit(partition.stored, note)
                partition.committed = False
        self._context.stop.wait(_WRITE_EVERY)

    def _take(self, message: Message) -> None:
        slot = self._cluster.slot(message.topic() or "", message.partition() or 0)
        partition, offset = self._partitions.get(slot[1]), message.offset() or 0
        if partition is None:
            return
        if error := message.error():
            if error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._go_on_after_loss(slot, partition)
            else:
                log.warning("the sink cannot read %s: %s", message.topic(), error.str())
        elif offset >= partition.read.offsets[slot[0]]:
            whole = partition.joiners[slot[0]].whole(message.value(), offset)
            partition.read.offsets[slot[0]] = offset + 1
            if whole is None:
                return
            self._unwritten += len(whole)
            if slot[0] == RESULTS:
                try:
                    self._take_result(partition, offset, decode(whole, Result))
                except Foreign as reason:
                    log.warning("%s offset %d was passed over: %s", message.topic(), offset, reason)
            elif frame := frame_at(whole, offset):
                self._take_frame(partition, frame)

    def _take_frame(self, partition: _Partition, frame: Frame) -> None:
        read = partition.read
        if not same_topic(frame.topic_ids.get(TAPE), read.topic_ids.get(TAPE)):
            self._context.require_same_topics()
        if gaps := frame.gaps_after(read.last_frame, read.bookmark, "the store lacks that time"):
            partition.gaps += gaps
            self._health.lost(
                (TAPE, read.partition),
                f"the store lacks {span_of(gaps)}. Publish them again, then see `cleancross gaps`",
            )
        partition.gaps += frame.gaps
        if frame.has_events:
            partition.batches.append((frame.batch(partition.unpack), frame.at))
        read.last_frame, read.frame_at, read.bookmark = frame.offset, frame.at, frame.bookmark
        read.topic_ids = frame.topic_ids | {n: read.topic_ids[n] for n in (TAPE, RESULTS)}
        read.drained = self._context.until_idle and frame.clock.futures == FOREVER

    def _take_result(self, partition: _Partition, offset: int, result: Result) -> None:
        read = partition.read
        if result.offset >= 0:
            if read.result_at is not None and result.previous_at > read.result_at:
                since = format_time(read.result_at) if read.result_at else "the start"
                self._health.lost(
                    (RESULTS, read.partition),
                    f"the store lacks the findings and counts of what was judged from {since} to "
                    f"{format_time(result.previous_at)}; `cleancross replay` shows what they were",
                )
            read.result_at = max(result.at, read.result_at or 0)
        partition.results.append((offset, result))

    def _write(self) -> list[HealthAlert]:
        """Returns the health alerts among what it stored."""
        partitions, store = self._partitions, self._store
        moved = [each for each in partitions.values() if each.results or each.read != each.stored]
        if moved and self._store_went_back():
            log.warning("the store has lost what it had acknowledged, and is refilled")
            self._follow(frozenset())
            return []
        if batches := [batch for each in moved for batch in each.batches]:
            self._set_aside(store.write_batches(batches, self._context.rulebook))
        for each in moved:
            read = each.read
            write_gaps(store, each.gaps, read.partition, read.partitions, read.frame_at)
            each.batches, each.gaps = [], []
        health = self._write_results()
        rows = [self._progress_of(each) for each in moved]
        handover.write_progress(store, rows)
        for each, row in zip(moved, rows, strict=True):
            each.stored, each.read.version, each.committed = row, row.version, False
        for number, each in partitions.items():
            if not each.committed:
                self._commit(each.stored)
                each.committed = True
            if bool(each.results) != each.waits_for_tape:
                each.waits_for_tape = bool(each.results)
                (self._unread if each.waits_for_tape else self._read_on)(RESULTS, number)
        return health

    def _set_aside(self, refused: Refused) -> None:
        """Tell each record's engine, so that its subject becomes undetermined."""
        context = self._context
        for record, reject in refused:
            news = Handover(seeds=[], unstored=[(pack_record(record), reject.reason)])
            number = partition_of(
                context.rulebook.class_of(record.event), context.layout.partitions
            )
            self._outbox.send(RULINGS, encode(news), partition=number)
        self._health.set_aside([reject for _, reject in refused])

    def _store_went_back(self) -> bool:
        """As when a backup is restored under a running sink."""
        rows = handover.read_progress(self._store)
        versions = {(row.place, row.partition): row.version for row in rows}
        known = (each.stored for each in self._partitions.values())
        return any(versions.get((row.place, row.partition), 0) < row.version for row in known)

    def _write_results(self) -> list[HealthAlert]:
        health: list[HealthAlert] = []
        tape = self._cluster.kafka.topic(TAPE)
        judged = judged_by(self._context.policy, self._context.rulebook.version)
        while ready := {n: due for n, each in self._partitions.items() if (due := each.due())}:
            steps = [(r.changes, r.at, f"{tape}[{n}]") for n, due in ready.items() for _, r in due]
            self._health.set_aside(self._store.write_many_changes(steps, judged))
            for number, due in ready.items():
                partition, (offset, last) = self._partitions[number], due[-1]
                for at, result in due:
                    if result.previous_at == 0 and at >= partition.read.answered_to:
                        self._health.withdraw_orphans(number, result.at)
                if offset >= partition.read.answered_to:
                    self._answer(partition.read, last)
                for _ in due:
                    health += partition.results.popleft()[1].changes.health
        return health

    @staticmethod
    def _progress_of(partition: _Partition) -> StoreProgress:
        read = partition.read
        if not partition.results:
            return replace(read, offsets=dict(read.offsets))
        offsets = read.offsets | {RESULTS: partition.results[0][0]}
        return replace(read, offsets=offsets, drained=False)

    def _answer(self, progress: StoreProgress, result: Result) -> None:
        context, send = self._context, self._outbox.send
        if result.missed:
            for each in handover.refill(context, self._store, progress, result.missed):
                send(RULINGS, encode(each), partition=progress.partition)
        for request in result.changes.rejudge_requests:
            for answer in self._rejudged(request, result.arrived_by):
                number = partition_of(answer.request.option_class, progress.partitions)
                send(RULINGS, encode(answer), partition=number)
            context.beat(SINK)
        self._outbox.flush()

    def _rejudged(self, request: RejudgeRequest, arrived_by: int) -> list[RejudgeResult]:
        context = self._context
        try:
            return rule_on(request, arrived_by, self._store, context.policy, context.rulebook)
        except StoreUnavailable:
            raise
        except Exception as fault:
            # Asked again, it would fail again, and nothing after it would be stored.
            log.warning("judging %s from the archive failed", request.option_class, exc_info=fault)
            self._health.rejudge_failed(request, fault)
            return [RejudgeResult(request=request, subjects=())]

    def _commit(self, row: StoreProgress, note: str = "") -> None:
        cluster, number = self._cluster, row.partition
        offsets = [cluster.at((name, number), offset, note) for name, offset in row.offsets.items()]
        if row.bookmark:
            place = (cluster, self._context.layout, number)
            offsets += input_offsets(*place, row.bookmark, row.topic_ids)
        cluster.commit(self._reader, offsets)

    def _go_on_after_loss(self, slot: Slot, partition: _Partition) -> None:
        """The next frame or result shows whether anything that matters was lost."""
        self._context.require_same_topics()
        first, end = self._cluster.extent(slot)
        expected = partition.read.offsets[slot[0]]
        if expected < first == end:
            self._health.lost(slot, f"the store lacks its offsets {expected} to {first - 1}")
        if not first <= expected <= end:
            partition.read.offsets[slot[0]] = first
        self._unread(*slot)
        self._read_on(*slot)

    def _read_on(self, topic: str, number: int) -> None:
        offset = self._partitions[number].read.offsets[topic]
        self._reader.incremental_assign([self._cluster.at((topic, number), offset)])

    def _unread(self, topic: str, number: int) -> None:
        self._reader.incremental_unassign([self._cluster.at((topic, number))])
