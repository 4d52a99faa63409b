"""What BZX must do with a Post Only order on entry."""

from cleancross.model.events import Order
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.series import parse_series
from cleancross.rules.check import check
from cleancross.rules.checks.increments import possible_ticks
from cleancross.rules.evidence import book_facts, order_facts, quote_facts
from cleancross.rules.market import Market, OrderStep
from cleancross.rules.reads import Reads
from cleancross.rules.usable import Reading, read_book, read_nbbo
from cleancross.rules.verdict import PASSED, Verdict

TURNED_AWAY = ("cancelled", "rejected")
_SHARES, _MINI_SHARES = 100, 10
_RULES = {
    "slide": "BZX 21.1(d)(8), (h)(4)",
    "cancel_back": "BZX 21.1(d)(8), (m)",
}


def is_bzx_post_only(order: Order) -> bool:
    return order.post_only and order.venue == "BZX" and order.series is not None


def opposite(order: Order, quote: Quote | None) -> int:
    """The offer for a buy and the bid for a sell; zero if there is none."""
    if quote is None:
        return 0
    return quote.ask if order.side == "buy" else quote.bid


def reach(order: Order, price: int, other: int) -> int:
    """How far a price goes past another, in the order's direction. Zero locks it."""
    return price - other if order.side == "buy" else other - price


def locks(order: Order, price: int, quoted: int) -> bool:
    """Locks or crosses."""
    return quoted > 0 and reach(order, price, quoted) >= 0


def far_side(order: Order, price: int) -> str:
    return f"{format_price(price)} {'offer' if order.side == 'buy' else 'bid'}"


def with_market(verdict: Verdict, order: Order, nbbo: Reading, book: Reading) -> Verdict:
    if verdict is PASSED:
        return verdict
    facts = {"nbbo": quote_facts(nbbo.latest), "book": book_facts(book.latest)}
    return Verdict(verdict.outcome, verdict.reason, {"order": order_facts(order), **facts})


@check(
    "post_only",
    OrderStep,
    reads=Reads.NBBO | Reads.BOOK | Reads.LISTING,
    judges="Post Only orders on BZX, on entry",
    applies=lambda step: step.order.post_only and step.is_first and is_bzx_post_only(step.order),
    passes_when="Its first state is the one that the market requires. If it locks or crosses "
    "BZX's own quote, it executes when the price improvement is worth `remove_fee` plus "
    "`add_rebate`, and is otherwise cancelled or rejected, as a bulk message always is. If it "
    "locks or crosses only an away quote, it slides, or with `cancel_back` is cancelled or "
    "rejected. Otherwise it rests at its limit, or is cancelled or rejected. Undetermined if a "
    "missing quote, fee, membership, ranked price or displayed price could decide it.",
    cites=lambda step: _RULES[step.order.handling],
    paragraphs=_RULES,
    caveats={
        "public": "A slid order is ranked at the locking price and displayed one tick away.",
        "ours": "It never executes through a better away price. A mini's improvement is worth a "
        "tenth. An order that does not reach the NBBO needs no `book`.",
    },
)
def post_only_does_not_remove(step: OrderStep, market: Market) -> Verdict:
    order, series = step.order, step.order.series or ""
    nbbo, book = read_nbbo(series, market), read_book(series, market)
    return with_market(_on_entry(order, nbbo, book, market), order, nbbo, book)


def _on_entry(order: Order, nbbo: Reading, book: Reading, market: Market) -> Verdict:
    own, best = opposite(order, book.usable), opposite(order, nbbo.usable)
    if locks(order, order.price, own):
        return _against_bzx(order, own, nbbo, market)
    if order.status == "executed" and order.bulk:
        return Verdict.fail("a Post Only bulk message executed on entry")
    if order.status == "executed" and book.usable:
        return Verdict.fail("it executed on entry, though it did not reach BZX's own quote")
    if nbbo.fault:
        return Verdict.undetermined(f"whether it locked another market is unknown: {nbbo.fault}")
    if not locks(order, order.price, best):
        return _clear_of_the_market(order)
    verdict = _against_away(order, best, market)
    # Had the quote been BZX's own, the order could not have rested at all.
    if book.usable or (order.status == "resting" and verdict.outcome == "fail"):
        return verdict
    whose = f"whether the {far_side(order, best)} was BZX's own is unknown"
    return Verdict.undetermined(f"{whose}: {book.fault}")


def _against_bzx(order: Order, own: int, nbbo: Reading, market: Market) -> Verdict:
    executed = order.status == "executed"
    met = f"BZX's own {far_side(order, own)}"
    if order.status == "resting":
        return Verdict.fail(f"it rested, though its {format_price(order.price)} reached {met}")
    if order.bulk:
        return Verdict.fail(f"a bulk message executed against {met}") if executed else PASSED
    price = (order.executed_price or own) if executed else own
    improvement = reach(order, order.price, price)
    value = improvement * (_MINI_SHARES if parse_series(order.series or "").mini else _SHARES)
    cost = _cost_of_removing(order, market)
    worth = f"price improvement worth {format_price(value)} a contract"
    fees = "the fee and rebate" + ("" if cost is None else f" of {format_price(cost)}")
    best = opposite(order, nbbo.usable)
    if value <= 0 if cost is None else value < cost:
        return Verdict.fail(f"it took {met} for {worth}, less than {fees}") if executed else PASSED
    if best and reach(order, price, best) > 0:
        through = f"it executed at {format_price(price)}, through a {far_side(order, best)}"
        return Verdict.fail(through) if executed else PASSED
    if cost is None:
        return Verdict.undetermined(f"it reached {met} with {worth}, but {fees} are unknown")
    if nbbo.fault:
        return Verdict.undetermined(f"whether another market was better is unknown: {nbbo.fault}")
    if executed:
        return PASSED
    return Verdict.fail(f"it was {order.status}, though {met} gave {worth}, which covers {fees}")


def _cost_of_removing(order: Order, market: Market) -> int | None:
    fee = market.policy.remove_fee if order.remove_fee is None else order.remove_fee
    rebate = market.policy.add_rebate if order.add_rebate is None else order.add_rebate
    return None if fee is None or rebate is None else fee + rebate


def _against_away(order: Order, away: int, market: Market) -> Verdict:
    if order.handling == "cancel_back":
        if order.status in TURNED_AWAY:
            return PASSED
        return Verdict.fail(
            f"a Cancel Back order that reached the {far_side(order, away)} was not cancelled"
        )
    scales = possible_ticks(order.venue, order.series or "", market)
    shown = [t.next_below(away) if order.side == "buy" else t.next_above(away) for t in scales]
    met = f"it reached the {far_side(order, away)}"
    if order.status != "resting":
        if order.status in TURNED_AWAY and max(shown) <= 0:
            return PASSED  # no price is left to display it at
        return Verdict.fail(f"{met} on another market, and was {order.status} instead of sliding")
    if order.ranked_price not in (None, away):
        return Verdict.fail(f"{met}, but was ranked at {format_price(order.ranked_price or 0)}")
    if order.display_price not in (None, *shown):
        due = " or ".join(dict.fromkeys(map(format_price, shown)))
        displayed = format_price(order.display_price or 0)
        return Verdict.fail(f"{met}, and was displayed at {displayed} instead of {due}")
    if order.display_price is None or (order.ranked_price is None and order.price != away):
        return Verdict.undetermined(f"{met}, but does not say where it was ranked and displayed")
    if len(set(shown)) > 1:
        return Verdict.undetermined(f"{met}; one tick away turns on an unknown Penny membership")
    return PASSED


def _clear_of_the_market(order: Order) -> Verdict:
    if order.status == "executed":
        return Verdict.fail("it executed on entry, though it reached no quote")
    if order.status == "resting":
        for how, price in (("ranked", order.ranked_price), ("displayed", order.display_price)):
            if price is not None and price != order.price:
                return Verdict.fail(
                    f"it reached no quote, but was {how} at {format_price(price)} instead of "
                    f"its {format_price(order.price)} limit"
                )
    return PASSED
