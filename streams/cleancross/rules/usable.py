"""When the market's data may be relied on."""

from collections.abc import Callable
from dataclasses import replace
from itertools import zip_longest
from typing import Any, Literal, TypeVar, cast

import msgspec

from cleancross.model.events import Cross
from cleancross.model.policy import Policy
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.times import FOREVER, format_time
from cleancross.rules.evidence import clock, listing, named, seconds
from cleancross.rules.market import Market
from cleancross.rules.verdict import Verdict

S = TypeVar("S")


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
    if quote.sampled:
        age = market.at - quote.ts
        if age > market.policy.stale_after:
            limit = seconds(market.policy.stale_after)
            taken = f"was last sampled at {clock(quote.ts)}, more than {limit} earlier"
            return f"the {what} of {named(series)} {taken}"
    elif silence := market.silence(feed):
        since = f", since {clock(silence.last_seen)}" if silence.last_seen else ""
        limit = seconds(market.policy.stale_after)
        return f"the {feed} feed had been silent for more than {limit}{since}"
    return None


def why_orders_unknown(market: Market) -> str | None:
    """None if an order that is absent from the feed was absent from the venue."""
    if market.policy.own_firms:
        return f"only the orders of {listing(market.policy.own_firms)} are seen"
    if market.policy.orders_feed_partial:
        return "the orders feed is set as partial"
    if not market.orders_feed_live():
        limit = seconds(market.policy.orders_stale_after)
        return f"the venue's orders feed had shown nothing in this class within {limit}"
    return None


def not_a_party(what: str, policy: Policy) -> Verdict:
    """A member cannot judge the lists or futures of a cross between other firms."""
    firms = listing(policy.own_firms)
    return Verdict.undetermined(
        f"only the {what} of {firms} are seen, and this is other firms' trade"
    )


def for_own_share(verdict: Verdict, cross: Cross, policy: Policy) -> Verdict:
    """In a member's view, the reason says that other firms' shares were not judged."""
    if not policy.own_firms:
        return verdict
    own = listing(party.firm for party in cross.parties if policy.sees(party.firm))
    return replace(verdict, reason=f"{verdict.reason} (judged for the share of {own} alone)")


class _WithoutSamples:
    """A market in which each sampled quote is missing."""

    def __init__(self, market: Market) -> None:
        self._market = market
        self.hidden: list[Quote] = []

    def __getattr__(self, name: str) -> Any:
        return getattr(self._market, name)

    def nbbo(self, series: str) -> Quote | None:
        return self._unless_sampled(self._market.nbbo(series))

    def book(self, series: str) -> Quote | None:
        return self._unless_sampled(self._market.book(series))

    def _unless_sampled(self, quote: Quote | None) -> Quote | None:
        if quote is None or not quote.sampled:
            return quote
        if self._market.at - quote.ts <= self._market.policy.stale_after:
            self.hidden.append(quote)
        return None


def allowing_for_samples(
    judge: Callable[[S, Market], Verdict], subject: S, market: Market, ts: int
) -> Verdict:
    """A failure that would not stand without a sampled quote is marginal. Its age is at `ts`."""
    verdict = judge(subject, market)
    if verdict.outcome != "fail":
        return verdict
    certain = _WithoutSamples(market)
    if judge(subject, cast(Market, certain)).outcome == "fail":
        return verdict
    age = seconds(ts - min(quote.ts for quote in certain.hidden))
    return replace(
        verdict,
        reason=f"{verdict.reason} (marginal: it rests on sampled quotes, up to {age} old)",
        evidence={**verdict.evidence, "sample_age": age},
        marginal=True,
    )


def allowing_for_clocks(
    judge: Callable[[Cross, Market], Verdict], cross: Cross, market: Market
) -> Verdict:
    """A failure that would pass at some instant within the clock tolerance is marginal."""
    verdict = allowing_for_samples(judge, cross, market, cross.ts)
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
