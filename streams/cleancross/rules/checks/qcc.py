"""A Qualified Contingent Cross is large."""

from cleancross.model.events import Cross
from cleancross.model.series import parse_series
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import count, named, worst_first
from cleancross.rules.market import Market
from cleancross.rules.verdict import PASSED, Verdict, combined


@cross_check(
    "minimum_size",
    judges="QCCs",
    kinds=["qcc"],
    passes_when="Each leg is at least as large as the table of QCC sizes requires.",
    caveats={"recalled": "The minimum holds for each leg, not for their sum."},
)
def each_leg_is_large_enough(cross: Cross, market: Market) -> Verdict:
    size = market.rulebook.qcc_size(cross.option_class, market.day)
    parts, legs = [], []
    for leg in cross.legs:
        contracts = cross.origin.quantity * leg.ratio
        minimum = size.minis if parse_series(leg.series).mini else size.contracts
        short = f"{named(leg.series)} is for {contracts:,} contracts; a QCC needs {minimum:,}"
        parts.append(PASSED if contracts >= minimum else Verdict.fail(short))
        facts = {"series": leg.series, "contracts": count(contracts), "minimum": minimum}
        legs.append(facts | {"outcome": parts[-1].outcome})
    return combined(parts, "every leg is large enough for a QCC", legs=worst_first(legs))
