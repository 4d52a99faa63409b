"""Files into the archive, and which of its classes and days they bear on.

A file is known by its digest, so loading it again adds nothing.
"""

import time
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from datetime import date, timedelta
from statistics import median_low
from typing import Protocol, Self

import numpy as np
from numpy.typing import NDArray

from cleancross.engine.clock import LookBack
from cleancross.model.changes import Changes
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Tally
from cleancross.model.series import parse_series
from cleancross.model.times import FOREVER, day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.rulebook import Rulebook
from cleancross.store import archive
from cleancross.store.change_rows import judged_by
from cleancross.store.pipeline_state import last_results
from cleancross.store.sql import Nanos, literal, raw_bytes
from cleancross.store.store import Refused, Store

_ROWS_AN_INSERT = 500_000
_RECORD_WEIGHT = 25  # a record takes the memory of about this many quotes
# Each file has arrival numbers set aside for it, far more than it can hold records.
_NUMBERS_A_BYTE, _SPARE_NUMBERS = 64, 2**20

# A file whose quotes the retention setting has dropped is loaded again when it is given again.
_KNOWN = """
SELECT digest, source, arrival, judged_by,
    finished AND judged_by != %(not_whole)s AND NOT arrayExists(
    first -> first >= arrival AND first < arrival + read,
    (SELECT groupArray(a.arrival) FROM feed_activity AS a FINAL
     JOIN (SELECT * FROM quote_expiries FINAL) AS e USING trading_day
     WHERE trading_day IN (SELECT trading_day FROM quote_expiries)
       AND a.type IN ('nbbo', 'book') AND a.stored_at <= e.expired_at)) AS finished
FROM current_loads WHERE digest IN %(digests)s
"""
_WITH_SUBJECTS = "type IN ('cross', 'futures', 'order')"
_SHARED = f"""
SELECT class FROM feed_activity GROUP BY class
HAVING countIf({{own}}) > 0 AND countIf({_WITH_SUBJECTS}) > 0 AND class IN (
    SELECT class FROM feed_activity WHERE trading_day >= %(first)s AND NOT ({{own}})
    UNION ALL SELECT class FROM findings WHERE trading_day >= %(first)s
    UNION ALL SELECT class FROM alerts WHERE trading_day >= %(first)s
    UNION ALL SELECT class FROM order_passes WHERE trading_day >= %(first)s
    UNION ALL SELECT class FROM events WHERE trading_day < %(first)s AND (
        gtc OR type = 'listing' OR type IN ('position_list', 'cross') AND ts >= %(remembered)s))
"""
# `catalogue.reads_quotes` in SQL, erring towards true.
_MAY_READ_QUOTES = "post_only OR JSONHas(body, 'handling') AND position(body, 'slide') = 0"
_NOT_WHOLE = "in part"  # as `judged_by`, for a file some of which was left to the pipeline


def _among(ranges: Iterable[tuple[int, int]]) -> str:
    """SQL for arrival numbers in any of these ranges, each a first number and a count."""
    ordered = sorted(ranges)
    firsts = literal([0, *(first for first, _ in ordered)])
    ends = literal([0, *(first + count for first, count in ordered)])
    return f"arrival < {ends}[indexOf({firsts}, roundDown(toUInt64(arrival), {firsts}))]"


class PipelineDays:
    """The classes and days that a live pipeline on this store still holds in memory.

    It numbers their alerts and counts their passes, and would not see what a second writer did.
    """

    def __init__(self, store: Store) -> None:
        self._store = store
        self.classes: set[str] = set()
        self.since = self.until = 0
        self._not_loaded = "0"
        if not last_results(store):
            return
        loads = store.query_columns(
            f"SELECT arrival, if(finished, read, bytes * {_NUMBERS_A_BYTE}) FROM current_loads"
        )
        self._not_loaded = f"NOT ({_among(zip(*loads.values(), strict=True))})"
        latest = store.column(
            f"SELECT trading_day FROM feed_activity WHERE {self._not_loaded} "
            "ORDER BY arrival DESC LIMIT 99"
        )
        if not latest:
            return
        # The median, since a late or misdated event does not move the pipeline's day.
        today = median_low(latest)
        first = today - timedelta(LookBack().days - 1)
        self.since, self.until = (
            day_start(first),
            day_end(max(day for day in latest if (day - today).days < 7)),
        )
        self.classes = set(
            store.column(
                f"SELECT DISTINCT class FROM feed_activity WHERE {self._not_loaded} "
                "AND trading_day >= %(first)s",
                first=first,
            )
        )

    def hold(self, option_class: str, ts: int) -> bool:
        return option_class in self.classes and self.since <= ts <= self.until

    def ever_judged(self, option_class: str, day: date) -> bool:
        sql = "SELECT 1 FROM feed_activity WHERE class = %(c)s AND trading_day = %(day)s"
        return bool(
            self._store.query(f"{sql} AND {self._not_loaded} LIMIT 1", c=option_class, day=day)
        )

    def others_of(self, batch: Batch, rulebook: Rulebook) -> Iterator[tuple[Batch, int]]:
        """Runs of the events that are not the pipeline's, each with its position in the batch."""
        if not self.classes:
            yield batch, 0
            return
        held = [self.hold(rulebook.class_of(r.event), r.event.ts) for r in batch.records]
        for start, end in _runs_outside(np.array(held, np.bool_)):
            yield Batch(batch.records[start:end]), start
        position = len(batch.records)
        for quotes in batch.quotes:
            theirs = [parse_series(s).option_class in self.classes for s in quotes.symbols]
            in_time = (quotes.ts >= self.since) & (quotes.ts <= self.until)
            for start, end in _runs_outside(np.array(theirs, np.bool_)[quotes.series] & in_time):
                yield Batch(quotes=[quotes.take(slice(start, end))]), position + start
            position += len(quotes)


def _runs_outside(held: NDArray[np.bool_]) -> list[list[int]]:
    edges = np.flatnonzero(np.diff(held, prepend=True, append=True))
    runs: list[list[int]] = edges.reshape(-1, 2).tolist()
    return runs


class File(Protocol):
    name: str
    description: str
    size: int

    def digest(self) -> str: ...


@dataclass(eq=False)
class Load:
    loader: "Loader"
    digest: str
    given_name: str
    name: str  # under which it was first loaded
    description: str
    size: int
    arrival: int
    known: bool  # the store already holds all of it
    judged_by: str
    count: int = 0
    left_out: int = 0  # events that are the live pipeline's to store

    def add(self, batch: Batch) -> None:
        size = len(batch.records) + batch.quote_count
        if not self.known:
            self.left_out += size - self.loader.add(batch, self.arrival + self.count)
        self.count += size

    def stored_part(self, tally: Tally) -> Tally:
        accepted = min(tally.accepted, self.left_out)
        duplicate = min(tally.duplicate, self.left_out - accepted)
        rest = (tally.accepted - accepted, tally.duplicate - duplicate, tally.rejected)
        return Tally(tally.read - accepted - duplicate, *rest)


class Loader:
    """Writes one group of batches in the background while the next is read."""

    def __init__(self, store: Store, policy: Policy, rulebook: Rulebook) -> None:
        self._store, self._rulebook = store, rulebook
        self.judged_by = judged_by(policy, rulebook.version)
        self.loads: list[Load] = []
        self.pipeline_days = PipelineDays(store)
        self._waiting: list[tuple[Batch, int]] = []
        self._weight = 0
        self._writer = ThreadPoolExecutor(1, "archive")
        self._writing: Future[Refused] | None = None
        self.refused: Refused = []

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.shutdown()

    def begin(self, files: Sequence[File]) -> list[Load]:
        """Arrival numbers are recorded first, so a repeat after an interruption uses the same."""
        digests = _numbered([file.digest() for file in files])
        rows = self._store.query(_KNOWN, digests=digests, not_whole=_NOT_WHOLE)
        known = {row["digest"]: row for row in rows}
        (taken,) = self._store.query(
            "SELECT max(arrival + bytes * %(each)s) AS arrival FROM loads", each=_NUMBERS_A_BYTE
        )
        free = max(time.time_ns(), taken["arrival"] + _SPARE_NUMBERS)
        for file, digest in zip(files, digests, strict=True):
            row = known.get(digest, {"source": file.name, "arrival": free})
            about = (digest, file.name, row["source"], file.description, file.size, row["arrival"])
            state = (bool(row.get("finished")), row.get("judged_by", ""))
            self.loads.append(Load(self, *about, *state))
            free += file.size * _NUMBERS_A_BYTE + _SPARE_NUMBERS
        self._record([(load, 0) for load in self.loads if load.digest not in known], False)
        return self.loads

    @property
    def judged_otherwise(self) -> list[Load]:
        """Files that were loaded before, under another policy or rulebook."""
        return [load for load in self.loads if load.known and load.judged_by != self.judged_by]

    @property
    def nothing_new(self) -> bool:
        """The store holds these files already, judged in the same way."""
        return all(load.known for load in self.loads) and not self.judged_otherwise

    def add(self, batch: Batch, arrival: int) -> int:
        """Returns how many of its events will be stored."""
        count = 0
        for part, position in self.pipeline_days.others_of(batch, self._rulebook):
            # A copy, because whoever reads the batch next may sort its lists.
            self._waiting.append((Batch(list(part.records), list(part.quotes)), arrival + position))
            self._weight += part.quote_count + _RECORD_WEIGHT * len(part.records)
            count += part.quote_count + len(part.records)
        if self._weight >= _ROWS_AN_INSERT:
            self._hand_over()
        return count

    def flush(self) -> None:
        self._hand_over()
        self._wait()

    def finish(self, tallies: Sequence[Tally]) -> None:
        """Call it last, with a tally for each load."""
        counted = list(zip(self.loads, tallies, strict=True))
        self._store.write_many_changes(
            (Changes(tallies={load.name: load.stored_part(tally)}), load.arrival, load.digest)
            for load, tally in counted
            if not load.known and load.stored_part(tally).read
        )
        self._record([(load, tally.read) for load, tally in counted], True)

    def _hand_over(self) -> None:
        self._wait()
        batches, self._waiting, self._weight = self._waiting, [], 0
        if batches:
            self._writing = self._writer.submit(self._store.write_batches, batches, self._rulebook)

    def _wait(self) -> None:
        if self._writing:
            writing, self._writing = self._writing, None
            self.refused += writing.result()

    def _record(self, loads: list[tuple[Load, int]], finished: bool) -> None:
        rows = [
            {
                "digest": load.digest,
                "source": raw_bytes(load.name),
                "description": raw_bytes(load.description),
                "bytes": load.size,
                "arrival": load.arrival,
                "read": read,
                "finished": finished,
                "judged_by": _NOT_WHOLE if load.left_out else self.judged_by,
                "stored_at": time.time_ns(),
            }
            for load, read in loads
        ]
        self._store.insert_rows("loads", rows)


def _numbered(digests: list[str]) -> list[str]:
    """A second copy of a file in one run is a load of its own, so that its records are counted."""
    copies: Counter[str] = Counter()
    names = []
    for digest in digests:
        copies[digest] += 1
        names.append(digest if copies[digest] == 1 else f"{digest}/{copies[digest]}")
    return names


class Reach:
    """Which of a store's classes and days some loads bear on."""

    def __init__(self, store: Store, loads: Sequence[Load], policy: Policy) -> None:
        self._store = store
        self._own = _among((load.arrival, load.count) for load in loads)
        self._needs = catalogue.needs_of_checks(catalogue.ALL_CHECKS, policy)

    def shared_classes(self) -> set[str]:
        """Those in which these loads and the rest of the store can bear on each other."""
        (first,) = self._store.column(
            f"SELECT min(trading_day) FROM feed_activity WHERE {self._own}"
        )
        remembered = Nanos(max(day_start(first) - self._needs.furthest_back, 0))
        shared = _SHARED.format(own=self._own)
        return set(self._store.column(shared, first=first, remembered=remembered))

    def left_by_corrections(self) -> list[tuple[str, date]]:
        """The classes and days from which a correction has moved a trade of these loads."""
        days = f"trading_day IN (SELECT trading_day FROM feed_activity WHERE {self._own})"
        return archive.left_by_corrections(self._store, f"{days} AND {self._own}")

    def own_days(self, option_class: str) -> list[date]:
        return self._store.column(
            f"SELECT DISTINCT trading_day FROM feed_activity WHERE class = %(c)s AND {self._own} "
            "ORDER BY trading_day",
            c=option_class,
        )

    def days(self, option_class: str) -> list[date]:
        """With later days that see these facts, and earlier ones whose gtc orders were open."""
        own_days = self.own_days(option_class)
        if not own_days:
            return []
        events = f"FROM events WHERE class = {literal(option_class)}"
        gtc = f"type = 'order' AND (venue, id) IN (SELECT venue, id {events} AND gtc)"
        newest = self._store.query(
            f"SELECT type, kind, {gtc} AS lasts, max(ts) AS last {events} "
            f"AND trading_day IN %(days)s AND {self._own} GROUP BY type, kind, lasts",
            days=own_days,
        )
        reaches = trading_day(max((self._read_until(**row) for row in newest), default=0))
        with_subjects = self._store.column(
            "SELECT DISTINCT trading_day FROM feed_activity "
            f"WHERE class = %(c)s AND {_WITH_SUBJECTS}",
            c=option_class,
        )
        opened = self._store.column(
            f"SELECT DISTINCT arrayJoin(groupUniqArrayIf(trading_day, gtc)) {events} AND {gtc} "
            f"GROUP BY venue, id HAVING countIf({self._own}) > 0 "
            f"OR (max(trading_day) >= %(first)s OR argMax(may_rest, (ts, arrival))) "
            f"AND countIf({_MAY_READ_QUOTES}) > 0",
            first=own_days[0],
        )
        later = [day for day in with_subjects if own_days[0] < day <= reaches]
        earlier = [day for day in opened if day < own_days[-1]]
        return sorted({*own_days, *later, *earlier}.intersection(with_subjects))

    def _read_until(self, type: str, kind: str, lasts: bool, last: int) -> int:
        """The last moment at which a check may read an event of this sort, at time `last`."""
        if lasts or type == "listing":
            return FOREVER
        if type == "position_list":
            return last + self._needs.lists_back
        return last + (self._needs.crosses_back.get(kind, 0) if type == "cross" else 0)
