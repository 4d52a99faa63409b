"""The answer to a desk that asks before it sends a cross."""

from collections.abc import Collection, Mapping
from math import ceil, floor, inf

from cleancross.model.events import Cross, PricedLeg
from cleancross.model.findings import Answer
from cleancross.model.prices import CENT, format_price
from cleancross.rules.checks.complex_book import rivals_of
from cleancross.rules.checks.increments import leg_price_test, may_use_pennies, net_step
from cleancross.rules.checks.prices import Customers
from cleancross.rules.evidence import ranked_price
from cleancross.rules.market import Market
from cleancross.rules.nearest_prices import LegRoom, NetRoom, SearchTooWide, nearest_prices
from cleancross.rules.strategies import is_flex, is_multi_leg, signed_ratio, strategy_of
from cleancross.rules.usable import read_book, read_nbbo, why_orders_unknown
from cleancross.rules.verdict import Verdict

_PRICE_CHECKS = {"nbbo", "priority_customer", "leg_price", "complex_book", "increment"}


class _NoPricePasses(Exception):
    """Data that every pass needs is missing."""


def answer_proposal(cross: Cross, verdicts: Mapping[str, Verdict], market: Market) -> Answer:
    """Execute only if every check that applied passes: what is undetermined is not a pass."""
    obstacles = {name: v for name, v in verdicts.items() if v.outcome != "pass"}
    if not obstacles:
        return Answer("execute", "every check that decides execution passes")
    reason = "; ".join(
        f"{name} {'fails' if verdict.outcome == 'fail' else 'is undetermined'}: {verdict.reason}"
        for name, verdict in sorted(obstacles.items(), key=lambda item: item[1].outcome != "fail")
    )
    if not obstacles.keys() <= _PRICE_CHECKS:
        return Answer("cancel", f"{reason}. Other prices would not help")
    try:
        legs = [_leg_room(leg, cross, verdicts, market) for leg in cross.legs]
        prices = nearest_prices(legs, _net_room(cross, verdicts, market))
    except _NoPricePasses:
        return Answer("cancel", f"{reason}. No prices can pass while that data is missing")
    except SearchTooWide:
        return Answer("cancel", f"{reason}. No prices near these would pass")
    if prices is None:
        return Answer("cancel", f"{reason}. No leg prices would pass")
    texts = tuple(map(format_price, prices))
    return Answer("cancel", f"{reason}. It would pass at {' / '.join(texts)}", texts)


def _leg_room(leg: PricedLeg, cross: Cross, checks: Collection[str], market: Market) -> LegRoom:
    bids, offers = [CENT], []
    tests = [leg_price_test(cross, market)] if "increment" in checks else []
    if not is_flex(leg):
        book = read_book(leg.series, market).usable
        venue_unknown = book is None and why_orders_unknown(market)
        quotes = [book] if book and "leg_price" in checks else []
        if "nbbo" in checks or ("leg_price" in checks and venue_unknown):
            if (nbbo := read_nbbo(leg.series, market).usable) is None:
                raise _NoPricePasses
            quotes.append(nbbo)
        bids += [quote.bid for quote in quotes]
        offers += [quote.ask for quote in quotes if quote.ask]
        for order in market.resting(leg.series) if "leg_price" in checks else ():
            (bids if order.side == "buy" else offers).append(ranked_price(order))
        if "priority_customer" in checks:
            if venue_unknown:
                raise _NoPricePasses
            tests.append(Customers(leg.series, market).are_clear_of)
    return LegRoom(
        leg.price,
        signed_ratio(leg),
        max(bids),
        min(offers, default=None),
        lambda price: all(test(price) for test in tests),
    )


def _net_room(cross: Cross, checks: Collection[str], market: Market) -> NetRoom:
    lowest, highest, step = -inf, inf, 1
    if "increment" in checks and is_multi_leg(cross) and not may_use_pennies(cross):
        step = net_step(cross.legs, market) * strategy_of(cross.legs).scale
    if "complex_book" in checks:
        if why_orders_unknown(market):
            raise _NoPricePasses
        for rival in rivals_of(cross, market):
            if rival.side == "bid":
                net = ceil(rival.net)
                net += rival.outcome(net) != "pass"
                lowest = max(lowest, net + -net % step)
            else:
                net = floor(rival.net)
                net -= rival.outcome(net) != "pass"
                highest = min(highest, net - net % step)
    return NetRoom(lowest, highest, step)
