"""Vendors' files of NBBO quotes. Columns are found by name, since newer files add some."""

from typing import Any, NamedTuple


class Vendor(NamedTuple):
    name: str
    columns: dict[str, str]  # our field: their heading
    conventions: dict[str, Any]

    @property
    def needs(self) -> list[str]:
        return [heading for field, heading in self.columns.items() if not field.endswith("_size")]


# After this column, a DataShop row has five more cells for each exchange. Their headings repeat
# those of the NBBO.
LAST_FIXED_COLUMN = "number_of_exchanges"

_SIZES = {"bid_size": "bid_size", "ask_size": "ask_size"}
_DATASHOP = {
    "ts": "quote_datetime",
    "root": "root",
    "expiry": "expiration",
    "strike": "strike",
    "right": "option_type",
}
_NEW_YORK = {"timezone": "America/New_York"}

VENDORS = (
    Vendor(
        "Cboe DataShop trades, as the NBBO at each",
        {**_DATASHOP, "bid": "best_bid", "ask": "best_ask"}
        | {"bid_size": "best_bid_size", "ask_size": "best_ask_size"},
        _NEW_YORK,
    ),
    # Intervals end on the minute, so a spreadsheet that drops the seconds loses nothing.
    Vendor(
        "Cboe DataShop interval quotes",
        {**_DATASHOP, "bid": "bid", "ask": "ask", **_SIZES},
        {**_NEW_YORK, "allow_rounded_times": True},
    ),
    Vendor(
        "Polygon quotes",
        {"ts": "sip_timestamp", "series": "ticker", "bid": "bid_price", "ask": "ask_price"}
        | _SIZES,
        {},
    ),
)
