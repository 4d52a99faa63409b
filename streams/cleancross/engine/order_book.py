"""Every order's recent states, so that the book can be read as of any recent moment."""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable

import msgspec

from cleancross.engine.subject_state import SubjectState
from cleancross.model.events import Order
from cleancross.model.records import Record
from cleancross.model.series import parse_series
from cleancross.model.times import day_start, trading_day

OrderKey = tuple[str, str, str]  # class, venue, id
Shelf = tuple[str, str | frozenset[str]]  # venue, and the series of a simple or a complex order


def order_key(order: Order) -> OrderKey:
    return order.option_class, order.venue, order.order_id


def event_time(record: Record) -> int:
    return record.event.ts


class Life(msgspec.Struct, eq=False, gc=False):
    """An order as a subject: from its first event to the last one judged."""

    first: Order
    last: Order
    passed: tuple[str, ...] = ()  # the checks under which it has been counted
    subject_state: SubjectState | None = None  # only if something did not pass


class OrderFile(msgspec.Struct, eq=False, gc=False):
    """All that is known under one id, which a later day may use again."""

    key: OrderKey
    records: list[Record]  # by time, then as they arrived
    shelves: tuple[Shelf, ...] = ()
    life: Life | None = None

    def order(self, index: int) -> Order:
        event = self.records[index].event
        assert event.type == "order"
        return event

    def state(self, at: int) -> Order | None:
        index = bisect_right(self.records, at, key=event_time)
        return self.order(index - 1) if index else None

    def between(self, after: int, until: int) -> tuple[Order, ...]:
        first, end = (bisect_right(self.records, ts, key=event_time) for ts in (after, until))
        return tuple(self.order(index) for index in range(first, end))


def has_ended(order: Order) -> bool:
    return not order.quantity or order.status in ("cancelled", "rejected")


def lasts_until(order: Order, at: int) -> bool:
    """Day orders end with their trading day, gtc orders with their series."""
    day = trading_day(at)
    if order.ts >= day_start(day):
        return True
    return (
        order.time_in_force == "gtc"
        and not has_ended(order)
        and all(parse_series(symbol).expiry >= day for symbol in order.all_series)
    )


def _rests_on(shelf: Shelf, order: Order | None, at: int) -> bool:
    return (
        order is not None
        and order.rests
        and (order.series or frozenset(order.all_series)) == shelf[1]
        and lasts_until(order, at)
    )


class OrderBook:
    def __init__(self) -> None:
        self.files: dict[OrderKey, OrderFile] = {}
        # An unknown order with an event up to here may be one that was forgotten.
        self.forgotten_to = 0
        self.recent: deque[tuple[int, OrderFile]] = deque()
        self._shelves: dict[Shelf, set[OrderFile]] = {}

    def add(self, key: OrderKey, record: Record, order: Order) -> OrderFile | None:
        """None for an exact repeat."""
        file = self.files.get(key)
        if file is None:
            file = self.files[key] = OrderFile(key, [record])
        else:
            end = bisect_right(file.records, order.ts, key=event_time)
            first = bisect_left(file.records, order.ts, hi=end, key=event_time)
            if any(known.event == order for known in file.records[first:end]):
                return None
            file.records.insert(end, record)
        self.shelve(file, order)
        self.recent.append((order.ts, file))
        return file

    def shelve(self, file: OrderFile, order: Order) -> None:
        if order.rests:
            shelf = (order.venue, order.series or frozenset(order.all_series))
            if shelf not in file.shelves:
                file.shelves += (shelf,)
                self._shelves.setdefault(shelf, set()).add(file)

    def resting(self, shelf: Shelf, at: int) -> list[Order]:
        states = (file.state(at) for file in self._shelves.get(shelf, ()))
        orders = [order for order in states if order and _rests_on(shelf, order, at)]
        return sorted(orders, key=lambda order: (order.ts, order.order_id))

    def change_times(self, shelves: Iterable[Shelf], after: int, until: int) -> set[int]:
        """When an order came to one of the shelves, changed there or left."""
        return {
            order.ts
            for shelf in shelves
            for file in self._shelves.get(shelf, ())
            for order in file.between(after, until)
            if any(_rests_on(shelf, file.state(at), order.ts) for at in (order.ts - 1, order.ts))
        }

    def horizon_to_keep(self, events: int, watermark: int) -> int:
        """The horizon that would leave about so many recent events."""
        if len(self.recent) <= events:
            return 0
        return min(self.recent[-events - 1][0], watermark)

    def forget(self, horizon: int, before: int, keep_events: int, watermark: int) -> None:
        """Drop replaced states and ended orders up to the horizon, once old or too many."""
        recent = self.recent
        for _ in range(len(recent)):
            ts, file = recent[0]
            crowded = len(recent) > keep_events
            if ts > watermark and crowded:
                recent.rotate(-1)  # one time far ahead must not hold up those behind it
                continue
            if ts > horizon or (ts > before and not crowded):
                break
            recent.popleft()
            records = file.records
            if records[-1].event.ts <= ts and has_ended(file.order(-1)):
                self._remove(file)
            elif len(records) > 1:
                del records[: bisect_left(records, ts, key=event_time)]

    def forget_expired(self, horizon: int) -> None:
        for file in list(self.files.values()):
            if not lasts_until(file.order(-1), horizon):
                self._remove(file)

    def _remove(self, file: OrderFile) -> None:
        if self.files.get(file.key) is not file:
            return
        del self.files[file.key]
        self.forgotten_to = max(self.forgotten_to, file.records[-1].event.ts)
        for shelf in file.shelves:
            files = self._shelves[shelf]
            files.remove(file)
            if not files:
                del self._shelves[shelf]
