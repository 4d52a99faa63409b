"""Where the store stands against Kafka, and what it hands over when the two have parted.

The store records its own progress, so after a loss or a restore the sink reads the tape again from
there. When the tape is not the one that filled the store, the archive seeds the new engines.
"""

import logging
import time
from collections.abc import Iterable, Iterator

import msgspec
from msgspec.structs import replace

from cleancross.errors import SettingsError
from cleancross.live.context import Context
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import SINK
from cleancross.live.kafka.tape import Bookmark, Handover, Loss, Notice, encode
from cleancross.live.kafka.topics import (
    INPUTS,
    RESULTS,
    RULINGS,
    TAPE,
    existing_topics,
    partition_of,
    same_topic,
)
from cleancross.model.records import Gap
from cleancross.model.times import DAY, SECOND
from cleancross.store import Store, pipeline_state
from cleancross.store.archive.seeds import newest_by_class, seed_of

log = logging.getLogger(__name__)

_CLOCKS_DIFFER = 60 * SECOND  # ours and the broker's


class StoreProgress(msgspec.Struct, kw_only=True):
    """What the store holds of one tape partition."""

    cluster_id: str
    prefix: str
    partition: int
    partitions: int
    topic_ids: dict[str, str]
    offsets: dict[str, int]  # the next to read, of the tape and of the results
    answered_to: int = 0  # earlier results were read before, and their requests answered
    last_frame: int = -1
    frame_at: int = 0
    # Both are None after release 0.1, until the next frame or result.
    bookmark: Bookmark | None = Bookmark()
    result_at: int | None = 0
    drained: bool = False  # `run --until-idle` left nothing unread or unjudged
    version: int = 0

    @property
    def place(self) -> tuple[str, str]:
        return self.cluster_id, self.prefix

    @property
    def tape(self) -> tuple[object, ...]:
        return *self.place, self.topic_ids.get(TAPE), self.partitions


def read_progress(store: Store) -> list[StoreProgress]:
    bodies = pipeline_state.read_progress(store)
    return [msgspec.json.decode(body, type=StoreProgress) for body in bodies]


def write_progress(store: Store, rows: list[StoreProgress], after: int = 0) -> None:
    version = max([time.time_ns(), after + 1, *(row.version + 1 for row in rows)])
    bodies = [msgspec.json.encode(replace(row, version=version)) for row in rows]
    keyed = zip(rows, bodies, strict=True)
    pipeline_state.write_progress(store, [(*r.place, r.partition, b, version) for r, b in keyed])
    for row in rows:
        row.version = version


def reconcile(context: Context, store: Store, outbox: Outbox) -> dict[int, StoreProgress]:
    """Each partition's progress on the topics as they are now."""
    cluster, layout = context.cluster, context.layout
    slots = [(name, n) for n in range(layout.partitions) for name in (TAPE, RESULTS)]
    # Kafka first: another sink writes its progress before it commits.
    committed = {slot: offset for slot, (offset, _) in cluster.committed(SINK, slots).items()}
    stored, here = read_progress(store), (layout.cluster_id, cluster.kafka.prefix)
    own = {row.partition: row for row in stored if row.place == here}
    latest = max(stored, key=lambda row: row.version, default=None)
    # The rows of the pipeline that wrote last, if that is not this one.
    earlier = [row for row in stored if latest and row.tape == latest.tape]
    if (
        latest
        and latest.place == here
        and same_topic(latest.topic_ids.get(TAPE), layout.ids.get(TAPE))
    ):
        if latest.partitions != layout.partitions:
            raise SettingsError(
                f"{cluster.kafka.topic(TAPE)} had {latest.partitions} partitions and now has "
                f"{layout.partitions}, which moves every class. Use a new --prefix instead"
            )
        earlier = []
    counted = {} if stored else pipeline_state.last_results(store)
    upgraded = bool(committed) and any(name.startswith(f"{here[1]}{TAPE}[") for name in counted)
    progress = {}
    for number in range(layout.partitions):
        row = _on_these_topics(context, number, own.get(number))
        if upgraded:
            row = _after_upgrade(cluster, row, committed, counted)
        row.answered_to = max(row.answered_to, committed.get((RESULTS, number), 0))
        progress[number] = row
    if earlier or (counted and not upgraded):
        _take_over(context, store, outbox, earlier)
    if earlier or any(_differs(row, own.get(number)) for number, row in progress.items()):
        write_progress(store, list(progress.values()), latest.version if latest else 0)
    behind = {s: progress[s[1]].offsets[s[0]] for s in slots}
    if behind := {s: offset for s, offset in behind.items() if offset < committed.get(s, 0)}:
        log.info("the store lacks some of what Kafka has delivered to it, and is refilled")
        cluster.commit_now(SINK, behind)  # so that `--until-idle` and `status` see the lag
    return progress


def _differs(row: StoreProgress, stored: StoreProgress | None) -> bool:
    return stored is None or row.topic_ids != stored.topic_ids


def _on_these_topics(context: Context, number: int, row: StoreProgress | None) -> StoreProgress:
    layout = context.layout
    ids = {name: layout.ids.get(name, "") for name in (TAPE, RESULTS)}
    if row is None or row.partitions != layout.partitions:
        return StoreProgress(
            cluster_id=layout.cluster_id,
            prefix=context.cluster.kafka.prefix,
            partition=number,
            partitions=layout.partitions,
            topic_ids=ids,
            offsets={TAPE: 0, RESULTS: 0},
        )
    kept = {name for name in ids if same_topic(row.topic_ids.get(name), ids[name])}
    return replace(
        row,
        topic_ids=row.topic_ids | ids,
        offsets={name: row.offsets[name] if name in kept else 0 for name in ids},
        last_frame=row.last_frame if TAPE in kept else -1,
        answered_to=row.answered_to if RESULTS in kept else 0,
    )


def _after_upgrade(
    cluster: Cluster,
    row: StoreProgress,
    committed: dict[tuple[str, int], int],
    counted: dict[str, int],
) -> StoreProgress:
    """Release 0.1 kept its progress only in Kafka, and the store may be an older backup."""
    since = counted.get(f"{row.prefix}{TAPE}[{row.partition}]", 0) - _CLOCKS_DIFFER
    offsets = {}
    for name in (TAPE, RESULTS):
        slot = (name, row.partition)
        offsets[name] = min(committed.get(slot, 0), cluster.offset_at(slot, max(since, 0)))
    return replace(
        row, offsets=offsets, last_frame=offsets[TAPE] - 1, bookmark=None, result_at=None
    )


def _take_over(
    context: Context, store: Store, outbox: Outbox, earlier: list[StoreProgress]
) -> None:
    """`earlier` is empty if release 0.1 filled the store."""
    log.info("the store was filled from another tape; its orders and open trades carry over")
    newest, now = newest_by_class(store, time.time_ns() + DAY), time.time_ns()
    marks = {row.partition: row.bookmark for row in earlier if row.bookmark}
    unread = _unread_feeds(context, earlier)
    drained = bool(earlier) and all(row.drained for row in earlier)
    origin = f"the earlier topics {earlier[0].prefix}*" if earlier else "the topics of release 0.1"
    notice = Notice("input_lost", "store", f"{origin} may not have been read to their end")
    for number in range(context.layout.partitions):
        ends = {}
        for name, ts in newest.items():
            if partition_of(name, context.layout.partitions) == number:
                mark = marks.get(partition_of(name, earlier[0].partitions)) if earlier else None
                ends[name] = mark if mark and mark.watermark else Bookmark(watermark=ts)
        for name, mark in ends.items():
            # The last frames may have been stored without their findings.
            unjudged = (
                mark.watermark - context.policy.futures_window,
                max(mark.watermark, newest[name]),
            )
            handover = _seeding(context, store, name, mark.watermark, None if drained else unjudged)
            outbox.send(RULINGS, encode(handover), partition=number)
        # A partition with no class so far may still have lost the first events of one.
        known = [m for m in ends.values() or marks.values() if m.watermark] or [Bookmark()]
        losses = []
        for feed in unread:
            since = min(mark.first_unread(feed) for mark in known)
            losses.append(Loss(Gap(feed, since, max(since, now), "its topic was replaced"), notice))
        gaps = _gaps_of(store, ends)
        if gaps or losses:
            outbox.send(
                RULINGS, encode(Handover(seeds=[], gaps=gaps, losses=losses)), partition=number
            )
    outbox.flush()


def _unread_feeds(context: Context, earlier: list[StoreProgress]) -> list[str]:
    """The inputs of the earlier pipeline that may have held events which the store lacks."""
    if not earlier or any(row.bookmark is None for row in earlier):
        return list(INPUTS)
    layout, (cluster_id, prefix) = context.layout, earlier[0].place
    ids = {name: value for row in earlier for name, value in row.topic_ids.items()}
    if earlier[0].place == (layout.cluster_id, context.cluster.kafka.prefix):
        return [name for name in INPUTS if not same_topic(ids.get(name), layout.ids.get(name))]
    positions = {
        n: at for row in earlier if row.bookmark for n, at in row.bookmark.positions.items()
    }
    old = Cluster(context.cluster.kafka.model_copy(update={"prefix": prefix}))
    there = existing_topics(old, INPUTS, configs=False) if cluster_id == layout.cluster_id else None
    unread = []
    for name in INPUTS:
        if there and name in there.counts and same_topic(ids.get(name), there.ids.get(name)):
            slots = [(name, number) for number in range(there.counts[name])]
            ends = old.offsets(slots)
            lost = any(end > positions.get(f"{name}:{n}", 0) for (_, n), end in ends.items())
        else:
            lost = not all(row.drained for row in earlier)
        unread += [name] * lost
    return unread


def refill(
    context: Context, store: Store, progress: StoreProgress, missed: list[Gap]
) -> Iterator[Handover]:
    """For an engine that has missed these spans. It is left with only the gaps of the archive."""
    newest = newest_by_class(store, time.time_ns() + DAY)
    classes = [c for c in newest if partition_of(c, progress.partitions) == progress.partition]
    unjudged = (min(gap.since for gap in missed), max(gap.until for gap in missed))
    for name in classes:
        up_to = (progress.bookmark and progress.bookmark.watermark) or newest[name]
        yield _seeding(context, store, name, up_to, unjudged)
    own = (progress.partition, progress.partitions)
    lacking = [each.gap for each in pipeline_state.stored_gaps(store) if each[1:] == own]
    filled = [replace(gap, until=gap.since - 1) for gap in missed]
    yield Handover(seeds=[], gaps=[*filled, *lacking, *_gaps_of(store, classes)])


def _seeding(
    context: Context, store: Store, option_class: str, up_to: int, unjudged: tuple[int, int] | None
) -> Handover:
    context.beat(SINK)
    seed = seed_of(
        store, option_class, max(up_to, 7 * DAY), context.live.look_back.days, context.policy
    )
    span = (option_class, max(unjudged[0], 0), unjudged[1]) if unjudged else None
    return Handover(seeds=[replace(seed, up_to=up_to, unjudged=span)])


def _gaps_of(store: Store, classes: Iterable[str]) -> list[Gap]:
    return [each.gap for each in pipeline_state.stored_gaps(store) if any(map(each.holds, classes))]
