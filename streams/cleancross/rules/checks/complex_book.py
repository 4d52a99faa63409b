"""The execution price is better than that of any complex order resting in the same strategy."""

from fractions import Fraction
from typing import Literal, NamedTuple

from cleancross.model.events import PRIORITY_CUSTOMER, UNKNOWN_CAPACITY, Cross, Order
from cleancross.model.findings import OUTCOME_RANK, Outcome
from cleancross.model.prices import format_price
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import MOST_LISTED, Facts, order_facts
from cleancross.rules.market import Market
from cleancross.rules.reads import Reads
from cleancross.rules.strategies import is_flex, is_floor_forum, is_multi_leg, strategy_of
from cleancross.rules.usable import why_orders_unknown
from cleancross.rules.verdict import Verdict


class Rival(NamedTuple):
    """A resting complex order, restated as a bid or offer for the cross's legs as written."""

    order: Order
    side: Literal["bid", "offer"]
    net: Fraction
    may_tie: bool | None  # None: it turns on a capacity that is unknown

    def margin(self, net: int) -> Fraction:
        """By how much a cross at that net betters this order."""
        return net - self.net if self.side == "bid" else self.net - net

    def outcome(self, net: int) -> Outcome:
        margin = self.margin(net)
        if margin == 0 and self.may_tie is None:
            return "undetermined"
        return "pass" if margin > 0 or (margin == 0 and self.may_tie) else "fail"


def _may_tie(origin: str, resting: str) -> bool | None:
    if origin not in (PRIORITY_CUSTOMER, UNKNOWN_CAPACITY) or resting == PRIORITY_CUSTOMER:
        return False
    return None if UNKNOWN_CAPACITY in (origin, resting) else True


def _net_of(order: Order) -> int:
    return order.price if order.ranked_price is None else order.ranked_price


def rivals_of(cross: Cross, market: Market) -> list[Rival]:
    ours, rivals = strategy_of(cross.legs), []
    for order in market.resting_complex(cross.all_series):
        theirs = strategy_of(order.legs or ())
        if direction := ours.direction(theirs):
            net = Fraction(direction * _net_of(order) * ours.scale, theirs.scale)
            may_tie = _may_tie(cross.origin.capacity, order.capacity)
            rivals.append(Rival(order, "bid" if direction > 0 else "offer", net, may_tie))
    return rivals


def _meets_the_complex_book(cross: Cross) -> bool:
    return is_multi_leg(cross) and not any(map(is_flex, cross.legs)) and not is_floor_forum(cross)


@cross_check(
    "complex_book",
    reads=Reads.ORDERS,
    judges="multi-leg crosses, except FLEX and the floor forum",
    applies=_meets_the_complex_book,
    passes_when="The net is strictly better than every complex order resting on the venue in the "
    "same strategy, on both sides, however its legs are ordered, flipped or scaled. A Priority "
    "Customer's cross may tie an order that is not a Priority Customer's. A pass needs a live "
    "orders feed.",
    caveats={
        "ours": "The cross is a Priority Customer's if its origin is one. An order rests at its "
        "`ranked_price`, if it has one."
    },
)
def net_betters_the_complex_book(cross: Cross, market: Market) -> Verdict:
    net = cross.net_price
    rivals = rivals_of(cross, market)
    rivals.sort(key=lambda rival: (-OUTCOME_RANK[rival.outcome(net)], rival.margin(net)))
    unknown = why_orders_unknown(market)
    facts = {
        "net": format_price(net),
        "orders": [_rival_facts(rival, net) for rival in rivals[:MOST_LISTED]],
        "orders_feed_live": not unknown,
    }
    if blocking := [rival for rival in rivals if rival.outcome(net) == "fail"]:
        others = f" (and {len(blocking) - 1} more)" if blocking[1:] else ""
        return Verdict.fail(_comparison(blocking[0], net) + others, **facts)
    if rivals and rivals[0].outcome(net) == "undetermined":
        tie = _comparison(rivals[0], net)
        return Verdict.undetermined(f"{tie}, and a capacity that decides it is unknown", **facts)
    if unknown:
        return Verdict.undetermined(f"resting complex orders are unknown: {unknown}", **facts)
    if not rivals:
        return Verdict.passed("no complex order rested in this strategy", **facts)
    return Verdict.passed(_comparison(rivals[0], net), **facts)


def _comparison(rival: Rival, net: int) -> str:
    margin = rival.margin(net)
    whose = "Priority Customer" if rival.order.capacity == PRIORITY_CUSTOMER else "resting"
    other = f"{whose} complex {rival.side} {rival.order.order_id} at {_price(rival.net)}"
    if margin == 0:
        excuse = ", as a Priority Customer may" if rival.may_tie else ""
        return f"the net of {format_price(net)} ties {other}{excuse}"
    how = "better than" if margin > 0 else "through"
    return f"the net of {format_price(net)} is {_price(abs(margin))} {how} {other}"


def _rival_facts(rival: Rival, net: int) -> Facts:
    return order_facts(rival.order) | {
        "compared_price": format_price(_net_of(rival.order)),
        "as": rival.side,
        "net": _price(rival.net),
        "blocks": rival.outcome(net) == "fail",
    }


def _price(price: Fraction) -> str:
    return format_price(round(price))
