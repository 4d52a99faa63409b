"""Compression crosses and the earlier forums exist to close positions."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from cleancross.model.events import Cross, Party
from cleancross.model.times import format_time
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import MOST_LISTED, Facts, count, listing, named, worst_first
from cleancross.rules.market import Market
from cleancross.rules.reads import EarlierCrosses, Reads
from cleancross.rules.strategies import signed_ratio
from cleancross.rules.usable import for_own_share, not_a_party
from cleancross.rules.verdict import PASSED, Verdict, combined


class Fill(NamedTuple):
    """One party's part in one leg."""

    series: str
    bought: int  # contracts; negative if sold
    effect: str | None


def _fills(cross: Cross) -> Iterator[tuple[Party, list[Fill]]]:
    for index, party in enumerate(cross.parties):
        units = -party.quantity if index else party.quantity
        effects = party.effects or (None,) * len(cross.legs)
        legs = zip(cross.legs, effects, strict=True)
        yield party, [Fill(leg.series, signed_ratio(leg) * units, effect) for leg, effect in legs]


def _without_effects(party: Party) -> Verdict:
    return Verdict.undetermined(f"{party.firm} does not say which legs open and which close")


@cross_check(
    "net_closing",
    judges="Compression crosses",
    kinds=["compression"],
    passes_when="Each party, on its own, closes at least as many contracts as it opens. "
    "Undetermined without `effects`.",
)
def each_party_is_net_closing_or_neutral(cross: Cross, market: Market) -> Verdict:
    parts = []
    parties: list[Facts] = []
    for party, fills in _fills(cross):
        if party.effects is None:
            parts.append(_without_effects(party))
            unknown = {"closes": None, "opens": None, "outcome": "undetermined"}
            parties.append({"firm": party.firm, **unknown})
            continue
        closes = sum(abs(fill.bought) for fill in fills if fill.effect == "close")
        opens = sum(abs(fill.bought) for fill in fills if fill.effect == "open")
        facts = {"firm": party.firm, "closes": count(closes), "opens": count(opens)}
        parties.append(facts | {"outcome": "fail" if opens > closes else "pass"})
        if opens > closes:
            parts.append(Verdict.fail(f"{party.firm} opens {opens:,} contracts, closes {closes:,}"))
    passing = "each party closes at least as much as it opens"
    return combined(parts, passing, parties=worst_first(parties))


class _Traded(NamedTuple):
    """A position that a fill closed, or without `effects` may have."""

    firm: str
    series: str
    is_long: bool
    effect: str | None


def _traded_out_of(cross: Cross) -> Counter[_Traded]:
    contracts: Counter[_Traded] = Counter()
    for party, fills in _fills(cross):
        for series, bought, effect in fills:
            if effect != "open":
                contracts[_Traded(party.firm.upper(), series, bought < 0, effect)] += abs(bought)
    return contracts


_EARLIER = EarlierCrosses("compression", lambda policy: policy.list_valid_for, _traded_out_of)


@cross_check(
    "compression_list",
    judges="Compression crosses",
    kinds=["compression"],
    reads=Reads.POSITION_LISTS,
    earlier=_EARLIER,
    passes_when="Each closing leg is on one of that firm's valid lists. The latest that names the "
    "series has the sign being closed, and the total closed since does not exceed it. Undetermined "
    "if no firm at all has a valid list, or without `effects`.",
    caveats={
        "ours": "A list is valid for `list_valid_days`, and is used up by what the firm closes. "
        "If earlier crosses without `effects` could have used it up, the check is undetermined."
    },
)
def closing_positions_were_listed(cross: Cross, market: Market) -> Verdict:
    policy = market.policy
    seen = [party for party in cross.parties if policy.sees(party.firm)]
    if not seen:
        return not_a_party("lists", policy)
    if not market.any_position_list():
        days = f"{policy.list_valid_days:g}"
        none = Verdict.undetermined(f"no firm has submitted a list in the past {days} days")
        return for_own_share(none, cross, policy)
    parts = [_without_effects(party) for party in seen if party.effects is None]
    positions = []
    for held, contracts in _traded_out_of(cross).items():
        if held.effect and policy.sees(held.firm):
            parts.append(part := _was_listed(held, contracts, market))
            facts = {"firm": held.firm, "series": held.series, "closes": count(contracts)}
            positions.append(facts | {"outcome": part.outcome} | part.evidence)
    passing = "every closing leg is within its firm's list"
    return for_own_share(combined(parts, passing, positions=worst_first(positions)), cross, policy)


def _was_listed(held: _Traded, contracts: int, market: Market) -> Verdict:
    firm, series, is_long, _ = held
    closes = f"{firm} closes {contracts:,} {'long' if is_long else 'short'} in {named(series)}"
    lists = market.position_lists(firm)
    if not lists:
        return Verdict.fail(f"{firm} closes positions without a valid list", list_ts=None)
    submitted = next((each for each in lists if series in each.quantities), lists[0])
    listed = submitted.quantities.get(series, 0)
    before = market.total_since(_EARLIER, held, submitted.ts)
    facts = {"list_ts": format_time(submitted.ts), "listed": listed, "closed_before": count(before)}
    if listed == 0:
        return Verdict.fail(f"{closes}, which is not on its list", **facts)
    if (listed > 0) != is_long:
        side = "long" if listed > 0 else "short"
        return Verdict.fail(f"{closes}, but its list shows it {side} {abs(listed):,}", **facts)
    if before + contracts > abs(listed):
        already = f" and had closed {before:,} of them already" if before else ""
        return Verdict.fail(f"{closes}, but listed {abs(listed):,}{already}", **facts)
    perhaps = market.total_since(_EARLIER, held._replace(effect=None), submitted.ts)
    if before + perhaps + contracts > abs(listed):
        return Verdict.undetermined(
            f"{closes}, and earlier crosses without effects may have used up its list", **facts
        )
    return Verdict.passed("", **facts)


@cross_check(
    "forum_closing",
    judges="compression forum trades",
    kinds=["compression_forum"],
    passes_when="In the electronic forum every leg closes. On the floor no leg opens against an "
    "opening leg. Undetermined if missing `effects` could decide it.",
)
def forum_trades_close(cross: Cross, market: Market) -> Verdict:
    parties = [
        {"firm": party.firm, "effects": party.effects and list(party.effects[:MOST_LISTED])}
        for party in cross.parties[:MOST_LISTED]
    ]
    if cross.channel == "floor":
        parts = [_floor_leg(cross, leg, c) for leg in range(len(cross.legs)) for c in cross.contras]
        return combined(parts, "no leg opens against an opening leg", parties=parties)
    parts = [_without_effects(party) for party in cross.parties if party.effects is None]
    for party, fills in _fills(cross):
        if opened := [named(fill.series) for fill in fills if fill.effect == "open"]:
            only = "only closing orders may trade in the electronic forum"
            parts.append(Verdict.fail(f"{party.firm} opens {listing(opened)}, and {only}"))
    return combined(parts, "every leg closes, for every party", parties=parties)


def _floor_leg(cross: Cross, leg: int, contra: Party) -> Verdict:
    effects = [party.effects and party.effects[leg] for party in (cross.origin, contra)]
    if "close" in effects:
        return PASSED
    if None in effects:
        return _without_effects(cross.origin if effects[0] is None else contra)
    series = named(cross.legs[leg].series)
    return Verdict.fail(f"{cross.origin.firm} and {contra.firm} both open {series}")
