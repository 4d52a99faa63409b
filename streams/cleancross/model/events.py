"""The events of the contract. Inside a model, times are nanoseconds and prices ten-thousandths."""

from typing import ClassVar, Literal, Self, cast

import msgspec
from pydantic import BaseModel, ConfigDict, Field, model_validator

from cleancross.model.fields import (
    Capacity,
    Count,
    Feed,
    FuturesSymbol,
    Name,
    OptionalName,
    OptionClass,
    Positive,
    Price,
    QuotePrice,
    SeriesSymbol,
    Side,
    Size,
    Time,
    Venue,
)
from cleancross.model.series import futures_root, parse_series

PRIORITY_CUSTOMER = "C"
UNKNOWN_CAPACITY = "unknown"  # the source does not say; only the checks that need it suffer
MAX_PARTS = 1_000  # legs or contras: far above any venue's limit, and small enough for one alert


class Value(BaseModel):
    model_config = ConfigDict(
        frozen=True, coerce_numbers_to_str=True, populate_by_name=True, defer_build=True
    )

    def to_json(self) -> bytes:
        """One spelling for equal values, which reads back as the same value."""
        return self.__pydantic_serializer__.to_json(self, by_alias=True, exclude_none=True)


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


class Leg(Value):
    series: SeriesSymbol
    side: Side
    ratio: Positive = 1


class PricedLeg(Leg):
    price: Price

    @model_validator(mode="after")
    def _not_negative(self) -> Self:
        if self.price < 0:
            raise ValueError("a leg's price cannot be negative")
        return self


OrderStatus = Literal["resting", "executed", "cancelled", "rejected"]
TimeInForce = Literal["day", "gtc"]
Handling = Literal["slide", "cancel_back", "price_adjust"]
OrderSessions = Literal["all", "rth", "rth_curb"]


class OrderModel(Value):
    """An order's state after a change. A complex price is the net paid; a credit is negative."""

    model_config = ConfigDict(title="Order")

    type: Literal["order"] = "order"
    ts: Time
    order_id: Name
    venue: Venue
    status: OrderStatus = "resting"
    price: Price
    quantity: Size
    capacity: Capacity
    firm: OptionalName = None
    time_in_force: TimeInForce = "day"
    series: SeriesSymbol | None = None
    side: Side | None = None
    legs: tuple[Leg, ...] | None = Field(None, max_length=MAX_PARTS)
    electronic_only: bool = False
    index_combo: bool = False
    post_only: bool = False
    handling: Handling = "slide"
    bulk: bool = False
    ranked_price: Price | None = None
    display_price: Price | None = None
    executed_price: Price | None = None
    remove_fee: Price | None = None
    add_rebate: Price | None = None
    sessions: OrderSessions = "all"
    awaiting_trigger: bool = False  # a stop order, which is off the book until it is triggered

    @model_validator(mode="after")
    def _simple_or_complex(self) -> Self:
        if self.legs:
            if self.series is not None:
                raise ValueError("an order has either series and side, or legs, not both")
            if len(self.legs) < 2:
                raise ValueError("a complex order has two legs or more; else give series and side")
        elif self.series is None or self.side is None:
            raise ValueError("an order needs either series and side, or legs")
        elif self.price < 0:
            raise ValueError("a simple order's price cannot be negative")
        return self


class Order(msgspec.Struct, frozen=True, gc=False):
    """A valid `OrderModel`, in a form that is lighter and quicker: orders come by the million."""

    type: Literal["order"]
    ts: int
    order_id: str
    venue: str
    status: OrderStatus
    price: int
    quantity: int
    capacity: Capacity
    firm: str | None
    time_in_force: TimeInForce
    series: str | None
    side: Side | None
    legs: tuple[Leg, ...] | None
    electronic_only: bool
    index_combo: bool
    post_only: bool
    handling: Handling
    bulk: bool
    ranked_price: int | None
    display_price: int | None
    executed_price: int | None
    remove_fee: int | None
    add_rebate: int | None
    sessions: OrderSessions = "all"
    awaiting_trigger: bool = False

    def as_model(self) -> OrderModel:
        # As unpickling does, since `model_construct` takes four times as long.
        model, fields = OrderModel.__new__(OrderModel), msgspec.structs.asdict(self)
        model.__setstate__({"__dict__": fields, "__pydantic_fields_set__": set(fields)})
        return model

    def to_json(self) -> bytes:
        return self.as_model().to_json()

    @property
    def all_series(self) -> tuple[str, ...]:
        return (self.series,) if self.series else tuple(leg.series for leg in self.legs or ())

    @property
    def option_class(self) -> str:
        return parse_series(self.series or self.all_series[0]).option_class

    @property
    def rests(self) -> bool:
        """Whether it is on the book. A partly executed order still is."""
        is_open = self.quantity > 0 and self.status in ("resting", "executed")
        return is_open and not self.awaiting_trigger

    @property
    def may_be_customer(self) -> bool:
        return self.capacity in (PRIORITY_CUSTOMER, UNKNOWN_CAPACITY)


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
    kind: Literal["rfc", "compression", "compression_forum", "qcc"]
    venue: Venue
    channel: Literal["electronic", "floor", "clearing_editor"] = "electronic"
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
