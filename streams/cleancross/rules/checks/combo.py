"""An RFC is an option combo."""

from cleancross.model.events import Cross
from cleancross.model.series import parse_series
from cleancross.rules.check import cross_check
from cleancross.rules.combos import is_rfc
from cleancross.rules.evidence import (
    leg_facts,
    listing,
)
from cleancross.rules.market import Market
from cleancross.rules.verdict import Verdict


@cross_check(
    "combo",
    judges="RFCs",
    applies=is_rfc,
    passes_when="It has two legs, a call and a put, on opposite sides, with the same ratio, root, "
    "expiry and strike.",
)
def is_an_option_combo(cross: Cross, market: Market) -> Verdict:
    legs = [leg_facts(leg) for leg in cross.legs]
    if len(cross.legs) != 2:
        return Verdict.fail(f"a combo has two legs, and this has {len(cross.legs)}", legs=legs)
    one, other = cross.legs
    first, second = parse_series(one.series), parse_series(other.series)
    flaws = {
        f"both legs are {'calls' if first.right == 'C' else 'puts'}": first.right == second.right,
        f"both legs are {one.side}s": one.side == other.side,
        f"the ratios differ ({one.ratio}:{other.ratio})": one.ratio != other.ratio,
        "the roots differ": first.root != second.root,
        "the expiries differ": first.expiry != second.expiry,
        "the strikes differ": first.strike != second.strike,
    }
    if found := [flaw for flaw, present in flaws.items() if present]:
        return Verdict.fail(f"{first} and {second} are no combo: {listing(found)}", legs=legs)
    return Verdict.passed("a call against a put at the same strike and expiry", legs=legs)
