"""A producer that keeps order, never drops a message in silence, and can be waited on."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Producer

from cleancross.errors import CleancrossError
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.large_messages import parts_needed, split
from cleancross.live.kafka.topics import INTERNAL, STOCK_LIMIT

_LARGEST_SENT = 32 * 2**20


class Stopped(Exception):
    """The role was told to stop while it waited for the broker."""


class Outbox:
    """Waits out a broker's absence until `give_up`, which is told the seconds waited so far.

    `limits` is each topic's max.message.bytes. A larger message for one of the pipeline's own
    topics is sent in parts; for other topics the caller must keep within `room`.
    """

    def __init__(
        self,
        kafka: KafkaSettings,
        give_up: Callable[[float], bool],
        limits: Mapping[str, int] | None = None,
        **extra: Any,
    ) -> None:
        self._kafka, self._give_up, self._limits = kafka, give_up, limits or {}
        self._failure: str | None = None
        options = {
            "enable_idempotence": True,
            # A new partition may refuse a first batch and take the second, which loses the first.
            "max_in_flight": 1,
            "message_timeout_ms": 0,
            "message_max_bytes": _LARGEST_SENT,
            "queue_buffering_max_kbytes": 4 * _LARGEST_SENT // 1024,
            # The broker's limit applies to a whole batch.
            "batch_size": min(map(self.room, [*self._limits, *INTERNAL])),
            "linger_ms": 2,
            "partitioner": "murmur2_random",
        }
        self._producer = Producer(kafka.client(**options | extra))

    def room(self, topic: str) -> int:
        """The bytes that a message may have, less what Kafka's framing or compression may add."""
        limit = self._limits.get(topic, STOCK_LIMIT)
        # A managed cluster may enforce a lower limit than the topic reports.
        limit = min(limit, STOCK_LIMIT if topic in INTERNAL else _LARGEST_SENT)
        return limit - limit // 50 - 1024

    def send(
        self,
        topic: str,
        value: bytes,
        *,
        key: str | None = None,
        partition: int = -1,
        headers: dict[str, str] | None = None,
        landed: Callable[[int], None] | None = None,
    ) -> None:
        """`landed` is told the offset of the message or its last part, from within a later call."""

        def report(error: KafkaError | None, message: Any) -> None:
            self._note(error, message)
            if error is None and landed is not None:
                landed(message.offset())

        name = self._kafka.topic(topic)
        if topic in INTERNAL:
            *earlier, value = split(value, parts_needed(len(value), self.room(topic)))
            for part in earlier:
                self._produce(name, part, key, partition, self._note)
        extra = {"headers": headers} if headers else {}
        self._produce(name, value, key, partition, report if landed else self._note, **extra)

    def _produce(self, name: str, *arguments: Any, **extra: Any) -> None:
        since = None
        while True:
            try:
                self._producer.produce(name, *arguments, **extra)
                return
            except BufferError:
                since = since or time.monotonic()
                self._keep_waiting(since)
                self.poll(0.05)
            except KafkaException as failure:
                raise CleancrossError(f"cannot write to {name}: {failure.args[0].str()}") from None

    def poll(self, seconds: float = 0) -> None:
        self._producer.poll(seconds)
        self._raise_failure()

    def flush(self) -> None:
        """Returns once the brokers have acknowledged everything."""
        since, waiting = time.monotonic(), len(self._producer)
        while left := self._producer.flush(0.2):
            self._raise_failure()
            if left < waiting:
                since, waiting = time.monotonic(), left
            self._keep_waiting(since)
        self._raise_failure()

    def discard(self) -> None:
        self._producer.purge()
        self._producer.poll(0)

    def _keep_waiting(self, since: float) -> None:
        if self._give_up(time.monotonic() - since):
            raise Stopped

    def _note(self, error: KafkaError | None, message: Any) -> None:
        if error is not None and self._failure is None:
            self._failure = f"Kafka refused a message for {message.topic()}: {error.str()}"

    def _raise_failure(self) -> None:
        if self._failure is not None:
            raise CleancrossError(self._failure)
