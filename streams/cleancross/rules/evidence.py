"""Facts as a finding carries them, and as its reason words them."""

from collections.abc import Iterable, Sequence
from typing import Any

from cleancross.model.events import Futures, Order, PricedLeg
from cleancross.model.findings import OUTCOME_RANK
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.series import parse_series
from cleancross.model.times import SECOND, format_time

Facts = dict[str, Any]

# A finding must fit in a Kafka message however many orders or futures bear on it.
MOST_LISTED = 50


def count(number: int) -> int | str:
    """Quantities times ratios can pass 64 bits, which stores and most JSON readers cannot hold."""
    return number if abs(number) < 2**63 else str(number)


def worst_first(items: Sequence[Facts]) -> list[Facts]:
    """All of them in their own order, or if too many, those with the worst `outcome`."""
    if len(items) <= MOST_LISTED:
        return list(items)
    return sorted(items, key=lambda item: -OUTCOME_RANK[item["outcome"]])[:MOST_LISTED]


def optional_price(price: int | None) -> str | None:
    return None if price is None else format_price(price)


def leg_facts(leg: PricedLeg) -> Facts:
    price = format_price(leg.price)
    return {"series": leg.series, "side": leg.side, "ratio": leg.ratio, "price": price}


def legs_facts(legs: Sequence[PricedLeg]) -> list[Facts]:
    return [leg_facts(leg) for leg in legs[:MOST_LISTED]]


def quote_facts(quote: Quote | None) -> Facts | None:
    if quote is None:
        return None
    bid, ask = optional_price(quote.bid or None), optional_price(quote.ask or None)
    facts: Facts = {"ts": format_time(quote.ts), "bid": bid, "ask": ask}
    return facts | {"sampled": True} if quote.sampled else facts


def book_facts(quote: Quote | None) -> Facts | None:
    if quote is None:
        return None
    sizes = {"bid_customer_size": quote.bid_size, "ask_customer_size": quote.ask_size}
    return {**(quote_facts(quote) or {}), **sizes}


def order_facts(order: Order) -> Facts:
    """The event as it was sent, without the fields left at their defaults."""
    given = order.as_model().model_dump(mode="json", exclude_defaults=True)
    if len(given.get("legs", ())) > MOST_LISTED:
        given["legs"] = given["legs"][:MOST_LISTED]
    return {"status": order.status, **given}


def ranked_price(order: Order) -> int:
    """Where it stands in the book: at its limit, unless it was slid or adjusted."""
    return order.ranked_price or order.price


def resting_facts(order: Order) -> Facts:
    return order_facts(order) | {"compared_price": format_price(ranked_price(order))}


def futures_facts(future: Futures) -> Facts:
    facts: Facts = {
        "ts": format_time(future.ts),
        "trade_id": future.trade_id,
        "symbol": future.symbol,
        "quantity": future.quantity,
        "price": format_price(future.price),
        "buyer": future.buyer,
        "seller": future.seller,
        "link_id": future.link_id,
        "revision": future.revision,
    }
    return facts | {"reported_at": format_time(future.reported_at)} if future.reported_at else facts


def named(series: str) -> str:
    return str(parse_series(series))


def clock(ts: int) -> str:
    """New York time of day, with only the decimals that it needs."""
    return format_time(ts)[11:29].rstrip("0").rstrip(".")


def moment(ts: int) -> str:
    """New York date and time, to the minute."""
    return format_time(ts)[:16].replace("T", " ")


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
