"""The orders about which there is nothing to say, in columns: a row for each event.

Nearly all orders pass and are never read again, and objects for them would cost most of the time
and memory. Each row links to its order's previous event and to its first. An order that needs more
than that is taken out as an `OrderFile`, and may be put back when it has gone quiet.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from cleancross.engine.order_file import (
    Life,
    OrderFile,
    OrderKey,
    Passes,
    Shelf,
    Waiting,
    has_ended,
    lasts_until,
)
from cleancross.model.coded import Coded, Numbering
from cleancross.model.order_columns import Orders, order_of
from cleancross.model.orders import Order
from cleancross.model.quotes import Flags, Int32s
from cleancross.model.records import Record
from cleancross.model.times import day_start, trading_day

Rows = NDArray[np.integer[Any]]
NO_ROW = -1
# In the column `passed`. A higher code stands for the checks that the order has passed.
_TAKEN_OUT, _WAITING = -1, 0
_NO_ROWS = np.empty(0, np.int64)


class Records(Protocol):
    def __getitem__(self, index: int, /) -> Record: ...


@dataclass
class Contents:
    """A table without the rows that no order needs any more."""

    orders: Orders
    previous: Int32s
    first: Int32s
    passed: Coded[Passes | None]  # None while the event waits for the clock
    last: Int32s  # the rows that are their order's latest
    recent: Int32s
    # For each row that waits: the records that it came with, and its place among them.
    records: list[Records]
    indexes: list[int]

    @property
    def waiting(self) -> list[Record]:
        return [records[index] for records, index in zip(self.records, self.indexes, strict=True)]


class OrderTable:
    def __init__(self) -> None:
        self._start_empty(0)

    def _start_empty(self, room: int) -> None:
        self._size = self._size_when_restored = 0
        self._ts, self._price = np.empty((2, room), np.int64)
        self._quantity, self._series, self._terms, self._book = np.empty((4, room), np.int32)
        self._previous, self._first, self._passed = np.empty((3, room), np.int32)
        self._ids = np.empty(room, object)
        self._ended = np.empty(room, np.bool_)
        # While an event waits: the records that it came with, and its place among them.
        self._records, self._index = np.empty(room, object), np.empty(room, np.int32)
        self._all_series: Numbering[str] = Numbering()
        self._all_terms: Numbering[bytes] = Numbering()
        self._all_passes: Numbering[Passes | None] = Numbering([None])
        self._books: Numbering[tuple[str, str]] = Numbering()
        self._last_rows: list[dict[str, int]] = []  # for each book, by order id
        self._recent: Rows = _NO_ROWS  # the events not yet forgotten, as they came
        self._shelves: dict[Shelf, list[OrderFile]] = {}  # as last read, until anything changes

    def __len__(self) -> int:
        """In orders."""
        return sum(map(len, self._last_rows))

    def add(self, orders: Orders, records: Records, indexes: Rows) -> Rows:
        """`orders` are in time order, and came as those `indexes` of the `records`.

        Returns the indexes of the events that are not taken: all those of an order whose events
        repeat or go back in time.
        """
        rows = self._append(orders)
        start, earlier = int(rows[0]), []
        last_rows = Coded(self._book[rows], self._last_rows).tolist()
        for last_row, name, row in zip(last_rows, orders.ids, rows.tolist(), strict=True):
            earlier.append(last_row.get(name, NO_ROW))
            last_row[name] = row
        self._previous[rows] = previous = np.array(earlier, np.int32)
        # Each event's head is its order's first among these. Each pass doubles the reach.
        heads = np.where(previous >= start, previous, rows)
        while not np.array_equal(further := heads[heads - start], heads):
            heads = further
        before = self._previous[heads]
        self._first[rows] = first = np.where(before == NO_ROW, heads, self._first[before])
        self._ids[rows] = self._ids[first]  # one string for all of an order's rows
        doubted = np.unique(heads[self._repeats_or_goes_back(rows)])
        for head in doubted.tolist():
            self._set_last_row(head, self._previous.item(head))
        refused = np.isin(heads, doubted)
        self._passed[rows], self._index[rows] = np.where(refused, _TAKEN_OUT, _WAITING), indexes
        self._records[start : self._size].fill(records)
        self._records[rows[refused]] = None
        self._recent = np.concatenate([self._recent, rows])
        left: Rows = indexes[refused]
        return left

    def due(self, until: int) -> Rows:
        """The waiting events up to that time, in time order."""
        rows = self.still_waiting(self._recent)
        rows = rows[self._ts[rows] <= until]
        return rows[np.argsort(self._ts[rows], kind="stable")]

    def still_waiting(self, rows: Rows) -> Rows:
        return rows.compress(self._passed[rows] == _WAITING)

    def times(self, rows: Rows) -> NDArray[np.int64]:
        return self._ts[rows]

    def orders(self, rows: Rows) -> Orders:
        return Orders(
            self._ids[rows].tolist(),
            self._ts[rows],
            self._price[rows],
            self._quantity[rows],
            Coded(self._series, self._all_series.numbered).take(rows),
            Coded(self._terms, self._all_terms.numbered).take(rows),
        )

    def previous(self, rows: Rows) -> Rows:
        """The event before each. For an order's first, that event itself."""
        previous = self._previous[rows]
        return np.where(previous == NO_ROW, rows, previous)

    def keys(self, rows: Rows) -> list[OrderKey]:
        """Of their orders, each once."""
        books = Coded(self._book[rows], self._books.numbered).tolist()
        named = zip(books, self._ids[rows].tolist(), strict=True)
        return list(dict.fromkeys((*book, name) for book, name in named))

    def mark_passed(self, rows: Rows, passes: Coded[Passes | None], uneventful: Flags) -> Flags:
        """Judge these due events, each order's up to the first in doubt. Returns the orders' firsts
        that have passed.

        `passes` are what each would pass as its order's first, or None if that is in doubt. A later
        event passes if they are what the order has passed already, or if it is `uneventful`.
        """
        codes, first = self._all_passes.codes(passes), self._first[rows]
        enters = first == rows
        self._passed[rows[enters]] = codes[enters]
        passed = self._passed[first]
        sure = (passed > _WAITING) & ((codes == passed) | uneventful)
        if not sure.all():
            # An order's rows rise with time, so all from its earliest in doubt must wait.
            _, order = np.unique(first, return_inverse=True)
            waits_from = np.full(len(rows), self._size)
            np.minimum.at(waits_from, order[~sure], rows[~sure])
            sure = rows < waits_from[order]
        self._passed[rows[sure]] = passed[sure]
        self._records[rows[sure]] = None
        entered: Flags = enters & sure
        return entered

    def take_out(self, key: OrderKey) -> tuple[OrderFile, list[Waiting]] | None:
        """The order as objects, with its events that wait. The table holds it no longer."""
        book = self._books.get(key[:2])
        last = None if book is None else self._last_rows[book].pop(key[2], None)
        if last is None:
            return None
        rows = self._chain(last)
        file, waiting = OrderFile(key, list(map(self._order, rows))), []
        for row, order in zip(rows, file.events, strict=True):
            if (passed := self._all_passes.numbered[self._passed.item(row)]) is None:
                waiting.append(Waiting(order.ts, order, file, self._record(row)))
            elif file.life:
                file.life.last = order
            else:
                first = self._first.item(row)
                file.life = Life(order if first == row else self._order(first), order, passed)
            self._passed[row], self._records[row] = _TAKEN_OUT, None
        self._shelves = {}
        return file, waiting

    def put_back(self, lives: Sequence[Life]) -> None:
        """Orders whose events have all been judged and forgotten, but for their last."""
        changed = np.array([life.first is not life.last for life in lives])
        firsts = [life.first for life in compress(lives, changed)]
        rows = self._append(Orders.of([*firsts, *(life.last for life in lives)]))
        earlier, last = rows[: len(firsts)], rows[len(firsts) :]
        self._previous[rows], self._first[rows] = NO_ROW, rows
        self._first[last[changed]] = earlier
        self._passed[last] = self._all_passes.codes([life.passed for life in lives])
        self._passed[earlier] = self._passed[last[changed]]
        self._note_last_rows(last)

    def on(self, shelf: Shelf) -> list[OrderFile]:
        """Copies, only to be read, of the orders that may have rested there."""
        if shelf not in self._shelves:
            self._shelves[shelf] = list(self._on(shelf))
        return self._shelves[shelf]

    def time_to_keep(self, events: int) -> int:
        """The time after which about so many events are recent; zero if there are no more."""
        recent = self._recent_rows()
        return self._ts.item(recent[-events - 1]) if len(recent) > events else 0

    def forget(self, until: int) -> int:
        """Drop replaced states and ended orders. Returns when the last of those orders ended."""
        if not len(recent := self._recent_rows()):
            return 0
        is_old = (self._ts[recent] <= until) & (self._passed[recent] > _WAITING)
        old, self._recent, self._shelves = recent[is_old], recent[~is_old], {}
        self._previous[old[self._ts[self.previous(old)] < self._ts[old]]] = NO_ROW
        return self._remove(old[self._ended[old]])

    def forget_expired(self, horizon: int) -> int:
        """Drop the orders that do not last until then. Returns the last time that one changed."""
        rows = self._all_last_rows()
        rows = rows[self._ts[rows] < day_start(trading_day(horizon))]
        gtc = self.orders(rows).terms.array(lambda terms: terms.time_in_force == "gtc", np.bool_)
        lasting = [lasts_until(order, horizon) for order in self.orders(rows[gtc])]
        gtc[gtc] = lasting
        self._shelves = {}
        return self._remove(rows[~gtc])

    def contents(self) -> Contents:
        last, recent = self._all_last_rows(), self._recent_rows()
        # With one row more, for NO_ROW to point at.
        needed, reached = np.zeros(self._size + 1, np.bool_), np.concatenate([last, recent])
        needed[NO_ROW] = True
        while len(reached):
            needed[reached] = True
            reached = np.concatenate([self._previous[reached], self._first[reached]])
            reached = reached[~needed[reached]]
        rows = np.flatnonzero(needed[:NO_ROW])
        moved_to = np.full(len(needed), NO_ROW, np.int32)
        moved_to[rows] = np.arange(len(rows))
        waiting = self.still_waiting(recent)
        for row in waiting[waiting < self._size_when_restored].tolist():
            # An event dated far ahead must not keep in memory all that came with it.
            self._records[row], self._index[row] = [self._record(row)], 0
        return Contents(
            self.orders(rows),
            moved_to[self._previous[rows]],
            moved_to[self._first[rows]],
            Coded(self._passed, self._all_passes.numbered).take(rows),
            moved_to[last],
            moved_to[recent],
            self._records[waiting].tolist(),
            self._index[waiting].tolist(),
        )

    def restore(self, contents: Contents, room: int = 0) -> None:
        """Hold only these, with room for as many again and `room` more."""
        self._start_empty(2 * len(contents.orders) + room)
        rows = self._append(contents.orders)
        self._previous[rows], self._first[rows] = contents.previous, contents.first
        self._passed[rows] = self._all_passes.codes(contents.passed)
        self._note_last_rows(contents.last)
        waiting = self.still_waiting(contents.recent)
        self._records[waiting] = np.fromiter(contents.records, object, len(waiting))
        self._index[waiting], self._size_when_restored = contents.indexes, self._size
        self._recent = contents.recent.astype(np.int64)

    def _append(self, orders: Orders) -> Rows:
        """The caller links the new rows. Rows that were known before may have moved."""
        if self._size + len(orders) > len(self._ts):
            self.restore(self.contents(), 4 * len(orders))
        new = slice(self._size, self._size + len(orders))
        self._ts[new], self._price[new] = orders.ts, orders.price
        self._ids[new], self._quantity[new] = orders.ids, orders.quantity
        self._series[new] = self._all_series.codes(orders.series)
        self._terms[new] = self._all_terms.codes(orders.packed_terms)
        self._book[new] = self._books.codes(orders.books)
        self._ended[new] = orders.terms.array(has_ended, np.bool_) | (orders.quantity == 0)
        self._last_rows += [{} for _ in range(len(self._last_rows), len(self._books))]
        self._size, self._shelves = new.stop, {}
        return np.arange(new.start, new.stop)

    def _repeats_or_goes_back(self, rows: Rows) -> Flags:
        doubted: Flags = self._ts[self.previous(rows)] > self._ts[rows]
        # Compare each with its order's earlier events of the same moment, nearest first.
        which, other = np.arange(len(rows)), self._previous[rows]
        while (same := (other != NO_ROW) & (self._ts[other] == self._ts[rows[which]])).any():
            which, other = which[same], other[same]
            columns = self._price, self._quantity, self._series, self._terms
            equal = np.all([column[rows[which]] == column[other] for column in columns], axis=0)
            doubted[which[equal]] = True
            which, other = which[~equal], self._previous[other[~equal]]
        return doubted

    def _recent_rows(self) -> Rows:
        return self._recent.compress(self._passed[self._recent] != _TAKEN_OUT)

    def _all_last_rows(self) -> Rows:
        each = (np.fromiter(rows.values(), np.int64, len(rows)) for rows in self._last_rows)
        return np.concatenate([_NO_ROWS, *each])

    def _named(self, rows: Rows) -> Iterator[tuple[dict[str, int], str, int]]:
        """Each row, after the last rows of its book and its order's id."""
        last_rows = Coded(self._book[rows], self._last_rows).tolist()
        return zip(last_rows, self._ids[rows].tolist(), rows.tolist(), strict=True)

    def _note_last_rows(self, rows: Rows) -> None:
        for last_rows, name, row in self._named(rows):
            last_rows[name] = row

    def _set_last_row(self, of_row: int, last: int) -> None:
        last_rows, name = self._last_rows[self._book.item(of_row)], self._ids[of_row]
        if last == NO_ROW:
            del last_rows[name]
        else:
            last_rows[name] = last

    def _remove(self, rows: Rows) -> int:
        """Each order whose last event is one of these. Returns the latest of their times."""
        removed = []
        for last_rows, name, row in self._named(rows):
            if last_rows.get(name) == row:
                del last_rows[name]
                removed.append(row)
        return int(self._ts[removed].max(initial=0))

    def _chain(self, last: int) -> list[int]:
        rows = [last]
        while (row := self._previous.item(rows[-1])) != NO_ROW:
            rows.append(row)
        return rows[::-1]

    def _record(self, row: int) -> Record:
        records: Records = self._records[row]
        return records[self._index.item(row)]

    def _order(self, row: int) -> Order:
        numbers = self._ts.item(row), self._price.item(row), self._quantity.item(row)
        series = self._all_series.numbered[self._series.item(row)]
        terms = self._all_terms.numbered[self._terms.item(row)]
        return order_of(self._ids[row], *numbers, series, terms)

    def _on(self, shelf: Shelf) -> Iterator[OrderFile]:
        venue, series = shelf
        is_complex = not isinstance(series, str)
        symbols = [series] if isinstance(series, str) else series
        codes = [self._all_series[symbol] for symbol in symbols if symbol in self._all_series]
        if not codes:
            return
        rows = np.flatnonzero(np.isin(self._series[: self._size], codes))
        alike = self.orders(rows).terms.array(
            lambda terms: terms.venue == venue and bool(terms.legs) == is_complex, np.bool_
        )
        for key in self.keys(rows[alike]):
            last = self._last_rows[self._books[key[:2]]].get(key[2])
            if last is not None:
                yield OrderFile(key, list(map(self._order, self._chain(last))))
