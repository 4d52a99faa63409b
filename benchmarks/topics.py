"""Filling topics before a contestant starts, so that producing is never part of its time."""

from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from confluent_kafka import Producer
from confluent_kafka.admin import AdminClient, NewTopic

from benchmarks.measure import BenchmarkFailed

_names = count(1)


def fresh_name(stem: str) -> str:
    return f"{stem}{next(_names)}"


def create_topics(address: str, names: list[str], partitions: int = 1) -> None:
    admin = AdminClient({"bootstrap.servers": address})
    # Peers' messages are stamped with their event time, which is years past any retention.
    topics = [NewTopic(name, partitions, 1, config={"retention.ms": "-1"}) for name in names]
    for created in admin.create_topics(topics).values():
        created.result()


class Sender:
    def __init__(self, address: str) -> None:
        self.producer = Producer(
            {
                "bootstrap.servers": address,
                "enable.idempotence": True,
                # Otherwise each message waits in the queue for its report to be polled.
                "delivery.report.only.error": True,
                "log_level": 3,  # a new broker makes its first producer warn and retry
                "partitioner": "murmur2_random",
                "compression.type": "lz4",
            }
        )

    def send(self, topic: str, key: str, value: bytes, timestamp_ms: int = 0) -> None:
        while True:
            try:
                return self.producer.produce(topic, value, key, timestamp=timestamp_ms)
            except BufferError:
                self.producer.poll(0.01)

    def send_all(self, topic: str, key: str, values: list[bytes]) -> None:
        """For less CPU a message, which matters while a worker is being timed."""
        produce = self.producer.produce
        for value in values:
            try:
                produce(topic, value, key)
            except BufferError:
                self.send(topic, key, value)
        self.producer.poll(0)


@contextmanager
def sending(address: str) -> Iterator[Sender]:
    sender = Sender(address)
    yield sender
    if sender.producer.flush(120):
        raise BenchmarkFailed("the broker did not take every message")
