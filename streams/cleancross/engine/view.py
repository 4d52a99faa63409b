"""The market as one subject may see it: the engine's side of `rules.market.Market`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from cleancross.engine.clock import BeyondLookBack
from cleancross.engine.ledger import Entry, Ledger
from cleancross.engine.market_state import ANY_VENUE, MarketState
from cleancross.engine.order_book import Shelf
from cleancross.model.events import Cross, Order, PositionList
from cleancross.model.policy import Policy
from cleancross.model.quotes import NBBO, Quote
from cleancross.model.series import parse_series
from cleancross.model.times import day_start
from cleancross.rules.market import FuturesMatch, Silence
from cleancross.rules.rulebook import Rulebook


@dataclass
class World:
    """All that the engine knows."""

    policy: Policy
    rulebook: Rulebook
    market: MarketState
    ledger: Ledger


class MarketView:
    __slots__ = (
        "_class",
        "_entry",
        "_venue",
        "_world",
        "at",
        "day",
        "read_history",
        "read_listing",
    )

    def __init__(
        self,
        world: World,
        option_class: str,
        venue: str,
        day: date,
        at: int,
        entry: Entry | None = None,
    ) -> None:
        self._world, self._class, self._venue, self._entry = world, option_class, venue, entry
        self.day, self.at = day, at
        # What a late fact could change.
        self.read_history = self.read_listing = False

    @property
    def policy(self) -> Policy:
        return self._world.policy

    @property
    def rulebook(self) -> Rulebook:
        return self._world.rulebook

    def nbbo(self, series: str) -> Quote | None:
        return self._quote(NBBO, series)

    def book(self, series: str) -> Quote | None:
        return self._quote(self._venue, series)

    def silence(self, feed: Literal["nbbo", "book"]) -> Silence | None:
        market = self._history()
        venue = NBBO if feed == "nbbo" else self._venue
        fresh_from = max(self.at - self.policy.stale_after, day_start(self.day))
        key = (feed, self._class, venue)
        if fresh_from <= market.witnesses.get(key, 0) <= self.at:
            return None
        seen = max(
            market.last_heartbeat(key, self.at),
            market.last_heartbeat((feed, self._class, ANY_VENUE), self.at),
        )
        if seen < fresh_from and venue in market.quotes:
            seen = max(seen, market.quotes[venue].last_seen(self._class, self.at))
        if seen >= fresh_from:
            market.witnesses[key] = seen
            return None
        return Silence(seen if seen >= day_start(self.day) else None)

    def orders_feed_seen(self) -> bool:
        market = self._history()
        fresh_from = max(self.at - self.policy.orders_stale_after, day_start(self.day))
        return any(
            market.last_heartbeat(("orders", self._class, venue), self.at) >= fresh_from
            for venue in (self._venue, ANY_VENUE)
        )

    def resting(self, series: str) -> list[Order]:
        return self._resting((self._venue, series))

    def resting_complex(self, series: Sequence[str]) -> list[Order]:
        return self._resting((self._venue, frozenset(series)))

    def nearby(self, series: Sequence[str]) -> Iterator["MarketView"]:
        market = self._history()
        since, until = self.at - self.policy.clock_tolerance, self.at + self.policy.clock_tolerance
        own = [symbol for symbol in series if self._is_own(symbol)]
        moments = market.orders.change_times([(self._venue, s) for s in own], since, until)
        for venue in (NBBO, self._venue):
            if venue in market.quotes:
                moments.update(q.ts for _, q in market.quotes[venue].between(own, since, until))
        for at in sorted({since, *moments}):
            yield MarketView(self._world, self._class, self._venue, self.day, at, self._entry)

    def penny(self) -> bool | None:
        self.read_listing = True
        record = self._world.market.listings.latest(self._class, self.at)
        return record.event.penny if record and record.event.type == "listing" else None

    def position_lists(self) -> Mapping[str, PositionList]:
        if self._class != PositionList.option_class:
            return {}
        timelines = self._world.market.position_lists
        latest = (timelines.latest(firm, self.at) for firm in sorted(timelines.records))
        return {
            record.event.firm.upper(): record.event
            for record in latest
            if record
            and record.event.type == "position_list"
            and self.at - record.event.ts <= self.policy.list_valid_for
        }

    def earlier_crosses(
        self, kind: Literal["rfc", "compression"], since: int, series: Sequence[str] = ()
    ) -> list[Cross]:
        assert self._entry is not None
        group = (kind, frozenset(series))
        return self._world.ledger.executed_before(self._class, group, since, self._entry.trade)

    def futures(self) -> FuturesMatch:
        assert self._entry is not None and self._entry.trade.type == "cross"
        return self._entry.sheet.matcher.match(self._entry.trade)

    def crosses_on_link(self, link_id: str) -> list[Cross]:
        assert self._entry is not None and self._entry.trade.type == "futures"
        return self._entry.sheet.matcher.crosses_on_link(self._entry.trade, link_id)

    def _history(self) -> MarketState:
        self.read_history = True
        market = self._world.market
        # A cross may look a clock tolerance further back, so all of that must be in memory.
        since = self._entry.trade.ts - self.policy.clock_tolerance if self._entry else self.at
        if since < market.horizon:
            raise BeyondLookBack
        return market

    def _is_own(self, series: str) -> bool:
        # Live, another class may be on another partition; files must not know more than that.
        return parse_series(series).option_class == self._class

    def _quote(self, venue: str, series: str) -> Quote | None:
        history = self._history().quotes.get(venue)
        quote = history.latest(series, self.at) if history is not None else None
        if quote is None or quote.ts < day_start(self.day) or not self._is_own(series):
            return None
        return quote

    def _resting(self, shelf: Shelf) -> list[Order]:
        orders = self._history().orders.resting(shelf, self.at)
        return [order for order in orders if order.option_class == self._class]
