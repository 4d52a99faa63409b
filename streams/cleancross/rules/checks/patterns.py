"""Advisory patterns: worth a look, though no options rule forbids them as such."""

from typing import NamedTuple

from cleancross.model.events import Cross
from cleancross.model.series import parse_series
from cleancross.model.times import format_time
from cleancross.rules.check import cross_check
from cleancross.rules.combos import is_combo, origin_is_long
from cleancross.rules.evidence import before_or_after, seconds
from cleancross.rules.market import Market
from cleancross.rules.reads import EarlierCrosses
from cleancross.rules.verdict import Verdict


@cross_check(
    "same_owner",
    judges="crosses that give the origin's account and a contra's, or have a party in `[owners]`",
    passes_when="The origin and a contra do not have one owner: the same firm and account, or one "
    "group in `[owners]`.",
    caveats={
        "public": "CME 538.B and CFE 414 require separate control.",
        "ours": "If a missing account could decide it, the check is undetermined.",
    },
    severity="low",
    advisory=True,
)
def sides_have_different_owners(cross: Cross, market: Market) -> Verdict | None:
    policy, origin = market.policy, cross.origin
    groups = [policy.groups_of(party.firm, party.account) for party in cross.parties]
    if not any(groups) and not (origin.account and any(c.account for c in cross.contras)):
        return None
    firm, account = origin.firm, origin.account
    facts = {"firm": firm, "account": account}
    accounts = [contra.account for contra in cross.contras if contra.firm.upper() == firm.upper()]
    if account and account in accounts:
        return Verdict.fail(f"account {account} of {firm} is on both sides", **facts)
    for contra, theirs in zip(cross.contras, groups[1:], strict=True):
        if owner := min(groups[0] & theirs, default=None):
            return Verdict.fail(
                f"{firm} and {contra.firm} are both in {owner}", **facts, owner=owner
            )
    if accounts and None in (account, *accounts):
        return Verdict.undetermined(f"{firm} is on both sides, once without an account", **facts)
    ours = policy.possible_groups_of(firm, account)
    for contra in cross.contras:
        if owner := min(
            ours & policy.possible_groups_of(contra.firm, contra.account), default=None
        ):
            unknown = f"whether {firm} and {contra.firm} are both in {owner} turns on an account"
            return Verdict.undetermined(f"{unknown} that is not given", **facts, owner=owner)
    return Verdict.passed(f"no contra has the same owner as {firm}", **facts)


class _Sale(NamedTuple):
    call: str  # the series that names the combo
    buyer: str
    seller: str


def _sales(cross: Cross) -> dict[_Sale, int]:
    if not is_combo(cross):
        return {}
    call = next(series for series in cross.all_series if parse_series(series).right == "C")
    origin, is_long, sales = cross.origin, origin_is_long(cross), {}
    for contra in cross.contras:
        ours, theirs = origin.firm.upper(), contra.firm.upper()
        if ours == theirs:
            ours, theirs = f"{ours} ({origin.account})", f"{theirs} ({contra.account})"
        if ours != theirs:
            sales[_Sale(call, ours, theirs) if is_long else _Sale(call, theirs, ours)] = 1
    return sales


_RECENT_RFCS = EarlierCrosses("rfc", lambda policy: policy.round_trip_window, _sales)


@cross_check(
    "round_trip",
    judges="crosses of any kind in a combo",
    applies=is_combo,
    earlier=_RECENT_RFCS,
    passes_when="No RFC in the past `round_trip_seconds`, inclusive, had the same combo with two "
    "of the same parties the other way round.",
    caveats={
        "public": "CME 538.K bars such transitory exchanges.",
        "ours": "The pattern and its window. Within one firm, the parties are its accounts.",
    },
    severity="low",
    advisory=True,
)
def does_not_undo_a_recent_rfc(cross: Cross, market: Market) -> Verdict:
    undone = [
        (earlier, sale)
        for sale in sorted(_sales(cross))
        if (earlier := market.latest_cross(_RECENT_RFCS, _Sale(sale.call, sale.seller, sale.buyer)))
    ]
    if not undone:
        window = seconds(market.policy.round_trip_window)
        return Verdict.passed(f"it reverses no RFC of the past {window}")
    earlier, sale = max(undone, key=lambda found: found[0].ts)
    return Verdict.fail(
        f"{sale.buyer} bought back from {sale.seller} the combo that it sold in "
        f"{earlier.cross_id}, {before_or_after(earlier.ts - cross.ts)} this cross",
        earlier={
            "cross_id": earlier.cross_id,
            "venue": earlier.venue,
            "ts": format_time(earlier.ts),
            "quantity": earlier.origin.quantity,
        },
    )
