"""Questions to the brokers, with one clear error when they cannot be reached."""

import re
import threading
import time
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from confluent_kafka import (
    OFFSET_BEGINNING,
    OFFSET_END,
    Consumer,
    KafkaError,
    KafkaException,
    TopicPartition,
)
from confluent_kafka.admin import AdminClient

from cleancross.errors import BrokerUnavailable, SettingsError
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.large_messages import Joiner

T = TypeVar("T")
Slot = tuple[str, int]  # a topic without its prefix, and a partition

_ANSWER_WITHIN_SECONDS = 5
_FINAL = (KafkaError._AUTHENTICATION, KafkaError._SSL)


class Cluster:
    def __init__(self, kafka: KafkaSettings) -> None:
        self.kafka = kafka
        self._askers: dict[str, Consumer] = {}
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

    def answer(self, future: Any, expected: Collection[int] | None) -> Any:
        """The result of an admin call, or its error if that is `expected`; None expects any."""
        try:
            return future.result()
        except KafkaException as failure:
            if expected is None or failure.args[0].code() in expected:
                return failure.args[0]
            raise self._unavailable(failure) from None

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

    def offsets(
        self, slots: Collection[Slot], *, first: bool = False, insist: bool = True
    ) -> dict[Slot, int]:
        """Where each partition ends, or begins."""
        wanted = [self.at(slot, OFFSET_BEGINNING if first else OFFSET_END) for slot in slots]

        def ask(consumer: Consumer) -> list[TopicPartition]:
            found = consumer.offsets_for_times(wanted, _ANSWER_WITHIN_SECONDS)
            if any(at.offset < 0 for at in found):
                raise KafkaException(KafkaError(KafkaError.LEADER_NOT_AVAILABLE))
            return found

        found = self._ask("probe", ask, self.kafka.timeout_seconds * insist)
        return {self.slot(at.topic, at.partition): at.offset for at in found}

    def extent(self, slot: Slot) -> tuple[int, int]:
        """A partition's first offset, and its end."""
        return self.offsets([slot], first=True)[slot], self.offsets([slot])[slot]

    def offset_at(self, slot: Slot, wall_time: int) -> int:
        """The first offset written at that time or later, or else the end."""
        wanted = [self.at(slot, wall_time // 1_000_000)]
        (found,) = self._ask(
            "probe",
            lambda consumer: consumer.offsets_for_times(wanted, _ANSWER_WITHIN_SECONDS),
            self.kafka.timeout_seconds,
        )
        return found.offset if found.offset >= 0 else self.offsets([slot])[slot]

    def commit_now(self, role: str, offsets: dict[Slot, int]) -> None:
        wanted = [self.at(slot, offset) for slot, offset in offsets.items()]
        self._ask(
            role,
            lambda consumer: consumer.commit(offsets=wanted, asynchronous=False),
            self.kafka.timeout_seconds,
        )

    def committed(self, role: str, slots: Iterable[Slot]) -> dict[Slot, tuple[int, str]]:
        """A role's offsets with their metadata. One that was never committed is left out."""
        wanted = list(map(self.at, slots))
        found = self._ask(
            role,
            lambda consumer: consumer.committed(wanted, _ANSWER_WITHIN_SECONDS),
            self.kafka.timeout_seconds,
        )
        return {
            self.slot(at.topic, at.partition): (at.offset, at.metadata or "")
            for at in found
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
            "max_partition_fetch_bytes": 4 * 2**20,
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

    def joiner(self, role: str, slot: Slot) -> Joiner:
        def fetch(start: int, end: int) -> list[bytes | None]:
            first = self.offsets([slot], first=True)[slot]
            with self.temporary_reader(role) as reader:
                return [each.value() for each in self.read(reader, slot, max(start, first), end)]

        return Joiner(fetch)

    def _ask(
        self, role: str, ask: Callable[[Consumer], list[TopicPartition]], patience: float
    ) -> list[TopicPartition]:
        """Through a consumer, made anew after a failure.

        Around a broker's restart librdkafka's admin calls for offsets go stale, give false answers
        or abort the process.
        """
        deadline = time.monotonic() + patience
        while True:
            consumer = self._askers.get(role)
            if consumer is None:
                consumer = self._askers[role] = self.reader(role)
            try:
                found = ask(consumer)
                if errors := [at.error for at in found if at.error]:
                    raise KafkaException(errors[0])
                return found
            except KafkaException as failure:
                self._askers.pop(role, None)
                if time.monotonic() >= deadline:
                    raise self._unavailable(failure) from None
                time.sleep(0.2)

    def _unavailable(self, failure: KafkaException) -> BrokerUnavailable:
        self.admin.poll(0)
        error = self._errors.pop() if self._errors else failure.args[0]
        cause = re.sub(r"^\S+/(bootstrap|\d+): | \(after \d+ms.*", "", error.str())
        problem = "refuses the login" if error.code() == _FINAL[0] else "cannot be reached"
        return BrokerUnavailable(f"Kafka at {self.kafka.servers} {problem}: {cause}")
