"""The market as one subject may see it: the engine's side of `rules.market.Market`."""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal

from cleancross.engine.clock import BeyondLookBack
from cleancross.engine.ledger import Entry, Ledger
from cleancross.engine.market_state import ANY_VENUE, MarketState
from cleancross.engine.order_file import Shelf
from cleancross.model.events import Cross, Order, PositionList
from cleancross.model.policy import Policy
from cleancross.model.quotes import NBBO, Quote
from cleancross.model.records import Record
from cleancross.model.series import parse_series
from cleancross.model.times import day_start
from cleancross.rules.hedges import FuturesMatch
from cleancross.rules.market import Silence
from cleancross.rules.reads import EarlierCrosses
from cleancross.rules.rulebook import Rulebook

_GOOD_FOR = {
    "RTH": ("all", "rth_curb", "rth"),
    "Curb": ("all", "rth_curb"),
    "GTH": ("all",),
    None: ("all",),
}


def sessions_in_force(rulebook: Rulebook, option_class: str, at: int) -> tuple[str, ...]:
    """The values of an order's `sessions` under which it counts at that moment."""
    session = rulebook.calendar.session_at(at, option_class)
    return _GOOD_FOR[session.name if session else None]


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
        "_match",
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
        self._match: FuturesMatch | None = None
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

    def orders_feed_live(self) -> bool:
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

    def position_lists(self, firm: str) -> list[PositionList]:
        records = self._valid_lists(firm)
        return [r.event for r in reversed(records) if r.event.type == "position_list"]

    def any_position_list(self) -> bool:
        return any(map(self._valid_lists, self._world.market.position_lists.records))

    def latest_cross(self, among: EarlierCrosses, key: Hashable) -> Cross | None:
        assert self._entry is not None
        own = self._entry.trade
        since = own.ts - among.within(self.policy)
        days = reversed(self._world.ledger.histories(self._class))
        return next(filter(None, (day.latest(among, key, since, own) for day in days)), None)

    def total_since(self, among: EarlierCrosses, key: Hashable, since: int) -> int:
        assert self._entry is not None
        days = self._world.ledger.histories(self._class)
        return sum(day.total(among, key, since, self._entry.trade) for day in days)

    def futures(self) -> FuturesMatch:
        assert self._entry is not None and self._entry.trade.type == "cross"
        self._match = self._match or self._entry.sheet.matcher.match(self._entry.trade)
        return self._match

    def crosses_on_link(self) -> list[Cross]:
        assert self._entry is not None and self._entry.trade.type == "futures"
        return self._entry.sheet.matcher.crosses_on_link(self._entry.trade)

    def _valid_lists(self, firm: str) -> list[Record]:
        if self._class != PositionList.option_class:
            return []
        since = self.at - self.policy.list_valid_for
        return self._world.market.position_lists.between(firm, since, self.at)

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
        good_for = sessions_in_force(self.rulebook, self._class, self.at) if orders else ()
        return [o for o in orders if o.sessions in good_for and o.option_class == self._class]
