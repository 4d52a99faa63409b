"""An order's state after a change.

`Order` is the one declaration of its fields. Orders come by the million, so it is a light struct;
the pydantic model that validates one, and the quick reader of JSON, are both derived from it.
"""

from collections.abc import Callable
from operator import attrgetter
from typing import Annotated, Any, Literal, get_args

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
from cleancross.model.memo import Memo
from cleancross.model.prices import COUNT_LIMIT, parse_price
from cleancross.model.series import parse_series, series_symbol
from cleancross.model.times import EARLIEST, parse_time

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


_DECLARED = Order.__annotations__
_DEFAULTS = {f.name: f.default for f in msgspec.structs.fields(Order) if not f.required}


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


_FIELDS: dict[str, Any] = {
    name: (kind, _DEFAULTS.get(name, ...)) for name, kind in _DECLARED.items()
}
OrderModel: type[Value] = create_model(
    "OrderModel", __base__=_SimpleOrComplex, __doc__=Order.__doc__, **_FIELDS
)


# The quick reader takes only simple orders that it is sure of. The model alone rejects.


def _plain_name(name: str, longest: int = 256) -> str:
    if not (0 < len(name) <= longest and name.isascii() and name.isprintable()) or " " in name:
        raise ValueError(name)
    return name


_MAX_BYTES = 2_000
_PRICES: Memo[Any, int] = Memo(parse_price)
_SERIES = Memo(series_symbol)
_VENUES: Memo[str, str] = Memo(lambda name: _plain_name(name, 32).upper(), 1_000)
_FIRMS: Memo[str | None, str | None] = Memo(
    lambda name: None if name is None else _plain_name(name), 10_000
)
# For each type that needs parsing, the JSON that the quick reader takes for it.
_SPELLINGS: list[tuple[Any, Any]] = [
    (Time, int | str),
    (Name, Annotated[str, msgspec.Meta(min_length=1, max_length=256)]),
    (Venue, str),
    (Price, str | int | float),
    (Price | None, str | int | float | None),
    (Size, Annotated[int, msgspec.Meta(ge=0, le=COUNT_LIMIT)]),
    (OptionalName, str | None),
    (SeriesSymbol | None, str),
    (Side | None, Side),
    (_DECLARED["legs"], None),
]


def _as_sent(name: str) -> tuple[Any, ...]:
    declared = _DECLARED[name]
    spelt = [json for kind, json in _SPELLINGS if kind == declared]
    # Anything but a flag or a choice of words would pass unparsed.
    assert spelt or declared is bool or all(isinstance(word, str) for word in get_args(declared))
    optional = name in _DEFAULTS and name not in ("type", "series", "side")
    kind = spelt[0] if spelt else declared
    return (name, kind, _DEFAULTS[name]) if optional else (name, kind)


_Sent = msgspec.defstruct(
    "_Sent", map(_as_sent, _DECLARED), kw_only=True, forbid_unknown_fields=True, gc=False
)
_decode: Callable[[bytes], Any] = msgspec.json.Decoder(_Sent).decode
_OPTIONAL_PRICES = [name for name, kind in _DECLARED.items() if kind == Price | None]
_optional_prices, _NO_PRICES = attrgetter(*_OPTIONAL_PRICES), (None,) * len(_OPTIONAL_PRICES)


def quick_order(raw: bytes, latest: int) -> Order | None:
    """What the model would make of `raw`, if it is a simple order no later than `latest`."""
    if len(raw) > _MAX_BYTES:
        return None
    try:
        sent = _decode(raw)
        if type(sent.ts) is str:
            sent.ts = parse_time(sent.ts)
        if not sent.order_id.isalnum():
            _plain_name(sent.order_id)
        sent.venue, sent.firm = _VENUES[sent.venue], _FIRMS[sent.firm]
        sent.series, sent.price = _SERIES[sent.series], _PRICES[sent.price]
        if _optional_prices(sent) != _NO_PRICES:
            for name in _OPTIONAL_PRICES:
                if (price := getattr(sent, name)) is not None:
                    setattr(sent, name, _PRICES[price])
    except (ValueError, RecursionError):
        return None
    if sent.price < 0 or not EARLIEST <= sent.ts <= latest:
        return None
    return msgspec.convert(msgspec.structs.astuple(sent), Order)
