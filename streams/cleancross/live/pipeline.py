"""Running roles side by side in one process. If one fails, all stop."""

import logging
import threading
import time
from collections.abc import Callable, Collection, Mapping

from cleancross.errors import BrokerUnavailable, CleancrossError
from cleancross.live.context import Context
from cleancross.live.kafka.producer import Stopped
from cleancross.live.kafka.progress import PROCESSOR, ROLES, SEQUENCER, SINK, Progress
from cleancross.live.kafka.topics import read_layout
from cleancross.live.monitoring import metrics

log = logging.getLogger(__name__)

_LOOK_EVERY, _LOOK_FOR_IDLE_EVERY = 2, 0.2
_STOP_WITHIN_SECONDS = 20


def run_roles(context: Context, roles: Mapping[str, Callable[[], None]]) -> None:
    """Returns when `context.stop` is set, or with `until_idle` when no work is left."""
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
        context.stop.wait()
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
            progress = Progress.read(context.cluster, context.layout)
            if time.monotonic() - layout_read_at > 5 * _LOOK_EVERY:
                layout_read_at = time.monotonic()
                _follow_layout(context)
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


def _follow_layout(context: Context) -> None:
    """Partitions added to an input topic must not go unread."""
    layout = read_layout(context.cluster)
    if layout is None or layout == context.layout:
        return
    if layout.partitions != context.layout.partitions:
        raise CleancrossError("the tape's partition count was changed, which moves every class")
    log.warning("a topic's partition count has changed")
    context.layout = layout
