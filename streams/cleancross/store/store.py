"""One interface to both kinds of store. Every write can be repeated without harm."""

import json
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from itertools import accumulate, count, repeat, starmap
from typing import Any, Self, TypeVar

import numpy as np

from cleancross.errors import CleancrossError
from cleancross.model.changes import Changes
from cleancross.model.findings import PassCount
from cleancross.model.records import Batch, OrderRecords, Place, Record, Reject, Tally
from cleancross.model.times import DAY, HOUR
from cleancross.rules.rulebook import Rulebook
from cleancross.store import change_rows, event_rows, quote_rows
from cleancross.store.backend import Backend, Columns, ValueRefused
from cleancross.store.event_rows import EventRows, Row
from cleancross.store.retention import expire_quotes
from cleancross.store.sql import bind, raw_bytes

T = TypeVar("T")
_Stamped = tuple[Any, int, str]  # a value, with its version and origin
_Numbered = tuple[T, int, int]  # with its arrival number, and the first of its batch
Refused = list[tuple[Record, Reject]]
_DOING = "storing it"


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

    def write_batch(self, batch: Batch, arrival: int, rulebook: Rulebook) -> Refused:
        """Archive a batch's events and quotes, numbered from `arrival` on. Not its rejects."""
        return self.write_batches([(batch, arrival)], rulebook)

    def write_batches(self, batches: Sequence[tuple[Batch, int]], rulebook: Rulebook) -> Refused:
        """Many batches, each with its first arrival number, in one insert a table.

        Returns the records that could not be stored. They are stored and counted as rejects.
        """
        now = time.time_ns()
        self._expire_quotes_if_due(now)
        self.write_rulebook(rulebook)
        quotes = quote_rows.QuoteRows(batches)
        activity = quotes.activity(now)

        faults = self._write_events(batches, rulebook, activity, now)
        # Retention goes by the activity, so that must know of every quote that is stored.
        self.insert_rows("feed_activity", activity)
        self.insert("quotes", quotes.columns)
        refused, steps = [], []
        for (record, arrival, _), fault in faults:
            reject = Reject.of_fault(record.place, record.raw or record.body, _DOING, fault)
            refused.append((record, reject))
            moved = {record.place.source: Tally(accepted=-1, rejected=1)}
            steps.append((Changes(rejects=[reject], tallies=moved), arrival, "set aside"))
        self.write_many_changes(steps)
        return refused

    def _write_events(
        self,
        batches: Sequence[tuple[Batch, int]],
        rulebook: Rulebook,
        activity: list[Row],
        now: int,
    ) -> list[tuple[_Numbered[Record], Exception]]:
        """Adds to the `activity`, and returns the records that could not be stored."""
        records: list[_Numbered[Record]] = []
        runs: list[_Numbered[OrderRecords]] = []
        # Records take a batch's first numbers, then orders, and quotes the rest.
        for batch, first in batches:
            records += zip(batch.records, count(first), repeat(first))
            starts = accumulate(map(len, batch.orders), initial=first + len(batch.records))
            runs += zip(batch.orders, starts, repeat(first))

        def write(some: Sequence[_Numbered[Record]], orders: Sequence[Any] = ()) -> None:
            parts = list(starmap(EventRows.of_orders, orders))
            if some:
                own, arrivals, firsts = zip(*some, strict=True)
                numbers = np.array(arrivals, np.int64), np.array(firsts, np.int64)
                parts.append(EventRows.of_records(own, *numbers, rulebook))
            rows = EventRows.joined(parts)
            columns = rows.columns()
            seconds = event_rows.activity_rows(columns, rows.batches, now)
            self.insert("events", columns)
            activity.extend(seconds)

        if runs and not _write_what_fits([runs], lambda whole: write(records, whole[0])):
            return []
        for run, start, first in runs:
            records += [(run[row], start + row, first) for row in range(len(run))]
        return _write_what_fits(records, write)

    def write_rulebook(self, rulebook: Rulebook) -> None:
        """So that a finding can be reproduced when the settings of its day are long gone."""
        if rulebook.overrides and rulebook.version not in self._rulebooks:
            overrides = json.dumps(rulebook.overrides)
            self.insert("rulebooks", {"version": [rulebook.version], "overrides": [overrides]})
            self._rulebooks.add(rulebook.version)

    def write_changes(
        self, changes: Changes, version: int, origin: str, judged_by: str = ""
    ) -> list[Reject]:
        """Of a finding, the highest version stands. Counts add up once for each origin and version.

        Versions are nanosecond clock readings, or rise like them. Passes on orders are
        stored with `judged_by` (see `change_rows.judged_by`), as findings are with their policy.
        """
        return self.write_many_changes([(changes, version, origin)], judged_by)

    def write_many_changes(
        self, steps: Iterable[tuple[Changes, int, str]], judged_by: str = ""
    ) -> list[Reject]:
        """Many changes, each with its version and origin, in one insert a table.

        Returns a reject for each finding or alert that could not be stored, and stores that.
        """
        steps, now = list(steps), time.time_ns()
        set_aside: list[Reject] = []

        def write(table: str, row_of: Callable[[Any], Row], values: list[_Stamped]) -> None:
            def insert(some: Sequence[_Stamped]) -> None:
                rows = [row_of(value) | {"version": v, "stored_at": now} for value, v, _ in some]
                self.insert_rows(table, rows)

            for (value, version, origin), fault in _write_what_fits(values, insert):
                place, raw = Place(origin, version), raw_bytes(repr(value))
                set_aside.append(Reject.of_fault(place, raw, _DOING, fault))
                if table == "findings":
                    stand_in = change_rows.stand_in(value, set_aside[-1].reason)
                    _write_what_fits([(stand_in, version, origin)], insert)

        # In this order, an alert is never seen before its findings.
        for table, row_of, field in (
            ("findings", change_rows.finding_row, "findings"),
            ("alerts", change_rows.alert_row, "alerts"),
            ("health_alerts", change_rows.health_row, "health"),
        ):
            write(table, row_of, [(each, v, o) for c, v, o in steps for each in getattr(c, field)])
        rejects = [reject for changes, _, _ in steps for reject in changes.rejects] + set_aside
        self.insert_rows("rejects", [change_rows.reject_row(reject, now) for reject in rejects])
        for table, rows in change_rows.count_rows(steps, judged_by, now).items():
            self.insert_rows(table, rows)
        return set_aside

    def replace_passes(
        self,
        option_class: str,
        day: date,
        totals: Iterable[PassCount],
        version: int,
        judged_by: str = "",
    ) -> None:
        """Put a recount of a whole class and day in place of its counts up to `version`."""
        rows = change_rows.total_rows(option_class, day, totals, version, judged_by)
        self.insert_rows("order_passes", rows)

    def _expire_quotes_if_due(self, now: int) -> None:
        if self._retention is not None and now >= self._next_expiry:
            expire_quotes(self._backend, now - int(self._retention * DAY), now)
            self._next_expiry = now + HOUR


def _write_what_fits(
    values: Sequence[T], write: Callable[[Sequence[T]], None]
) -> list[tuple[T, Exception]]:
    """Halves the values until each one that cannot be written is alone, and returns those."""
    try:
        if values:
            write(values)
    except Exception as fault:
        outage = isinstance(fault, CleancrossError | MemoryError)
        if outage and not isinstance(fault, ValueRefused):
            raise
        if len(values) == 1:
            return [(values[0], fault)]
    else:
        return []
    half = len(values) // 2
    return _write_what_fits(values[:half], write) + _write_what_fits(values[half:], write)
