"""Column headings to the fields that they name."""

import re
from collections.abc import Sequence

from cleancross.model.events import EVENT_MODELS

SERIES_PARTS = ("root", "expiry", "right", "strike")
NESTED = ("legs", "origin", "contras", "positions")

_PARTY = ("role", "firm", "capacity", "quantity", "account", "effect")
_LEG = ("series", "side", "ratio", *SERIES_PARTS)
_ROW_FIELDS = {
    "nbbo": SERIES_PARTS,
    "book": SERIES_PARTS,
    "order": (*_LEG, "leg"),
    "cross": (*_LEG, "price", *_PARTY),
    "position_list": ("series", *SERIES_PARTS, "side", "quantity"),
}
# The columns that a table of each type may have.
FIELDS = {
    kind: frozenset(field.alias or name for name, field in model.model_fields.items())
    | {"date", *_ROW_FIELDS.get(kind, ())}
    for kind, model in EVENT_MODELS.items()
}
ALL_FIELDS = frozenset().union(*FIELDS.values())

_OTHER_NAMES = {
    "ts": "timestamp datetime time transact_time trade_time execution_time exec_time quote_time",
    "date": "trade_date",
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
    "price": "px",
    "side": "buy_sell bs",
    "effect": "effects open_close position_effect",
    "time_in_force": "tif",
    "class": "option_class",
}


def squeezed(heading: object) -> str:
    """Equal for `Cross ID`, `cross_id` and `CrossId`."""
    return "" if heading is None else re.sub(r"[\W_]+", "", str(heading)).casefold()


_OWN = {squeezed(field): field for field in ALL_FIELDS}
_OTHER = {squeezed(name): field for field, names in _OTHER_NAMES.items() for name in names.split()}


class Unclear(ValueError):
    """The row is surely a header, but not one that can be read as it stands."""


def fields_named(headings: Sequence[object]) -> dict[str, list[int]]:
    """Each field's columns. Our own name for a field outranks any other."""
    own: dict[str, list[int]] = {}
    other: dict[str, list[int]] = {}
    for index, heading in enumerate(map(squeezed, headings)):
        if heading in _OWN:
            own.setdefault(_OWN[heading], []).append(index)
        elif heading in _OTHER:
            other.setdefault(_OTHER[heading], []).append(index)
    return other | own
