"""An RFC is an option combo, exchanged for related futures at about the same time."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from fractions import Fraction
from itertools import islice

from cleancross.model.events import Cross, Futures
from cleancross.model.findings import Severity
from cleancross.model.prices import format_price
from cleancross.model.times import format_time
from cleancross.rules import hedges
from cleancross.rules.check import Check, check, cross_check
from cleancross.rules.combos import OPTION_MULTIPLIER, long_and_short, why_no_combo
from cleancross.rules.evidence import (
    MOST_LISTED,
    Facts,
    before_or_after,
    count,
    futures_facts,
    legs_facts,
    listing,
    moment,
    named,
    seconds,
)
from cleancross.rules.hedges import FuturesMatch, Hedge, Share, Totals, Tracker
from cleancross.rules.market import Market
from cleancross.rules.reads import Reads
from cleancross.rules.tables import Source
from cleancross.rules.usable import for_own_share, not_a_party
from cleancross.rules.verdict import Verdict, combined

_MATCHED_BY = {
    "link": "by its link",
    "parties": "by time and parties",
    "reversed_parties": "by time and parties, the wrong way round",
}
_UNSETTLED = "too many crosses compete for the same unlinked futures to try every way of sharing"
_EXAMPLES = 3
_ORPHAN_RULE = "Cboe 5.33(b)(5), RFC (B)"


@cross_check(
    "combo",
    judges="RFCs",
    kinds=["rfc"],
    passes_when="It has two legs, a call and a put, on opposite sides, with the same ratio, root, "
    "expiry and strike.",
)
def is_an_option_combo(cross: Cross, market: Market) -> Verdict:
    legs, flaws = legs_facts(cross.legs), why_no_combo(cross)
    if not flaws:
        return Verdict.passed("a call against a put at the same strike and expiry", legs=legs)
    if len(cross.legs) != 2:
        return Verdict.fail(flaws[0], legs=legs)
    series = " and ".join(map(named, cross.all_series))
    return Verdict.fail(f"{series} are no combo: {listing(flaws)}", legs=legs)


def _match_facts(cross: Cross, match: FuturesMatch) -> Facts:
    return {
        "matched_by": match.by,
        "link_id": cross.link_id,
        "futures": [allocation.facts for allocation in match.nearest],
        "crosses": list(match.hedge.crosses) if match.hedge else [cross.cross_id],
    }


@cross_check(
    "futures_present",
    judges="RFCs",
    kinds=["rfc"],
    reads=Reads.FUTURES,
    passes_when="Related futures are matched to it. If none are, the other checks of its futures "
    "do not apply.",
    caveats={"ours": "The way futures are matched. No EFRP flag is required on the future."},
)
def related_futures_were_traded(cross: Cross, market: Market) -> Verdict:
    if not hedges.seen_exposure(cross, market.policy):
        return not_a_party("futures", market.policy)
    match = market.futures()
    verdict = replace(_presence(cross, match, market), evidence=_match_facts(cross, match))
    return for_own_share(verdict, cross, market.policy)


def _presence(cross: Cross, match: FuturesMatch, market: Market) -> Verdict:
    if match.hedge:
        trades = listing(
            f"{a.future.trade_id} ({a.contracts:,} {a.future.symbol})" for a in match.nearest
        )
        others = ", among others" if match.hedge.abridged else ""
        return Verdict.passed(f"matched {_MATCHED_BY[match.by]} to {trades}{others}")
    if not match.settled:
        return Verdict.undetermined(f"no futures were left for it, but {_UNSETTLED}")
    roots = market.rulebook.futures_roots(cross.option_class, market.day)
    if not roots:
        return Verdict.fail(f"no futures are related to {cross.option_class}")
    if not match.class_has_futures:
        return Verdict.fail(
            f"there is no futures record at all for {cross.option_class} that day "
            f"({listing(roots, 'or')}), so the futures feed may be missing"
        )
    trade, window = f"{listing(roots, 'or')} trade", seconds(market.policy.futures_window)
    unlinked = f"within {window} names a firm, fits its parties and has contracts left to back it"
    if cross.link_id is None:
        return Verdict.fail(f"no {trade} {unlinked}")
    return Verdict.fail(f"no {trade} carries link {cross.link_id}, and no unlinked one {unlinked}")


_JudgeOfFutures = Callable[[Cross, FuturesMatch, Hedge, Market], Verdict | None]


def _check_of_futures(
    name: str,
    *,
    passes_when: str,
    caveats: Mapping[Source, str],
    judges: str = "RFCs",
    severity: Severity = "medium",
    advisory: bool = False,
    always_applies: bool = True,
) -> Callable[[_JudgeOfFutures], Check[Cross]]:
    """A check of the futures that are matched to an RFC, if any are."""

    def declare(judge: _JudgeOfFutures) -> Check[Cross]:
        @cross_check(
            name,
            judges=judges,
            kinds=["rfc"],
            reads=Reads.FUTURES,
            passes_when=passes_when,
            caveats=caveats,
            severity=severity,
            advisory=advisory,
        )
        def with_its_match(cross: Cross, market: Market) -> Verdict | None:
            if not hedges.seen_exposure(cross, market.policy):
                return not_a_party("futures", market.policy) if always_applies else None
            match = market.futures()
            verdict = judge(cross, match, match.hedge, market) if match.hedge else None
            return for_own_share(verdict, cross, market.policy) if verdict else None

        return with_its_match

    return declare


@_check_of_futures(
    "futures_timing",
    passes_when="A matched future is within `futures_window_seconds` of it, either side, "
    "inclusive, and no linked future is outside the window of every cross on that link.",
    caveats={"ours": 'The rule says "contemporaneously" and gives no number.'},
)
def futures_are_contemporaneous(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict:
    window = market.policy.futures_window
    nearest = min((a.future for a in match.nearest), key=lambda f: abs(f.ts - cross.ts))
    facts = _match_facts(cross, match) | {
        "window": {"from": format_time(cross.ts - window), "to": format_time(cross.ts + window)}
    }

    def when(future: Futures) -> str:
        return f"{future.trade_id} traded {before_or_after(future.ts - cross.ts)} the cross"

    limit = f"the {seconds(window)} window"
    if abs(nearest.ts - cross.ts) > window:
        return Verdict.fail(f"{when(nearest)}, outside {limit}", **facts)
    if hedge.strays:
        every = " of every cross on the link" if hedge.shared else ""
        stray = hedge.strays[0]
        reason = f"{when(stray)}, outside {limit}{every}"
        return Verdict.fail(reason, **facts, outside=futures_facts(stray))
    return Verdict.passed(f"{when(nearest)}, inside {limit}", **facts)


@_check_of_futures(
    "futures_sides",
    passes_when="In every matched future the named seller is a party long the combo (it bought "
    "the call) and the named buyer is a party short it. Undetermined if neither is named.",
    caveats={
        "ours": "When crosses share a link and this one has a future of its own, a future that "
        "fits another of them is not held against it."
    },
    severity="high",
)
def long_the_combo_sold_the_futures(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict:
    long, short = long_and_short(cross)
    wrong, listed = _not_its_own(cross, match, hedge), [a.future for a in match.nearest]
    further = [futures_facts(future) for future in wrong if future not in listed]
    return combined(
        [_wrong_sides(future, long, short) for future in wrong],
        "those long the combo sold the futures, and those short it bought them",
        long=sorted(long)[:MOST_LISTED],
        short=sorted(short)[:MOST_LISTED],
        **_match_facts(cross, match),
        **({"further_futures": further} if further else {}),
    )


def _not_its_own(cross: Cross, match: FuturesMatch, hedge: Hedge) -> list[Futures]:
    """The futures whose sides are held against the cross."""
    if hedge.sides.isdisjoint(hedges.sides_that_fit(cross)):
        return [*hedge.misfits, *(allocation.future for allocation in match.nearest)]
    return list(hedge.misfits)


def _wrong_sides(future: Futures, long: frozenset[str], short: frozenset[str]) -> Verdict:
    seller, buyer = hedges.sides_of(future)
    wrong = []
    if seller is not None and seller not in long:
        role = "short the combo" if seller in short else "no party to the cross"
        wrong.append(f"sold by {future.seller}, which is {role}")
    if buyer is not None and buyer not in short:
        role = "long the combo" if buyer in long else "no party to the cross"
        wrong.append(f"bought by {future.buyer}, which is {role}")
    if wrong:
        return Verdict.fail(f"{future.trade_id} was {', and '.join(wrong)}")
    return Verdict.undetermined(f"{future.trade_id} names neither its buyer nor its seller")


@_check_of_futures(
    "futures_quantity",
    passes_when="Futures contracts times their multiplier is within `quantity_tolerance` of "
    "combos times 100, inclusive. Crosses that share a link are summed. If `futures_sides` passes, "
    "the same holds for each firm's own share, give or take one contract, on a side where every "
    "matched future names a firm.",
    caveats={
        "ours": 'The rule says that the quantities "must correlate" and gives no number. With '
        "contracts of several sizes, the one to give or take is the largest."
    },
)
def quantities_correlate(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict:
    facts, totals = _match_facts(cross, match), hedge.totals
    margin = _percent(market.policy.quantity_margin)
    passing = f"the futures on the link are within {margin} of its combos"
    faults = []
    if totals:
        passing = _compared(totals, margin)
        facts |= {
            "futures_exposure": count(totals.futures),
            "options_exposure": count(totals.options),
        }
        least, most = hedges.allowed_range(totals.options, market.policy)
        faults = [] if least <= totals.futures <= most else [passing]
    if not faults and hedge.wrong_shares and not _not_its_own(cross, match, hedge):
        faults = list(map(_wrong_share, hedge.wrong_shares))
        facts["shares"] = [
            {"firm": firm, "options_exposure": count(options), "futures_exposure": count(futures)}
            for firm, _, options, futures in hedge.wrong_shares
        ]
    verdict = combined(list(map(Verdict.fail, faults)), passing, **facts)
    if faults and not match.settled:
        return Verdict.undetermined(f"{verdict.reason}; but {_UNSETTLED}", **facts)
    return verdict


def _compared(totals: Totals, margin: str) -> str:
    combos = f"{totals.options // OPTION_MULTIPLIER:,} combos"
    if totals.crosses > 1:
        combos += f" in {totals.crosses:,} crosses on the link"
    reason = f"the futures are worth ${totals.futures:,} a point, {combos} ${totals.options:,}"
    if gap := Fraction(totals.futures - totals.options, totals.options):
        reason += f": {_percent(abs(gap))} {'over' if gap > 0 else 'under'}, with {margin} allowed"
    return reason


def _wrong_share(share: Share) -> str:
    combos, traded = ("bought", "sold") if share.side == hedges.SELLER else ("sold", "bought")
    return (
        f"{share.firm} {combos} combos worth ${share.options:,} a point, "
        f"but {traded} futures worth ${share.futures:,}"
    )


def _percent(share: Fraction) -> str:
    return f"{float(share * 100):,.3f}".rstrip("0").rstrip(".") + "%"


def _naming(futures: Iterable[Futures]) -> Facts:
    return {"futures": list(map(futures_facts, futures))}


def _examined(at_fault: Iterable[Futures], match: FuturesMatch) -> list[Futures]:
    """For the evidence: the futures at fault, or else the first few that were found right."""
    return list(at_fault) or [allocation.future for allocation in match.nearest[:_EXAMPLES]]


@_check_of_futures(
    "futures_contract",
    passes_when="Every matched future was still trading, by the table of related futures.",
    caveats={"ours": "A one-digit year is the one nearest to the trade."},
    severity="high",
)
def futures_were_still_trading(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict:
    parts = []
    for future in hedge.not_trading:
        expiry = market.rulebook.futures_expiry(future.symbol, market.day)
        trade = f"{future.trade_id} is in {future.symbol}"
        if expiry.outcome_at(future.ts) == "fail":
            parts.append(Verdict.fail(f"{trade}, which had stopped at {moment(expiry.stops)}"))
        else:
            parts.append(Verdict.undetermined(f"{trade}, a contract that the tables do not know"))
    examined = _examined(hedge.not_trading, match)
    return combined(parts, "every matched future was still trading", **_naming(examined))


@_check_of_futures(
    "futures_report",
    judges="RFCs with a matched future that has `reported_at`",
    passes_when="Each such future was reported to its exchange in time, by the table of related "
    "futures.",
    caveats={"public": "CFE allows 30 minutes, inclusive, and CME the trading day."},
    always_applies=False,
)
def futures_were_reported_in_time(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict | None:
    if not hedge.reported:
        return None
    parts = []
    for future in hedge.not_reported_in_time:
        row = market.rulebook.related_future(future.root, market.day)
        delay = seconds((future.reported_at or 0) - future.ts)
        reported = f"{future.trade_id} was reported {delay} after it traded"
        if row is None or row.report == "unknown":
            parts.append(Verdict.undetermined(f"the deadline to report {future.root} is unknown"))
        elif row.report == "same_day":
            parts.append(Verdict.fail(f"{reported}, on a later trading day"))
        else:
            parts.append(Verdict.fail(f"{reported}, with {row.report_minutes} minutes allowed"))
    examined = _examined(hedge.not_reported_in_time, match)
    return combined(parts, "the futures were reported in time", **_naming(examined))


@_check_of_futures(
    "futures_price",
    judges="RFCs in a combo; in VIX and SPIKE, only with a future of the combo's month",
    passes_when="Each matched future is near the combo's forward (strike plus call minus put), by "
    "the table of tracking and `futures_price_tolerance`.",
    caveats={
        "ours": "The whole test. On a shared link, a future that suits another cross near it in "
        "time is not held against this one."
    },
    severity="low",
    advisory=True,
    always_applies=False,
)
def futures_are_near_the_forward(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict | None:
    tracker = Tracker(cross, market.policy, market.rulebook)
    far = [future for future in hedge.off_price if tracker.price_suits(future) is False]
    comparable = (a.future for a in match.nearest if tracker.price_range(a.future.symbol))
    compared = far or list(islice(comparable, _EXAMPLES))
    if not compared:
        return None
    forward, parts = format_price(tracker.forward), []
    for future in far:
        allowed = " to ".join(map(format_price, tracker.price_range(future.symbol) or ()))
        price = f"{future.trade_id} traded at {format_price(future.price)}"
        parts.append(
            Verdict.fail(f"{price}, but the combo's forward of {forward} allows {allowed}")
        )
    passing = f"the futures are near the combo's forward of {forward}"
    return combined(parts, passing, forward=forward, **_naming(compared))


@_check_of_futures(
    "futures_month",
    judges="RFCs in a VIX or SPIKE combo",
    passes_when="Each matched future's month is within one of the combo's. A further month is a "
    "poor hedge.",
    caveats={"ours": "The rule names no month. A shared link is read as for `futures_price`."},
    severity="low",
    advisory=True,
    always_applies=False,
)
def futures_are_of_a_near_month(
    cross: Cross, match: FuturesMatch, hedge: Hedge, market: Market
) -> Verdict | None:
    tracker = Tracker(cross, market.policy, market.rulebook)
    if tracker.month_suits(match.nearest[0].future) is None:
        return None
    far = [future for future in hedge.off_month if not tracker.month_suits(future)]
    month = f"{tracker.expiry:%Y-%m}"
    parts = [
        Verdict.fail(
            f"{future.trade_id} is in {future.symbol}, "
            f"{tracker.months_apart(future.symbol)} months from the combo's {month}"
        )
        for future in far
    ]
    passing = f"the futures' months are near the combo's {month}"
    return combined(parts, passing, month=month, **_naming(_examined(far, match)))


@check(
    "futures_orphan",
    Futures,
    judges="futures with a `link_id`",
    applies=lambda future: future.link_id is not None,
    reads=Reads.FUTURES,
    passes_when="An executed RFC in the future's class carries that link on that trading day.",
    cites=lambda _: _ORPHAN_RULE,
    paragraphs={"any linked future": _ORPHAN_RULE},
    severity="medium",
)
def linked_future_has_its_rfc(future: Futures, market: Market) -> Verdict:
    link, crosses = future.link_id, [cross.cross_id for cross in market.crosses_on_link()]
    facts = {"link_id": link, **_naming([future]), "crosses": crosses}
    if crosses:
        several = f"{crosses[0]} and others" if len(crosses) > 5 else listing(crosses)
        return Verdict.passed(f"link {link} leads to {several}", **facts)
    if not hedges.is_seen(future, market.policy):
        return replace(not_a_party("crosses", market.policy), evidence=facts)
    related = market.rulebook.related_future(future.root, market.day)
    if related is None:
        why = f"{future.root} futures are related to no option class"
    else:
        why = f"no executed {related.option_class} RFC carries it that day"
    return Verdict.fail(f"{future.trade_id} has link {link}, but {why}", **facts)
