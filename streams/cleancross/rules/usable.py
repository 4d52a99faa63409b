"""When the market's data may be relied on."""

from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import Literal

import msgspec

from cleancross.model.events import Cross
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.times import FOREVER, format_time
from cleancross.rules.evidence import clock, named, seconds
from cleancross.rules.market import Market
from cleancross.rules.verdict import Verdict


class Reading(msgspec.Struct, frozen=True, gc=False):
    """The latest quote, and why it cannot be used, if it cannot."""

    latest: Quote | None
    fault: str | None

    @property
    def usable(self) -> Quote | None:
        return None if self.fault else self.latest


def read_nbbo(series: str, market: Market) -> Reading:
    quote = market.nbbo(series)
    if quote is not None and not (quote.bid or quote.ask):
        return Reading(quote, f"the NBBO of {named(series)} had neither a bid nor an offer")
    return Reading(quote, _fault(quote, series, market, "nbbo"))


def read_book(series: str, market: Market) -> Reading:
    quote = market.book(series)
    return Reading(quote, _fault(quote, series, market, "book"))


def _fault(
    quote: Quote | None, series: str, market: Market, feed: Literal["nbbo", "book"]
) -> str | None:
    what = "NBBO" if feed == "nbbo" else "venue's book"
    if quote is None:
        return (
            f"no {'NBBO' if feed == 'nbbo' else 'book'} had been seen for {named(series)} that day"
        )
    if quote.bid > quote.ask > 0:
        prices = f"{format_price(quote.bid)} bid, {format_price(quote.ask)} offered"
        return f"the {what} of {named(series)} was crossed ({prices})"
    if silence := market.silence(feed):
        since = f", since {clock(silence.last_seen)}" if silence.last_seen else ""
        limit = seconds(market.policy.stale_after)
        return f"the {feed} feed had been silent for more than {limit}{since}"
    return None


def why_orders_unknown(market: Market) -> str | None:
    """None if an order that is absent from the feed was absent from the venue."""
    if market.policy.orders_feed_partial:
        return "the orders feed is set as partial"
    if not market.orders_feed_seen():
        return "the venue's orders feed had shown nothing in this class that day"
    return None


def allowing_for_clocks(
    judge: Callable[[Cross, Market], Verdict], cross: Cross, market: Market
) -> Verdict:
    """A failure that would pass at some instant within the clock tolerance is marginal."""
    verdict = judge(cross, market)
    if verdict.outcome != "fail":
        return verdict
    states = list(market.nearby(cross.all_series))
    # A state lasts until the next begins, so an earlier one is nearest at its end.
    instants = [
        min(max(market.at, state.at), FOREVER if later is None else later.at - 1)
        for state, later in zip_longest(states, states[1:])
    ]
    for at, then in sorted(zip(instants, states, strict=True), key=lambda s: abs(s[0] - market.at)):
        if judge(cross, then).outcome == "pass":
            gap = f"until {seconds(market.at - at - 1)} earlier"
            when = f"{seconds(at - market.at)} later" if at > market.at else gap
            return replace(
                verdict,
                reason=f"{verdict.reason} (marginal: it would have passed {when})",
                evidence={**verdict.evidence, "would_pass_at": format_time(at)},
                marginal=True,
            )
    return verdict
