"""Column headings to the fields that they name."""

import re
from collections.abc import Sequence

from cleancross.feeds.tables.values import squeezed
from cleancross.model.events import EVENT_MODELS

SERIES_PARTS = ("root", "expiry", "right", "strike")
NESTED = ("legs", "origin", "contras", "positions")
PRICES = {"bid", "ask", "price", "strike", "remove_fee", "add_rebate"}
PRICES |= {"ranked_price", "display_price", "executed_price"}
COUNTS = {"quantity", "ratio", "revision", "bid_size", "ask_size", "volume"}
COUNTS |= {"bid_customer_size", "ask_customer_size"}
COUNTS |= {"long_quantity", "short_quantity", "open_quantity"}

_PARTY = ("role", "firm", "capacity", "quantity", "account", "effect")
_LEG = ("series", "side", "ratio", *SERIES_PARTS)
_VOID = ("busted", "cancelled")
# What a row may hold beside the event's own fields.
_ROW_FIELDS = {
    "nbbo": (*SERIES_PARTS, "venue"),
    "book": (*SERIES_PARTS, "bid_size", "ask_size"),
    "order": (*_LEG, "leg", "open_quantity", "cancelled"),
    "cross": (*_LEG, "price", *_PARTY, *_VOID),
    "futures": ("side", "firm", "contra_firm", *_VOID),
    "position_list": (
        *("series", *SERIES_PARTS, "side", "sign"),
        *("quantity", "long_quantity", "short_quantity"),
    ),
}
# The columns that a table of each type may have.
FIELDS = {
    kind: frozenset(field.alias or name for name, field in model.model_fields.items())
    | {"date", "timezone", *_ROW_FIELDS.get(kind, ())}
    for kind, model in EVENT_MODELS.items()
}
ALL_FIELDS = frozenset().union(*FIELDS.values())

# These can mean nothing else, so beside our own name for the field they must agree with it.
_SYNONYMS = {
    "ts": "timestamp datetime time transact_time trade_time execution_time exec_time quote_time",
    "date": "trade_date",
    "timezone": "tz",
    "series": "osi osi_symbol occ_symbol option_symbol",
    "root": "option_root",
    "expiry": "expiration expiry_date expiration_date",
    "right": "option_type put_call call_put cp pc",
    "strike": "strike_price",
    "bid": "bid_price bid_px",
    "ask": "ask_price ask_px offer offer_price",
    "bid_size": "bid_qty",
    "ask_size": "ask_qty offer_size",
    "quantity": "qty",
    "open_quantity": "open_qty leaves leaves_qty leaves_quantity remaining remaining_qty "
    "remaining_quantity",
    "long_quantity": "long_qty long_position long_contracts qty_long quantity_long",
    "short_quantity": "short_qty short_position short_contracts qty_short quantity_short",
    "price": "px",
    "side": "buy_sell sell_buy bs buy_or_sell bought_sold long_short short_long ls long_or_short "
    "direction trade_side order_side position_side leg_side buy_sell_indicator "
    "long_short_indicator long_short_flag",
    "effect": "effects open_close position_effect open_close_indicator",
    "time_in_force": "tif",
    "class": "option_class",
    "venue": "exchange exch exchange_code exchange_name exchange_id venue_code venue_name venue_id "
    "mic market_center execution_venue exec_venue quote_exchange",
    "busted": "bust is_busted bust_flag busted_flag void voided is_void",
    "cancelled": "canceled is_cancelled is_canceled cancel_flag cancelled_flag canceled_flag",
    "sampled": "is_sampled is_snapshot",
    "reported_at": "reported_time",
}
# These may mean something else, so they count only where no other column names the field.
_LOOSE_NAMES = {
    "ts": "trade_datetime execution_datetime executed_at",
    "price": "trade_price fill_price exec_price execution_price limit_price",
    "quantity": "position net_position net_qty net_quantity",
    "long_quantity": "long",
    "short_quantity": "short",
    "link_id": "link",
    "contra_firm": "counterparty",
    "revision": "rev",
}
_RANKS = [
    {squeezed(field): field for field in ALL_FIELDS},
    *(
        {squeezed(name): field for field, names in table.items() for name in names.split()}
        for table in (_SYNONYMS, _LOOSE_NAMES)
    ),
]
OWN, SYNONYM, LOOSE = range(3)

_STATUS = re.compile(r"status|stat(e|us)code|state$|^(trade|exec)stat$")
# The state of some later process, which does not say whether the trade stands.
_BACK_OFFICE = re.compile(
    r"review|settle|alloc|confirm|approv|recon|bill|margin|complian|clearing|report|pay|audit"
    r"|customer|client|account|address|^us"
)
_ZONED_TIME = re.compile(r"(.+?)(utc|gmt|e[sd]?t|eastern|ny|newyork|c[sd]?t|central|chicago)")
_ZONES = {"u": "UTC", "g": "UTC", "e": "America/New_York", "n": "America/New_York"}


def is_status(heading: object) -> bool:
    name = squeezed(heading)
    return bool(_STATUS.search(name)) and not _BACK_OFFICE.search(name)


def zone_in(heading: object) -> str | None:
    """The time zone that a heading like `Time (ET)` or `ts_utc` gives."""
    match = _ZONED_TIME.fullmatch(squeezed(heading))
    if match and any(names.get(match[1]) == "ts" for names in _RANKS):
        return _ZONES.get(match[2][0], "America/Chicago")
    return None


def field_named(heading: object) -> tuple[str, int] | None:
    """The field, and how surely: `OWN`, `SYNONYM` or `LOOSE`."""
    name = squeezed(heading)
    if name not in _RANKS[OWN] and name.endswith("usd") and "price" in name:
        name = name.removesuffix("usd")
    for rank, names in enumerate(_RANKS):
        if name in names:
            return names[name], rank
    if zone_in(heading):
        return "ts", LOOSE
    return ("status", SYNONYM) if is_status(heading) else None


def fields_named(headings: Sequence[object]) -> dict[str, list[int]]:
    """Each field's columns, of those that name it most surely."""
    ranked: list[dict[str, list[int]]] = [{} for _ in _RANKS]
    for index, named in enumerate(map(field_named, headings)):
        if named:
            ranked[named[1]].setdefault(named[0], []).append(index)
    return ranked[LOOSE] | ranked[SYNONYM] | ranked[OWN]
