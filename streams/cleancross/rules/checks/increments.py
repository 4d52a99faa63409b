"""Minimum increments, for crosses and for simple orders."""

from collections.abc import Callable, Sequence
from dataclasses import replace

from cleancross.model.events import Cross, Leg
from cleancross.model.prices import CENT, format_price
from cleancross.model.series import parse_series
from cleancross.rules.check import check, cross_check
from cleancross.rules.evidence import legs_facts, named, order_facts
from cleancross.rules.market import Market, OrderStep
from cleancross.rules.reads import Reads
from cleancross.rules.rulebook import kind_of_cross
from cleancross.rules.strategies import (
    is_box_or_roll,
    is_flex,
    is_floor_forum,
    is_multi_leg,
    strategy_of,
)
from cleancross.rules.ticks import Ticks
from cleancross.rules.verdict import PASSED, Verdict, combined

_ORDER_RULES = {"EDGX": "EDGX 21.5(a)", "BZX": "BZX 21.5(a)", "CBOE": "Cboe 5.4(a)"}
_ELSEWHERE = "as EDGX 21.5(a)"
_NET_RULE = "Cboe 5.4(b)"


def possible_ticks(venue: str, series: str, market: Market) -> tuple[Ticks, ...]:
    root = parse_series(series).root
    return market.rulebook.ticks(venue, root, market.day).possible(market.penny)


def _on_tick(price: int, series: str, scales: tuple[Ticks, ...]) -> Verdict:
    """With membership unknown, a price that is valid only one way is undetermined."""
    allowed = scales[0].allows(price), scales[-1].allows(price)  # there are one or two
    if all(allowed):
        return PASSED
    steps = list(dict.fromkeys(format_price(ticks.at(price)) for ticks in scales))
    priced = f"{named(series)} is priced at {format_price(price)}"
    if any(allowed):
        return Verdict.undetermined(
            f"{priced}, which is valid only {'in' if allowed[0] else 'outside'} the Penny Program, "
            f"and no listing says whether {parse_series(series).option_class} is in it",
            increments=steps,
        )
    return Verdict.fail(f"{priced}, off the {' or '.join(steps)} increment", increments=steps)


@check(
    "increment",
    OrderStep,
    reads=Reads.LISTING,
    judges="orders, when entered and when their price changes",
    applies=lambda step: step.is_entry,
    passes_when="A simple order's price is on its tick, and a complex order's net is on the net "
    "increment of a cross. Minis and adjusted series follow their class. With "
    "Penny membership unknown, a price that is valid either way passes, one that is valid neither "
    "way fails, and the rest are undetermined.",
    cites=lambda step: (
        _ORDER_RULES.get(step.order.venue, _ELSEWHERE) if step.order.series else _NET_RULE
    ),
    paragraphs={**_ORDER_RULES, "other venues": _ELSEWHERE, "complex orders": _NET_RULE},
    caveats={
        "recalled": "BZX, Cboe and other venues have the increments of EDGX.",
        "ours": "An order that the venue rejected is judged too.",
    },
    severity="medium",
)
def order_is_on_its_tick(step: OrderStep, market: Market) -> Verdict:
    order, series = step.order, step.order.series
    if series is None:
        verdict = _net_on_its_step(order.price, order.legs or (), market)
    else:
        ticks = market.rulebook.ticks(order.venue, parse_series(series).root, market.day)
        if ticks.standard.allows(order.price) and ticks.penny.allows(order.price):
            return PASSED
        verdict = _on_tick(order.price, series, ticks.possible(market.penny))
    if verdict.outcome == "pass":
        return PASSED
    return replace(verdict, evidence={"order": order_facts(order), **verdict.evidence})


def may_use_pennies(cross: Cross) -> bool | None:
    """Whether the cross is exempt from its class's increments. None: its effects would tell."""
    if not is_floor_forum(cross):
        return kind_of_cross(cross.kind).pennies
    if any("open" in (party.effects or ()) for party in cross.parties):
        return False
    return True if all(party.effects for party in cross.parties) else None


def net_step(legs: Sequence[Leg], market: Market) -> int:
    """The class's increment for the net of the strategy in lowest terms."""
    if all(map(is_flex, legs)):
        return CENT
    row = market.rulebook.net_tick(parse_series(legs[0].series).option_class, market.day)
    return row.box if row.box and is_box_or_roll(legs) else row.net


def _net_on_its_step(price: int, legs: Sequence[Leg], market: Market) -> Verdict:
    step, scale = net_step(legs, market), strategy_of(legs).scale
    net, increment = f"the net of {format_price(price)}", format_price(step)
    if scale > 1:
        net += f" ({format_price(price // scale)} in lowest terms)"
    if price % (step * scale):
        return Verdict.fail(f"{net} is off the {increment} increment", increments=[increment])
    return Verdict.passed(f"{net} is on the {increment} increment", increments=[increment])


def leg_price_test(cross: Cross, market: Market) -> Callable[[int], bool]:
    """Whether a leg of this cross is certainly on its increment at a price."""
    if is_multi_leg(cross) or may_use_pennies(cross):
        return lambda price: price % CENT == 0
    scales = possible_ticks(cross.venue, cross.legs[0].series, market)
    return lambda price: all(ticks.allows(price) for ticks in scales)


@cross_check(
    "increment",
    reads=Reads.LISTING,
    passes_when="With several legs, each is in 0.01 and the net is on the class's net increment. "
    "With one, it is on the class's tick. Compression may use 0.01 throughout, and so may a floor "
    "forum trade in which every party closes.",
    caveats={
        "public": "Boxes, box swaps and rolls have a finer net increment.",
        "recalled": "A roll is two opposite combos that differ in strike or expiry. A net of FLEX "
        "legs is in 0.01.",
        "ours": "The net is that of the strategy in lowest terms, so 5:5 is judged as 1:1.",
    },
    severity="medium",
)
def cross_is_in_standard_increments(cross: Cross, market: Market) -> Verdict:
    pennies = may_use_pennies(cross)
    parts = [
        Verdict.fail(f"{named(leg.series)} is priced at {format_price(leg.price)}, not in pennies")
        for leg in cross.legs
        if leg.price % CENT and (pennies or is_multi_leg(cross))
    ]
    facts = {"legs": legs_facts(cross.legs), "net": format_price(cross.net_price)}
    if pennies:
        return combined(parts, "every leg is in pennies, as this cross may be", **facts)
    standard = _in_standard_increments(cross, market)
    if standard.outcome == "fail" and is_floor_forum(cross):
        in_pennies = all(leg.price % CENT == 0 for leg in cross.legs)
        outcome = Verdict.undetermined if pennies is None and in_pennies else Verdict.fail
        why = "no effects show that this one closes" if pennies is None else "this one opens"
        reason = f"{standard.reason}; only closing trades may use pennies, and {why}"
        standard = outcome(reason, **standard.evidence)
    return combined([*parts, standard], standard.reason, **facts, **standard.evidence)


def _in_standard_increments(cross: Cross, market: Market) -> Verdict:
    if not is_multi_leg(cross):
        leg = cross.legs[0]
        verdict = _on_tick(leg.price, leg.series, possible_ticks(cross.venue, leg.series, market))
        if verdict is PASSED:
            return Verdict.passed(f"{format_price(leg.price)} is on the class's increment")
        return verdict
    net = _net_on_its_step(cross.net_price, cross.legs, market)
    if net.outcome == "pass":
        return replace(net, reason=f"the legs are in pennies and {net.reason}")
    return net
