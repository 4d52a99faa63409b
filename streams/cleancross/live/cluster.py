"""Questions to the brokers, with one clear error when they cannot be reached."""

import re
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from confluent_kafka import Consumer, IsolationLevel, KafkaError, KafkaException, TopicPartition
from confluent_kafka._model import ConsumerGroupTopicPartitions
from confluent_kafka.admin import AdminClient, OffsetSpec

from cleancross.errors import BrokerUnavailable, SettingsError
from cleancross.live.connection import KafkaSettings

MAX_MESSAGE_BYTES = 32 * 2**20  # on the pipeline's own topics

T = TypeVar("T")
Slot = tuple[str, int]  # a topic without its prefix, and a partition

_FINAL = (KafkaError._AUTHENTICATION, KafkaError._SSL)


class Cluster:
    def __init__(self, kafka: KafkaSettings) -> None:
        self.kafka = kafka
        self._errors: list[KafkaError] = []
        errors = self._errors

        def note(error: KafkaError) -> None:
            if error.code() != KafkaError._ALL_BROKERS_DOWN:
                errors[:] = [error]

        try:
            self.admin = AdminClient(kafka.client(error_cb=note))
        except KafkaException as failure:
            raise SettingsError(f"[kafka]: {failure.args[0].str()}") from None

    def metadata(self) -> Any:
        deadline = time.monotonic() + self.kafka.timeout_seconds
        patience = 0.5
        while True:
            try:
                return self.admin.list_topics(timeout=patience)
            except KafkaException as failure:
                self.admin.poll(0)
                refused = any(error.code() in _FINAL for error in self._errors)
                if refused or time.monotonic() > deadline:
                    raise self._unavailable(failure) from None
                patience = max(0.5, min(2 * patience, deadline - time.monotonic()))

    def retry(self, attempt: Callable[[], T | None], what: str) -> T:
        deadline = time.monotonic() + max(30, self.kafka.timeout_seconds)
        while (value := attempt()) is None:
            if time.monotonic() > deadline:
                raise BrokerUnavailable(f"waited too long on Kafka for {what}")
            time.sleep(0.1)
        return value

    def at(self, slot: Slot, offset: int = -1001, metadata: str = "") -> TopicPartition:
        return TopicPartition(self.kafka.topic(slot[0]), slot[1], offset, metadata)

    def slot(self, topic: str, partition: int) -> Slot:
        return topic.removeprefix(self.kafka.prefix), partition

    def ask_offsets(self, slots: Iterable[Slot], *, first: bool = False) -> dict[Slot, Future[Any]]:
        spec = OffsetSpec.earliest() if first else OffsetSpec.latest()
        futures = self.admin.list_offsets(
            {self.at(slot): spec for slot in slots},
            isolation_level=IsolationLevel.READ_COMMITTED,
            request_timeout=self.kafka.timeout_seconds,
        )
        return {self.slot(at.topic, at.partition): future for at, future in futures.items()}

    def offsets(self, slots: Collection[Slot], *, first: bool = False) -> dict[Slot, int]:
        """Where each partition ends, or begins."""

        def ask() -> dict[Slot, int]:
            asked = self.ask_offsets(slots, first=first)
            return {slot: future.result().offset for slot, future in asked.items()}

        return self._insist(ask)

    def committed(self, role: str, slots: Iterable[Slot]) -> dict[Slot, tuple[int, str]]:
        """A role's offsets with their notes. One that was never committed is left out."""
        request = ConsumerGroupTopicPartitions(self.kafka.group(role), list(map(self.at, slots)))

        def ask() -> list[TopicPartition]:
            (future,) = self.admin.list_consumer_group_offsets(
                [request], request_timeout=self.kafka.timeout_seconds
            ).values()
            found: list[TopicPartition] = future.result().topic_partitions
            # An offset that could not be read must not be taken for one never committed.
            if errors := [at.error for at in found if at.error]:
                raise KafkaException(errors[0])
            return found

        return {
            self.slot(at.topic, at.partition): (at.offset, at.metadata or "")
            for at in self._insist(ask)
            if at.offset >= 0
        }

    def reader(self, role: str, **extra: Any) -> Consumer:
        """A consumer that is assigned by hand and joins no group."""
        options = {
            "group_id": self.kafka.group(role),
            "enable_auto_commit": False,
            "enable_auto_offset_store": False,
            "auto_offset_reset": "earliest",
            "fetch_wait_max_ms": 20,
            "fetch_queue_backoff_ms": 10,
            "fetch_error_backoff_ms": 100,
            "queued_max_messages_kbytes": 16_384,
            "fetch_max_bytes": 8 * 2**20,
        }
        return Consumer(self.kafka.client(**options | extra))

    @contextmanager
    def temporary_reader(self, role: str) -> Iterator[Consumer]:
        reader = self.reader(role)
        try:
            yield reader
        finally:
            self.close(reader)

    @staticmethod
    def close(reader: Consumer, seconds: float = 2) -> None:
        """Closing waits for commits, which a broker that is down would make endless."""
        closing = threading.Thread(target=reader.close, daemon=True)
        closing.start()
        closing.join(seconds)

    @staticmethod
    def commit(reader: Consumer, offsets: list[TopicPartition]) -> None:
        """A commit that fails costs only repeated work, and the next one replaces it."""
        with suppress(KafkaException):
            reader.commit(offsets=offsets, asynchronous=True)

    def read(self, reader: Consumer, slot: Slot, start: int, end: int) -> Iterator[Any]:
        """The messages of one of our own partitions from `start` up to `end`, if still kept."""
        if start >= end:
            return
        reader.assign([self.at(slot, start)])
        try:
            heard = time.monotonic()
            while start < end:
                message = reader.poll(0.2)
                if message is None or message.error():
                    if time.monotonic() - heard > self.kafka.timeout_seconds:
                        raise BrokerUnavailable(f"Kafka at {self.kafka.servers} does not answer")
                    continue
                start = (message.offset() or 0) + 1
                if start <= end:
                    yield message
                heard = time.monotonic()
        finally:
            reader.unassign()

    def _insist(self, ask: Callable[[], T]) -> T:
        """A broker that has just started, or is changing leaders, refuses for a moment."""
        deadline = time.monotonic() + self.kafka.timeout_seconds
        while True:
            try:
                return ask()
            except KafkaException as failure:
                if time.monotonic() > deadline:
                    raise self._unavailable(failure) from None
                time.sleep(0.1)

    def _unavailable(self, failure: KafkaException) -> BrokerUnavailable:
        self.admin.poll(0)
        error = self._errors.pop() if self._errors else failure.args[0]
        cause = re.sub(r"^\S+/(bootstrap|\d+): | \(after \d+ms.*", "", error.str())
        problem = "refuses the login" if error.code() == _FINAL[0] else "cannot be reached"
        return BrokerUnavailable(f"Kafka at {self.kafka.servers} {problem}: {cause}")
