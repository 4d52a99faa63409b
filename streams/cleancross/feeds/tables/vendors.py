"""Vendors' layouts. Columns are found by name, since newer files add some.

Each function is given a table's columns, and returns a `Vendor` if the table is that vendor's.
It raises `Unsupported` for a layout that it knows and that cannot be judged.
"""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from math import isfinite
from typing import Any, NamedTuple

from cleancross.feeds.tables.values import plain_number, squeezed, text_of
from cleancross.feeds.venues import OPRA_PUBLISHERS

# After this column, a DataShop row has five more cells for each exchange. Their headings repeat
# those of the NBBO.
LAST_FIXED_COLUMN = "number_of_exchanges"
FLEX = "IBKR Flex futures trades"
BILLIONTHS = 10**9

# Databento's record types. A sample is timed by `ts_recv`: its `ts_event` is the last trade's.
CONSOLIDATED, BY_VENUE = (177, 192, 193, 194), (1, 195, 196)
AT_INTERVALS, AT_TRADES = (192, 193, 195, 196), 194

_SIZES = {"bid_size": "bid_size", "ask_size": "ask_size"}
_NEW_YORK = {"timezone": "America/New_York"}
_SAMPLED = {"sampled": True}
_TIMED_QUOTES = "export quotes with a time and a series on each row, from a source in docs/files.md"


class Unclear(ValueError):
    """The row is surely a header, but its columns need renaming or a mapping."""


class Unsupported(Unclear):
    """A known layout that no mapping can make usable. The message says what to get instead."""


class Vendor(NamedTuple):
    name: str
    columns: Mapping[str, str | None]  # our field: their heading, which may be absent
    conventions: Mapping[str, Any] = {}
    constants: Mapping[str, Any] = {}
    kind: str = "nbbo"
    more: Mapping[str, Any] = {}  # other attributes of its `Layout`


class Columns:
    """A table's headings, and its first rows."""

    def __init__(self, headings: Sequence[str | None], sample: Sequence[Sequence[Any]]) -> None:
        self.names = list(map(squeezed, headings))
        self._sample = sample

    def has(self, headings: str) -> bool:
        return all(squeezed(heading) in self.names for heading in headings.split())

    def first_of(self, headings: str) -> str | None:
        return next(filter(self.has, headings.split()), None)

    def indexes(self, heading: str) -> list[int]:
        return [at for at, name in enumerate(self.names) if name == squeezed(heading)]

    def texts(self, at: int, rows: int | None = None) -> list[str]:
        """The cells of a column that are neither empty nor its heading again."""
        texts = (text_of(row[at]) for row in self._sample[:rows] if len(row) > at)
        return [text for text in texts if text and squeezed(text) != (self.names[at] or None)]

    def under(self, heading: str) -> list[str]:
        return [text for at in self.indexes(heading)[:1] for text in self.texts(at)]

    def numbers_under(self, heading: str) -> list[float]:
        numbers = []
        for text in self.under(heading):
            with suppress(ValueError):
                is_plain = text.replace(".", "", 1).isdigit()
                numbers.append(float(text if is_plain else plain_number(text, None, whole=True)))
        return list(filter(isfinite, numbers))


def _datashop(table: Columns) -> Vendor | None:
    if table.has("quote_date root expiration strike") and table.first_of("bid_1545 bid_eod"):
        raise Unsupported(
            "it is Cboe DataShop's end-of-day summary, which quotes each series only at 15:45 and "
            "at the close; order the interval quotes or the trades instead"
        )
    if not table.has("quote_datetime root expiration strike option_type"):
        return None
    series = {"root": "root", "expiry": "expiration", "strike": "strike", "right": "option_type"}
    common = {"ts": "quote_datetime", **series}
    if table.has("best_bid best_ask"):
        best = {name: f"best_{name}" for name in ("bid", "ask", *_SIZES)}
        return Vendor(
            "Cboe DataShop trades, as the NBBO at each", common | best, _NEW_YORK, _SAMPLED
        )
    if table.has("bid ask"):
        # Intervals end on the minute, so a spreadsheet that drops the seconds loses nothing.
        conventions = {**_NEW_YORK, "allow_rounded_times": True}
        columns = common | {"bid": "bid", "ask": "ask"} | _SIZES
        return Vendor("Cboe DataShop interval quotes", columns, conventions, _SAMPLED)
    return None


def _polygon(table: Columns) -> Vendor | None:
    if not table.has("sip_timestamp ticker bid_price ask_price"):
        return None
    columns = {"ts": "sip_timestamp", "series": "ticker", "bid": "bid_price", "ask": "ask_price"}
    return Vendor("Polygon quotes", columns | _SIZES)


def _thetadata(table: Columns) -> Vendor | None:
    """Version 2 has a date, milliseconds of the day and strikes in thousandths of a dollar."""
    columns: dict[str, str | None] = {"bid": "bid", "ask": "ask", **_SIZES}
    columns |= {"root": table.first_of("root symbol"), "expiry": "expiration"}
    columns |= {"strike": "strike", "right": "right"}
    more: dict[str, Any] = {}
    if table.has("ms_of_day date bid ask"):
        columns |= {"ts": "ms_of_day", "date": "date"}
        more = {"ms_of_day": True, "divisors": {"strike": 1000}}
        times = [int(number % 1000) for number in table.numbers_under("ms_of_day")]
    elif table.has("symbol expiration strike right bid ask bid_condition bid_exchange") and (
        heading := table.first_of("timestamp trade_timestamp")
    ):
        columns["ts"] = heading
        fractions = (re.search(r":\d\d[.,](\d{1,3})", text) for text in table.under(heading))
        times = [int(match[1].ljust(3, "0")) if match else 0 for match in fractions]
    else:
        return None
    # The header is the same for every quote as for samples, so the first rows must tell. Samples
    # fall on a grid, or give each series once.
    on_a_grid = not any(ms % (10 if len(set(times)) > 10 else 100) for ms in times)
    parts = filter(table.has, ("expiration", "strike", "right"))
    once_each = len(set(zip(*map(table.under, parts), strict=False))) >= len(times)
    if on_a_grid or once_each or table.first_of("price close delta implied_vol"):
        return Vendor("ThetaData sampled quotes", columns, _NEW_YORK, _SAMPLED, more=more)
    return Vendor("ThetaData quotes", columns, _NEW_YORK, more=more)


def _databento(table: Columns) -> Vendor | None:
    if not table.has("bid_px_00 ask_px_00"):
        if table.has("ts_event rtype publisher_id instrument_id"):
            raise Unsupported(
                "it is a Databento schema with no bids and offers; request cmbp-1, cbbo-1s or "
                "tcbbo. Public futures trades name no firms, so they cannot back a cross"
            )
        return None
    if not table.first_of("symbol raw_symbol"):
        raise Unsupported(
            "this Databento export gives instrument ids and no symbols; "
            "export it again with map_symbols, or give the DBN file"
        )
    types = set(table.numbers_under("rtype"))
    at_intervals = bool(types & set(AT_INTERVALS)) if types else not table.has("action")
    at_trades = AT_TRADES in types or set(table.under("action")) == {"T"}
    columns = {
        "ts": table.first_of("ts_recv" if at_intervals else "ts_event ts_recv"),
        "series": table.first_of("symbol raw_symbol"),
        **{side: f"{side}_px_00" for side in ("bid", "ask")},
        **{f"{side}_size": f"{side}_sz_00" for side in ("bid", "ask")},
    }
    more: dict[str, Any] = {"changes_only": at_intervals}
    prices = table.numbers_under("bid_px_00") + table.numbers_under("ask_px_00")
    # No option costs a million dollars, so such prices are in billionths.
    if sum(price >= 10**6 for price in prices) > sum(0 < price < 10**6 for price in prices):
        more["divisors"] = {"bid": BILLIONTHS, "ask": BILLIONTHS}
    by_venue = bool(types - set(CONSOLIDATED)) if types else table.has("bid_ct_00")
    if by_venue:
        columns["venue"] = "publisher_id"
        venues = {str(n): OPRA_PUBLISHERS.get(n, f"OPRA{n}") or "NBBO" for n in range(200)}
        more["words"] = {"venue": venues}
    sampled = at_intervals or at_trades
    name = "Databento sampled quotes" if sampled else "Databento quotes"
    kind = "book" if by_venue else "nbbo"
    return Vendor(name, columns, {"timezone": "UTC"}, _SAMPLED if sampled else {}, kind, more)


def is_flex_header(table: Columns) -> bool:
    """Of any section of an IBKR Flex report. With a cross id added, it is a blotter of crosses."""
    own_names = "ClientAccountID IBExecID IBOrderID Conid LevelOfDetail CurrencyPrimary"
    is_trades = table.first_of("AssetClass assetCategory") and table.has("TradePrice")
    return bool(table.first_of(own_names) or is_trades) and not table.has("cross_id")


def _flex(table: Columns) -> Vendor | None:
    price = table.first_of("TradePrice Price")
    if not (is_flex_header(table) and price and table.has("Symbol Quantity")):
        return None
    columns = {
        "ts": table.first_of("DateTime TradeTime"),
        "date": None if table.has("DateTime") else "TradeDate",
        "trade_id": table.first_of("TradeID IBExecID ExecID TransactionID"),
        **{"symbol": "Symbol", "quantity": "Quantity", "price": price, "side": "Buy/Sell"},
        **{name: name for name in ("link_id", "firm", "buyer", "seller")},
    }
    return Vendor(FLEX, columns, kind="futures")


def _option_chain(table: Columns) -> None:
    names = table.names
    both = {"calls", "puts"} <= set(names) or {"call", "put"} <= set(names)
    paired = any(table.has(f"{c}bid {p}bid") for c, p in (("call", "put"), ("c", "p")))
    twice = names.count("bid") > 1 and names.count("ask") > 1 and "strike" in "".join(names)
    if paired or twice or (both and "bid" in names):
        raise Unsupported(
            "it is an option chain, with each call and its put side by side. A chain from a web "
            f"page is delayed, and does not say when each quote stood; {_TIMED_QUOTES}"
        )
    if table.has("contractSymbol lastTradeDate bid ask") and not table.first_of("ts timestamp"):
        raise Unsupported(
            "it is a delayed option chain, whose only time is that of each series' last trade; "
            + _TIMED_QUOTES
        )


def is_occ_volumes(table: Columns) -> bool:
    return table.has("quantity underlying actdate")


def _occ_volumes(table: Columns) -> None:
    if is_occ_volumes(table):
        raise Unsupported(
            "it is OCC's volume download, which holds no events; give it to `cleancross penny`"
        )


VENDORS: tuple[Callable[[Columns], Vendor | None], ...] = (
    _datashop,
    _polygon,
    _thetadata,
    _databento,
    _flex,
    _option_chain,
    _occ_volumes,
)
