"""Whether a Kafka set-up is fit to go live, and the fix where it is not. Nothing is changed."""

import shlex
from collections.abc import Collection, Iterator
from typing import Any, Literal, NamedTuple

from confluent_kafka import KafkaError

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.progress import NOTIFIER, PROCESSOR, SEQUENCER, SINK
from cleancross.live.kafka.topics import (
    ALERTS,
    CHECKPOINTS,
    DEAD_LETTERS,
    INPUTS,
    INTERNAL,
    OUTPUTS,
    REROUTED,
    RESULTS,
    RULINGS,
    SMALLEST_LIMIT,
    STOCK_LIMIT,
    TAPE,
    TOPICS,
    UNDELIVERED,
    Layout,
    create_topics,
    describe_topics,
    existing_topics,
    partition_of,
    partitions_for_new_topics,
    retention_hours,
    wanted_config,
)
from cleancross.live.settings import LiveSettings

Level = Literal["ok", "warning", "problem"]

_READS = {
    SEQUENCER: (*INPUTS, REROUTED, RULINGS, TAPE),
    PROCESSOR: (TAPE, CHECKPOINTS),
    SINK: (TAPE, RESULTS),
    NOTIFIER: (ALERTS, UNDELIVERED),
}
_WRITES = {
    SEQUENCER: (TAPE, REROUTED),
    PROCESSOR: (CHECKPOINTS, RESULTS, *OUTPUTS),
    SINK: (RULINGS, RESULTS, ALERTS, DEAD_LETTERS),
    NOTIFIER: (UNDELIVERED, ALERTS, RESULTS),
}
_HOUR_MS = 3_600_000
_SHORTEST_HOURS, _LONG_WEEKEND_HOURS = 24, 96


class Diagnosis(NamedTuple):
    what: str
    level: Level
    found: str
    fix: str = ""


def topics_for(roles: Collection[str]) -> tuple[str, ...]:
    return (*TOPICS, UNDELIVERED) if NOTIFIER in roles else TOPICS


def obstacles(cluster: Cluster, layout: Layout, roles: Collection[str]) -> Iterator[Diagnosis]:
    """What these roles cannot work with. `run` stops at the first."""
    for name, topic in describe_topics(cluster, layout.counts, rights=True).items():
        if not isinstance(topic, KafkaError):
            yield from _topic_obstacles(cluster.kafka.topic(name), name, topic, layout, roles)
    yield from _group_obstacles(cluster, roles)


def examine(cluster: Cluster, live: LiveSettings, roles: Collection[str]) -> Iterator[Diagnosis]:
    layout, brokers = existing_topics(cluster, topics_for(roles)), len(cluster.metadata().brokers)
    yield Diagnosis("kafka", "ok", f"cluster {layout.cluster_id} has {brokers} broker(s)")
    if brokers < 3:
        fix = "For production, use three brokers and set [live] replication_factor = 3"
        yield Diagnosis("kafka", "warning", "the loss of one broker would stop or lose input", fix)
    partitions = partitions_for_new_topics(layout, live)
    if partitions > 1 and partition_of("SPX", partitions) == partition_of("VIX", partitions):
        found = f"with {partitions} partitions, SPX and VIX share one, and so one core"
        yield Diagnosis("kafka", "warning", found, "If both are busy, use 6 partitions")
    described = describe_topics(cluster, topics_for(roles), rights=True)
    missing = [
        name
        for name, topic in described.items()
        if isinstance(topic, KafkaError) and topic.code() == KafkaError.UNKNOWN_TOPIC_OR_PART
    ]
    refused = create_topics(cluster, live, missing, partitions, validate_only=True)
    for name, topic in described.items():
        what = cluster.kafka.topic(name)
        if name in refused:
            found = f"is missing, and `run` could not create it: {refused[name].str()}"
            fix = "Have it created; `cleancross doctor --topics` prints the commands"
            yield Diagnosis(what, "problem", found, fix)
        elif name in missing:
            yield Diagnosis(what, "ok", "is missing, and `run` will create it")
        elif isinstance(topic, KafkaError):
            fix = "Grant Describe, Read and Write on it, and have it created if it is missing"
            yield Diagnosis(what, "problem", "this user may not see it", fix)
        else:
            faults = [
                *_topic_obstacles(what, name, topic, layout, roles),
                *_replication_faults(what, topic, layout.configs[name], live, brokers),
                *_other_faults(what, name, topic, layout, live),
            ]
            yield from faults or [Diagnosis(what, "ok", _summary(name, topic, layout))]
    groups = list(_group_obstacles(cluster, roles))
    yield from groups or [Diagnosis("consumer groups", "ok", "this user may read them")]


def creation_commands(
    prefix: str, servers: str, names: Collection[str], partitions: int, live: LiveSettings
) -> Iterator[str]:
    for name in names:
        words = ["kafka-topics.sh", "--bootstrap-server", servers, "--create"]
        words += ["--topic", prefix + name]
        words += ["--partitions", str(1 if name == UNDELIVERED else partitions)]
        if live.replication_factor:
            words += ["--replication-factor", str(live.replication_factor)]
        for key, value in wanted_config(name, live).items():
            words += ["--config", f"{key}={value}"]
        yield shlex.join(words)


def _lacks(described: Any, operation: str) -> bool:
    """A broker that does not report rights is given the benefit of the doubt."""
    granted = {each.name for each in described.authorized_operations or ()}
    return bool(granted) and not granted & {operation, "ALL"}


def _topic_obstacles(
    what: str, name: str, topic: Any, layout: Layout, roles: Collection[str]
) -> Iterator[Diagnosis]:
    config, count = layout.configs.get(name, {}), len(topic.partitions)
    if name in INTERNAL and count != (tape := layout.counts.get(TAPE, count)):
        found = f"has {count} partitions and the tape {tape}"
        yield Diagnosis(what, "problem", found, "Make them equal, or use a new --prefix")
    if name not in OUTPUTS and "compact" in config.get("cleanup.policy", ""):
        found = "is compacted, which would keep only the last record of each class"
        yield Diagnosis(what, "problem", found, "Set its cleanup.policy to delete")
    if (limit := layout.limits.get(name, STOCK_LIMIT)) < SMALLEST_LIMIT:
        fix = f"Set its max.message.bytes to {STOCK_LIMIT}"
        yield Diagnosis(what, "problem", f"takes messages of only {limit:,} bytes", fix)
    replicas = min(len(partition.replicas) for partition in topic.partitions)
    if replicas < (needed := int(config.get("min.insync.replicas", 1))):
        found = f"has {replicas} replica(s) and min.insync.replicas={needed}, so writes may fail"
        yield Diagnosis(what, "problem", found, "Add replicas, or lower min.insync.replicas")
    for operation, needs in (("READ", _READS), ("WRITE", _WRITES)):
        if any(name in needs[role] for role in roles) and _lacks(topic, operation):
            found = f"this user may not {operation.lower()} it"
            yield Diagnosis(what, "problem", found, f"Grant {operation.capitalize()} on the topic")


def _group_obstacles(cluster: Cluster, roles: Collection[str]) -> Iterator[Diagnosis]:
    groups = [*roles, *(f"{role}-workers" for role in roles if role != NOTIFIER)]
    futures = cluster.admin.describe_consumer_groups(
        list(map(cluster.kafka.group, sorted(groups))),
        include_authorized_operations=True,
        request_timeout=max(30, cluster.kafka.timeout_seconds),
    )
    for group, future in futures.items():
        found = cluster.answer(future, None)
        denied = isinstance(found, KafkaError) and found.code() == found.GROUP_AUTHORIZATION_FAILED
        if denied or (not isinstance(found, KafkaError) and _lacks(found, "READ")):
            fix = f"Grant Read on the consumer groups with the prefix {cluster.kafka.prefix!r}"
            yield Diagnosis(f"group {group}", "problem", "this user may not read it", fix)


def _replication_faults(
    what: str, topic: Any, config: dict[str, str], live: LiveSettings, brokers: int
) -> Iterator[Diagnosis]:
    replicas = min(len(partition.replicas) for partition in topic.partitions)
    if replicas < (wanted := live.replication_factor or min(3, brokers)):
        level: Level = "problem" if live.replication_factor or replicas == 1 else "warning"
        fix = f"Raise it to {wanted} with kafka-reassign-partitions.sh"
        yield Diagnosis(what, level, f"has a replication factor of {replicas}", fix)
    if replicas >= 3 and config.get("min.insync.replicas") == "1":
        found = "may acknowledge a message that only one broker has"
        yield Diagnosis(what, "warning", found, "Set its min.insync.replicas to 2")
    if replicas > 1 and config.get("unclean.leader.election.enable") == "true":
        found = "may lose acknowledged messages when a broker fails"
        yield Diagnosis(what, "problem", found, "Set its unclean.leader.election.enable to false")
    if short := [each.id for each in topic.partitions if len(each.isr) < len(each.replicas)]:
        found = f"partitions {short} have replicas that are out of sync"
        yield Diagnosis(what, "warning", found, "Check that every broker is up")


def _other_faults(
    what: str, name: str, topic: Any, layout: Layout, live: LiveSettings
) -> Iterator[Diagnosis]:
    if name in INPUTS and layout.counts[name] != (tape := partitions_for_new_topics(layout, live)):
        found = f"has {layout.counts[name]} partitions and the tape {tape}, which is slower"
        yield Diagnosis(what, "warning", found, "Give both the same count")
    if not (config := layout.configs[name]):
        found = "this user may not read its configuration, so a 1 MiB limit is assumed"
        yield Diagnosis(what, "warning", found, "Grant DescribeConfigs on the topic")
        return
    if name in OUTPUTS and "compact" in config.get("cleanup.policy", ""):
        found = "is compacted, so its readers may miss all but the last message of each class"
        yield Diagnosis(what, "problem", found, "Set its cleanup.policy to delete")
    if SMALLEST_LIMIT <= layout.limits[name] < 1_000_000 and name not in INTERNAL:
        found = f"takes messages of only {layout.limits[name]:,} bytes"
        yield Diagnosis(what, "warning", found, f"Set its max.message.bytes to {STOCK_LIMIT}")
    hours, asked = _hours(config), retention_hours(name, live)
    fix = f"Set its retention.ms to {wanted_config(name, live)['retention.ms']}"
    if asked and round(hours, 3) < round(asked, 3) and _lacks(topic, "ALTER_CONFIGS"):
        found = f"keeps messages for {hours:g} hours, and this user may not make that {asked:g}"
        yield Diagnosis(what, "problem", found, fix)
    elif not asked and hours < _LONG_WEEKEND_HOURS:
        found = f"keeps messages for only {hours:g} hours; a longer outage loses them"
        yield Diagnosis(what, "problem" if hours < _SHORTEST_HOURS else "warning", found, fix)
    if int(config.get("retention.bytes", -1)) >= 0:
        found = f"drops messages, read or not, beyond {int(config['retention.bytes']):,} bytes"
        yield Diagnosis(what, "warning", found, "Set its retention.bytes to -1")
    if name == CHECKPOINTS and _lacks(topic, "DELETE") and hours == float("inf"):
        found = "will grow without end, since this user may not delete old checkpoints"
        yield Diagnosis(
            what, "warning", found, "Grant Delete on it, or give it a month's retention"
        )


def _hours(config: dict[str, str]) -> float:
    milliseconds = int(config.get("retention.ms", -1))
    return milliseconds / _HOUR_MS if milliseconds >= 0 else float("inf")


def _summary(name: str, topic: Any, layout: Layout) -> str:
    hours = _hours(layout.configs[name])
    kept = "for ever" if hours == float("inf") else f"{hours:g} hours"
    return (
        f"{layout.counts[name]} partition(s), {len(topic.partitions[0].replicas)} replica(s), "
        f"messages up to {layout.limits[name]:,} bytes, kept {kept}"
    )
