"""Every order's recent states, so that the book can be read as of any recent moment.

An order's events are kept in its `OrderFile`, and a `Shelf` lists the orders that have rested in
one place. Once a resting order is older than the look-back only its `Life` is kept. If it stays
unchanged, that is packed into bytes, which take far less memory.
"""

from bisect import bisect_left, bisect_right
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from operator import attrgetter

import msgspec

from cleancross.engine.subject_state import SubjectState
from cleancross.model.orders import Order
from cleancross.model.packing import leg_of, pack
from cleancross.model.records import Record
from cleancross.model.series import parse_series
from cleancross.model.times import day_start, trading_day

Shelf = tuple[str, str | frozenset[str]]  # venue, and the series of a simple or a complex order

_time = attrgetter("ts")
_UNPACKED_LIVES = 50_000  # most orders change again soon, and packing them would be wasted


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


unpack_order = msgspec.msgpack.Decoder(Order, dec_hook=leg_of).decode
# A packed order: its last event, its first if that is another, and the checks that it passed.
_unpack = msgspec.msgpack.Decoder(
    tuple[Order, Order | None, tuple[str, ...]], dec_hook=leg_of
).decode


def _packed(life: Life) -> bytes:
    return pack((life.last, None if life.first is life.last else life.first, life.passed))


def _life_of(old: Life | bytes) -> Life:
    if isinstance(old, Life):
        return old
    last, first, passed = _unpack(old)
    return Life(first or last, last, passed)


class OrderBook:
    def __init__(self) -> None:
        self._files: dict[str, OrderFile | Life | bytes] = {}
        self._to_pack: deque[tuple[str, int]] = deque()  # a key, and the time of its last event
        # An unknown order with an event up to here may be one that was forgotten.
        self.forgotten_to = 0
        self.recent: deque[tuple[int, OrderFile]] = deque()
        # The keys of the orders that have rested in each place. A dict is smaller than a set.
        self._shelves: defaultdict[Shelf, dict[str, None]] = defaultdict(dict)
        # Only crosses read the shelves, and most venues have none, so each is shelved on demand.
        self._shelved_venues: set[str] = set()

    def contents(self) -> Iterable[OrderFile | bytes]:
        return (_packed(each) if isinstance(each, Life) else each for each in self._files.values())

    def holds(self, file: OrderFile) -> bool:
        return self._files.get(file.key) is file

    def find(self, key: str) -> OrderFile | None:
        """An old order gets a file again, until the next `forget`."""
        file = self._files.get(key)
        if isinstance(file, Life | bytes):
            life = _life_of(file)
            file = self._reopened(key, life, life.last.option_class)
            self.recent.append((file.events[0].ts, file))
        return file

    def _reopened(self, key: str, life: Life, option_class: str) -> OrderFile:
        last = life.last
        file = self._files[key] = OrderFile(key, option_class, [last], self._shelves_of(last), life)
        return file

    def add(self, key: str, option_class: str, order: Order) -> OrderFile | None:
        """None for an exact repeat."""
        held = self._files.get(key)
        if held is None:
            file = self._files[key] = OrderFile(key, option_class, [order])
        else:
            if isinstance(held, OrderFile):
                file = held
            else:
                file = self._reopened(key, _life_of(held), option_class)
            events = file.events
            if order.ts > events[-1].ts:
                events.append(order)
            else:
                end = bisect_right(events, order.ts, key=_time)
                if file is not held:  # it must be closed again, whatever this event is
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
            if isinstance(file, OrderFile):
                for order in file.events:
                    self._shelve(file, order)
            else:
                for shelf in self._shelves_of(_life_of(file).last):
                    self._shelves[shelf][key] = None

    def _shelve(self, file: OrderFile, order: Order) -> None:
        if order.rests and (shelf := _shelf_of(order)) not in file.shelves:
            file.shelves += (shelf,)
            self._shelves[shelf][file.key] = None

    def _on(self, shelf: Shelf) -> Iterator[OrderFile | Life | bytes]:
        if shelf[0] not in self._shelved_venues:
            self._shelve_venue(shelf[0])
        return map(self._files.__getitem__, self._shelves.get(shelf, ()))

    def resting(self, shelf: Shelf, at: int) -> list[Order]:
        states = (
            file.state(at) if isinstance(file, OrderFile) else _life_of(file).last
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
            if isinstance(file, OrderFile)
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
                files[key], file.life = life, None
                self._to_pack.append((key, last.ts))
                if len(file.shelves) > 1 or last.awaiting_trigger:
                    self._unshelve(key, set(file.shelves).difference(self._shelves_of(last)))
        for _ in range(len(self._to_pack) - _UNPACKED_LIVES):
            key, ts = self._to_pack.popleft()
            if isinstance(old := files.get(key), Life) and old.last.ts == ts:
                files[key] = _packed(old)

    def forget_expired(self, horizon: int) -> None:
        for key, file in list(self._files.items()):
            if isinstance(file, OrderFile):
                last, shelves = file.events[-1], file.shelves
            else:
                last = _life_of(file).last
                shelves = self._shelves_of(last)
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
