"""The sink role: store the tape and the results, then commit; and answer the engine's requests."""

import logging
import time
from collections import deque
from dataclasses import dataclass, field

from confluent_kafka import KafkaError, Message

from cleancross.errors import BrokerUnavailable, StoreUnavailable
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Slot
from cleancross.live.kafka.membership import Membership
from cleancross.live.kafka.progress import SINK
from cleancross.live.kafka.tape import Foreign, Result, decode, encode, frame_at
from cleancross.live.kafka.topics import RESULTS, RULINGS, TAPE
from cleancross.live.sink.health import SinkHealth
from cleancross.live.sink.rejudge import rule_on
from cleancross.model.findings import HealthAlert
from cleancross.model.records import Batch
from cleancross.store import Store

log = logging.getLogger(__name__)

_WRITE_BYTES = 12 * 2**20
_WRITE_EVERY = 1  # each write has a fixed cost, and makes a part that ClickHouse must merge


@dataclass
class _Shelf:
    """One partition's messages, read but not yet stored."""

    read_to: dict[str, int]  # by topic
    frames: list[tuple[Batch, int]] = field(default_factory=list)
    results: deque[tuple[int, Result]] = field(default_factory=deque)
    committed: dict[str, int] = field(default_factory=dict)
    waits_for_tape: bool = False


class Sink:
    def __init__(self, context: Context, store: Store) -> None:
        self._context, self._cluster, self._store = context, context.cluster, store
        self._outbox = context.outbox(SINK)
        self._reader = self._cluster.reader(SINK, auto_offset_reset="error", fetch_wait_max_ms=100)
        self._shelves: dict[int, _Shelf] = {}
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
                        log.debug("the sink starts again from its offsets: %s", trouble)
                        self._follow(frozenset())
                        self._context.stop.wait(0.5)
        finally:
            self._outbox.discard()
            self._cluster.close(self._reader)

    def _follow(self, partitions: frozenset[int]) -> None:
        for partition in self._shelves.keys() - partitions:
            self._unread(TAPE, partition)
            if not self._shelves.pop(partition).waits_for_tape:
                self._unread(RESULTS, partition)
        for partition in sorted(partitions - self._shelves.keys()):
            slots = [(TAPE, partition), (RESULTS, partition)]
            committed = self._cluster.committed(SINK, slots)
            shelf = _Shelf({slot[0]: committed.get(slot, (0, ""))[0] for slot in slots})
            self._shelves[partition] = shelf
            for topic, _ in slots:
                self._read_on(topic, partition)

    def _step(self) -> None:
        if self._health.down_since is None:
            for message in self._reader.consume(64, 0.1):
                self._take(message)
        else:
            self._context.stop.wait(1)
        if self._unwritten >= _WRITE_BYTES or time.monotonic() - self._written_at >= _WRITE_EVERY:
            try:
                self._health.store_worked(self._write())
            except StoreUnavailable as trouble:
                self._health.store_failed(trouble)
            self._written_at = time.monotonic()

    def _take(self, message: Message) -> None:
        slot = self._cluster.slot(message.topic() or "", message.partition() or 0)
        shelf, offset, raw = self._shelves.get(slot[1]), message.offset() or 0, message.value()
        if shelf is None:
            return
        if error := message.error():
            if error.code() == KafkaError._AUTO_OFFSET_RESET:
                self._go_on_after_loss(slot, shelf)
            else:
                log.warning("the sink cannot read %s: %s", message.topic(), error.str())
        elif offset >= shelf.read_to[slot[0]]:
            shelf.read_to[slot[0]] = offset + 1
            self._unwritten += len(raw or b"")
            if slot[0] == RESULTS:
                try:
                    shelf.results.append((offset, decode(raw, Result)))
                except Foreign as reason:
                    log.warning("%s offset %d was passed over: %s", message.topic(), offset, reason)
            elif (frame := frame_at(raw, offset)) and (frame.quotes or frame.records):
                shelf.frames.append((frame.batch(), frame.at))

    def _write(self) -> list[HealthAlert]:
        """Returns the health alerts among what it stored."""
        health: list[HealthAlert] = []
        shelves, store = self._shelves, self._store
        if frames := [frame for shelf in shelves.values() for frame in shelf.frames]:
            store.write_batches(frames, self._context.rulebook)
        for shelf in shelves.values():
            shelf.frames.clear()
        while ready := {p: due for p, shelf in shelves.items() if (due := _due(shelf))}:
            store.write_many_changes(
                (result.changes, result.at, self._origin(partition))
                for partition, results in ready.items()
                for result in results
            )
            for partition, results in ready.items():
                self._answer(partition, results[-1])
                for _ in results:
                    health += shelves[partition].results.popleft()[1].changes.health
        self._unwritten = 0
        for partition, shelf in shelves.items():
            self._commit(partition, shelf)
        return health

    def _origin(self, partition: int) -> str:
        return f"{self._cluster.kafka.topic(TAPE)}[{partition}]"

    def _answer(self, partition: int, result: Result) -> None:
        context = self._context
        for request in result.changes.rejudge_requests:
            rejudge_result = rule_on(
                request, result.arrived_by, self._store, context.policy, context.rulebook
            )
            self._outbox.send(RULINGS, encode(rejudge_result), partition=partition)
            self._outbox.flush()
            context.beat(SINK)

    def _commit(self, partition: int, shelf: _Shelf) -> None:
        stored = shelf.read_to | ({RESULTS: shelf.results[0][0]} if shelf.results else {})
        if stored != shelf.committed:
            offsets = [self._cluster.at((name, partition), at) for name, at in stored.items()]
            self._cluster.commit(self._reader, offsets)
            shelf.committed = stored
        if bool(shelf.results) != shelf.waits_for_tape:
            shelf.waits_for_tape = bool(shelf.results)
            (self._unread if shelf.waits_for_tape else self._read_on)(RESULTS, partition)

    def _go_on_after_loss(self, slot: Slot, shelf: _Shelf) -> None:
        first = self._cluster.offsets([slot], first=True)[slot]
        self._health.lost(slot, shelf.read_to[slot[0]], first - 1)
        shelf.read_to[slot[0]] = first
        self._unread(*slot)
        self._read_on(*slot)

    def _read_on(self, topic: str, partition: int) -> None:
        offset = self._shelves[partition].read_to[topic]
        self._reader.incremental_assign([self._cluster.at((topic, partition), offset)])

    def _unread(self, topic: str, partition: int) -> None:
        self._reader.incremental_unassign([self._cluster.at((topic, partition))])


def _due(shelf: _Shelf) -> list[Result]:
    """Results whose frames are stored, up to the first request: it is answered as of then."""
    due = []
    for _, result in shelf.results:
        if result.offset >= shelf.read_to[TAPE]:
            break
        due.append(result)
        if result.changes.rejudge_requests:
            break
    return due
