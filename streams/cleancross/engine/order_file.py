"""One order as objects: the form in which the checks read it."""

from bisect import bisect_right
from operator import attrgetter

import msgspec

from cleancross.engine.subject_state import SubjectState
from cleancross.model.orders import Order
from cleancross.model.records import Record
from cleancross.model.series import parse_series
from cleancross.model.times import day_start, trading_day

OrderKey = tuple[str, str, str]  # class, venue and id
Shelf = tuple[str, str | frozenset[str]]  # venue, and the series of a simple or a complex order
Passes = tuple[str, ...]  # the checks under which an order has been counted

_time = attrgetter("ts")


def key_of(order: Order) -> OrderKey:
    return order.option_class, order.venue, order.order_id


def shelf_of(order: Order) -> Shelf:
    return order.venue, order.series or frozenset(order.all_series)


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


class Life(msgspec.Struct, eq=False, gc=False):
    """An order as a subject: from its first event to the last one judged."""

    first: Order
    last: Order
    passed: Passes = ()
    subject_state: SubjectState | None = None  # only if something did not pass
    watched: bool = False  # each new NBBO in its series is judged
    set_aside: bool = False  # judging one of its events raised an exception


class OrderFile(msgspec.Struct, eq=False, gc=False):
    """All that is known under one id, which a later day may use again."""

    key: OrderKey
    events: list[Order]  # by time, then as they arrived
    shelves: tuple[Shelf, ...] = ()
    life: Life | None = None

    @property
    def option_class(self) -> str:
        return self.key[0]

    def state(self, at: int) -> Order | None:
        index = bisect_right(self.events, at, key=_time)
        return self.events[index - 1] if index else None

    def between(self, after: int, until: int) -> tuple[Order, ...]:
        first, end = (bisect_right(self.events, ts, key=_time) for ts in (after, until))
        return tuple(self.events[first:end])


class Waiting(msgspec.Struct, gc=False):
    """An event that the clock has not reached."""

    ts: int
    order: Order
    file: OrderFile
    record: Record
    counted: bool = False  # its passes are in the archive's count already
