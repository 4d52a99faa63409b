"""The state of a live pipeline: lag from Kafka, and feeds and counts from the store."""

from typing import Any

from cleancross.errors import BrokerUnavailable
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.progress import NOTIFIER, ROLES, SINK, Progress
from cleancross.live.kafka.topics import read_layout
from cleancross.model.times import format_time
from cleancross.store import Store

Rows = list[dict[str, Any]]

_FEEDS = """
SELECT feed, class, max(last_ts) AS last_event, max(stored_at) AS stored FROM feed_activity
GROUP BY feed, class ORDER BY feed, class
"""
_COUNTS = """
SELECT source, read, accepted, duplicate, rejected, reconciles FROM reconciliation ORDER BY source
"""
_HEALTH = """
SELECT raised_at, severity, condition, subject, reason FROM current_health_alerts
WHERE status = 'raised' ORDER BY raised_at
"""


def lag(cluster: Cluster) -> Rows:
    layout = read_layout(cluster)
    if layout is None:
        raise BrokerUnavailable(
            f"Kafka at {cluster.kafka.servers} has no pipeline under the prefix "
            f"{cluster.kafka.prefix!r}; `cleancross run` creates one"
        )
    progress = Progress.read(cluster, layout)
    return [
        {"role": role, "topic": cluster.kafka.topic(topic), "lag": messages}
        for role in ROLES
        if role != NOTIFIER or progress.committed[role]
        for topic, messages in progress.lag(role).items()
        if role != SINK or progress.committed[role] or messages
    ]


def stored_state(store: Store) -> dict[str, Rows]:
    return {
        "feeds": _with_times(store.query(_FEEDS), "last_event", "stored"),
        "reconciliation": store.query(_COUNTS),
        "health": _with_times(store.query(_HEALTH), "raised_at"),
    }


def _with_times(rows: Rows, *names: str) -> Rows:
    return [row | {name: format_time(row[name]) for name in names} for row in rows]
