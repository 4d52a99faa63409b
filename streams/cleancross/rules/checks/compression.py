"""Compression crosses and the earlier forums exist to close positions."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from cleancross.model.events import Cross, Party, PositionList
from cleancross.model.times import FOREVER, format_time
from cleancross.rules.check import cross_check
from cleancross.rules.evidence import Facts, listing, named
from cleancross.rules.market import Market
from cleancross.rules.reads import EarlierCrosses, Reads
from cleancross.rules.strategies import signed_ratio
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


def _is_compression(cross: Cross) -> bool:
    return cross.kind == "compression"


@cross_check(
    "net_closing",
    judges="Compression crosses",
    applies=_is_compression,
    passes_when="Each party, on its own, closes at least as many contracts as it opens. "
    "Undetermined without `effects`.",
)
def each_party_is_net_closing_or_neutral(cross: Cross, market: Market) -> Verdict:
    parts = []
    parties: list[Facts] = []
    for party, fills in _fills(cross):
        if party.effects is None:
            parts.append(_without_effects(party))
            parties.append({"firm": party.firm, "closes": None, "opens": None})
            continue
        closes = sum(abs(fill.bought) for fill in fills if fill.effect == "close")
        opens = sum(abs(fill.bought) for fill in fills if fill.effect == "open")
        parties.append({"firm": party.firm, "closes": closes, "opens": opens})
        if opens > closes:
            parts.append(Verdict.fail(f"{party.firm} opens {opens:,} contracts, closes {closes:,}"))
    return combined(parts, "each party closes at least as much as it opens", parties=parties)


# A position that a trade could close: firm, series, and whether it is long.
_Held = tuple[str, str, bool]


def _closings(cross: Cross) -> Counter[_Held]:
    closed: Counter[_Held] = Counter()
    for party, fills in _fills(cross):
        for fill in fills:
            if fill.effect == "close":
                closed[party.firm.upper(), fill.series, fill.bought < 0] += abs(fill.bought)
    return closed


def _used_up(
    closing: Collection[_Held], lists: Mapping[str, PositionList], market: Market
) -> Counter[tuple[_Held, str | None]]:
    """What earlier crosses traded out of these positions since each firm's list, by effect."""
    listed_at = {firm: lists[firm].ts for firm, _, _ in closing if firm in lists}
    series = {series for _, series, _ in closing}
    used: Counter[tuple[_Held, str | None]] = Counter()
    # A week of crosses passes through this loop, so most must leave it at the first test.
    for other in market.earlier_crosses("compression", min(listed_at.values(), default=market.at)):
        for index, leg in enumerate(other.legs):
            if leg.series not in series:
                continue
            for number, party in enumerate(other.parties):
                if other.ts >= listed_at.get(party.firm.upper(), FOREVER):
                    held = (party.firm.upper(), leg.series, (leg.side == "sell") == (number == 0))
                    effect = party.effects[index] if party.effects else None
                    used[held, effect] += party.quantity * leg.ratio
    return used


@cross_check(
    "compression_list",
    reads=Reads.POSITION_LISTS,
    earlier=EarlierCrosses("compression", lambda policy: policy.list_valid_for, lambda _: {}),
    judges="Compression crosses",
    applies=_is_compression,
    passes_when="Each closing leg is on that firm's latest list, with the sign being closed, and "
    "the total closed since that list does not exceed it. Undetermined if no firm at all has a "
    "valid list, or without `effects`.",
    caveats={
        "ours": "A list is valid for `list_valid_days`, and is used up by what the firm closes. "
        "If earlier crosses without `effects` could have used it up, the check is undetermined."
    },
)
def closing_positions_were_listed(cross: Cross, market: Market) -> Verdict:
    lists = market.position_lists()
    if not lists:
        days = f"{market.policy.list_valid_days:g}"
        return Verdict.undetermined(f"no firm has submitted a list in the past {days} days")
    closing = _closings(cross)
    used = _used_up(closing, lists, market)
    parts = [_without_effects(party) for party in cross.parties if party.effects is None]
    positions = []
    for held, contracts in closing.items():
        part = _was_listed(
            held, contracts, lists.get(held[0]), used[held, "close"], used[held, None]
        )
        parts.append(part)
        facts = {"firm": held[0], "series": held[1], "closes": contracts, "outcome": part.outcome}
        positions.append(facts | part.evidence)
    return combined(parts, "every closing leg is within its firm's list", positions=positions)


def _was_listed(
    held: _Held, contracts: int, submitted: PositionList | None, before: int, unknown: int
) -> Verdict:
    """Since its list, the firm closed `before` contracts, and may have closed `unknown` more."""
    firm, series, is_long = held
    closes = f"{firm} closes {contracts:,} {'long' if is_long else 'short'} in {named(series)}"
    if submitted is None:
        return Verdict.fail(f"{firm} closes positions without a valid list", list_ts=None)
    listed = sum(p.quantity for p in submitted.positions if p.series == series)
    facts = {"list_ts": format_time(submitted.ts), "listed": listed, "closed_before": before}
    if listed == 0:
        return Verdict.fail(f"{closes}, which is not on its list", **facts)
    if (listed > 0) != is_long:
        side = "long" if listed > 0 else "short"
        return Verdict.fail(f"{closes}, but its list shows it {side} {abs(listed):,}", **facts)
    if before + contracts > abs(listed):
        already = f" and had closed {before:,} of them already" if before else ""
        return Verdict.fail(f"{closes}, but listed {abs(listed):,}{already}", **facts)
    if before + unknown + contracts > abs(listed):
        return Verdict.undetermined(
            f"{closes}, and earlier crosses without effects may have used up its list", **facts
        )
    return Verdict.passed("", **facts)


@cross_check(
    "forum_closing",
    judges="compression forum trades",
    applies=lambda cross: cross.kind == "compression_forum",
    passes_when="In the electronic forum every leg closes. On the floor no leg opens against an "
    "opening leg. Undetermined if missing `effects` could decide it.",
)
def forum_trades_close(cross: Cross, market: Market) -> Verdict:
    parties = [{"firm": p.firm, "effects": p.effects and list(p.effects)} for p in cross.parties]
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
