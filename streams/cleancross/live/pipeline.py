"""Running roles side by side in one process.

If one fails, all stop. If the topics change under them, all start again from what Kafka and the
store then hold, just as a new process would.
"""

import logging
import threading
import time
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import replace

from cleancross.errors import BrokerUnavailable, CleancrossError, SettingsError
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.diagnosis import obstacles
from cleancross.live.kafka.producer import Stopped
from cleancross.live.kafka.progress import PROCESSOR, ROLES, SEQUENCER, SINK, Progress
from cleancross.live.kafka.topics import (
    Layout,
    TopicsChanged,
    ensure_topics,
    existing_topics,
    read_layout,
)
from cleancross.live.monitoring import metrics
from cleancross.live.settings import LiveSettings

log = logging.getLogger(__name__)

_LOOK_EVERY, _LOOK_FOR_IDLE_EVERY = 2, 0.2
_STOP_WITHIN_SECONDS = 20
_RECREATED_WITHIN_SECONDS = 10

Roles = Mapping[str, Callable[[], None]]


def usable_topics(cluster: Cluster, live: LiveSettings, roles: Collection[str]) -> Layout:
    layout = ensure_topics(cluster, live)
    for obstacle in obstacles(cluster, layout, roles):
        raise SettingsError(f"{obstacle.what}: {obstacle.found}. {obstacle.fix}")
    return layout


def run_pipeline(
    context: Context, names: Collection[str], roles_for: Callable[[Context], Roles]
) -> None:
    """Returns when `context.stop` is set, or with `until_idle` when no work is left."""
    layout: Layout | None = context.layout
    while layout is not None:
        # Its own stop event keeps a thread that is slow to end from joining the next round.
        cluster = Cluster(context.cluster.kafka)
        current = replace(context, cluster=cluster, layout=layout, stop=threading.Event())
        try:
            roles = roles_for(current)
            context.troubles.pop("starting", None)
            _run_roles(current, roles, context.stop)
            return
        except CleancrossError as failure:
            # A producer is the first to meet a deleted topic or a lowered size limit.
            if not (isinstance(failure, TopicsChanged) or _has_changed(current)):
                raise
            log.warning("%s; the roles start again", failure)
        context.troubles["starting"] = "the topics have changed"
        layout = _await_topics(context, names)


def _has_changed(context: Context) -> bool:
    with suppress(BrokerUnavailable):
        return existing_topics(context.cluster) != context.layout
    return False


def _await_topics(context: Context, names: Collection[str]) -> Layout | None:
    """Whoever deleted a topic gets a moment to create it again, before we try to."""
    create_at, said = time.monotonic() + _RECREATED_WITHIN_SECONDS, ""
    while not context.stop.wait(0.5):
        for role in list(context.beats):
            context.beat(role)
        try:
            cluster = Cluster(context.cluster.kafka)
            if time.monotonic() > create_at or read_layout(cluster, configs=False):
                return usable_topics(cluster, context.live, names)
        except BrokerUnavailable as trouble:
            if said != (said := str(trouble)):
                log.warning("%s. The pipeline waits", trouble)
    return None


def _run_roles(context: Context, roles: Roles, ending: threading.Event) -> None:
    failures: list[BaseException] = []

    def guarded(role: Callable[[], None]) -> None:
        try:
            role()
        except Stopped:
            pass
        except BaseException as failure:
            failures.append(failure)
        finally:
            context.stop.set()

    threads = [
        threading.Thread(target=guarded, args=[role], name=name, daemon=True)
        for name, role in roles.items()
    ]
    for thread in threads:
        thread.start()
    watch = threading.Thread(
        target=guarded, args=[lambda: _watch(context, roles.keys())], name="watch", daemon=True
    )
    watch.start()
    try:
        while not (context.stop.wait(0.1) or ending.is_set()):
            pass
    finally:
        context.stop.set()
        deadline = time.monotonic() + _STOP_WITHIN_SECONDS
        for thread in threads:
            thread.join(max(0, deadline - time.monotonic()))
            if thread.is_alive():
                log.warning("the %s was still busy; its work will be done again", thread.name)
    if failures:
        raise failures[0]


def _watch(context: Context, roles: Collection[str]) -> None:
    # A rejudge request can be answered only if every role that it passes through runs.
    await_archive = {SEQUENCER, PROCESSOR, SINK} <= set(roles)
    idle_at: Progress | None = None
    layout_read_at = time.monotonic()
    while not context.stop.wait(_LOOK_FOR_IDLE_EVERY if context.until_idle else _LOOK_EVERY):
        try:
            if time.monotonic() - layout_read_at >= _LOOK_EVERY:
                layout_read_at = time.monotonic()
                context.require_same_topics()
            progress = Progress.read(context.cluster, context.layout)
        except BrokerUnavailable as trouble:
            if "kafka" not in context.troubles:
                log.warning("%s. Nothing is lost; the pipeline waits", trouble)
            context.troubles["kafka"] = str(trouble)
            continue
        if context.troubles.pop("kafka", None):
            log.info("Kafka is back")
        for role in ROLES:
            for topic, lag in progress.lag(role).items() if role in roles else ():
                metrics.LAG.labels(role, context.cluster.kafka.topic(topic)).set(lag)
        if context.until_idle and progress.is_idle(roles, await_archive=await_archive):
            # The offsets are not read at one instant, so it takes two equal looks.
            if idle_at == progress:
                return
            idle_at = progress
