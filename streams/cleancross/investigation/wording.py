"""Times, prices and events in the words that pages and the terminal share."""

import re
from datetime import date

from cleancross.investigation.cases import UNSPECIFIED
from cleancross.investigation.chain import Entry
from cleancross.model.built_in import cross_kinds
from cleancross.model.events import Book, Cross, Futures, Leg, Nbbo, Order, Party
from cleancross.model.findings import Finding
from cleancross.model.prices import format_price
from cleancross.model.series import parse_series
from cleancross.model.times import (
    DAY,
    HOUR,
    MILLISECOND,
    NEW_YORK,
    SECOND,
    day_end,
    day_start,
    format_time,
    parse_time,
)
from cleancross.rules import catalogue

MarketEvent = Nbbo | Book | Order | Cross | Futures

CAPACITIES = {
    "C": "Priority Customer",
    "U": "Professional",
    "F": "Firm",
    "B": "Broker-dealer",
    "M": "Market maker",
    "N": "Away market maker",
    "J": "Joint back office",
    "L": "Non-TPH affiliate",
    "D": "Non-TPH broker-dealer",
    "unknown": "Capacity unknown",
}
_DEEDS = {
    "open": "set it to open",
    "investigating": "began investigating",
    "noted": "added a note",
    "pending": "asked to close it",
    "approved": "approved its closing",
    "rejected": "rejected its closing",
}


def parse_moment(text: str, *, end: bool = False) -> int:
    """A trading day's start or end, or a time, which is New York's unless it has an offset."""
    text = text.strip()
    if re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        day = parse_day(text)
        return day_end(day) if end else day_start(day)
    return parse_time(text + ":00" if re.fullmatch(r".{11}\d\d:\d\d", text) else text, NEW_YORK)


def parse_day(text: str) -> date:
    try:
        day = date.fromisoformat(text)
    except ValueError:
        raise ValueError(f"{text[:40]!r} is not a date like 2021-01-06") from None
    if not 1990 <= day.year < 2149:  # the store's dates end there
        raise ValueError(f"{day} is outside the years 1990 to 2148")
    return day


def _stamp(moment: int | str) -> str:
    return format_time(parse_time(moment) if isinstance(moment, str) else moment)


def clock(moment: int | str) -> str:
    """New York time of day, with three, six or nine decimals as it needs."""
    return _stamp(moment)[11:29].removesuffix("000").removesuffix("000")


def day_and_time(moment: int | str) -> str:
    return _stamp(moment)[:19].replace("T", " ")


def age(span: int) -> str:
    days, hours, minutes = span // DAY, span % DAY // HOUR, span % HOUR // (60 * SECOND)
    if span < HOUR:
        return f"{minutes} min" if span >= 60 * SECOND else "< 1 min"
    return f"{days:,} d {hours} h" if days else f"{hours} h {minutes} min"


def offset(span: int) -> str:
    """A signed distance in time from the subject."""
    if span == 0:
        return "0"
    if abs(span) < SECOND:
        return f"{span / MILLISECOND:+.6f}".rstrip("0").rstrip(".") + " ms"
    if abs(span) >= 300 * SECOND and span % (60 * SECOND) == 0:
        return f"{span // (60 * SECOND):+,} min"
    return f"{span / SECOND:+,.3f}".rstrip("0").rstrip(".") + " s"


def count(number: int, noun: str, plural: str = "") -> str:
    return f"{number:,} {noun if number == 1 else plural or noun + 's'}"


def series_name(symbol: str) -> str:
    series = parse_series(symbol)
    strike = format_price(series.strike).removesuffix(".00")
    right = "call" if series.right == "C" else "put"
    return f"{series.root} {series.expiry:%d %b %y} {strike} {right}"


def title_of(event: Cross | Order | Futures) -> str:
    if isinstance(event, Cross):
        return f"{cross_kinds().get(event.kind, event.kind)} {event.cross_id}"
    if isinstance(event, Order):
        return f"Order {event.order_id}"
    return f"Futures trade {event.trade_id}"


def party(side: Party) -> str:
    account = f", account {side.account}" if side.account else ""
    effects = f", to {' and '.join(side.effects)}" if side.effects else ""
    return f"{side.firm} ({CAPACITIES[side.capacity]}{account}{effects}) for {side.quantity:,}"


def quoted(price: int, size: int | None) -> str:
    if not price:
        return "none"
    return format_price(price) + ("" if size is None else f" x {size:,}")


def booked(price: int, customers: int | None) -> str:
    """One side of a venue's book, with its Priority Customer contracts if they are known."""
    if not price or customers is None:
        return quoted(price, None)
    share = f"customers {customers:,}" if customers else "no customer"
    return f"{format_price(price)} ({share})"


def leg_name(leg: Leg) -> str:
    ratio = f" {leg.ratio} x" if leg.ratio > 1 else ""
    return f"{leg.side}{ratio} {series_name(leg.series)}"


def describe(event: MarketEvent) -> str:
    match event:
        case Nbbo():
            bid, ask = quoted(event.bid, event.bid_size), quoted(event.ask, event.ask_size)
            return f"{series_name(event.series)}: {bid} / {ask}{' (a sample)' * event.sampled}"
        case Book():
            bid = booked(event.bid, event.bid_customer_size)
            ask = booked(event.ask, event.ask_customer_size)
            where = f"{series_name(event.series)} on {event.venue}"
            return f"{where}: {bid} / {ask}{' (a sample)' * event.sampled}"
        case Order():
            return _describe_order(event)
        case Cross():
            legs = ", ".join(f"{leg_name(leg)} at {format_price(leg.price)}" for leg in event.legs)
            return f"{title_of(event)} {event.status}: {event.origin.quantity:,} of {legs}"
        case Futures():
            return (
                f"{event.trade_id} {event.status}: {event.quantity:,} {event.symbol} at"
                f" {format_price(event.price)}, bought by {event.buyer or 'an unnamed firm'}"
                f" from {event.seller or 'an unnamed firm'}"
                + (f", reported {day_and_time(event.reported_at)}" if event.reported_at else "")
            )


def _describe_order(order: Order) -> str:
    if order.series:
        what = f"{order.side} {series_name(order.series)}"
    else:
        what = ", ".join(map(leg_name, order.legs or ()))
    details = [CAPACITIES[order.capacity], *([order.firm] if order.firm else [])]
    if order.post_only:
        details.append("Post Only")
    if order.post_only or order.handling != "slide":
        details.append(words(order.handling))
    if order.sessions != "all":
        details.append("RTH only" if order.sessions == "rth" else "RTH and Curb only")
    if order.awaiting_trigger:
        details.append("a stop not yet triggered")
    for verb, price in (
        ("ranked", order.ranked_price),
        ("displayed", order.display_price),
        ("executed", order.executed_price),
    ):
        if price is not None:
            details.append(f"{verb} at {format_price(price)}")
    return (
        f"{order.order_id} {order.status}: {what} at {format_price(order.price)},"
        f" {order.quantity:,} open ({', '.join(details)})"
    )


def passes_when(finding: Finding) -> str:
    """The check's own statement of its condition."""
    on_orders = (*catalogue.ORDER_CHECKS, *catalogue.QUOTE_MOVE_CHECKS)
    own = [
        check
        for check in catalogue.ALL_CHECKS
        if check.name == finding.check and (check in on_orders) == (finding.subject_type == "order")
    ]
    cited = [check for check in own if finding.rule in check.paragraphs.values()]
    return " ".join(check.passes_when.replace("`", "") for check in cited or own)


def deed(entry: Entry) -> str:
    """What an entry of a case's history did, to follow its actor's name."""
    if entry.action == "assigned":
        return f"assigned it to {entry.assignee}" if entry.assignee else "unassigned it"
    named = entry.disposition not in ("", UNSPECIFIED)
    return (
        _DEEDS.get(entry.action, f"{entry.action} it") + named * f" as {words(entry.disposition)}"
    )


def words(name: str) -> str:
    return name.replace("_", " ")
