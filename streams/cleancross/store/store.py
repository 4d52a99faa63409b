"""One interface to both kinds of store. Every write can be repeated without harm."""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from datetime import date
from typing import Any, Self

from cleancross.model.changes import Changes
from cleancross.model.findings import PassCount
from cleancross.model.records import Batch
from cleancross.model.times import DAY, HOUR
from cleancross.rules.rulebook import Rulebook
from cleancross.store import change_rows, event_rows, quote_rows
from cleancross.store.backend import Backend, Columns
from cleancross.store.retention import expire_quotes
from cleancross.store.sql import bind


class Store:
    """Safe to share between threads. `StoreUnavailable` from a call means: try it again later."""

    def __init__(self, backend: Backend, quote_retention_days: float | None = None) -> None:
        self._backend = backend
        self._retention = quote_retention_days
        self._next_expiry = 0
        self._rulebooks: set[str] = set()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._backend.close()

    @property
    def name(self) -> str:
        """The folder, or the URL without its user and password."""
        return self._backend.name

    def query(self, sql: str, /, **parameters: object) -> list[dict[str, Any]]:
        """Run one statement, with `%(name)s` for each parameter.

        A DateTime64(9) comes back as integer nanoseconds; pass one in as `Nanos`. Other times are
        aware datetimes, a Date is a date, a Decimal a Decimal, and an Array a list. A String is
        text, or bytes if it is not UTF-8: `raw_bytes` gives the exact bytes of either.
        """
        columns = self.query_columns(sql, **parameters)
        return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]

    def query_columns(self, sql: str, /, **parameters: object) -> dict[str, list[Any]]:
        """Like `query`, column by column. It is empty if there are no rows."""
        return self._backend.run(bind(sql, parameters))

    def column(self, sql: str, /, **parameters: object) -> list[Any]:
        """The values of a query that selects one column."""
        return next(iter(self.query_columns(sql, **parameters).values()), [])

    def insert(self, table: str, columns: Columns) -> None:
        """Columns of equal length, holding the types that `query` gives."""
        lengths = {len(values) for values in columns.values()}
        if len(lengths) > 1:
            raise ValueError(f"the columns for {table} differ in length")
        if any(lengths):
            self._backend.insert(table, columns)

    def insert_rows(self, table: str, rows: Sequence[Mapping[str, Any]]) -> None:
        if rows:
            self.insert(table, {name: [row[name] for row in rows] for name in rows[0]})

    def write_batch(self, batch: Batch, arrival: int, rulebook: Rulebook) -> None:
        """Archive a batch's events and quotes, numbered from `arrival` on. Not its rejects."""
        self.write_batches([(batch, arrival)], rulebook)

    def write_batches(self, batches: Sequence[tuple[Batch, int]], rulebook: Rulebook) -> None:
        """Many batches, each with its first arrival number, in one insert a table."""
        now = time.time_ns()
        self._expire_quotes_if_due(now)
        self.write_rulebook(rulebook)
        events, activity = event_rows.rows_of(batches, rulebook, now)
        quotes = quote_rows.QuoteRows(batches)
        # Activity first: retention goes by it, so it must know of every quote that is stored.
        self.insert_rows("feed_activity", activity + quotes.activity(now))
        self.insert_rows("events", events)
        for columns in quotes.by_day():
            self.insert("quotes", columns)

    def write_rulebook(self, rulebook: Rulebook) -> None:
        """So that a finding can be reproduced when the settings of its day are long gone."""
        if rulebook.overrides and rulebook.version not in self._rulebooks:
            overrides = json.dumps(rulebook.overrides)
            self.insert("rulebooks", {"version": [rulebook.version], "overrides": [overrides]})
            self._rulebooks.add(rulebook.version)

    def write_changes(self, changes: Changes, version: int, origin: str) -> None:
        """Of a finding, the highest version stands. Counts add up once for each origin and version.

        Versions are nanosecond clock readings, or rise like them.
        """
        self.write_many_changes([(changes, version, origin)])

    def write_many_changes(self, steps: Iterable[tuple[Changes, int, str]]) -> None:
        """Many changes, each with its version and origin, in one insert a table."""
        for table, rows in change_rows.rows_of(steps, time.time_ns()).items():
            self.insert_rows(table, rows)

    def replace_passes(
        self, option_class: str, day: date, totals: Iterable[PassCount], version: int
    ) -> None:
        """Put a recount of a whole class and day in place of its counts up to `version`."""
        self.insert_rows("order_passes", change_rows.total_rows(option_class, day, totals, version))

    def _expire_quotes_if_due(self, now: int) -> None:
        if self._retention is not None and now >= self._next_expiry:
            expire_quotes(self._backend, now - int(self._retention * DAY), now)
            self._next_expiry = now + HOUR
