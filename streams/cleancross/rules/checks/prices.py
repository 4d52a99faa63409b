"""Each leg's price against the NBBO, the Priority Customers, and the venue's own simple book."""

from typing import NamedTuple

from cleancross.model.events import PRIORITY_CUSTOMER, Cross, Order, PricedLeg
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.series import parse_series
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import (
    MOST_LISTED,
    Facts,
    book_facts,
    leg_facts,
    listing,
    named,
    quote_facts,
    ranked_price,
    resting_facts,
    traded,
    worst_first,
)
from cleancross.rules.market import Market
from cleancross.rules.reads import Reads
from cleancross.rules.strategies import has_listed_leg, is_flex, is_floor_forum, is_multi_leg
from cleancross.rules.usable import (
    Reading,
    allowing_for_clocks,
    allowing_for_samples,
    read_book,
    read_nbbo,
    why_orders_unknown,
)
from cleancross.rules.verdict import PASSED, Verdict, combined


def _leg_traded(leg: PricedLeg, cross: Cross) -> str:
    return f"{named(leg.series)} {traded(cross.status)} at {format_price(leg.price)}"


def _outside(quote: Quote, price: int) -> tuple[int, str] | None:
    """How far a price is through a quote, and past which side."""
    if quote.ask and price > quote.ask:
        return price - quote.ask, f"above the {format_price(quote.ask)} offer"
    if price < quote.bid:
        return quote.bid - price, f"below the {format_price(quote.bid)} bid"
    return None


def _through(order: Order, price: int) -> int:
    """How far a trade at that price is through a resting order; zero is at its price."""
    return ranked_price(order) - price if order.side == "buy" else price - ranked_price(order)


def _described(orders: list[Order]) -> str:
    which = listing(
        f"{o.order_id} ({o.side} {o.quantity:,} at {format_price(ranked_price(o))})" for o in orders
    )
    return f"{'order' if len(orders) == 1 else 'orders'} {which}"


def _orders_facts(orders: list[Order], cross: Cross) -> list[Facts]:
    return [resting_facts(order) for order in orders[: max(6, 2 * MOST_LISTED // len(cross.legs))]]


@cross_check(
    "nbbo",
    reads=Reads.NBBO | Reads.NEARBY,
    judges="every cross, except its FLEX legs",
    applies=has_listed_leg,
    passes_when="Each leg is at or between its NBBO. A missing side sets no limit. Undetermined "
    "if the series has no NBBO that day, or it is empty, crossed, stale or too old a sample.",
    caveats={
        "ours": "A failure that would pass at some instant within `clock_tolerance_ms` still "
        "fails, marked marginal and one severity lower. So does one that rests on a sampled quote."
    },
)
def legs_are_at_or_between_the_nbbo(cross: Cross, market: Market) -> Verdict:
    return allowing_for_clocks(_against_the_nbbo, cross, market)


def _against_the_nbbo(cross: Cross, market: Market) -> Verdict:
    parts, legs = [], []
    for leg in cross.legs:
        if not is_flex(leg):
            nbbo = read_nbbo(leg.series, market)
            parts.append(part := _leg_against_the_nbbo(leg, nbbo, cross))
            facts = {"outcome": part.outcome, "nbbo": quote_facts(nbbo.latest)}
            legs.append(leg_facts(leg) | facts | part.evidence)
    return combined(parts, "every leg is at or between its NBBO", legs=worst_first(legs))


def _leg_against_the_nbbo(leg: PricedLeg, nbbo: Reading, cross: Cross) -> Verdict:
    if nbbo.usable is None:
        return Verdict.undetermined(nbbo.fault or "")
    if outside := _outside(nbbo.usable, leg.price):
        through = format_price(outside[0])
        return Verdict.fail(f"{_leg_traded(leg, cross)}, {through} {outside[1]}", through=through)
    return PASSED


class _BookSide(NamedTuple):
    name: str
    price: int
    customer_size: int | None


class Customers:
    """What is known of the Priority Customers resting in one series on the venue."""

    def __init__(self, series: str, market: Market) -> None:
        self.book = read_book(series, market)
        self.orders_unknown = why_orders_unknown(market)
        self.orders = [order for order in market.resting(series) if order.may_be_customer]

    def orders_reached(self, price: int) -> list[Order]:
        """Those known to be customers' come first."""
        reached = [order for order in self.orders if _through(order, price) >= 0]
        return sorted(reached, key=lambda order: order.capacity != PRIORITY_CUSTOMER)

    def sides_reached(self, price: int) -> list[_BookSide]:
        """The sides of a usable book that the price is at or through."""
        top, sides = self.book.usable, []
        if top and top.bid and price <= top.bid:
            sides.append(_BookSide("bid", top.bid, top.bid_size))
        if top and top.ask and price >= top.ask:
            sides.append(_BookSide("offer", top.ask, top.ask_size))
        return sides

    def book_rules_out(self, price: int) -> bool:
        """The top of a book says nothing of the prices behind it."""
        return self.book.usable is not None and all(
            (side.price, side.customer_size) == (price, 0) for side in self.sides_reached(price)
        )

    def are_clear_of(self, price: int) -> bool:
        orders = self.orders_reached(price)
        if any(order.capacity == PRIORITY_CUSTOMER for order in orders):
            return False
        if any(side.customer_size for side in self.sides_reached(price)):
            return False
        return not (self.orders_unknown or orders) or self.book_rules_out(price)


@cross_check(
    "priority_customer",
    judges="every cross, except FLEX legs and the floor forum",
    applies=lambda cross: has_listed_leg(cross) and not is_floor_forum(cross),
    reads=Reads.BOOK | Reads.ORDERS | Reads.NEARBY,
    passes_when="No leg is at or through the price of a Priority Customer order resting in the "
    "venue's simple book: not at or below a bid, nor at or above an offer. A resting `order`, or a "
    "customer size on a usable `book`, proves a conflict. A pass needs a live orders feed, or a "
    "usable `book` that rules one out. An order of unknown capacity in the way is undetermined.",
    caveats={
        "ours": "An order rests at its `ranked_price`, if it has one. A failure may be marginal, "
        "as for `nbbo`."
    },
)
def no_leg_reaches_a_customer(cross: Cross, market: Market) -> Verdict:
    return allowing_for_clocks(_against_customers, cross, market)


def _against_customers(cross: Cross, market: Market) -> Verdict:
    parts, legs = [], []
    for leg in cross.legs:
        if not is_flex(leg):
            customers = Customers(leg.series, market)
            parts.append(part := _leg_against_customers(leg, customers, cross))
            facts = {
                "outcome": part.outcome,
                "orders": _orders_facts(customers.orders_reached(leg.price), cross),
                "book": book_facts(customers.book.latest),
            }
            legs.append(leg_facts(leg) | facts)
    return combined(
        parts,
        "no leg was at or through the price of a resting Priority Customer order",
        legs=worst_first(legs),
        orders_feed_live=not why_orders_unknown(market),
    )


def _leg_against_customers(leg: PricedLeg, customers: Customers, cross: Cross) -> Verdict:
    if customers.are_clear_of(leg.price):
        return PASSED
    trade, orders = _leg_traded(leg, cross), customers.orders_reached(leg.price)
    if known := [order for order in orders if order.capacity == PRIORITY_CUSTOMER]:
        how = "through" if any(_through(order, leg.price) for order in known) else "the price of"
        return Verdict.fail(f"{trade}, {how} resting Priority Customer {_described(known)}")
    sides = customers.sides_reached(leg.price)
    for side in sides:
        if side.customer_size:
            where = (
                "where" if side.price == leg.price else f"through {format_price(side.price)}, where"
            )
            held = f"held {side.customer_size:,} for Priority Customers"
            return Verdict.fail(f"{trade}, {where} {cross.venue}'s {side.name} {held}")
    if orders:
        return Verdict.undetermined(
            f"{trade}, and reached {_described(orders)} of unknown capacity"
        )
    at_the_top = all(side.price == leg.price for side in sides)
    gap = "gave no customer size at that price" if at_the_top else "did not reach that price"
    return Verdict.undetermined(
        f"a Priority Customer order at {format_price(leg.price)} in {named(leg.series)} cannot be "
        f"ruled out: {customers.orders_unknown}, and "
        f"{customers.book.fault or f'the top of the book {gap}'}"
    )


@cross_check(
    "leg_price",
    judges="multi-leg crosses",
    applies=is_multi_leg,
    reads=Reads.MARKET,
    passes_when="No leg is priced at zero, or through the venue's own usable `book` or an order "
    "resting there. The NBBO may lag the venue, so it excuses neither. With no usable book and no "
    "live orders feed, a leg within the NBBO passes and any other is undetermined: `nbbo` judges "
    "it. The net may be zero or negative.",
    caveats={
        "recalled": "The text of Cboe 5.33(f)(2) and 5.85(b).",
        "ours": "A venue books no price that is off its tick, so a leg through such an order alone "
        "is undetermined.",
    },
    severity="medium",
)
def no_leg_is_through_the_venue(cross: Cross, market: Market) -> Verdict:
    return allowing_for_samples(_against_the_venue, cross, market, cross.ts)


def _against_the_venue(cross: Cross, market: Market) -> Verdict:
    parts = [_leg_against_the_venue(leg, cross, market) for leg in cross.legs]
    legs = [
        leg_facts(leg) | {"outcome": part.outcome} | part.evidence
        for leg, part in zip(cross.legs, parts, strict=True)
    ]
    passing = "no leg is priced at zero or through the venue's book"
    return combined(parts, passing, legs=worst_first(legs))


def _leg_against_the_venue(leg: PricedLeg, cross: Cross, market: Market) -> Verdict:
    if not leg.price:
        return Verdict.fail(f"{named(leg.series)} is priced at zero")
    if is_flex(leg):
        return PASSED
    book, trade = read_book(leg.series, market), _leg_traded(leg, cross)
    orders = [order for order in market.resting(leg.series) if _through(order, leg.price) > 0]
    ticks = market.rulebook.ticks(cross.venue, parse_series(leg.series).root, market.day)
    bookable = [order for order in orders if ticks.may_allow(ranked_price(order))]
    orders = sorted(bookable or orders, key=lambda order: -_through(order, leg.price))
    facts = {"orders": _orders_facts(orders, cross), "book": book_facts(book.latest)}
    if bookable:
        return Verdict.fail(f"{trade}, through resting {_described(orders)}", **facts)
    if book.usable and (outside := _outside(book.usable, leg.price)):
        how = f"{format_price(outside[0])} {outside[1]} on {cross.venue}"
        return Verdict.fail(f"{trade}, {how}", **facts)
    if orders:
        doubt = "which is off its tick and so may not have been on the book"
        return Verdict.undetermined(f"{trade}, through {_described(orders)}, {doubt}", **facts)
    if book.usable or not why_orders_unknown(market):
        return Verdict.passed("", **facts)
    nbbo = read_nbbo(leg.series, market)
    facts["nbbo"] = quote_facts(nbbo.latest)
    if nbbo.usable and not _outside(nbbo.usable, leg.price):
        return Verdict.passed("", **facts)
    unknown = f"the venue's book in {named(leg.series)} is unknown"
    return Verdict.undetermined(
        f"{unknown}, and {nbbo.fault or 'the leg is outside the NBBO'}", **facts
    )
