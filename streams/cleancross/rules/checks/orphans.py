"""A future that claims to be part of an RFC has one."""

from cleancross.model.events import Futures
from cleancross.rules.check import check
from cleancross.rules.evidence import (
    MOST_LISTED,
    futures_facts,
    listing,
)
from cleancross.rules.market import Market
from cleancross.rules.reads import Reads
from cleancross.rules.verdict import Verdict


@check(
    "futures_orphan",
    Futures,
    judges="futures with a `link_id`",
    applies=lambda future: future.link_id is not None,
    reads=Reads.FUTURES,
    passes_when="An executed RFC in the future's class carries that link on that trading day.",
    cites=lambda _: "Cboe 5.33(b)(5), RFC (B)",
    paragraphs={"any linked future": "Cboe 5.33(b)(5), RFC (B)"},
    severity="medium",
)
def linked_future_has_its_rfc(future: Futures, market: Market) -> Verdict:
    link = future.link_id or ""
    crosses = [cross.cross_id for cross in market.crosses_on_link(link)]
    facts = {"link_id": link, "futures": [futures_facts(future)], "crosses": crosses[:MOST_LISTED]}
    if crosses:
        return Verdict.passed(f"link {link} leads to {listing(crosses)}", **facts)
    related = market.rulebook.related_future(future.root, market.day)
    if related is None:
        why = f"{future.root} futures are related to no option class"
    else:
        why = f"no executed {related.option_class} RFC carries it that day"
    return Verdict.fail(f"{future.trade_id} has link {link}, but {why}", **facts)
