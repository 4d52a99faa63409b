"""No leg executes at the price of a Priority Customer order in the simple book."""

from cleancross.model.events import PRIORITY_CUSTOMER, Cross, Order, PricedLeg
from cleancross.model.prices import format_price
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import (
    MOST_LISTED,
    book_facts,
    leg_facts,
    listing,
    named,
    order_facts,
    traded,
)
from cleancross.rules.market import Market
from cleancross.rules.reads import Reads
from cleancross.rules.strategies import has_listed_leg, is_flex, is_floor_forum
from cleancross.rules.usable import allowing_for_clocks, read_book, why_orders_unknown
from cleancross.rules.verdict import PASSED, Verdict, combined


class Customers:
    """What is known of the Priority Customers resting in one series on the venue."""

    def __init__(self, series: str, market: Market) -> None:
        self.book = read_book(series, market)
        self.orders_unknown = why_orders_unknown(market)
        self._orders = [o for o in market.resting(series) if o.capacity == PRIORITY_CUSTOMER]

    def orders_at(self, price: int) -> list[Order]:
        return [order for order in self._orders if (order.ranked_price or order.price) == price]

    def sizes_at(self, price: int) -> dict[str, int | None]:
        """The customer size of each side of a usable book that is at the price."""
        top = self.book.usable
        sides = [("bid", top.bid, top.bid_size), ("offer", top.ask, top.ask_size)] if top else []
        return {side: size for side, quoted, size in sides if quoted and quoted == price}

    def book_rules_out(self, price: int) -> bool:
        """The top of a book says nothing of the prices behind it."""
        top = self.book.usable
        if top is None or not top.bid <= price <= (top.ask or price):
            return False
        return all(size == 0 for size in self.sizes_at(price).values())

    def are_clear_of(self, price: int) -> bool:
        if self.orders_at(price) or any(self.sizes_at(price).values()):
            return False
        return not self.orders_unknown or self.book_rules_out(price)


@cross_check(
    "priority_customer",
    reads=Reads.BOOK | Reads.ORDERS | Reads.NEARBY,
    judges="every cross, except FLEX legs and the floor forum",
    applies=lambda cross: has_listed_leg(cross) and not is_floor_forum(cross),
    passes_when="No leg is at the price of a Priority Customer order resting in the venue's "
    "simple book, on either side. A resting `order`, or a customer size on a usable `book`, "
    "proves a conflict. A pass needs a live orders feed, or a usable `book` that rules one out.",
    caveats={
        "ours": "An order rests at its `ranked_price`, if it has one. A failure may be marginal, "
        "as for `nbbo`."
    },
)
def no_leg_is_at_a_customers_price(cross: Cross, market: Market) -> Verdict:
    return allowing_for_clocks(_judge_legs, cross, market)


def _judge_legs(cross: Cross, market: Market) -> Verdict:
    parts, legs = [], []
    for leg in cross.legs:
        if not is_flex(leg):
            customers = Customers(leg.series, market)
            parts.append(part := _judge_leg(leg, customers, cross))
            facts = {
                "outcome": part.outcome,
                "orders": [order_facts(o) for o in customers.orders_at(leg.price)[:MOST_LISTED]],
                "book": book_facts(customers.book.latest),
            }
            legs.append(leg_facts(leg) | facts)
    passing = "no Priority Customer order rested at the price of any leg"
    return combined(parts, passing, legs=legs, orders_feed_live=not why_orders_unknown(market))


def _judge_leg(leg: PricedLeg, customers: Customers, cross: Cross) -> Verdict:
    if customers.are_clear_of(leg.price):
        return PASSED
    series, price = named(leg.series), format_price(leg.price)
    at_price = f"{series} {traded(cross.status)} at {price}"
    if orders := customers.orders_at(leg.price):
        which = listing(f"{o.order_id} ({o.side} {o.quantity:,})" for o in orders)
        noun = "order" if len(orders) == 1 else "orders"
        return Verdict.fail(f"{at_price}, the price of resting Priority Customer {noun} {which}")
    sizes = customers.sizes_at(leg.price)
    for side, size in sizes.items():
        if size:
            return Verdict.fail(
                f"{at_price}, where {cross.venue}'s {side} held {size:,} for Priority Customers"
            )
    gap = "gave no customer size at that price" if sizes else "did not reach that price"
    return Verdict.undetermined(
        f"a Priority Customer order at {price} in {series} cannot be ruled out: "
        f"{customers.orders_unknown}, and {customers.book.fault or f'the top of the book {gap}'}"
    )
