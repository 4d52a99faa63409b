"""Every order's recent states, so that the book can be read as of any recent moment.

An order is either in the table of plain orders, or has an `OrderFile`. It gets a file when a check
or a late event needs one, and goes back to the table once it is older than the look-back.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from cleancross.engine.order_file import (
    OrderFile,
    OrderKey,
    Shelf,
    Waiting,
    has_ended,
    lasts_until,
    shelf_of,
)
from cleancross.engine.order_table import OrderTable, Records, Rows
from cleancross.model.order_columns import Orders
from cleancross.model.orders import Order

_time = attrgetter("ts")


def _rests_on(shelf: Shelf, order: Order | None, at: int) -> bool:
    return bool(order and order.rests and shelf_of(order) == shelf and lasts_until(order, at))


class OrderBook:
    def __init__(self) -> None:
        self.table = OrderTable()
        self.files: dict[OrderKey, OrderFile] = {}
        # The rest is of the orders that have files.
        self.waiting: list[Waiting] = []
        self.recent: deque[tuple[int, OrderFile]] = deque()
        # The orders that have rested in each place. A dict is smaller than a set.
        self._shelves: defaultdict[Shelf, dict[OrderFile, None]] = defaultdict(dict)
        # An unknown order with an event up to here may be one that was forgotten.
        self.forgotten_to = 0

    def __len__(self) -> int:
        return len(self.table) + len(self.files)

    def find(self, key: OrderKey) -> OrderFile | None:
        """An order in the table gets a file."""
        file = self.files.get(key)
        if file is None and (taken := self.table.take_out(key)):
            file, waiting = taken
            self.hold(file)
            self.waiting += waiting
            self.recent.extend((order.ts, file) for order in file.events)
        return file

    def hold(self, file: OrderFile) -> None:
        self.files[file.key] = file
        for order in file.events:
            self._shelve(file, order)

    def add(self, key: OrderKey, order: Order) -> OrderFile | None:
        """None for an exact repeat."""
        file = self.find(key)
        if file is None:
            file = self.files[key] = OrderFile(key, [order])
        elif order.ts > file.events[-1].ts:
            file.events.append(order)
        else:
            events = file.events
            end = bisect_right(events, order.ts, key=_time)
            if order in events[bisect_left(events, order.ts, hi=end, key=_time) : end]:
                return None
            events.insert(end, order)
        self._shelve(file, order)
        self.recent.append((order.ts, file))
        return file

    def add_to_table(self, orders: Orders, records: Records, after: int) -> Rows:
        """Those later than `after`. Returns the indexes of the ones that need `add` instead."""
        fits = orders.ts > after
        if self.files:
            keys = zip(orders.classes.tolist(), orders.venues.tolist(), orders.ids, strict=True)
            fits &= ~np.fromiter(map(self.files.__contains__, keys), np.bool_, len(orders))
        taken = np.flatnonzero(fits)
        taken = taken[np.argsort(orders.ts[taken], kind="stable")]
        if len(taken):
            as_given = np.array_equal(taken, np.arange(len(orders)))
            fits[self.table.add(orders if as_given else orders.take(taken), records, taken)] = False
        return np.flatnonzero(~fits)

    def open_waiting(self, until: int) -> None:
        """Give files to the orders that have an event waiting up to that time."""
        self.open_rows(self.table.due(until))

    def open_rows(self, rows: Rows) -> None:
        for key in self.table.keys(rows):
            self.find(key)

    def resting(self, shelf: Shelf, at: int) -> list[Order]:
        states = (file.state(at) for file in self._on(shelf))
        orders = [order for order in states if order and _rests_on(shelf, order, at)]
        return sorted(orders, key=lambda order: (order.ts, order.order_id))

    def change_times(self, shelves: Iterable[Shelf], after: int, until: int) -> set[int]:
        """When an order came to one of the shelves, changed there or left."""
        return {
            order.ts
            for shelf in shelves
            for file in self._on(shelf)
            for order in file.between(after, until)
            if any(_rests_on(shelf, file.state(at), order.ts) for at in (order.ts - 1, order.ts))
        }

    def horizon_to_keep(self, events: int, watermark: int) -> int:
        """The horizon that would leave about so many recent events, in the table and in files."""
        in_files = self.recent[-events - 1][0] if len(self.recent) > events else 0
        return min(max(in_files, self.table.time_to_keep(events)), watermark)

    def forget(self, horizon: int, before: int, keep_events: int, watermark: int) -> None:
        """Drop replaced states and ended orders up to the horizon, once old or too many."""
        before = max(before, min(self.table.time_to_keep(keep_events), watermark))
        self.forgotten_to = max(self.forgotten_to, self.table.forget(min(horizon, before)))
        recent, quiet = self.recent, []
        for _ in range(len(recent)):
            ts, file = recent[0]
            if len(recent) > keep_events:
                if ts > watermark:
                    recent.rotate(-1)  # one time far ahead must not hold up those behind it
                    continue
            elif ts > before:
                break
            if ts > horizon:
                break
            recent.popleft()
            events = file.events
            if len(events) > 1:
                del events[: bisect_left(events, ts, key=_time)]
            last, life = events[-1], file.life
            if last.ts > ts or self.files.get(file.key) is not file:
                continue
            if has_ended(last):
                self._remove(file)
            elif (
                life and life.last is events[0] is last and not (life.subject_state or life.watched)
            ):
                self._close(file)
                quiet.append(life)
        if quiet:
            self.table.put_back(quiet)

    def forget_expired(self, horizon: int) -> None:
        self.forgotten_to = max(self.forgotten_to, self.table.forget_expired(horizon))
        for file in list(self.files.values()):
            if not lasts_until(file.events[-1], horizon):
                self._remove(file)

    def _on(self, shelf: Shelf) -> Iterable[OrderFile]:
        return (*self._shelves.get(shelf, ()), *self.table.on(shelf))

    def _shelve(self, file: OrderFile, order: Order) -> None:
        if order.rests and (shelf := shelf_of(order)) not in file.shelves:
            file.shelves += (shelf,)
            self._shelves[shelf][file] = None

    def _remove(self, file: OrderFile) -> None:
        self._close(file)
        self.forgotten_to = max(self.forgotten_to, file.events[-1].ts)

    def _close(self, file: OrderFile) -> None:
        del self.files[file.key]
        for shelf in file.shelves:
            files = self._shelves[shelf]
            del files[file]
            if not files:
                del self._shelves[shelf]
