"""The state of a live pipeline: lag from Kafka, and feeds, counts and gaps from the store.

An embedded store serves one process, so while `run` holds it, `run` answers through files there.
"""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from cleancross.errors import BrokerUnavailable, CleancrossError, StoreUnavailable
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.progress import NOTIFIER, ROLES, SINK, Progress
from cleancross.live.kafka.topics import Layout, read_layout
from cleancross.model.times import format_time
from cleancross.settings import Settings
from cleancross.store import Store, open_store
from cleancross.store.pipeline_state import stored_gaps
from cleancross.store.settings import location_of

Rows = list[dict[str, Any]]

_OPEN, _ASKED, _ANSWER = "cleancross.relay", "cleancross.asked", "cleancross.status"
_WAIT_SECONDS = 10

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


def pipeline_layout(cluster: Cluster) -> Layout:
    layout = read_layout(cluster)
    if layout is None:
        raise BrokerUnavailable(
            f"Kafka at {cluster.kafka.servers} has no pipeline under the prefix "
            f"{cluster.kafka.prefix!r}; `cleancross run` creates one"
        )
    return layout


def lag(cluster: Cluster, progress: Progress) -> Rows:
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
        "gaps": _gaps(store),
        "health": _with_times(store.query(_HEALTH), "raised_at"),
    }


def _gaps(store: Store) -> Rows:
    """One loss often touches several partitions, and is then one row."""
    gaps = sorted((each.gap for each in stored_gaps(store)), key=lambda gap: (gap.since, gap.until))
    return [
        {
            "id": f"{gap.feed}@{gap.since}",
            "feed": gap.feed,
            "since": format_time(gap.since) if gap.since else "",
            "until": format_time(gap.until),
            "cause": gap.cause,
        }
        for gap in {(gap.feed, gap.since): gap for gap in gaps}.values()
    ]


def _with_times(rows: Rows, *names: str) -> Rows:
    return [row | {name: format_time(row[name]) for name in names} for row in rows]


def read_state(target: str | None, settings: Settings) -> dict[str, Rows]:
    try:
        with open_store(target, settings, create=False) as store:
            return stored_state(store)
    except StoreUnavailable:
        if relayed := _ask_holder(Path(location_of(target, settings)).expanduser()):
            return relayed
        raise


@contextmanager
def answering(store: Store, folder: Path) -> Iterator[None]:
    done = threading.Event()

    def answer() -> None:
        while not done.wait(0.2):
            # Should this fail, the asker times out and reports the lock.
            with suppress(OSError, CleancrossError):
                if (folder / _ASKED).exists():
                    (folder / _ASKED).write_text(json.dumps(stored_state(store)))
                    (folder / _ASKED).replace(folder / _ANSWER)

    (folder / _OPEN).touch()
    thread = threading.Thread(target=answer, name="status", daemon=True)
    thread.start()
    try:
        yield
    finally:
        (folder / _OPEN).unlink(missing_ok=True)
        done.set()
        thread.join(_WAIT_SECONDS)


def _ask_holder(folder: Path) -> dict[str, Rows] | None:
    """None if no pipeline answers."""
    deadline = time.monotonic() + _WAIT_SECONDS
    with suppress(OSError, ValueError):
        if (folder / _OPEN).exists():
            (folder / _ASKED).touch()
            while time.monotonic() < deadline:
                if not (folder / _ASKED).exists():
                    state: dict[str, Rows] = json.loads((folder / _ANSWER).read_text())
                    return state
                time.sleep(0.05)
    return None
