"""The topics, and which partition each class belongs on."""

from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

from aiokafka.partitioner import murmur2
from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
)
from confluent_kafka.cimpl import NewTopic

from cleancross.errors import BrokerUnavailable
from cleancross.live.kafka.cluster import MAX_MESSAGE_BYTES, Cluster
from cleancross.live.settings import LiveSettings

INPUTS = ("orders", "nbbo", "book", "futures", "reference")
REROUTED, RULINGS = "rerouted", "rulings"
TAPE, RESULTS, CHECKPOINTS = "tape", "results", "checkpoints"
FINDINGS, ALERTS, DEAD_LETTERS = "findings", "alerts", "dead-letters"
INTERNAL = (TAPE, RESULTS, CHECKPOINTS, REROUTED, RULINGS)
OUTPUTS = (FINDINGS, ALERTS, DEAD_LETTERS)

# Above the limit on a record, so that one a little too large is rejected by us, with a trace.
MAX_INPUT_BYTES = 8 * 2**20
_WEEK_HOURS = 7 * 24


@lru_cache(maxsize=100_000)
def partition_of(option_class: str, partitions: int) -> int:
    """As Kafka's Java client places a key."""
    return int(murmur2(option_class.encode()) & 0x7FFFFFFF) % partitions


@dataclass(frozen=True)
class Layout:
    """The partition count of each topic, by its name without the prefix."""

    counts: dict[str, int]

    @property
    def partitions(self) -> int:
        """The tape's count decides where a class is judged."""
        return self.counts[TAPE]

    @property
    def unequal(self) -> list[str]:
        return [name for name in INPUTS if self.counts[name] != self.partitions]

    def inputs_of(self, partition: int) -> list[tuple[str, int]]:
        """What one partition's sequencer reads. Surplus partitions are shared out."""
        return [
            (name, number)
            for name in (*INPUTS, REROUTED, RULINGS)
            for number in range(partition, self.counts[name], self.partitions)
        ]


def read_layout(cluster: Cluster) -> Layout | None:
    """None unless every topic exists."""
    counts = _counts(cluster)
    return Layout(counts) if len(counts) == len((*INPUTS, *INTERNAL, *OUTPUTS)) else None


def ensure_topics(cluster: Cluster, live: LiveSettings) -> Layout:
    """Create what is missing, with as many partitions as the topics that are there already."""
    counts = _counts(cluster)
    existing = Counter(counts[name] for name in INPUTS if name in counts).most_common(1)
    partitions = counts.get(TAPE) or (existing[0][0] if existing else live.partitions)
    missing = [
        NewTopic(
            cluster.kafka.topic(name),
            partitions,
            live.replication_factor or -1,
            config=_config(name, live),
        )
        for name in (*INTERNAL, *INPUTS, *OUTPUTS)
        if name not in counts
    ]
    for topic, future in (cluster.admin.create_topics(missing) if missing else {}).items():
        _await(future, f"create the topic {topic}")
    _apply_retention(cluster, live, list(counts))
    layout = cluster.retry(lambda: read_layout(cluster), "its topics to appear")
    if missing:
        # A partition appears a moment before its leader takes messages.
        cluster.offsets([(name, n) for name, count in layout.counts.items() for n in range(count)])
    for name in INTERNAL:
        if layout.counts[name] != layout.partitions:
            raise BrokerUnavailable(
                f"{cluster.kafka.topic(name)} has {layout.counts[name]} partitions and the tape "
                f"{layout.partitions}. They must be equal; to change the count, use a new --prefix"
            )
    return layout


def _counts(cluster: Cluster) -> dict[str, int]:
    topics = cluster.metadata().topics
    found = {name: topics.get(cluster.kafka.topic(name)) for name in (*INPUTS, *INTERNAL, *OUTPUTS)}
    return {name: len(t.partitions) for name, t in found.items() if t and t.partitions}


def _retention_hours(name: str, live: LiveSettings) -> float | None:
    if name in INPUTS:
        return live.input_retention_hours
    if name in OUTPUTS:
        return live.output_retention_hours
    return None if name == CHECKPOINTS else live.tape_retention_hours


def _milliseconds(hours: float) -> str:
    return str(round(hours * 3_600_000))


def _config(name: str, live: LiveSettings) -> dict[str, str]:
    hours = _retention_hours(name, live) or _WEEK_HOURS
    config = {
        "cleanup.policy": "delete",
        "retention.ms": _milliseconds(hours),
        "max.message.bytes": str(MAX_INPUT_BYTES if name in INPUTS else MAX_MESSAGE_BYTES),
        # A producer that stamps messages with old event times must not have them expire at once.
        "message.timestamp.type": "LogAppendTime",
    }
    if name == CHECKPOINTS:
        # The processor deletes old checkpoints itself; small segments give the space back.
        config |= {"retention.ms": "-1", "retention.bytes": "-1", "segment.bytes": str(2**26)}
    return config


def _apply_retention(cluster: Cluster, live: LiveSettings, names: list[str]) -> None:
    resources = []
    for name in names:
        if hours := _retention_hours(name, live):
            entry = ConfigEntry(
                "retention.ms", _milliseconds(hours), incremental_operation=AlterConfigOpType.SET
            )
            topic = cluster.kafka.topic(name)
            resources.append(ConfigResource("topic", topic, incremental_configs=[entry]))
    if resources:
        for resource, future in cluster.admin.incremental_alter_configs(resources).items():
            _await(future, f"set the retention of {resource.name}")


def _await(future: Any, action: str) -> None:
    try:
        future.result()
    except KafkaException as failure:
        if failure.args[0].code() != KafkaError.TOPIC_ALREADY_EXISTS:
            raise BrokerUnavailable(f"Kafka would not {action}: {failure.args[0].str()}") from None
