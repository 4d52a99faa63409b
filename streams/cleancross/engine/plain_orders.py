"""A shortcut for the orders that plainly pass: on their tick, and clear of the market.

Calling each check costs several times as much, and nearly all orders are of this sort. The
shortcut only ever says "passes". Whatever it is unsure of goes to the checks, which alone decide.
"""

from collections import Counter
from collections.abc import Sequence
from datetime import date
from math import lcm
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cleancross.engine.market_state import ANY_VENUE
from cleancross.engine.view import MarketView, World
from cleancross.model.memo import Memo
from cleancross.model.orders import Order
from cleancross.model.quotes import NBBO, Int64s, Quotes
from cleancross.model.series import class_of_root
from cleancross.model.times import day_start
from cleancross.rules.check import Check
from cleancross.rules.market import OrderStep
from cleancross.rules.ticks import THREE_DOLLARS

# With any other check on orders, the shortcut is not taken.
KNOWN_CHECKS = ("cancel_back", "complex_ratio", "increment", "post_only", "post_only")
_WORTH_A_SEARCH = 10  # orders of one class

Passes = tuple[str, ...]


def is_uneventful(order: Order, previous: Order) -> bool:
    """A fill, a cancel or a change of size, to which no check applies and which starts no watch."""
    return (
        order.price == previous.price
        and order.series is not None
        and order.ranked_price is order.display_price is None
        and not previous.awaiting_trigger
    )


class PlainOrders:
    """For orders of one trading day, in time order, whose market is in memory."""

    def __init__(self, world: World, checks: Sequence[Check[OrderStep]], day: date) -> None:
        self._world, self._checks, self._day = world, checks, day
        # By class: the last moment at which a pass rested on quotes, and may have on a listing.
        self.read_history_to: dict[str, int] = {}
        self.read_listing_to: dict[str, int] = {}

    def passes(self, orders: Sequence[Order], classes: Sequence[str]) -> list[Passes | None]:
        """For each, the checks that it would pass as an order's first event. None if unsure."""
        span = orders[0].ts - 1, orders[-1].ts - 1
        steps: Memo[str, tuple[int, int] | None] = Memo(lambda name: self._steps(name, *span))
        kinds: dict[tuple[str, bool, str], tuple[Passes, bool]] = {}
        found: list[Passes | None] = []
        quoted: list[int] = []
        for order in orders:
            series, price, venue = order.series, order.price, order.venue
            if (
                series is not None
                and order.status == "resting"
                and order.ranked_price is order.display_price is None
                and (step := steps[series[:6] + venue])
                and not price % step[price >= THREE_DOLLARS]
            ):
                name = (venue, order.post_only, order.handling)
                passes, reads_quotes = kinds.get(name) or kinds.setdefault(name, self._kind(order))
                if reads_quotes:
                    quoted.append(len(found))
                found.append(passes)
            else:
                found.append(None)
        for venue in {orders[index].venue for index in quoted}:
            own = [index for index in quoted if orders[index].venue == venue]
            clear = self._clear([orders[i] for i in own], [classes[i] for i in own])
            for position in np.flatnonzero(~clear).tolist():
                found[own[position]] = None
        self.read_history_to = {classes[index]: orders[index].ts - 1 for index in quoted}
        return found

    def _kind(self, order: Order) -> tuple[Passes, bool]:
        """The checks that apply to such an order, and whether any reads quotes."""
        checks = [check for check in self._checks if check.applies(OrderStep(order, order))]
        return tuple(c.name for c in checks), any(c.name != "increment" for c in checks)

    def _steps(self, root_and_venue: str, since: int, until: int) -> tuple[int, int] | None:
        """Increments, below $3 and from it, whose multiples are valid throughout the span."""
        root, venue, world = root_and_venue[:6], root_and_venue[6:], self._world
        option_class = class_of_root(root)
        listings = world.market.listings
        if listings.latest(option_class, since) is not listings.latest(option_class, until):
            return None
        view = MarketView(world, option_class, venue, self._day, until)
        scales = world.rulebook.ticks(venue, root.rstrip(), self._day).possible(view.penny)
        if view.read_listing:
            self.read_listing_to[option_class] = until
        return lcm(*(each.below_3 for each in scales)), lcm(*(each.from_3 for each in scales))

    def _clear(self, orders: list[Order], classes: list[str]) -> NDArray[np.bool_]:
        """Which orders of one venue have a usable NBBO, and reach neither it nor the venue's."""
        histories = self._world.market.quotes
        if NBBO not in histories:
            return np.zeros(len(orders), np.bool_)
        symbols = [order.series or "" for order in orders]
        at = np.array([order.ts for order in orders], np.int64) - 1
        price = np.array([order.price for order in orders], np.int64)
        buys = np.array([order.side == "buy" for order in orders], np.bool_)

        def reaches(quotes: Quotes) -> Any:
            return np.where(buys, (quotes.ask > 0) & (quotes.ask <= price), quotes.bid >= price)

        nbbo = histories[NBBO].as_of(symbols, at)
        clear: NDArray[np.bool_] = ~reaches(nbbo) & ~nbbo.sampled_flags
        clear &= (nbbo.ts >= day_start(self._day)) & (nbbo.ask >= nbbo.bid) & (nbbo.ask > 0)
        clear &= self._is_live(nbbo.ts, at, classes)
        if (book := histories.get(orders[0].venue)) is not None:
            clear &= ~reaches(book.as_of(symbols, at))
        return clear

    def _is_live(self, quoted_at: Int64s, at: Int64s, classes: list[str]) -> Any:
        """Whether each order's own quote, or a sign of life before them all, is recent enough."""
        market, fresh_from = self._world.market, at - self._world.policy.stale_after
        live = quoted_at >= fresh_from
        if live.all():
            return live
        first = int(at[0])
        seen = {
            name: max(
                market.quotes[NBBO].last_seen(name, first),
                market.last_heartbeat(("nbbo", name, ANY_VENUE), first),
            )
            for name, count in Counter(classes).items()
            if count >= _WORTH_A_SEARCH
        }
        signs = np.array([seen.get(name, 0) for name in classes], np.int64)
        return live | (signs >= np.maximum(fresh_from, day_start(self._day)))
