"""What the store needs of a ClickHouse, embedded or remote."""

import re
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from numpy.typing import NDArray

from cleancross.errors import CleancrossError, StoreUnavailable

C = TypeVar("C")

MAX_QUERY_BYTES = 64 * 2**20
# ClickHouse's codes for trouble that passes: timeouts, overload, a full disk, a shutdown.
_PASSING_TROUBLE = {159, 202, 203, 209, 210, 236, 241, 242, 243, 252, 319, 394, 425, 999}


class StoreError(CleancrossError):
    """The store refuses the work, and trying again will not help."""


@dataclass(frozen=True, slots=True)
class Coded:
    """A LowCardinality(String) column as positions in a list of distinct values."""

    codes: NDArray[Any]
    values: Sequence[str]

    def __len__(self) -> int:
        return len(self.codes)


# All the columns of one insert are plain sequences, or all are arrays and `Coded`.
Column = Sequence[Any] | NDArray[Any] | Coded
Columns = Mapping[str, Column]


class Backend(Protocol):
    name: str  # safe to show: it holds no password
    database: str

    def run(self, sql: str, *, in_database: bool = True) -> dict[str, list[Any]]:
        """The result, column by column."""

    def insert(self, table: str, columns: Columns) -> None: ...

    def close(self) -> None: ...


def refusal(store: str, code: int, message: str) -> CleancrossError:
    """ClickHouse's exception as one line."""
    cause = re.sub(r"^(Code: \d+\. )?(DB::\w*Exception: )*", "", message.strip())
    cause = " ".join(cause.partition("Stack trace")[0].split())[:500]
    if code in _PASSING_TROUBLE:
        return StoreUnavailable(f"the store {store} cannot work just now: {cause}")
    return StoreError(f"the store {store} refused a statement: {cause}")


class Pool(Generic[C]):
    """A connection serves one thread at a time, so that a page never waits behind an insert."""

    def __init__(self, connect: Callable[[], C], disconnect: Callable[[C], None]) -> None:
        self._connect = connect
        self._disconnect = disconnect
        self._idle: list[C] = []
        self._lent = 0
        self._closed = False
        self._changed = threading.Condition()

    @contextmanager
    def borrow(self) -> Iterator[C]:
        with self._changed:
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

    def close(self) -> None:
        """Waits for the statements that are running."""
        with self._changed:
            self._closed = True
            self._changed.wait_for(lambda: not self._lent)
            while self._idle:
                self._disconnect(self._idle.pop())
