"""Facts as a finding carries them, and as its reason words them."""

from collections.abc import Iterable
from typing import Any

from cleancross.model.events import Futures, Order, PricedLeg
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.series import parse_series
from cleancross.model.times import SECOND, format_time

Facts = dict[str, Any]

# A finding must fit in a Kafka message however many orders or futures bear on it.
MOST_LISTED = 50


def optional_price(price: int | None) -> str | None:
    return None if price is None else format_price(price)


def leg_facts(leg: PricedLeg) -> Facts:
    price = format_price(leg.price)
    return {"series": leg.series, "side": leg.side, "ratio": leg.ratio, "price": price}


def quote_facts(quote: Quote | None) -> Facts | None:
    if quote is None:
        return None
    bid, ask = optional_price(quote.bid or None), optional_price(quote.ask or None)
    return {"ts": format_time(quote.ts), "bid": bid, "ask": ask}


def book_facts(quote: Quote | None) -> Facts | None:
    if quote is None:
        return None
    sizes = {"bid_customer_size": quote.bid_size, "ask_customer_size": quote.ask_size}
    return {**(quote_facts(quote) or {}), **sizes}


def order_facts(order: Order) -> Facts:
    """The event as it was sent, without the fields left at their defaults."""
    given = order.as_model().model_dump(mode="json", exclude_defaults=True)
    return {"status": order.status, **given}


def futures_facts(future: Futures) -> Facts:
    return future.model_dump(mode="json", exclude={"type", "status"})


def named(series: str) -> str:
    return str(parse_series(series))


def clock(ts: int) -> str:
    """New York time of day, with only the decimals that it needs."""
    return format_time(ts)[11:29].rstrip("0").rstrip(".")


def seconds(duration: int) -> str:
    whole, fraction = divmod(abs(duration), SECOND)
    return f"{whole}.{fraction:09d}".rstrip("0").rstrip(".") + " s"


def before_or_after(offset: int) -> str:
    if offset == 0:
        return "at the same time as"
    return f"{seconds(offset)} {'before' if offset < 0 else 'after'}"


def listing(names: Iterable[str], joined_by: str = "and") -> str:
    *others, last = list(dict.fromkeys(names)) or ["nobody"]
    if len(others) > 5:
        others, last = others[:5], f"{len(others) - 4} more"
    return f"{', '.join(others)} {joined_by} {last}" if others else last


def traded(status: str) -> str:
    """The verb for a leg's price: a proposed cross has not traded."""
    return "would trade" if status == "proposed" else "traded"
