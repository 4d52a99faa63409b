"""The topics: what each must be like, what the cluster really has, and creating the rest."""

import logging
from collections import Counter
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import (  # type: ignore[attr-defined]
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
)
from confluent_kafka.cimpl import NewTopic

from cleancross.errors import BrokerUnavailable, CleancrossError
from cleancross.live.kafka.cluster import Cluster, Slot
from cleancross.live.settings import LiveSettings
from cleancross.model.partitioning import partition_of as partition_of

log = logging.getLogger(__name__)

INPUTS = ("orders", "nbbo", "book", "futures", "reference")
REROUTED, RULINGS = "rerouted", "rulings"
TAPE, RESULTS, CHECKPOINTS = "tape", "results", "checkpoints"
FINDINGS, ALERTS, DEAD_LETTERS = "findings", "alerts", "dead-letters"
UNDELIVERED = "undelivered"  # only the notifier needs it
INTERNAL = (TAPE, RESULTS, CHECKPOINTS, REROUTED, RULINGS)
OUTPUTS = (FINDINGS, ALERTS, DEAD_LETTERS)
TOPICS = (*INPUTS, *INTERNAL, *OUTPUTS)

# Values of max.message.bytes. The largest is above the limit on a record, so that a record a
# little too large reaches us and is kept as a reject.
SMALLEST_LIMIT, STOCK_LIMIT, LARGEST_LIMIT = 2**16, 2**20, 8 * 2**20

_WEEK_HOURS = 7 * 24
_NO_TOPIC_ID = "A" * 22  # what brokers before Kafka 2.8 report
_REFUSED_CONFIG = (KafkaError.POLICY_VIOLATION, KafkaError.INVALID_CONFIG)


class TopicsChanged(CleancrossError):
    """A topic was deleted, recreated or given more partitions, so the roles must start again."""


@dataclass(frozen=True)
class Layout:
    """The topics as the cluster has them, each by its name without the prefix."""

    counts: dict[str, int]  # of partitions
    # Kafka gives a recreated topic a new id.
    ids: dict[str, str] = field(default_factory=dict)
    cluster_id: str = ""
    # Empty for a topic whose configuration we may not read.
    configs: dict[str, dict[str, str]] = field(default_factory=dict)

    @property
    def partitions(self) -> int:
        """The tape's count decides where a class is judged."""
        return self.counts[TAPE]

    @property
    def unequal(self) -> list[str]:
        return [name for name in INPUTS if self.counts[name] != self.partitions]

    @property
    def limits(self) -> dict[str, int]:
        """The largest message that each topic takes."""
        return {
            name: int(config.get("max.message.bytes", STOCK_LIMIT))
            for name, config in self.configs.items()
        }

    def inputs_of(self, partition: int) -> list[Slot]:
        """What one partition's sequencer reads. Surplus partitions are shared out."""
        return [
            (name, number)
            for name in (*INPUTS, REROUTED, RULINGS)
            for number in range(partition, self.counts[name], self.partitions)
        ]

    def same_topics(self, other: "Layout") -> bool:
        return (self.counts, self.ids) == (other.counts, other.ids)


def same_topic(one_id: str | None, other_id: str | None) -> bool:
    """Where an id is not known, only the offsets can show that a topic was recreated."""
    return not (one_id and other_id) or one_id == other_id


def describe_topics(
    cluster: Cluster, names: Iterable[str], *, rights: bool = False
) -> dict[str, Any]:
    """Each topic's description, or the `KafkaError` that says it is missing or not ours to see."""
    wanted = {cluster.kafka.topic(name): name for name in names}
    futures = cluster.admin.describe_topics(
        TopicCollection(list(wanted)),
        include_authorized_operations=rights,
        request_timeout=cluster.kafka.timeout_seconds,
    )
    answers = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)
    return {wanted[topic]: cluster.answer(future, answers) for topic, future in futures.items()}


def read_configs(cluster: Cluster, names: Collection[str]) -> dict[str, dict[str, str]]:
    if not names:
        return {}
    wanted = {ConfigResource("topic", cluster.kafka.topic(name)): name for name in names}
    futures = cluster.admin.describe_configs(
        list(wanted), request_timeout=cluster.kafka.timeout_seconds
    )
    answers = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.TOPIC_AUTHORIZATION_FAILED)
    configs: dict[str, dict[str, str]] = {}
    for resource, future in futures.items():
        found = cluster.answer(future, answers)
        entries = {} if isinstance(found, KafkaError) else found
        configs[wanted[resource]] = {k: e.value for k, e in entries.items() if e.value is not None}
    return configs


def existing_topics(
    cluster: Cluster, names: Iterable[str] = TOPICS, *, configs: bool = True
) -> Layout:
    cluster_id = cluster.metadata().cluster_id or ""
    found = {
        name: topic
        for name, topic in describe_topics(cluster, names).items()
        if not isinstance(topic, KafkaError) and topic.partitions
    }
    return Layout(
        {name: len(topic.partitions) for name, topic in found.items()},
        {name: str(t.topic_id) for name, t in found.items() if str(t.topic_id) != _NO_TOPIC_ID},
        cluster_id,
        read_configs(cluster, found) if configs else {},
    )


def read_layout(cluster: Cluster, *, configs: bool = True) -> Layout | None:
    """None unless every topic exists."""
    layout = existing_topics(cluster, configs=configs)
    return layout if len(layout.counts) == len(TOPICS) else None


def partitions_for_new_topics(layout: Layout, live: LiveSettings) -> int:
    """As many as the topics that are there already."""
    for names in (INTERNAL, INPUTS):
        if counts := Counter(layout.counts[name] for name in names if name in layout.counts):
            return counts.most_common(1)[0][0]
    return live.partitions


def ensure_topics(cluster: Cluster, live: LiveSettings) -> Layout:
    """Create what is missing. Topics that exist need no right to create or alter."""
    layout = existing_topics(cluster)
    _apply_retention(cluster, live, layout)
    if missing := [name for name in TOPICS if name not in layout.counts]:
        require_topics(cluster, live, missing, partitions_for_new_topics(layout, live))
        layout = cluster.retry(lambda: read_layout(cluster), "its topics to appear")
        # A partition appears a moment before its leader takes messages.
        cluster.offsets([(name, n) for name, count in layout.counts.items() for n in range(count)])
    return layout


def retention_hours(name: str, live: LiveSettings) -> float | None:
    """What the settings ask for, if anything."""
    if name in INPUTS:
        return live.input_retention_hours
    if name in OUTPUTS:
        return live.output_retention_hours
    return None if name in (CHECKPOINTS, UNDELIVERED) else live.tape_retention_hours


def wanted_config(name: str, live: LiveSettings) -> dict[str, str]:
    config = {
        "cleanup.policy": "delete",
        "retention.ms": _milliseconds(retention_hours(name, live) or _WEEK_HOURS),
        "max.message.bytes": str(STOCK_LIMIT if name in INTERNAL else LARGEST_LIMIT),
        # A producer that stamps messages with old event times must not have them expire at once.
        "message.timestamp.type": "LogAppendTime",
    }
    if name in (CHECKPOINTS, UNDELIVERED):
        config |= {"retention.ms": "-1", "retention.bytes": "-1"}
    if name == CHECKPOINTS:
        # The processor deletes old checkpoints itself; small segments give the space back.
        config["segment.bytes"] = str(2**26)
    if (live.replication_factor or 0) >= 3:
        config["min.insync.replicas"] = "2"
    return config


def require_topics(
    cluster: Cluster, live: LiveSettings, names: Collection[str], partitions: int
) -> None:
    for name, error in create_topics(cluster, live, names, partitions).items():
        raise BrokerUnavailable(
            f"Kafka would not create the topic {cluster.kafka.topic(name)}: {error.str()} "
            "(`cleancross doctor --topics` prints the topics to ask for)"
        )


def create_topics(
    cluster: Cluster,
    live: LiveSettings,
    names: Collection[str],
    partitions: int,
    *,
    validate_only: bool = False,
) -> dict[str, KafkaError]:
    """Returns the refusals."""

    def refusals(configs: dict[str, dict[str, str]]) -> dict[str, KafkaError]:
        topics = {
            name: NewTopic(
                cluster.kafka.topic(name), partitions, live.replication_factor or -1, config=config
            )
            for name, config in configs.items()
        }
        futures = (
            cluster.admin.create_topics(list(topics.values()), validate_only=validate_only)
            if topics
            else {}
        )
        errors = {name: _error_of(futures[topic.topic]) for name, topic in topics.items()}
        exists = KafkaError.TOPIC_ALREADY_EXISTS
        return {name: error for name, error in errors.items() if error and error.code() != exists}

    refused = refusals({name: wanted_config(name, live) for name in names})
    # A managed cluster may allow only its own message size and retention.
    again = [name for name, error in refused.items() if error.code() in _REFUSED_CONFIG]
    for name in again:
        log.warning("%s takes the broker's defaults: %s", name, refused.pop(name).str())
    return refused | refusals({name: {"cleanup.policy": "delete"} for name in again})


def _milliseconds(hours: float) -> str:
    return str(round(hours * 3_600_000))


def _apply_retention(cluster: Cluster, live: LiveSettings, layout: Layout) -> None:
    resources = []
    for name, config in layout.configs.items():
        hours = retention_hours(name, live)
        if hours and config.get("retention.ms") != _milliseconds(hours):
            entry = ConfigEntry(
                "retention.ms", _milliseconds(hours), incremental_operation=AlterConfigOpType.SET
            )
            topic = cluster.kafka.topic(name)
            resources.append(ConfigResource("topic", topic, incremental_configs=[entry]))
    futures = cluster.admin.incremental_alter_configs(resources) if resources else {}
    for resource, future in futures.items():
        if error := _error_of(future):
            log.warning("%s keeps the retention that it has: %s", resource.name, error.str())


def _error_of(future: Any) -> KafkaError | None:
    try:
        future.result()
    except KafkaException as failure:
        error: KafkaError = failure.args[0]
        return error
    return None
