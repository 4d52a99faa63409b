"""Topics for one contestant, filled before it starts so that producing is not part of its time."""

import secrets
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

from confluent_kafka import KafkaError, Producer
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.measure import BenchmarkFailed


class Messages(NamedTuple):
    topic: str  # without the prefix
    key: str
    values: list[bytes]


@contextmanager
def temporary_topics(address: str, names: Iterable[str], partitions: int) -> Iterator[str]:
    """Gives their prefix. Afterwards, every topic with that prefix is deleted."""
    admin, prefix = (
        AdminClient({"bootstrap.servers": address, "log_level": 3}),
        f"bench-{secrets.token_hex(4)}.",
    )
    # Peers' messages are stamped with their event time, which is years past any retention.
    config = {"retention.ms": "-1", "max.message.bytes": str(8 * 2**20)}
    config["retention.bytes"] = str(3 * 2**30)  # a whole day would fill most disks
    topics = [NewTopic(prefix + name, partitions, 1, config=config) for name in names]
    for created in admin.create_topics(topics).values():
        created.result()
    try:
        yield prefix
    finally:
        ours = [name for name in admin.list_topics(timeout=30).topics if name.startswith(prefix)]
        for deleted in admin.delete_topics(ours).values():
            deleted.result()


class Sender:
    """Leaving the `with` block waits until the broker has every message."""

    def __init__(self, address: str, prefix: str) -> None:
        self._prefix = prefix
        errors: list[KafkaError] = []
        self._errors = errors  # a callback that held `self` would keep the producer running
        self._producer = Producer(
            {
                "bootstrap.servers": address,
                "enable.idempotence": True,
                # Otherwise each message waits in the queue for its report to be polled.
                "delivery.report.only.error": True,
                "on_delivery": lambda error, _: errors.append(error),
                "log_level": 3,  # a new broker makes its first producer warn and retry
                "partitioner": "murmur2_random",
                "compression.type": "lz4",
            }
        )

    def __enter__(self) -> Self:
        return self

    def __exit__(self, failure: type[BaseException] | None, *_: object) -> None:
        if not failure and (self._producer.flush(120) or self._errors):
            raise BenchmarkFailed(f"the broker did not take every message: {self._errors[:1]}")

    def send(self, topic: str, key: str, value: bytes, timestamp_ms: int = 0) -> None:
        while True:
            try:
                self._producer.produce(self._prefix + topic, value, key, timestamp=timestamp_ms)
                return
            except BufferError:
                self._producer.poll(0.01)

    def send_all(self, topic: str, key: str, values: list[bytes]) -> None:
        """For less CPU a message, which matters while a worker is being timed."""
        produce, name = self._producer.produce, self._prefix + topic
        for value in values:
            try:
                produce(name, value, key)
            except BufferError:
                self.send(topic, key, value)
        self._producer.poll(0)
