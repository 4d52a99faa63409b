"""Simple orders from JSON at a fraction of the model's cost, since they come by the million.

It takes only what it is sure of. Whatever it doubts goes to the model, which alone rejects.
"""

from typing import Annotated, Literal

import msgspec

from cleancross.model.fields import Capacity, Side
from cleancross.model.memo import Memo
from cleancross.model.orders import Handling, Order, OrderSessions, OrderStatus, TimeInForce
from cleancross.model.prices import COUNT_LIMIT, parse_price
from cleancross.model.series import series_symbol
from cleancross.model.times import EARLIEST, parse_time

_Price = str | int | float


class _Simple(msgspec.Struct, kw_only=True, forbid_unknown_fields=True, gc=False):
    type: Literal["order"]
    ts: int | str
    order_id: Annotated[str, msgspec.Meta(min_length=1, max_length=256)]
    venue: str
    status: OrderStatus = "resting"
    price: _Price
    quantity: Annotated[int, msgspec.Meta(ge=0, le=COUNT_LIMIT)]
    capacity: Capacity
    firm: str | None = None
    time_in_force: TimeInForce = "day"
    series: str
    side: Side
    electronic_only: bool = False
    index_combo: bool = False
    post_only: bool = False
    handling: Handling = "slide"
    bulk: bool = False
    ranked_price: _Price | None = None
    display_price: _Price | None = None
    executed_price: _Price | None = None
    remove_fee: _Price | None = None
    add_rebate: _Price | None = None
    sessions: OrderSessions = "all"
    awaiting_trigger: bool = False


def _tidy_name(name: str, longest: int = 256) -> str:
    if not (0 < len(name) <= longest and name.isascii() and name.isprintable()) or " " in name:
        raise ValueError(name)
    return name


_MAX_BYTES = 2_000
_FIRMS: Memo[str | None, str | None] = Memo(
    lambda name: None if name is None else _tidy_name(name), 10_000
)
_SERIES = Memo(series_symbol)
_VENUES: Memo[str, str] = Memo(lambda name: _tidy_name(name, 32).upper(), 1_000)
_PRICES: Memo[_Price, int] = Memo(parse_price)
_decode = msgspec.json.Decoder(_Simple).decode


def quick_order(raw: bytes, latest: int) -> Order | None:
    """What the model would make of `raw`, if it is a simple order no later than `latest`."""
    if len(raw) > _MAX_BYTES:
        return None
    try:
        given = _decode(raw)
        ts, name = given.ts, given.order_id
        order = Order(
            "order",
            ts if type(ts) is int else parse_time(ts),
            name if name.isalnum() else _tidy_name(name),
            _VENUES[given.venue],
            given.status,
            _PRICES[given.price],
            given.quantity,
            given.capacity,
            _FIRMS[given.firm],
            given.time_in_force,
            _SERIES[given.series],
            given.side,
            None,
            given.electronic_only,
            given.index_combo,
            given.post_only,
            given.handling,
            given.bulk,
            None if given.ranked_price is None else _PRICES[given.ranked_price],
            None if given.display_price is None else _PRICES[given.display_price],
            None if given.executed_price is None else _PRICES[given.executed_price],
            None if given.remove_fee is None else _PRICES[given.remove_fee],
            None if given.add_rebate is None else _PRICES[given.add_rebate],
            given.sessions,
            given.awaiting_trigger,
        )
    except (ValueError, RecursionError):
        return None
    return order if order.price >= 0 and EARLIEST <= order.ts <= latest else None
