"""A shortcut for the orders that plainly pass: on their tick, and clear of the market.

Calling each check costs many times as much, and nearly all orders are of this sort. The shortcut
only ever says "passes". Whatever it is unsure of goes to the checks, which alone decide.
"""

from collections.abc import Sequence
from datetime import date
from math import lcm
from operator import attrgetter
from typing import Any

import numpy as np

from cleancross.engine.market_state import ANY_VENUE
from cleancross.engine.order_file import Passes
from cleancross.engine.view import MarketView, World
from cleancross.model.coded import Coded
from cleancross.model.order_columns import Orders, order_of
from cleancross.model.orders import Order
from cleancross.model.quotes import NBBO, Flags, Int64s, Quotes
from cleancross.model.series import class_of_root
from cleancross.model.times import day_start
from cleancross.rules.check import Check
from cleancross.rules.market import OrderStep
from cleancross.rules.ticks import THREE_DOLLARS

# With any other check on orders, the shortcut is not taken.
KNOWN_CHECKS = ("cancel_back", "complex_ratio", "increment", "post_only", "post_only")


def _is_simple_at_its_limit(terms: Order) -> bool:
    return not terms.legs and terms.ranked_price is terms.display_price is None


def _reads_quotes(passes: Passes | None) -> bool:
    return any(name != "increment" for name in passes or ())


class PlainOrders:
    """For orders of one trading day, in time order, whose market is in memory."""

    def __init__(self, world: World, checks: Sequence[Check[OrderStep]], day: date) -> None:
        self._world, self._checks, self._day = world, checks, day
        # By class: the last moment at which a pass rested on quotes, and may have on a listing.
        self.read_history_to: dict[str, int] = {}
        self.read_listing_to: dict[str, int] = {}

    def judge(self, orders: Orders, previous: Orders) -> tuple[Coded[Passes | None], Flags]:
        """The checks that each would pass as an order's first event, or None if unsure; and which
        are uneventful after the `previous` event.

        Those are fills, cancels and changes of size, to which no check applies.
        """
        same_day = previous.ts >= day_start(self._day)
        plain = same_day & orders.terms.array(_is_simple_at_its_limit, np.bool_)
        uneventful = plain & (orders.price == previous.price)
        uneventful &= ~previous.terms.array(attrgetter("awaiting_trigger"), np.bool_)
        passes = self._checks_on(orders)
        sure = plain & self._on_tick(orders)
        if len(quoted := np.flatnonzero(sure & passes.array(_reads_quotes, np.bool_))):
            sure[quoted] = self._clear(orders.take(quoted))
        codes = np.where(sure, passes.codes, len(passes.values))
        return Coded(codes, [*passes.values, None]), uneventful

    def _checks_on(self, orders: Orders) -> Coded[Passes | None]:
        """Those that apply to each as the entry of a simple order. None if it does not rest."""
        known: dict[tuple[str, bool, str], Passes] = {}
        any_series = orders.series[0]

        def checks_on(terms: Order, packed: bytes) -> Passes | None:
            if terms.status != "resting" or not _is_simple_at_its_limit(terms):
                return None
            if (kind := (terms.venue, terms.post_only, terms.handling)) not in known:
                order = order_of("", 0, 0, 1, any_series, packed)
                step = OrderStep(order, order)
                known[kind] = tuple(check.name for check in self._checks if check.applies(step))
            return known[kind]

        found = Coded.of(list(map(checks_on, orders.terms.values, orders.packed_terms.values)))
        return Coded(found.codes.take(orders.terms.codes), found.values)

    def _on_tick(self, orders: Orders) -> Flags:
        span = orders.ts.item(0) - 1, orders.ts.item(-1) - 1
        listed = orders.roots.paired(orders.venues)
        steps = listed.array(lambda pair: self._steps(*pair, *span), np.int64)
        step = np.where(orders.price >= THREE_DOLLARS, steps[:, 1], steps[:, 0])
        on_tick: Flags = (step > 0) & (orders.price % np.maximum(step, 1) == 0)
        return on_tick

    def _steps(self, root: str, venue: str, since: int, until: int) -> tuple[int, int]:
        """Increments, below $3 and from it, whose multiples are valid throughout the span; zeros
        if its listing changes."""
        world, option_class = self._world, class_of_root(root)
        listings = world.market.listings
        if listings.latest(option_class, since) is not listings.latest(option_class, until):
            return 0, 0
        view = MarketView(world, option_class, venue, self._day, until)
        scales = world.rulebook.ticks(venue, root.rstrip(), self._day).possible(view.penny)
        if view.read_listing:
            self.read_listing_to[option_class] = until
        return lcm(*(each.below_3 for each in scales)), lcm(*(each.from_3 for each in scales))

    def _clear(self, orders: Orders) -> Flags:
        """Which have a usable NBBO, and reach neither it nor their venue's own best price."""
        histories, at = self._world.market.quotes, orders.ts - 1
        self.read_history_to = orders.classes.latest(at)
        if NBBO not in histories:
            return np.zeros(len(orders), np.bool_)
        buys, price = orders.terms.array(lambda terms: terms.side == "buy", np.bool_), orders.price

        def reaches(quotes: Quotes) -> Any:
            return np.where(buys, (quotes.ask > 0) & (quotes.ask <= price), quotes.bid >= price)

        nbbo = histories[NBBO].as_of(orders.series, at)
        clear: Flags = ~reaches(nbbo) & ~nbbo.sampled_flags
        clear &= (nbbo.ts >= day_start(self._day)) & (nbbo.ask >= nbbo.bid) & (nbbo.ask > 0)
        clear &= self._is_live(nbbo.ts, at, orders.classes)
        for code, venue in enumerate(orders.venues.values):
            if (book := histories.get(venue)) is not None:
                clear &= ~(reaches(book.as_of(orders.series, at)) & (orders.venues.codes == code))
        return clear

    def _is_live(self, quoted_at: Int64s, at: Int64s, classes: Coded[str]) -> Any:
        """Whether each order's own quote, or a sign of life before them all, is recent enough."""
        market, fresh_from = self._world.market, at - self._world.policy.stale_after
        live = quoted_at >= fresh_from
        doubted, first = np.flatnonzero(~live), at.item(0)

        def last_sign(option_class: str) -> int:
            beat = market.last_heartbeat(("nbbo", option_class, ANY_VENUE), first)
            return max(beat, market.quotes[NBBO].last_seen(option_class, first))

        signs = classes.take(doubted).array(last_sign, np.int64)
        live[doubted] = signs >= np.maximum(fresh_from[doubted], day_start(self._day))
        return live
