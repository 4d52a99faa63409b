"""Files into the archive. A file is known by its digest, so loading it again adds nothing."""

import json
import time
from collections import Counter
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Protocol, Self

from cleancross.model.changes import Changes
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Reject, Tally
from cleancross.rules.rulebook import Rulebook
from cleancross.store.sql import raw_bytes
from cleancross.store.store import Store

_ROWS_AN_INSERT = 500_000
_RECORD_WEIGHT = 25  # a record takes the memory of about this many quotes
# Each file has arrival numbers set aside for it, far more than it can hold records.
_NUMBERS_A_BYTE, _SPARE_NUMBERS = 64, 2**20

# A file whose quotes the retention setting has dropped is loaded again when it is given again.
_KNOWN = """
SELECT digest, source, arrival, judged_by, finished AND NOT arrayExists(
    first -> first >= arrival AND first < arrival + read,
    (SELECT groupArray(a.arrival) FROM feed_activity AS a FINAL
     JOIN (SELECT * FROM quote_expiries FINAL) AS e USING trading_day
     WHERE trading_day IN (SELECT trading_day FROM quote_expiries)
       AND a.type IN ('nbbo', 'book') AND a.stored_at <= e.expired_at)) AS finished
FROM current_loads WHERE digest IN %(digests)s
"""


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

    def add(self, batch: Batch) -> None:
        if not self.known:
            self.loader.add(batch, self.arrival + self.count)
        self.count += len(batch.records) + batch.quote_count


class Loader:
    """Writes one group of batches in the background while the next is read."""

    def __init__(self, store: Store, policy: Policy, rulebook: Rulebook) -> None:
        self._store, self._rulebook = store, rulebook
        self._judged_by = json.dumps({"policy": policy.recorded, "rulebook": rulebook.version})
        self.loads: list[Load] = []
        self._waiting: list[tuple[Batch, int]] = []
        self._weight = 0
        self._writer = ThreadPoolExecutor(1, "archive")
        self._writing: Future[list[Reject]] | None = None
        self.set_aside: list[Reject] = []  # records that the store could not take

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._writer.shutdown()

    def begin(self, files: Sequence[File]) -> list[Load]:
        """Arrival numbers are recorded first, so a repeat after an interruption uses the same."""
        digests = _numbered([file.digest() for file in files])
        known = {row["digest"]: row for row in self._store.query(_KNOWN, digests=digests)}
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
    def nothing_new(self) -> bool:
        """The store holds these files already, judged in the same way."""
        return all(load.known and load.judged_by == self._judged_by for load in self.loads)

    def add(self, batch: Batch, arrival: int) -> None:
        # A copy, because whoever reads the batch next may sort its lists.
        self._waiting.append((Batch(list(batch.records), list(batch.quotes)), arrival))
        self._weight += batch.quote_count + _RECORD_WEIGHT * len(batch.records)
        if self._weight >= _ROWS_AN_INSERT:
            self._hand_over()

    def flush(self) -> None:
        self._hand_over()
        self._wait()

    def finish(self, tallies: Sequence[Tally]) -> None:
        """Call it last, with a tally for each load."""
        counted = list(zip(self.loads, tallies, strict=True))
        self._store.write_many_changes(
            (Changes(tallies={load.name: tally}), load.arrival, load.digest)
            for load, tally in counted
            if not load.known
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
            self.set_aside += writing.result()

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
                "judged_by": self._judged_by,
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
