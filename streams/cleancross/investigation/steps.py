"""The market around a subject, replayed one event at a time."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

from cleancross.engine.view import sessions_in_force
from cleancross.investigation.wording import CAPACITIES, MarketEvent, booked, quoted
from cleancross.model.events import PRIORITY_CUSTOMER, Book, Cross, Nbbo, Order
from cleancross.model.prices import format_price
from cleancross.rules.evidence import ranked_price, seconds
from cleancross.rules.rulebook import Rulebook

ORDERS_NAMED = 3
OPENING_SHOWN = 16


@dataclass(frozen=True)
class LegState:
    nbbo: Nbbo | None = None
    book: Book | None = None
    customers: tuple[Order, ...] = ()  # with those of unknown capacity
    out_of_session: tuple[Order, ...] = ()  # such orders that do not count at this time of day

    @property
    def customer_prices(self) -> set[int]:
        prices = {ranked_price(order) for order in self.customers}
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
    out_of_session: tuple[Order, ...]  # complex orders that do not count at this time of day


@dataclass(frozen=True)
class MarketReplay:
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
        cells, now = [], max(step.event.ts, self.since)
        for series, price in self.prices.items():
            state = step.legs[series]
            nbbo, book = state.nbbo, state.book
            quotes = ["not quoted", "not quoted", "unknown", "unknown"]
            if nbbo:
                sides = ((nbbo.bid, nbbo.bid_size), (nbbo.ask, nbbo.ask_size))
                quotes[:2] = [quoted(*side) + _age_of_sample(nbbo, now) for side in sides]
            if book:
                sides = ((book.bid, book.bid_customer_size), (book.ask, book.ask_customer_size))
                quotes[2:] = [booked(*side) + _age_of_sample(book, now) for side in sides]
            nearest = sorted(state.customers, key=lambda o: abs(ranked_price(o) - (price or 0)))
            cells += [*quotes, _listed(nearest, state.out_of_session)]
        if not self.simple:
            cells.append(_listed(step.complex_orders, step.out_of_session))
        return cells


def _age_of_sample(quote: Nbbo | Book, now: int) -> str:
    if not quote.sampled:
        return ""
    return f" (sampled {seconds(now - quote.ts)} earlier)" if now > quote.ts else " (a sample)"


def _listed(orders: Sequence[Order], out_of_session: Sequence[Order]) -> str:
    names = [_brief(order) for order in orders[:ORDERS_NAMED]]
    names += [_brief(o, "not in this session") for o in out_of_session[: ORDERS_NAMED - len(names)]]
    if more := len(orders) + len(out_of_session) - len(names):
        names.append(f"{more:,} more")
    return "; ".join(names) or "none seen"


def _brief(order: Order, *remarks: str) -> str:
    sides = order.side or "/".join(leg.side for leg in order.legs or ())
    notes = [order.order_id]
    if order.legs or order.capacity != PRIORITY_CUSTOMER:
        notes.append(CAPACITIES[order.capacity])
    if order.status == "executed":
        notes.append("partly filled")
    if ranked_price(order) != order.price:
        notes.append(f"limit {format_price(order.price)}")
    price = format_price(ranked_price(order))
    return f"{sides} {order.quantity:,} at {price} ({', '.join([*notes, *remarks])})"


def step_through(
    subject: Cross | Order,
    events: Iterable[MarketEvent],
    at: int,
    span: int,
    since: int,
    until: int,
    rulebook: Rulebook,
) -> MarketReplay:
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
            sessions = sessions_in_force(rulebook, subject.option_class, max(event.ts, since))
            steps.append(_step(event, legs, resting.values(), sessions))
    return MarketReplay(subject, at, span, since, until, steps)


def _step(
    event: MarketEvent, legs: dict[str, LegState], resting: Iterable[Order], sessions: Sequence[str]
) -> Step:
    # By series, or None for complex orders; and by whether they count in this session.
    shown: dict[tuple[str | None, bool], tuple[Order, ...]] = defaultdict(tuple)
    for order in resting:
        if set(order.all_series) == legs.keys() if order.legs else order.may_be_customer:
            shown[order.series, order.sessions in sessions] += (order,)
    states = {
        series: replace(state, customers=shown[series, True], out_of_session=shown[series, False])
        for series, state in legs.items()
    }
    return Step(event, states, shown[None, True], shown[None, False])
