"""What a rule may know. The engine implements `Market`; the rules only read it.

Everything is as of the subject's own moment, class and venue: a cross sees events up to and
including its time, an order only earlier ones. A rule's verdict must follow from these answers
alone, which is why arrival order cannot change it.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Literal, Protocol

import msgspec

from cleancross.model.events import Cross, Futures, Order, PositionList
from cleancross.model.policy import Policy
from cleancross.model.quotes import Quote
from cleancross.rules.rulebook import Rulebook


@dataclass(frozen=True, slots=True)
class Silence:
    """A feed has shown nothing within `stale_after_seconds`."""

    last_seen: int | None  # None: nothing yet on this trading day


@dataclass(frozen=True, slots=True)
class Allocation:
    """The contracts of one futures trade that back a cross."""

    future: Futures
    contracts: int
    multiplier: int


@dataclass(frozen=True, slots=True)
class FuturesMatch:
    by: Literal["link", "parties", "reversed_parties", "nothing"]
    allocations: tuple[Allocation, ...]  # in time order
    crosses: tuple[Cross, ...]  # all that share these futures through a link, else just this one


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

    def orders_feed_seen(self) -> bool:
        """Whether the orders feed has shown an order or heartbeat that day."""

    def resting(self, series: str) -> list[Order]:
        """Simple orders resting on the venue, oldest state first."""

    def resting_complex(self, series: Sequence[str]) -> list[Order]:
        """Complex orders resting on the venue in exactly these series, whatever their sides."""

    def nearby(self, series: Sequence[str]) -> Iterator["Market"]:
        """The market in each state that these series had within `clock_tolerance_ms`."""

    def penny(self) -> bool | None:
        """What the latest `listing` event says of the class; None if there is none."""

    def position_lists(self) -> Mapping[str, PositionList]:
        """Each firm's latest list, if it is at most `list_valid_days` old, by name in capitals."""

    def earlier_crosses(
        self, kind: Literal["rfc", "compression"], since: int, series: Sequence[str] = ()
    ) -> list[Cross]:
        """Executed crosses on any venue from `since` on, that come before this one.

        They are in order of time, venue and id. RFCs reach back `round_trip_seconds`,
        compressions `list_valid_days`. Given `series`, only those in exactly these series.
        """

    def futures(self) -> FuturesMatch:
        """The futures matched to this executed RFC."""

    def crosses_on_link(self, link_id: str) -> list[Cross]:
        """Executed RFCs that carry the link, at any time that day."""
