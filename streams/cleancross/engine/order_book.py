"""Every order's recent states, so that the book can be read as of any recent moment.

Most orders rest unchanged for a long time. Once such an order is older than the look-back it is
packed into bytes, which take a quarter of the memory and go into a checkpoint as they are.
"""

from bisect import bisect_left, bisect_right
from collections import deque
from collections.abc import Iterable, Iterator
from operator import attrgetter
from typing import Any

import msgspec

from cleancross.engine.subject_state import SubjectState
from cleancross.model.orders import Leg, Order
from cleancross.model.records import Record
from cleancross.model.series import parse_series
from cleancross.model.times import day_start, trading_day

Shelf = tuple[str, str | frozenset[str]]  # venue, and the series of a simple or a complex order

_time = attrgetter("ts")


def order_key(option_class: str, venue: str, order_id: str) -> str:
    """One string, which is half the size of a tuple."""
    return f"{option_class} {len(venue)} {venue}{order_id}"


def event_time(record: Record) -> int:
    return record.event.ts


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


def _shelf_name(order: Order) -> Shelf:
    return order.venue, order.series or frozenset(order.all_series)


def _rests_on(shelf: Shelf, order: Order | None, at: int) -> bool:
    return bool(order and order.rests and _shelf_name(order) == shelf and lasts_until(order, at))


class _Shelf(dict[str, None]):
    """The keys of the orders that have rested in one place. A dict is smaller than a set."""

    __slots__ = ("alone", "key_prefix", "name", "option_class")

    def __init__(self, order: Order) -> None:
        self.name, self.option_class = _shelf_name(order), order.option_class
        self.key_prefix = order_key(self.option_class, order.venue, "")
        self.alone = (self.name,)  # shared by all the orders that have rested nowhere else


class Life(msgspec.Struct, eq=False, gc=False):
    """An order as a subject: from its first event to the last one judged."""

    first: Order
    last: Order
    passed: tuple[str, ...] = ()  # the checks under which it has been counted
    subject_state: SubjectState | None = None  # only if something did not pass
    watched: bool = False  # each new NBBO in its series is judged
    set_aside: bool = False  # judging one of its events raised an exception


class OrderFile(msgspec.Struct, eq=False, gc=False):
    """All that is known under one id, which a later day may use again."""

    key: str
    option_class: str
    events: list[Order]  # by time, then as they arrived
    shelves: tuple[Shelf, ...] = ()
    life: Life | None = None

    def state(self, at: int) -> Order | None:
        index = bisect_right(self.events, at, key=_time)
        return self.events[index - 1] if index else None

    def between(self, after: int, until: int) -> tuple[Order, ...]:
        first, end = (bisect_right(self.events, ts, key=_time) for ts in (after, until))
        return tuple(self.events[first:end])


def _leg_of(_: type, fields: Any) -> Leg:
    return Leg.model_construct(**fields)


pack = msgspec.msgpack.Encoder(enc_hook=vars).encode
unpack_order = msgspec.msgpack.Decoder(Order, dec_hook=_leg_of).decode
# A packed order: its last event, its first if that is another, and the checks that it passed.
_unpack = msgspec.msgpack.Decoder(
    tuple[Order, Order | None, tuple[str, ...]], dec_hook=_leg_of
).decode


class OrderBook:
    def __init__(self) -> None:
        self._files: dict[str, OrderFile | bytes] = {}
        # An unknown order with an event up to here may be one that was forgotten.
        self.forgotten_to = 0
        self.recent: deque[tuple[int, OrderFile]] = deque()
        self._shelves: dict[Shelf, _Shelf] = {}

    def contents(self) -> Iterable[OrderFile | bytes]:
        return self._files.values()

    def holds(self, file: OrderFile) -> bool:
        return self._files.get(file.key) is file

    def find(self, key: str) -> OrderFile | None:
        """A packed order is unpacked, and packed again later."""
        file = self._files.get(key)
        if not isinstance(file, bytes):
            return file
        last, first, passed = _unpack(file)
        shelves = (_shelf_name(last),) if last.rests else ()
        life = Life(first or last, last, passed)
        file = self._files[key] = OrderFile(key, last.option_class, [last], shelves, life)
        self.recent.append((last.ts, file))
        return file

    def add(self, key: str, option_class: str, order: Order) -> OrderFile | None:
        """None for an exact repeat."""
        file = self.find(key) if key in self._files else None
        if file is None:
            file = self._files[key] = OrderFile(key, option_class, [order])
        else:
            events = file.events
            end = bisect_right(events, order.ts, key=_time)
            if order in events[bisect_left(events, order.ts, hi=end, key=_time) : end]:
                return None
            events.insert(end, order)
        self._shelve(file, order)
        self.recent.append((order.ts, file))
        return file

    def add_all(self, orders: Iterable[Order]) -> list[OrderFile | None]:
        """As `add`, but quicker. None for an order that was not added: give that one to `add`."""
        files, shelves, remember = self._files, self._shelves, self.recent.append
        added: list[OrderFile | None] = []
        for order in orders:
            try:
                shelf = shelves.get((order.venue, order.series or ""))
                if shelf is None:
                    option_class = order.option_class
                    key = order_key(option_class, order.venue, order.order_id)
                    file = self.add(key, option_class, order)
                elif (key := shelf.key_prefix + order.order_id) in files or not order.rests:
                    file = self.add(key, shelf.option_class, order)
                else:
                    file = files[key] = OrderFile(key, shelf.option_class, [order], shelf.alone)
                    shelf[key] = None
                    remember((order.ts, file))
            except Exception:
                file = None
            added.append(file)
        return added

    def restore(self, file: OrderFile) -> None:
        self._files[file.key] = file
        for order in file.events:
            self._shelve(file, order)

    def restore_packed(self, packed: bytes) -> None:
        order = _unpack(packed)[0]
        key = order_key(order.option_class, order.venue, order.order_id)
        self._files[key] = packed
        if order.rests:
            self._shelf_for(order)[key] = None

    def _shelve(self, file: OrderFile, order: Order) -> None:
        if order.rests and _shelf_name(order) not in file.shelves:
            shelf = self._shelf_for(order)
            file.shelves += shelf.alone
            shelf[file.key] = None

    def _shelf_for(self, order: Order) -> _Shelf:
        shelf = self._shelves.get(_shelf_name(order))
        if shelf is None:
            shelf = self._shelves[_shelf_name(order)] = _Shelf(order)
        return shelf

    def _on(self, shelf: Shelf) -> Iterator[OrderFile | bytes]:
        return map(self._files.__getitem__, self._shelves.get(shelf, ()))

    def resting(self, shelf: Shelf, at: int) -> list[Order]:
        states = (
            _unpack(file)[0] if isinstance(file, bytes) else file.state(at)
            for file in self._on(shelf)
        )
        orders = [order for order in states if order and _rests_on(shelf, order, at)]
        return sorted(orders, key=lambda order: (order.ts, order.order_id))

    def change_times(self, shelves: Iterable[Shelf], after: int, until: int) -> set[int]:
        """When an order came to one of the shelves, changed there or left."""
        return {
            order.ts
            for shelf in shelves
            for file in self._on(shelf)
            if not isinstance(file, bytes)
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
        recent, files = self.recent, self._files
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
            last, life, key = events[-1], file.life, file.key
            if last.ts > ts or files.get(key) is not file:
                continue
            if has_ended(last):
                self._remove(key, last, file.shelves)
            elif (
                life and life.last is events[0] is last and not (life.subject_state or life.watched)
            ):
                files[key] = pack((last, None if life.first is last else life.first, life.passed))
                if len(file.shelves) > 1 or last.awaiting_trigger:
                    current = _shelf_name(last) if last.rests else None
                    self._unshelve(key, [shelf for shelf in file.shelves if shelf != current])

    def forget_expired(self, horizon: int) -> None:
        for key, file in list(self._files.items()):
            if isinstance(file, bytes):
                last = _unpack(file)[0]
                shelves: tuple[Shelf, ...] = (_shelf_name(last),) if last.rests else ()
            else:
                last, shelves = file.events[-1], file.shelves
            if not lasts_until(last, horizon):
                self._remove(key, last, shelves)

    def _remove(self, key: str, last: Order, shelves: Iterable[Shelf]) -> None:
        del self._files[key]
        if last.ts > self.forgotten_to:
            self.forgotten_to = last.ts
        self._unshelve(key, shelves)

    def _unshelve(self, key: str, shelves: Iterable[Shelf]) -> None:
        for shelf in shelves:
            keys = self._shelves[shelf]
            del keys[key]
            if not keys:
                del self._shelves[shelf]
