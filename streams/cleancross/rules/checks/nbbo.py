"""Each leg executes at or between the NBBO, and none at zero."""

from cleancross.model.events import Cross, PricedLeg
from cleancross.model.prices import format_price
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import leg_facts, named, quote_facts, traded
from cleancross.rules.market import Market
from cleancross.rules.reads import Reads
from cleancross.rules.strategies import has_listed_leg, is_flex, is_multi_leg
from cleancross.rules.usable import Reading, allowing_for_clocks, read_nbbo
from cleancross.rules.verdict import PASSED, Verdict, combined


@cross_check(
    "nbbo",
    reads=Reads.NBBO | Reads.NEARBY,
    judges="every cross, except its FLEX legs",
    applies=has_listed_leg,
    passes_when="Each leg is at or between its NBBO. A missing side sets no limit. Undetermined "
    "if the series has no NBBO that day, or it is empty, crossed or stale.",
    caveats={
        "ours": "A failure that would pass at some instant within `clock_tolerance_ms` still "
        "fails, marked marginal and one severity lower."
    },
)
def legs_are_at_or_between_the_nbbo(cross: Cross, market: Market) -> Verdict:
    return allowing_for_clocks(_judge_legs, cross, market)


def _judge_legs(cross: Cross, market: Market) -> Verdict:
    parts, legs = [], []
    for leg in cross.legs:
        if not is_flex(leg):
            nbbo = read_nbbo(leg.series, market)
            parts.append(part := _judge_leg(leg, nbbo, traded(cross.status)))
            facts = {"outcome": part.outcome, "nbbo": quote_facts(nbbo.latest)}
            legs.append(leg_facts(leg) | facts | part.evidence)
    return combined(parts, "every leg is at or between its NBBO", legs=legs)


def _judge_leg(leg: PricedLeg, nbbo: Reading, verb: str) -> Verdict:
    quote = nbbo.usable
    if quote is None:
        return Verdict.undetermined(nbbo.fault or "")
    if quote.ask and leg.price > quote.ask:
        through, limit = leg.price - quote.ask, f"above the {format_price(quote.ask)} offer"
    elif leg.price < quote.bid:
        through, limit = quote.bid - leg.price, f"below the {format_price(quote.bid)} bid"
    else:
        return PASSED
    return Verdict.fail(
        f"{named(leg.series)} {verb} at {format_price(leg.price)}, {format_price(through)} {limit}",
        through=format_price(through),
    )


@cross_check(
    "leg_price",
    reads=Reads.MARKET,
    judges="multi-leg crosses",
    applies=is_multi_leg,
    passes_when="No leg is priced at zero. The net may be zero or negative.",
    caveats={
        "recalled": "The rest of Cboe 5.33(f)(2) and 5.85(b) follows from `nbbo` and "
        "`priority_customer`."
    },
    severity="medium",
)
def no_leg_is_priced_at_zero(cross: Cross, market: Market) -> Verdict:
    parts = [
        Verdict.fail(f"{named(z.series)} is priced at zero") for z in cross.legs if not z.price
    ]
    return combined(parts, "no leg is priced at zero", legs=[leg_facts(leg) for leg in cross.legs])
