"""Which tape partitions are this worker's, as a Kafka consumer group decides.

The group only shares out the work. Two workers that briefly both believe a partition theirs do
no harm: the tape voids one's frames, and the store takes repeats.
"""

import logging
import threading
from typing import Any, Self

from confluent_kafka import Consumer, KafkaException, TopicPartition

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.topics import TAPE

log = logging.getLogger(__name__)


class Membership:
    """Polls in a thread of its own, so that long work does not hold up the group."""

    def __init__(self, cluster: Cluster, role: str) -> None:
        kafka = cluster.kafka
        self.partitions: frozenset[int] = frozenset()
        self._role = role
        session = int(kafka.session_timeout_seconds * 1000)
        self._consumer = Consumer(
            kafka.client(
                group_id=kafka.group(f"{role}-workers"),
                enable_auto_commit=False,
                partition_assignment_strategy="cooperative-sticky",
                session_timeout_ms=session,
                heartbeat_interval_ms=min(1000, session // 4),
            )
        )
        self._consumer.subscribe([kafka.topic(TAPE)], self._gain, self._lose, self._lose)
        self._leaving = threading.Event()
        self._thread = threading.Thread(target=self._poll, name=f"{role}-group", daemon=True)

    def __enter__(self) -> Self:
        self._thread.start()
        return self

    def __exit__(self, *_: object) -> None:
        self._leaving.set()
        self._thread.join(5)

    def _poll(self) -> None:
        while not self._leaving.is_set():
            try:
                self._consumer.poll(0.2)
            except KafkaException as failure:
                log.warning("the %s group: %s", self._role, failure.args[0].str())
        self._consumer.close()

    def _gain(self, consumer: Any, assigned: list[TopicPartition]) -> None:
        consumer.incremental_assign(assigned)
        consumer.pause(assigned)
        self._change(self.partitions | {at.partition for at in assigned})

    def _lose(self, _: Any, revoked: list[TopicPartition]) -> None:
        self._change(self.partitions - {at.partition for at in revoked})

    def _change(self, partitions: frozenset[int]) -> None:
        if partitions != self.partitions and not self._leaving.is_set():
            log.info("the %s now has partitions %s", self._role, sorted(partitions))
        self.partitions = partitions
