"""Simple orders from JSON at a third of the model's cost, since they come by the million.

It takes only what it is sure of. Whatever it doubts goes to the model, which alone rejects.
"""

from typing import Annotated, Literal

import msgspec

from cleancross.model.events import Order
from cleancross.model.fields import Capacity, Side
from cleancross.model.memo import Memo
from cleancross.model.prices import COUNT_LIMIT, parse_price
from cleancross.model.series import series_symbol
from cleancross.model.times import EARLIEST, parse_time

_Price = str | int | float


class _Simple(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    type: Literal["order"]
    ts: int | str
    order_id: Annotated[str, msgspec.Meta(min_length=1, max_length=256)]
    venue: str
    status: Literal["resting", "executed", "cancelled", "rejected"] = "resting"
    price: _Price
    quantity: Annotated[int, msgspec.Meta(ge=0, le=COUNT_LIMIT)]
    capacity: Capacity
    firm: str | None = None
    time_in_force: Literal["day", "gtc"] = "day"
    series: str
    side: Side
    electronic_only: bool = False
    index_combo: bool = False
    post_only: bool = False
    handling: Literal["slide", "cancel_back"] = "slide"
    bulk: bool = False
    ranked_price: _Price | None = None
    display_price: _Price | None = None
    executed_price: _Price | None = None
    remove_fee: _Price | None = None
    add_rebate: _Price | None = None


class _Fields:
    """Copies of an instance's dictionary share its keys, and so take a third of the memory."""

    def __init__(self) -> None:
        for name, field in Order.model_fields.items():
            setattr(self, name, field.default)


def _tidy_name(name: str, longest: int = 256) -> str:
    if not (0 < len(name) <= longest and name.isascii() and name.isprintable()) or " " in name:
        raise ValueError(name)
    return name


_MAX_BYTES = 2_000
_OTHER_PRICES = ("ranked_price", "display_price", "executed_price", "remove_fee", "add_rebate")
_NO_OTHER_PRICES = (None,) * len(_OTHER_PRICES)
_FIRMS, _SERIES = Memo(_tidy_name, 10_000), Memo(series_symbol)
_VENUES: Memo[str, str] = Memo(lambda name: _tidy_name(name, 32).upper(), 1_000)
_PRICES: Memo[_Price, int] = Memo(parse_price)
_BLANK, _ALL_SET = vars(_Fields()), set(Order.model_fields)
_decode = msgspec.json.Decoder(_Simple).decode
_set_fields, _set_given, _set_extra, _set_private = (
    next(vars(cls)[name] for cls in reversed(Order.__mro__) if name in vars(cls)).__set__
    for name in (
        "__dict__",
        "__pydantic_fields_set__",
        "__pydantic_extra__",
        "__pydantic_private__",
    )
)


def quick_order(raw: bytes, latest: int) -> Order | None:
    """What the model would make of `raw`, if it is a simple order no later than `latest`."""
    if len(raw) > _MAX_BYTES:
        return None
    fields = _BLANK.copy()
    try:
        given = _decode(raw)
        ts, name = given.ts, given.order_id
        fields["ts"] = ts = ts if type(ts) is int else parse_time(ts)
        fields["order_id"] = name if name.isalnum() else _tidy_name(name)
        fields["venue"] = _VENUES[given.venue]
        fields["series"] = _SERIES[given.series]
        fields["price"] = price = _PRICES[given.price]
        if given.firm is not None:
            fields["firm"] = _FIRMS[given.firm]
        others = (
            given.ranked_price,
            given.display_price,
            given.executed_price,
            given.remove_fee,
            given.add_rebate,
        )
        if others != _NO_OTHER_PRICES:
            for key, other in zip(_OTHER_PRICES, others, strict=True):
                fields[key] = None if other is None else _PRICES[other]
    except (ValueError, RecursionError):
        return None
    if price < 0 or not EARLIEST <= ts <= latest:
        return None
    fields["status"], fields["quantity"], fields["side"] = given.status, given.quantity, given.side
    fields["capacity"], fields["time_in_force"] = given.capacity, given.time_in_force
    fields["electronic_only"], fields["index_combo"] = given.electronic_only, given.index_combo
    fields["post_only"], fields["bulk"] = given.post_only, given.bulk
    fields["handling"] = given.handling
    # What `model_construct` does, without its walk over the fields.
    order = Order.__new__(Order)
    _set_fields(order, fields)
    _set_given(order, _ALL_SET)
    _set_extra(order, None)
    _set_private(order, None)
    return order
