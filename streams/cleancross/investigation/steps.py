"""The market around a subject, replayed one event at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from cleancross.investigation.wording import CAPACITIES, MarketEvent, booked, quoted
from cleancross.model.events import PRIORITY_CUSTOMER, Book, Cross, Nbbo, Order
from cleancross.model.prices import format_price

ORDERS_NAMED = 3
OPENING_SHOWN = 16


@dataclass(frozen=True)
class LegState:
    nbbo: Nbbo | None = None
    book: Book | None = None
    customers: tuple[Order, ...] = ()

    @property
    def customer_prices(self) -> set[int]:
        prices = {order.price for order in self.customers}
        if self.book and self.book.bid_customer_size:
            prices.add(self.book.bid)
        if self.book and self.book.ask_customer_size:
            prices.add(self.book.ask)
        return prices - {0}


@dataclass(frozen=True)
class Step:
    """An event, and the market once it has happened."""

    event: MarketEvent
    legs: dict[str, LegState]
    complex_orders: tuple[Order, ...]


@dataclass(frozen=True)
class Scene:
    subject: Cross | Order
    at: int  # the subject's time, or a later moment in an order's life
    span: int  # asked for either side of it, which `since` and `until` may narrow
    since: int
    until: int
    steps: Sequence[Step]  # the first few give the state at `since`

    @property
    def prices(self) -> dict[str, int | None]:
        """What each series traded at, or the order's limit. A complex order has no leg prices."""
        if isinstance(self.subject, Cross):
            return {leg.series: leg.price for leg in self.subject.legs}
        return dict.fromkeys(self.subject.all_series, self.subject.price if self.simple else None)

    @property
    def simple(self) -> bool:
        return len(self.subject.all_series) == 1

    @property
    def home(self) -> int:
        """The step that shows the market as it was judged."""
        own = (n for n, step in enumerate(self.steps) if step.event is self.subject)
        return next(own, max(sum(step.event.ts <= self.at for step in self.steps) - 1, 0))

    def cells(self, step: Step) -> list[str]:
        """The market table's text, row by row."""
        cells = []
        for series, price in self.prices.items():
            nbbo, book = step.legs[series].nbbo, step.legs[series].book
            nearest = sorted(
                step.legs[series].customers, key=lambda order: abs(order.price - (price or 0))
            )
            cells += [
                quoted(nbbo.bid, nbbo.bid_size) if nbbo else "not quoted",
                quoted(nbbo.ask, nbbo.ask_size) if nbbo else "not quoted",
                booked(book.bid, book.bid_customer_size) if book else "unknown",
                booked(book.ask, book.ask_customer_size) if book else "unknown",
                _listed(nearest),
            ]
        return cells if self.simple else [*cells, _listed(step.complex_orders)]


def _listed(orders: Sequence[Order]) -> str:
    names = [_brief(order) for order in orders[:ORDERS_NAMED]]
    if len(orders) > ORDERS_NAMED:
        names.append(f"{len(orders) - ORDERS_NAMED:,} more")
    return "; ".join(names) or "none seen"


def _brief(order: Order) -> str:
    sides = order.side or "/".join(leg.side for leg in order.legs or ())
    capacity = f", {CAPACITIES[order.capacity]}" if order.legs else ""
    price = format_price(order.price)
    return f"{sides} {order.quantity:,} at {price} ({order.order_id}{capacity})"


def stage(
    subject: Cross | Order,
    events: Iterable[MarketEvent],
    at: int,
    span: int,
    since: int,
    until: int,
) -> Scene:
    """`events` are those in the subject's series; earlier ones only set the opening state."""
    ordered = list(events)
    if at == subject.ts:
        others = [event for event in ordered if event != subject]
        # A cross sees the events of its own instant, an order does not.
        ordered = [*others, subject] if isinstance(subject, Cross) else [subject, *others]
    ordered.sort(key=lambda event: event.ts)
    opening = sum(event.ts < since for event in ordered) - OPENING_SHOWN
    legs = dict.fromkeys(subject.all_series, LegState())
    resting: dict[str, Order] = {}
    steps: list[Step] = []
    for position, event in enumerate(ordered):
        if isinstance(event, Nbbo):
            legs[event.series] = replace(legs[event.series], nbbo=event)
        elif isinstance(event, Book):
            legs[event.series] = replace(legs[event.series], book=event)
        elif isinstance(event, Order):
            resting.pop(event.order_id, None)
            if event.rests:
                resting[event.order_id] = event
        if position >= opening:
            steps.append(_step(event, legs, resting.values()))
    return Scene(subject, at, span, since, until, steps)


def _step(event: MarketEvent, legs: dict[str, LegState], resting: Iterable[Order]) -> Step:
    customers: dict[str | None, list[Order]] = {}
    complex_orders = []
    for order in resting:
        if order.legs and set(order.all_series) == legs.keys():
            complex_orders.append(order)
        elif order.capacity == PRIORITY_CUSTOMER:
            customers.setdefault(order.series, []).append(order)
    states = {
        series: replace(state, customers=tuple(customers.get(series, ())))
        for series, state in legs.items()
    }
    return Step(event, states, tuple(complex_orders))
