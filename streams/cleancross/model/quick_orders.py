"""JSON to simple orders, without their model. It takes only what it is sure of: the model alone
rejects."""

from collections.abc import Callable, Sequence
from typing import Annotated, Any, get_args

import msgspec
import numpy as np

from cleancross.model.coded import Coded
from cleancross.model.fields import Name, OptionalName, Price, SeriesSymbol, Side, Size, Time, Venue
from cleancross.model.memo import Memo, or_else
from cleancross.model.order_columns import TERMS, Orders, order_of, packed_terms, terms_of
from cleancross.model.orders import DECLARED, DEFAULTS, Order
from cleancross.model.prices import COUNT_LIMIT, parse_price
from cleancross.model.quotes import Int64s
from cleancross.model.series import series_symbol
from cleancross.model.times import EARLIEST, LATEST, parse_time

_MAX_BYTES = 2_000
_UNDECODED = (ValueError, RecursionError)
# For each type that needs parsing, the JSON that is taken for it.
_SPELLINGS: list[tuple[Any, Any]] = [
    (Time, Annotated[int, msgspec.Meta(ge=EARLIEST, lt=LATEST)] | str),
    (Name, Annotated[str, msgspec.Meta(min_length=1, max_length=256)]),
    (Venue, str),
    (Price, str | int | float),
    (Price | None, str | int | float | None),
    (Size, Annotated[int, msgspec.Meta(ge=0, le=COUNT_LIMIT)]),
    (OptionalName, str | None),
    (SeriesSymbol | None, str),
    (Side | None, Side),
    (DECLARED["legs"], None),
]
_OPTIONAL_PRICES = [name for name, kind in DECLARED.items() if kind == Price | None]


def _as_sent(name: str) -> tuple[Any, ...]:
    declared = DECLARED[name]
    spelt = [json for kind, json in _SPELLINGS if kind == declared]
    # Anything but a flag or a choice of words would pass unparsed.
    assert spelt or declared is bool or all(isinstance(word, str) for word in get_args(declared))
    optional = name in DEFAULTS and name not in ("type", "series", "side")
    kind = spelt[0] if spelt else declared
    return (name, kind, DEFAULTS[name]) if optional else (name, kind)


_Sent = msgspec.defstruct(
    "_Sent", map(_as_sent, DECLARED), kw_only=True, forbid_unknown_fields=True, gc=False
)
_decode: Callable[[bytes], Any] = msgspec.json.Decoder(_Sent).decode


def _is_plain(name: str) -> bool:
    """The model would change nothing in it."""
    return name.isascii() and name.isprintable() and " " not in name


def _parsed_terms(spelt: tuple[Any, ...]) -> bytes:
    terms = dict(zip(TERMS, spelt, strict=True))
    for name, longest in ((terms["venue"], 32), (terms["firm"], 256)):
        if name is not None and not (0 < len(name) <= longest and _is_plain(name)):
            raise ValueError(name)
    terms["venue"] = terms["venue"].upper()
    for name in _OPTIONAL_PRICES:
        terms[name] = None if terms[name] is None else parse_price(terms[name])
    return packed_terms(list(terms.values()))


# A value in doubt is negative, or empty.
_time = or_else(-1, parse_time)
_PRICES: Memo[Any, int] = Memo(or_else(-1, parse_price))
_SERIES: Memo[str, str] = Memo(or_else("", series_symbol))
_TERMS: Memo[tuple[Any, ...], bytes] = Memo(or_else(b"", _parsed_terms), 10_000)


def quick_order(raw: bytes, latest: int) -> Order | None:
    """What the model would make of `raw`, if it is a simple order no later than `latest`."""
    try:
        sent = _decode(raw if len(raw) <= _MAX_BYTES else b"")
    except _UNDECODED:
        return None
    ts = _time(sent.ts) if type(sent.ts) is str else sent.ts
    price, series, terms = _PRICES[sent.price], _SERIES[sent.series], _TERMS[terms_of(sent)]
    if 0 < ts <= latest and price >= 0 and series and terms and _is_plain(sent.order_id):
        return order_of(sent.order_id, ts, price, sent.quantity, series, terms)
    return None


def quick_orders(raws: Sequence[bytes], latest: int) -> tuple[Int64s, Orders]:
    """As `quick_order`, for many: which of them were taken, and their orders."""
    ids: list[str] = []
    times, prices, sizes, series, terms = [], [], [], [], []
    missed: list[int] = []
    # One at a time, so that each is freed while it is still in the processor's cache.
    for raw in raws:
        try:
            sent = _decode(raw if len(raw) <= _MAX_BYTES else b"")
        except _UNDECODED:
            missed.append(len(ids) + len(missed))
            continue
        ids.append(sent.order_id)
        times.append(sent.ts)
        prices.append(_PRICES[sent.price])
        sizes.append(sent.quantity)
        series.append(_SERIES[sent.series])
        terms.append(_TERMS[terms_of(sent)])
    if str in set(map(type, times)):
        times = list(map(_time, times))
    numbers = np.array(times, np.int64), np.array(prices, np.int64), np.array(sizes, np.int32)
    orders = Orders(ids, *numbers, Coded.of(series), Coded.of(terms))
    rows = np.delete(np.arange(len(raws)), missed)
    sure = (orders.ts > 0) & (orders.ts <= latest) & (orders.price >= 0)
    sure &= orders.series.array(bool, np.bool_) & orders.packed_terms.array(bool, np.bool_)
    if not _is_plain("".join(orders.ids)):
        sure &= np.array(list(map(_is_plain, orders.ids)), np.bool_)
    return (rows, orders) if sure.all() else (rows[sure], orders.take(np.flatnonzero(sure)))
