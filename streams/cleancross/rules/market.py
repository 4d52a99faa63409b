"""What a rule may know. The engine implements `Market`; the rules only read it.

Everything is as of the subject's own moment, class and venue: a cross sees events up to and
including its time, an order only earlier ones. A rule's verdict must follow from these answers
alone, which is why arrival order cannot change it. It may ask only what its `reads` declares.
"""

from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, Protocol

import msgspec

from cleancross.model.events import Cross, Order, PositionList
from cleancross.model.policy import Policy
from cleancross.model.quotes import Quote
from cleancross.rules.hedges import FuturesMatch
from cleancross.rules.reads import EarlierCrosses
from cleancross.rules.rulebook import Rulebook


@dataclass(frozen=True, slots=True)
class Silence:
    """A feed has shown nothing within `stale_after_seconds`."""

    last_seen: int | None  # None: nothing yet on this trading day


class OrderStep(msgspec.Struct, gc=False):
    """One event in an order's life. The earliest of the worst verdicts over its life stands."""

    order: Order
    first: Order
    previous: Order | None = None  # its state just before this event

    @property
    def is_first(self) -> bool:
        return self.order is self.first

    @property
    def is_entry(self) -> bool:
        """Whether the order meets the market anew: on arrival, at a new limit, or triggered."""
        order, previous = self.order, self.previous or self.first
        return (
            order is self.first
            or order.price != previous.price
            or (previous.awaiting_trigger and not order.awaiting_trigger)
        )


@dataclass(frozen=True, slots=True)
class QuoteMove:
    """A new NBBO in the series of a resting order. The market is as of that quote, inclusive."""

    order: Order  # its state just before the quote
    first: Order
    quote: Quote
    following: tuple[Order, ...]  # its events from the quote to `cancel_grace_seconds` later


class Market(Protocol):
    @property
    def policy(self) -> Policy: ...

    @property
    def rulebook(self) -> Rulebook: ...

    @property
    def day(self) -> date:
        """The subject's trading day."""

    @property
    def at(self) -> int:
        """The last instant whose events are visible."""

    def nbbo(self, series: str) -> Quote | None:
        """The latest that day, usable or not."""

    def book(self, series: str) -> Quote | None:
        """The venue's latest top of book that day, usable or not."""

    def silence(self, feed: Literal["nbbo", "book"]) -> Silence | None:
        """None while the class's feed is live."""

    def orders_feed_live(self) -> bool:
        """Whether it showed an order or heartbeat that day, within `orders_stale_after_seconds`."""

    def resting(self, series: str) -> list[Order]:
        """Simple orders resting on the venue and good for this session, oldest state first."""

    def resting_complex(self, series: Sequence[str]) -> list[Order]:
        """The same of complex orders in exactly these series, whatever their sides."""

    def nearby(self, series: Sequence[str]) -> Iterator["Market"]:
        """The market in each state that these series had within `clock_tolerance_ms`."""

    def penny(self) -> bool | None:
        """What the latest `listing` event says of the class; None if there is none."""

    def position_lists(self, firm: str) -> list[PositionList]:
        """The firm's lists of the past `list_valid_days`, latest first. Its name is in capitals."""

    def any_position_list(self) -> bool:
        """Whether any firm at all has such a list."""

    def latest_cross(self, among: EarlierCrosses, key: Hashable) -> Cross | None:
        """The last before this one that is filed under the key, within the declared time."""

    def total_since(self, among: EarlierCrosses, key: Hashable, since: int) -> int:
        """The sum of the amounts filed under the key, from `since` until just before this cross."""

    def futures(self) -> FuturesMatch:
        """The futures matched to this executed RFC."""

    def crosses_on_link(self) -> list[Cross]:
        """The first few executed RFCs that carry this future's link, at any time that day."""
