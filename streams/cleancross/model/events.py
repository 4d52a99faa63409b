"""The events of the contract. Inside a model, times are nanoseconds and prices ten-thousandths."""

from functools import cached_property
from typing import ClassVar, Literal, Self, cast

from pydantic import Field, model_validator

from cleancross.model.fields import (
    Capacity,
    Channel,
    Count,
    CrossKind,
    Feed,
    FuturesSymbol,
    Name,
    OptionalName,
    OptionClass,
    Positive,
    Price,
    QuotePrice,
    SeriesSymbol,
    Size,
    Time,
    Venue,
)
from cleancross.model.fields import Value as Value
from cleancross.model.orders import MAX_PARTS as MAX_PARTS
from cleancross.model.orders import PRIORITY_CUSTOMER as PRIORITY_CUSTOMER
from cleancross.model.orders import UNKNOWN_CAPACITY as UNKNOWN_CAPACITY
from cleancross.model.orders import Leg as Leg
from cleancross.model.orders import Order as Order
from cleancross.model.orders import OrderModel as OrderModel
from cleancross.model.series import futures_root, parse_series


class Nbbo(Value):
    """The national best bid and offer of one series."""

    type: Literal["nbbo"] = "nbbo"
    ts: Time
    series: SeriesSymbol
    bid: QuotePrice
    ask: QuotePrice
    bid_size: Size | None = None
    ask_size: Size | None = None
    sampled: bool = False  # a snapshot, which says nothing of the time between snapshots


class Book(Value):
    """One venue's top of book. An absent customer size is unknown, not zero."""

    type: Literal["book"] = "book"
    ts: Time
    venue: Venue
    series: SeriesSymbol
    bid: QuotePrice
    ask: QuotePrice
    bid_customer_size: Size | None = None
    ask_customer_size: Size | None = None
    sampled: bool = False


class PricedLeg(Leg):
    price: Price

    @model_validator(mode="after")
    def _not_negative(self) -> Self:
        if self.price < 0:
            raise ValueError("a leg's price cannot be negative")
        return self


class Party(Value):
    """One side of a cross. `quantity` is in units of the whole strategy."""

    firm: Name
    capacity: Capacity
    quantity: Positive
    account: OptionalName = None
    effects: tuple[Literal["open", "close"], ...] | None = None


class Cross(Value):
    """A trade that was not exposed to the market. Its legs are as the origin trades them."""

    type: Literal["cross"] = "cross"
    ts: Time
    cross_id: Name
    kind: CrossKind
    venue: Venue
    channel: Channel = "electronic"
    legs: tuple[PricedLeg, ...] = Field(min_length=1, max_length=MAX_PARTS)
    origin: Party
    contras: tuple[Party, ...] = Field(max_length=MAX_PARTS)
    link_id: OptionalName = None
    status: Literal["executed", "busted", "cancelled", "proposed"] = "executed"
    revision: Size = 0

    @model_validator(mode="after")
    def _one_effect_a_leg(self) -> Self:
        for party in self.parties:
            if party.effects is not None and len(party.effects) != len(self.legs):
                raise ValueError(
                    f"{party.firm} has {len(party.effects)} effects for {len(self.legs)} legs"
                )
        return self

    @property
    def parties(self) -> tuple[Party, ...]:
        return (self.origin, *self.contras)

    @property
    def all_series(self) -> tuple[str, ...]:
        return tuple(leg.series for leg in self.legs)

    @property
    def option_class(self) -> str:
        return parse_series(self.legs[0].series).option_class

    @property
    def net_price(self) -> int:
        """What the origin pays for one unit of the legs as written."""
        return sum(leg.price * leg.ratio * (1 if leg.side == "buy" else -1) for leg in self.legs)


class Futures(Value):
    """A futures trade."""

    type: Literal["futures"] = "futures"
    ts: Time
    trade_id: Name
    symbol: FuturesSymbol
    quantity: Positive
    price: Price
    buyer: OptionalName = None
    seller: OptionalName = None
    link_id: OptionalName = None
    status: Literal["executed", "busted"] = "executed"
    revision: Size = 0
    reported_at: Time | None = None  # when its exchange was told

    @property
    def root(self) -> str:
        return futures_root(self.symbol)


class Position(Value):
    series: SeriesSymbol
    quantity: Count


class PositionList(Value):
    """The positions that a firm would like to close. For each series, the latest list stands."""

    # Only SPX can be compressed (Cboe 5.6(c)), so every list travels with that class.
    option_class: ClassVar[str] = "SPX"

    type: Literal["position_list"] = "position_list"
    ts: Time
    firm: Name
    submitted_by: OptionalName = None
    positions: tuple[Position, ...]

    @cached_property
    def quantities(self) -> dict[str, int]:
        """By series, with repeated rows added up."""
        totals: dict[str, int] = {}
        for position in self.positions:
            totals[position.series] = totals.get(position.series, 0) + position.quantity
        return totals


class Listing(Value):
    """Whether a class is in the Penny Interval Program from `ts` on."""

    type: Literal["listing"] = "listing"
    ts: Time
    option_class: OptionClass = Field(alias="class")
    penny: bool


class Heartbeat(Value):
    """A feed is alive and complete up to `ts`. Without a venue it speaks for every venue."""

    type: Literal["heartbeat"] = "heartbeat"
    ts: Time
    feed: Feed
    option_class: OptionClass = Field(alias="class")
    venue: Venue | None = None


# Quotes travel in columns (see quotes.py); every other event is an object.
SparseEvent = Order | Cross | Futures | PositionList | Listing | Heartbeat
Event = Nbbo | Book | SparseEvent

EVENT_MODELS: dict[str, type[Value]] = {
    "nbbo": Nbbo,
    "book": Book,
    "order": OrderModel,
    "cross": Cross,
    "futures": Futures,
    "position_list": PositionList,
    "listing": Listing,
    "heartbeat": Heartbeat,
}

# The topic of each type. A heartbeat goes on its feed's own.
TOPICS = {
    "nbbo": "nbbo",
    "book": "book",
    "order": "orders",
    "cross": "orders",
    "futures": "futures",
    "position_list": "reference",
    "listing": "reference",
}


def event_of(valid: Value) -> Event:
    return Order(**vars(valid)) if isinstance(valid, OrderModel) else cast(Event, valid)


def topic_of(event: Event) -> str:
    return event.feed if event.type == "heartbeat" else TOPICS[event.type]


def firms_of(event: Cross | Order | Futures) -> tuple[str, ...]:
    """Each firm that it names, once."""
    if event.type == "cross":
        return tuple(dict.fromkeys(party.firm for party in event.parties))
    named = [event.firm] if event.type == "order" else [event.buyer, event.seller]
    return tuple(firm for firm in dict.fromkeys(named) if firm)
