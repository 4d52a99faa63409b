"""What the store needs of a ClickHouse, embedded or remote."""

import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import date
from typing import Any, Generic, Protocol, TypeVar

from numpy.typing import NDArray

from cleancross.errors import CleancrossError, StoreUnavailable
from cleancross.model.coded import Coded

C = TypeVar("C")

MAX_QUERY_BYTES = 64 * 2**20
INSERT_SETTINGS = {
    # A server's profile may otherwise acknowledge an insert that it has only queued.
    "async_insert": 0,
    # Looking for repeats within each insert would triple its cost. The views hide them anyway.
    "optimize_on_insert": 0,
    # The search indexes are built when parts merge. Until then a part is small enough to scan.
    "materialize_skip_indexes_on_insert": 0,
    # Misdated events may fall on any number of days and years.
    "max_partitions_per_insert_block": 0,
}
LAST_DATE = date(2149, 6, 6)  # that ClickHouse's Date holds. Later days are filed under it

# ClickHouse's error codes for timeouts, overload, a shutdown, and a disk that is full or failing.
_PASSING_TROUBLE = {75, 76, 94, 159, 202, 203, 209, 210, 236, 241, 242, 243, 252, 319, 394, 425}
_PASSING_TROUBLE |= {999}
_NO_ROOM = re.compile("No space left on device|Disk quota exceeded")
# Its codes for a value that cannot be parsed, is out of range or too long, or breaks a constraint.
_BAD_VALUES = {6, 27, 38, 41, 69, 70, 72, 117, 128, 131, 321, 349, 407, 469}


class StoreError(CleancrossError):
    """The store refuses the work, and trying again will not help."""


class ValueRefused(StoreError):
    """The store refuses some value in the work, and may take the rest without it."""


Column = Sequence[Any] | NDArray[Any] | Coded[Any]
Columns = Mapping[str, Column]


def row_count(columns: Columns) -> int:
    return len(next(iter(columns.values()), ()))


class Backend(Protocol):
    name: str  # safe to show: it holds no password
    database: str

    def run(self, sql: str, *, in_database: bool = True) -> dict[str, list[Any]]:
        """The result, column by column."""

    def insert(self, table: str, columns: Columns) -> None:
        """Returns only once the rows are written."""

    def close(self) -> None: ...


def refusal(store: str, code: int, message: str) -> CleancrossError:
    """ClickHouse's exception as one line."""
    cause = re.sub(r"^(Code: \d+\. )?(DB::\w*Exception: )*", "", message.strip())
    cause = " ".join(cause.partition("Stack trace")[0].split())[:500]
    if code in _PASSING_TROUBLE or _NO_ROOM.search(cause):
        return StoreUnavailable(f"the store {store} cannot work just now: {cause}")
    kind = ValueRefused if code in _BAD_VALUES else StoreError
    return kind(f"the store {store} refused a statement: {cause}")


class Pool(Generic[C]):
    """A connection serves one thread at a time, so that a page never waits behind an insert."""

    def __init__(self, connect: Callable[[], C], disconnect: Callable[[C], None]) -> None:
        self._connect = connect
        self._disconnect = disconnect
        self._idle: list[C] = []
        self._lent = 0
        self._closed = self._paused = False
        self._changed = threading.Condition()

    @contextmanager
    def borrow(self) -> Iterator[C]:
        with self._changed:
            self._changed.wait_for(lambda: not self._paused)
            if self._closed:
                raise StoreError("the store is closed")
            self._lent += 1
            connection = self._idle.pop() if self._idle else None
        try:
            if connection is None:
                connection = self._connect()
            yield connection
        finally:
            with self._changed:
                if connection is not None:
                    self._idle.append(connection)
                self._lent -= 1
                self._changed.notify_all()

    @contextmanager
    def paused(self) -> Iterator[None]:
        """Waits for the statements that are running, and holds back new ones meanwhile."""
        try:
            with self._changed:
                self._paused = True
                self._changed.wait_for(lambda: not self._lent)
            yield
        finally:
            with self._changed:
                self._paused = False
                self._changed.notify_all()

    def close(self) -> None:
        """Waits for the statements that are running."""
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._lent)
            while self._idle:
                self._disconnect(self._idle.pop())
