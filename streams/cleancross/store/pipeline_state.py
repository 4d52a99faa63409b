"""What the store knows of the live pipeline: how far it has got, and which spans it lacks."""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

from cleancross.model.partitioning import partition_of
from cleancross.model.records import Gap
from cleancross.store.store import Store


class StoredGap(NamedTuple):
    gap: Gap
    partition: int
    partitions: int

    def holds(self, option_class: str) -> bool:
        return partition_of(option_class, self.partitions) == self.partition


def stored_gaps(store: Store) -> list[StoredGap]:
    rows = store.query("SELECT * FROM gaps FINAL WHERE until >= since ORDER BY since, feed")
    return [
        StoredGap(
            Gap(r["feed"], r["since"], r["until"], r["cause"]), r["partition"], r["partitions"]
        )
        for r in rows
    ]


def gaps_of(store: Store, option_class: str) -> list[Gap]:
    return [each.gap for each in stored_gaps(store) if each.holds(option_class)]


def write_gaps(
    store: Store, gaps: Iterable[Gap], partition: int, partitions: int, version: int
) -> None:
    """Of gaps with the same feed and start, the last stands."""
    latest = {(gap.feed, gap.since): gap for gap in gaps}
    rows = [StoredGap(gap, partition, partitions) for gap in latest.values()]
    if any(gap.until < gap.since for gap in latest.values()):
        # A gap recorded under an earlier partition count has no other way to be filled.
        rows += [
            each._replace(gap=filled)
            for each in stored_gaps(store)
            if each.partitions != partitions
            and (filled := latest.get((each.gap.feed, each.gap.since)))
            and filled.until < filled.since
        ]
    store.insert_rows(
        "gaps",
        [
            {"feed": gap.feed, "since": gap.since, "until": gap.until, "cause": gap.cause}
            | {"partition": number, "partitions": count, "version": version}
            for gap, number, count in rows
        ],
    )


def read_progress(store: Store) -> list[str]:
    """The JSON of every partition's progress, under any prefix and cluster."""
    return store.column("SELECT body FROM sink_progress FINAL")


def write_progress(store: Store, rows: Sequence[tuple[str, str, int, bytes, int]]) -> None:
    names = ("cluster_id", "prefix", "partition", "body", "version")
    store.insert_rows("sink_progress", [dict(zip(names, row, strict=True)) for row in rows])


def last_results(store: Store) -> dict[str, int]:
    """By tape partition, as `prefix.tape[0]`: the wall time of the last frame that was counted.

    It is the only trace of its progress that release 0.1 left in the store.
    """
    rows = store.query(
        "SELECT origin, max(version) AS at FROM tallies "
        "WHERE match(origin, 'tape\\\\[[0-9]+\\\\]$') GROUP BY origin"
    )
    return {row["origin"]: row["at"] for row in rows}
