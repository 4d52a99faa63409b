"""An order's state after a change.

`Order` is the one declaration of its fields. Orders come by the million, so it is a light struct.
The pydantic model that validates one, the quick reader of JSON and the columns are derived from it.
"""

from typing import Annotated, Any, Literal

import msgspec
from pydantic import ConfigDict, Field, create_model, model_validator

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
MAX_PARTS = 1_000  # legs or contras: far above any venue's limit

Handling = Literal["slide", "cancel_back", "price_adjust"]


class Leg(Value):
    series: SeriesSymbol
    side: Side
    ratio: Positive = 1


class Order(msgspec.Struct, frozen=True, gc=False, kw_only=True, array_like=True):
    """An order's state after a change. A complex price is the net paid; a credit is negative."""

    # The tape and checkpoints hold these by position: add a field at the end, with a default.
    type: Literal["order"] = "order"
    ts: Time
    order_id: Name
    venue: Venue
    status: Literal["resting", "executed", "cancelled", "rejected"] = "resting"
    price: Price
    quantity: Size
    capacity: Capacity
    firm: OptionalName = None
    time_in_force: Literal["day", "gtc"] = "day"
    series: SeriesSymbol | None = None
    side: Side | None = None
    legs: Annotated[tuple[Leg, ...] | None, Field(max_length=MAX_PARTS)] = None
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
    sessions: Literal["all", "rth", "rth_curb"] = "all"
    awaiting_trigger: bool = False  # a stop order, which is off the book until it is triggered

    def as_model(self) -> Value:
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


def leg_of(_: type, fields: Any) -> Leg:
    """With `vars` to write them, MessagePack's hook for the legs of an `Order`."""
    return Leg.model_construct(**fields)


pack = msgspec.msgpack.Encoder(enc_hook=vars).encode
unpack_order = msgspec.msgpack.Decoder(Order, dec_hook=leg_of).decode

DECLARED = Order.__annotations__
DEFAULTS = {f.name: f.default for f in msgspec.structs.fields(Order) if not f.required}


class _SimpleOrComplex(Value):
    model_config = ConfigDict(title="Order")

    @model_validator(mode="after")
    def _simple_or_complex(self: Any) -> Any:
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


_FIELDS: dict[str, Any] = {name: (kind, DEFAULTS.get(name, ...)) for name, kind in DECLARED.items()}
OrderModel: type[Value] = create_model(
    "OrderModel", __base__=_SimpleOrComplex, __doc__=Order.__doc__, **_FIELDS
)
