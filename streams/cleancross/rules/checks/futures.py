"""An RFC is exchanged for related futures at about the same time."""

from fractions import Fraction

from cleancross.model.events import Cross, Futures
from cleancross.model.times import format_time
from cleancross.rules.check import cross_check
from cleancross.rules.combos import OPTION_MULTIPLIER, combo_count, is_rfc, long_and_short
from cleancross.rules.evidence import (
    MOST_LISTED,
    Facts,
    before_or_after,
    futures_facts,
    listing,
    seconds,
)
from cleancross.rules.market import FuturesMatch, Market
from cleancross.rules.reads import Reads
from cleancross.rules.verdict import PASSED, Verdict, combined

_MATCHED_BY = {
    "link": "by its link",
    "parties": "by time and parties",
    "reversed_parties": "by time and parties, the wrong way round",
}


def _match_facts(cross: Cross, match: FuturesMatch) -> Facts:
    nearest = sorted(match.allocations, key=lambda a: abs(a.future.ts - cross.ts))[:MOST_LISTED]
    return {
        "matched_by": match.by,
        "link_id": cross.link_id,
        "futures": [
            futures_facts(a.future) | {"contracts": a.contracts, "multiplier": a.multiplier}
            for a in sorted(nearest, key=lambda a: a.future.ts)
        ],
        "crosses": [other.cross_id for other in match.crosses[:MOST_LISTED]],
    }


@cross_check(
    "futures_present",
    judges="RFCs",
    applies=is_rfc,
    reads=Reads.FUTURES,
    passes_when="Related futures are matched to it. If none are, the three checks of the futures "
    "do not apply.",
    caveats={"ours": "The way futures are matched. No EFRP flag is required on the future."},
)
def related_futures_were_traded(cross: Cross, market: Market) -> Verdict:
    match = market.futures()
    facts = _match_facts(cross, match)
    if match.allocations:
        trades = listing(
            f"{a.future.trade_id} ({a.contracts:,} {a.future.symbol})" for a in match.allocations
        )
        return Verdict.passed(f"matched {_MATCHED_BY[match.by]} to {trades}", **facts)
    roots = market.rulebook.futures_roots(cross.option_class, market.day)
    if not roots:
        return Verdict.fail(f"no futures are related to {cross.option_class}", **facts)
    trade, window = f"{listing(roots, 'or')} trade", seconds(market.policy.futures_window)
    unlinked = f"within {window} fits its parties and has contracts left to back it"
    if cross.link_id is None:
        return Verdict.fail(f"no {trade} {unlinked}", **facts)
    return Verdict.fail(
        f"no {trade} carries link {cross.link_id}, and no unlinked one {unlinked}", **facts
    )


@cross_check(
    "futures_timing",
    judges="RFCs",
    applies=is_rfc,
    reads=Reads.FUTURES,
    passes_when="A matched future is within `futures_window_seconds` of it, either side, "
    "inclusive, and no linked future is outside the window of every cross on that link.",
    caveats={"ours": 'The rule says "contemporaneously" and gives no number.'},
    severity="medium",
)
def futures_are_contemporaneous(cross: Cross, market: Market) -> Verdict | None:
    match, window = market.futures(), market.policy.futures_window
    futures = sorted((a.future for a in match.allocations), key=lambda f: abs(f.ts - cross.ts))
    if not futures:
        return None
    facts = _match_facts(cross, match) | {
        "window": {"from": format_time(cross.ts - window), "to": format_time(cross.ts + window)}
    }

    def when(future: Futures) -> str:
        return f"{future.trade_id} traded {before_or_after(future.ts - cross.ts)} the cross"

    limit = f"the {seconds(window)} window"
    if abs(futures[0].ts - cross.ts) > window:
        return Verdict.fail(f"{when(futures[0])}, outside {limit}", **facts)
    for future in futures:
        if all(abs(future.ts - other.ts) > window for other in match.crosses):
            every = " of every cross on the link" if match.crosses[1:] else ""
            return Verdict.fail(f"{when(future)}, outside {limit}{every}", **facts)
    return Verdict.passed(f"{when(futures[0])}, inside {limit}", **facts)


@cross_check(
    "futures_sides",
    judges="RFCs",
    applies=is_rfc,
    reads=Reads.FUTURES,
    passes_when="In every matched future the named seller is a party long the combo (it bought "
    "the call) and the named buyer is a party short it. Undetermined if neither is named.",
    caveats={
        "ours": "When crosses share a link and this one has a future of its own, a future that "
        "fits another of them is not held against it."
    },
)
def long_the_combo_sold_the_futures(cross: Cross, market: Market) -> Verdict | None:
    match = market.futures()
    if not match.allocations:
        return None
    judged = [(a.future, _sides(a.future, cross)) for a in match.allocations]
    if any(verdict is PASSED for _, verdict in judged):
        judged = [
            (future, verdict)
            for future, verdict in judged
            if verdict is PASSED or all(_sides(future, c) is not PASSED for c in match.crosses)
        ]
    long, short = long_and_short(cross)
    return combined(
        [verdict for _, verdict in judged if verdict is not PASSED],
        "those long the combo sold the futures, and those short it bought them",
        long=sorted(long),
        short=sorted(short),
        **_match_facts(cross, match),
    )


def _sides(future: Futures, cross: Cross) -> Verdict:
    if future.seller is None and future.buyer is None:
        return Verdict.undetermined(f"{future.trade_id} names neither its buyer nor its seller")
    long, short = long_and_short(cross)
    wrong = []
    if future.seller is not None and future.seller.upper() not in long:
        role = "short the combo" if future.seller.upper() in short else "no party to the cross"
        wrong.append(f"sold by {future.seller}, which is {role}")
    if future.buyer is not None and future.buyer.upper() not in short:
        role = "long the combo" if future.buyer.upper() in long else "no party to the cross"
        wrong.append(f"bought by {future.buyer}, which is {role}")
    return Verdict.fail(f"{future.trade_id} was {', and '.join(wrong)}") if wrong else PASSED


@cross_check(
    "futures_quantity",
    judges="RFCs",
    applies=is_rfc,
    reads=Reads.FUTURES,
    passes_when="Futures contracts times their multiplier is within `quantity_tolerance` of "
    "combos times 100, inclusive. Crosses that share a link are summed.",
    caveats={"ours": 'The rule says that the quantities "must correlate" and gives no number.'},
    severity="medium",
)
def quantities_correlate(cross: Cross, market: Market) -> Verdict | None:
    match, margin = market.futures(), market.policy.quantity_margin
    if not match.allocations:
        return None
    combos = sum(map(combo_count, match.crosses))
    options = combos * OPTION_MULTIPLIER
    futures = sum(allocation.contracts * allocation.multiplier for allocation in match.allocations)
    gap = Fraction(futures - options, options)
    shared = f" in {len(match.crosses)} crosses on the link" if match.crosses[1:] else ""
    reason = f"the futures are worth ${futures:,} a point, {combos:,} combos{shared} ${options:,}"
    if gap:
        reason += f": {_percent(abs(gap))} {'over' if gap > 0 else 'under'}"
        reason += f", with {_percent(margin)} allowed"
    outcome = Verdict.passed if abs(gap) <= margin else Verdict.fail
    facts = _match_facts(cross, match)
    return outcome(reason, futures_exposure=futures, options_exposure=options, **facts)


def _percent(share: Fraction) -> str:
    return f"{float(share * 100):,.3f}".rstrip("0").rstrip(".") + "%"
