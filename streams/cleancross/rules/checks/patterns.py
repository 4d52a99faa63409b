"""Advisory patterns: worth a look, though no rule forbids them as such."""

from cleancross.model.events import Cross
from cleancross.model.times import format_time
from cleancross.rules.check import cross_check
from cleancross.rules.combos import is_rfc, origin_is_long
from cleancross.rules.evidence import before_or_after, seconds
from cleancross.rules.market import Market
from cleancross.rules.reads import EarlierCrosses, Reads
from cleancross.rules.verdict import Verdict


@cross_check(
    "same_owner",
    judges="crosses that give the origin's account and a contra's",
    applies=lambda cross: bool(cross.origin.account and any(c.account for c in cross.contras)),
    passes_when="The origin's firm and account are not also a contra's.",
    caveats={"ours": "The whole pattern."},
    severity="low",
    advisory=True,
)
def sides_have_different_owners(cross: Cross, market: Market) -> Verdict:
    firm, account = cross.origin.firm, cross.origin.account
    accounts = [contra.account for contra in cross.contras if contra.firm.upper() == firm.upper()]
    facts = {"firm": firm, "account": account}
    if account in accounts:
        return Verdict.fail(f"account {account} of {firm} is on both sides", **facts)
    if None in accounts:
        return Verdict.undetermined(f"{firm} is on both sides, once without an account", **facts)
    return Verdict.passed(f"account {account} of {firm} is not among the contras", **facts)


@cross_check(
    "round_trip",
    reads=Reads.NOTHING,
    earlier=EarlierCrosses("rfc", lambda policy: policy.round_trip_window, lambda _: {}),
    judges="RFCs",
    applies=is_rfc,
    passes_when="No RFC in the past `round_trip_seconds`, inclusive, had the same combo with two "
    "of the same parties the other way round.",
    caveats={"ours": "The whole pattern. Within one firm, the parties are its accounts."},
    severity="low",
    advisory=True,
)
def does_not_undo_a_recent_rfc(cross: Cross, market: Market) -> Verdict:
    window = market.policy.round_trip_window
    for earlier in reversed(market.earlier_crosses("rfc", cross.ts - window, cross.all_series)):
        undone = _flows(cross) & {(seller, buyer) for buyer, seller in _flows(earlier)}
        if undone:
            buyer, seller = min(undone)
            return Verdict.fail(
                f"{buyer} bought back from {seller} the combo that it sold in {earlier.cross_id}, "
                f"{before_or_after(earlier.ts - cross.ts)} this cross",
                earlier={
                    "cross_id": earlier.cross_id,
                    "venue": earlier.venue,
                    "ts": format_time(earlier.ts),
                    "quantity": earlier.origin.quantity,
                },
            )
    return Verdict.passed(f"it reverses no RFC of the past {seconds(window)}")


def _flows(cross: Cross) -> set[tuple[str, str]]:
    """Who bought the combo, and from whom."""
    origin, flows = cross.origin, set()
    for contra in cross.contras:
        ours, theirs = origin.firm.upper(), contra.firm.upper()
        if ours == theirs:
            ours, theirs = f"{ours} ({origin.account})", f"{theirs} ({contra.account})"
        if ours != theirs:
            flows.add((ours, theirs) if origin_is_long(cross) else (theirs, ours))
    return flows
