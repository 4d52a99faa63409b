"""An order's state after a change."""

from typing import Literal, Self

import msgspec
from pydantic import ConfigDict, Field, model_validator

from cleancross.model.fields import (
    Capacity,
    Name,
    OptionalName,
    Positive,
    Price,
    SeriesSymbol,
    Side,
    Size,
    Time,
    Value,
    Venue,
)
from cleancross.model.series import parse_series

PRIORITY_CUSTOMER = "C"
UNKNOWN_CAPACITY = "unknown"  # the source does not say; only the checks that need it suffer
MAX_PARTS = 1_000  # legs or contras: far above any venue's limit, and small enough for one alert


class Leg(Value):
    series: SeriesSymbol
    side: Side
    ratio: Positive = 1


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
