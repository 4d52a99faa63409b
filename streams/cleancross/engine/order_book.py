"""Every order's recent states, so that the book can be read as of any recent moment.

An order's events are kept in its `OrderFile`, and a `Shelf` lists the orders that have rested in
one place. Once a resting order is older than the look-back it is packed into bytes, which take far
less memory and go into a checkpoint as they are.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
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
    """One string takes less memory than a tuple. The length keeps the venue and the id apart."""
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


def _shelf_of(order: Order) -> Shelf:
    return order.venue, order.series or frozenset(order.all_series)


def _rests_on(shelf: Shelf, order: Order | None, at: int) -> bool:
    return bool(order and order.rests and _shelf_of(order) == shelf and lasts_until(order, at))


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
        # The keys of the orders that have rested in each place. A dict is smaller than a set.
        self._shelves: defaultdict[Shelf, dict[str, None]] = defaultdict(dict)
        # Only crosses read the shelves, and most venues have none, so each is shelved on demand.
        self._shelved_venues: set[str] = set()

    def contents(self) -> Iterable[OrderFile | bytes]:
        return self._files.values()

    def holds(self, file: OrderFile) -> bool:
        return self._files.get(file.key) is file

    def find(self, key: str) -> OrderFile | None:
        """A packed order is unpacked, and packed again later."""
        file = self._files.get(key)
        if isinstance(file, bytes):
            file = self._unpacked(key, file, _unpack(file)[0].option_class)
            self.recent.append((file.events[0].ts, file))
        return file

    def _unpacked(self, key: str, packed: bytes, option_class: str) -> OrderFile:
        last, first, passed = _unpack(packed)
        life = Life(first or last, last, passed)
        file = self._files[key] = OrderFile(key, option_class, [last], self._shelves_of(last), life)
        return file

    def add(self, key: str, option_class: str, order: Order) -> OrderFile | None:
        """None for an exact repeat."""
        held = self._files.get(key)
        if held is None:
            file = self._files[key] = OrderFile(key, option_class, [order])
        else:
            file = self._unpacked(key, held, option_class) if isinstance(held, bytes) else held
            events = file.events
            if order.ts > events[-1].ts:
                events.append(order)
            else:
                end = bisect_right(events, order.ts, key=_time)
                if file is not held:  # it must be packed again, whatever this event is
                    self.recent.append((events[-1].ts, file))
                if order in events[bisect_left(events, order.ts, hi=end, key=_time) : end]:
                    return None
                events.insert(end, order)
        if order.venue in self._shelved_venues:
            self._shelve(file, order)
        self.recent.append((order.ts, file))
        return file

    def add_all(self, orders: Iterable[Order]) -> list[OrderFile | None]:
        """As `add`. None for a repeat, and for an order that raised: give those to `add`."""
        keys: dict[str, tuple[str, str]] = {}  # by root and venue: the start of a key, and a class
        added: list[OrderFile | None] = []
        for order in orders:
            try:
                place = (order.series or order.all_series[0])[:6] + order.venue
                if place not in keys:
                    keys[place] = order_key(order.option_class, order.venue, ""), order.option_class
                start, option_class = keys[place]
                added.append(self.add(start + order.order_id, option_class, order))
            except Exception:
                added.append(None)
        return added

    def restore(self, file: OrderFile) -> None:
        """Like `restore_packed`, it is for a book that has not been read yet."""
        self._files[file.key] = file

    def restore_packed(self, packed: bytes) -> None:
        order = _unpack(packed)[0]
        self._files[order_key(order.option_class, order.venue, order.order_id)] = packed

    def _shelves_of(self, order: Order) -> tuple[Shelf, ...]:
        return (_shelf_of(order),) if order.venue in self._shelved_venues and order.rests else ()

    def _shelve_venue(self, venue: str) -> None:
        self._shelved_venues.add(venue)
        mark = order_key("", venue, "")
        for key, file in self._files.items():
            if not key.startswith(mark, key.index(" ")):
                continue
            if isinstance(file, bytes):
                for shelf in self._shelves_of(_unpack(file)[0]):
                    self._shelves[shelf][key] = None
            else:
                for order in file.events:
                    self._shelve(file, order)

    def _shelve(self, file: OrderFile, order: Order) -> None:
        if order.rests and (shelf := _shelf_of(order)) not in file.shelves:
            file.shelves += (shelf,)
            self._shelves[shelf][file.key] = None

    def _on(self, shelf: Shelf) -> Iterator[OrderFile | bytes]:
        if shelf[0] not in self._shelved_venues:
            self._shelve_venue(shelf[0])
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
                    self._unshelve(key, set(file.shelves).difference(self._shelves_of(last)))

    def forget_expired(self, horizon: int) -> None:
        for key, file in list(self._files.items()):
            if isinstance(file, bytes):
                last = _unpack(file)[0]
                shelves = self._shelves_of(last)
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
