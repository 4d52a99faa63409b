"""What BZX must do with Post Only and Cancel Back orders."""

from collections.abc import Callable
from functools import partial

from cleancross.model.events import Order
from cleancross.model.prices import format_price
from cleancross.model.quotes import Quote
from cleancross.model.series import parse_series
from cleancross.rules.check import check
from cleancross.rules.checks.increments import possible_ticks
from cleancross.rules.evidence import book_facts, clock, order_facts, quote_facts, seconds
from cleancross.rules.market import Market, OrderStep, QuoteMove
from cleancross.rules.reads import Reads
from cleancross.rules.usable import Reading, allowing_for_samples, read_book, read_nbbo
from cleancross.rules.verdict import PASSED, Verdict

_TURNED_AWAY = ("cancelled", "rejected")
_SHARES, _MINI_SHARES = 100, 10
_RULES = {
    "slide": "BZX 21.1(d)(8), (h)(4)",
    "cancel_back": "BZX 21.1(d)(8), (m)",
    "price_adjust": "BZX 21.1(d)(8), (i)",
}
_RESTING_RULE = "BZX 21.1(h)(4)"
_CANCEL_BACK_RULE = "BZX 21.1(m)"


def _is_bzx_post_only(order: Order) -> bool:
    return order.post_only and order.venue == "BZX" and order.series is not None


def _opposite(order: Order, quote: Quote | None) -> int:
    """The offer for a buy and the bid for a sell; zero if there is none."""
    if quote is None:
        return 0
    return quote.ask if order.side == "buy" else quote.bid


def _reach(order: Order, price: int, other: int) -> int:
    """How far a price goes past another, in the order's direction. Zero locks it."""
    return price - other if order.side == "buy" else other - price


def _locks(order: Order, price: int, quoted: int) -> bool:
    """Locks or crosses."""
    return quoted > 0 and _reach(order, price, quoted) >= 0


def _far_side(order: Order, price: int) -> str:
    return f"{format_price(price)} {'offer' if order.side == 'buy' else 'bid'}"


def _against_quotes(
    judge: Callable[[Order, Reading, Reading, Market], Verdict],
    order: Order,
    ts: int,
    market: Market,
) -> Verdict:
    """Judge an order against the NBBO and BZX's book, which become the evidence."""

    def with_evidence(order: Order, market: Market) -> Verdict:
        nbbo, book = read_nbbo(order.series or "", market), read_book(order.series or "", market)
        verdict = judge(order, nbbo, book, market)
        if verdict is PASSED:
            return verdict
        facts = {"nbbo": quote_facts(nbbo.latest), "book": book_facts(book.latest)}
        return Verdict(verdict.outcome, verdict.reason, {"order": order_facts(order), **facts})

    return allowing_for_samples(with_evidence, order, market, ts)


@check(
    "post_only",
    OrderStep,
    reads=Reads.NBBO | Reads.BOOK | Reads.LISTING,
    judges="Post Only orders on BZX, on entry and after each change of their limit",
    applies=lambda step: _is_bzx_post_only(step.order) and step.is_entry,
    passes_when="Its state is the one that the market requires. If it locks or crosses BZX's own "
    "quote, it executes when the price improvement is worth `remove_fee` plus `add_rebate`, and is "
    "otherwise cancelled, as a bulk message always is. If it locks or crosses only an away quote, "
    "it slides, is adjusted or is cancelled, as its `handling` says. Otherwise it rests at its "
    "limit, or is cancelled. A `rejected` order never reached the book, and passes. Undetermined "
    "if a missing quote, fee, membership, ranked price or displayed price could decide it.",
    cites=lambda step: _RULES[step.order.handling],
    paragraphs=_RULES,
    caveats={
        "public": "A slid order is ranked at the locking price and displayed one tick away.",
        "recalled": "A change of limit is a new entry. An order under Price Adjust is ranked and "
        "displayed one tick away.",
        "ours": "It never executes through a better away price. A mini's improvement is worth a "
        "tenth. An order that does not reach the NBBO needs no `book`.",
    },
)
def post_only_does_not_remove(step: OrderStep, market: Market) -> Verdict:
    if step.order.status == "rejected" or step.order.awaiting_trigger:
        return PASSED
    return _against_quotes(_on_entry, step.order, step.order.ts, market)


def _on_entry(order: Order, nbbo: Reading, book: Reading, market: Market) -> Verdict:
    own, best = _opposite(order, book.usable), _opposite(order, nbbo.usable)
    if _locks(order, order.price, own):
        return _against_bzx(order, own, nbbo, market)
    if order.status == "executed" and order.bulk:
        return Verdict.fail("a Post Only bulk message executed on entry")
    if order.status == "executed" and book.usable:
        return Verdict.fail("it executed on entry, though it did not reach BZX's own quote")
    if nbbo.fault:
        return Verdict.undetermined(f"whether it locked another market is unknown: {nbbo.fault}")
    if not _locks(order, order.price, best):
        return _clear_of_the_market(order)
    verdict = _against_away(order, best, market)
    # Had the quote been BZX's own, the order could not have rested at all.
    if book.usable or (order.status == "resting" and verdict.outcome == "fail"):
        return verdict
    whose = f"whether the {_far_side(order, best)} was BZX's own is unknown"
    return Verdict.undetermined(f"{whose}: {book.fault}")


def _against_bzx(order: Order, own: int, nbbo: Reading, market: Market) -> Verdict:
    executed = order.status == "executed"
    met = f"BZX's own {_far_side(order, own)}"
    if order.status == "resting":
        return Verdict.fail(f"it rested, though its {format_price(order.price)} reached {met}")
    if order.bulk:
        return Verdict.fail(f"a bulk message executed against {met}") if executed else PASSED
    price = (order.executed_price or own) if executed else own
    improvement = _reach(order, order.price, price)
    value = improvement * (_MINI_SHARES if parse_series(order.series or "").mini else _SHARES)
    cost = _cost_of_removing(order, market)
    worth = f"price improvement worth {format_price(value)} a contract"
    fees = "the fee and rebate" + ("" if cost is None else f" of {format_price(cost)}")
    best = _opposite(order, nbbo.usable)
    if value <= 0 if cost is None else value < cost:
        return Verdict.fail(f"it took {met} for {worth}, less than {fees}") if executed else PASSED
    if best and _reach(order, price, best) > 0:
        through = f"it executed at {format_price(price)}, through a {_far_side(order, best)}"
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
        if order.status in _TURNED_AWAY:
            return PASSED
        return Verdict.fail(
            f"a Cancel Back order that reached the {_far_side(order, away)} was not cancelled"
        )
    scales = possible_ticks(order.venue, order.series or "", market)
    shown = [t.next_below(away) if order.side == "buy" else t.next_above(away) for t in scales]
    met = f"it reached the {_far_side(order, away)}"
    slides = order.handling == "slide"
    if order.status != "resting":
        if order.status in _TURNED_AWAY and max(shown) <= 0:
            return PASSED  # no price is left to display it at
        due = "sliding" if slides else "being adjusted"
        return Verdict.fail(f"{met} on another market, and was {order.status} instead of {due}")
    for how, price, allowed in (
        ("ranked", order.ranked_price, [away] if slides else shown),
        ("displayed", order.display_price, shown),
    ):
        if price is not None and price not in allowed:
            due = " or ".join(dict.fromkeys(map(format_price, allowed)))
            return Verdict.fail(f"{met}, and was {how} at {format_price(price)} instead of {due}")
    ranked_at_limit = slides and order.price == away
    if order.display_price is None or (order.ranked_price is None and not ranked_at_limit):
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


def is_slid(order: Order) -> bool:
    """It rests on BZX, ranked or displayed away from its limit."""
    at_limit = (None, order.price)
    moved = order.display_price not in at_limit or order.ranked_price not in at_limit
    return moved and order.rests and order.handling == "slide" and _is_bzx_post_only(order)


@check(
    "post_only_resting",
    QuoteMove,
    reads=Reads.NBBO | Reads.BOOK,
    judges="slid Post Only orders on BZX, at each new NBBO",
    applies=lambda move: is_slid(move.order),
    passes_when="When a new NBBO would rank it (for a buy, at the lesser of its limit and the "
    "offer) where it could remove BZX's displayed liquidity, it is cancelled within "
    "`cancel_grace_seconds`, inclusive.",
    cites=lambda _: _RESTING_RULE,
    paragraphs={"BZX": _RESTING_RULE},
    caveats={
        "ours": "The grace. An order is slid while its `ranked_price` or `display_price` differs "
        "from its limit."
    },
)
def slid_order_is_cancelled(move: QuoteMove, market: Market) -> Verdict:
    if any(later.status in _TURNED_AWAY for later in move.following):
        return PASSED
    return _against_quotes(partial(_left_resting, move), move.order, move.quote.ts, market)


def _left_resting(
    move: QuoteMove, order: Order, nbbo: Reading, book: Reading, market: Market
) -> Verdict:
    own, best = _opposite(order, book.usable), _opposite(order, nbbo.usable)
    if book.usable and not _locks(order, order.price, own):
        return PASSED
    reaches_nbbo = _locks(order, order.price, best)
    if fault := nbbo.fault or (book.fault if reaches_nbbo else None):
        unknown = f"whether it could remove liquidity at {clock(move.quote.ts)} is unknown"
        return Verdict.undetermined(f"{unknown}: {fault}")
    rank = best if reaches_nbbo else order.price
    if not _locks(order, rank, own):
        return PASSED
    executed = any(later.status == "executed" for later in move.following)
    grace = seconds(market.policy.cancel_grace)
    return Verdict.fail(
        f"the NBBO of {clock(move.quote.ts)} would rank it at {format_price(rank)}, against BZX's "
        f"own {_far_side(order, own)}, and it "
        + ("executed instead of being cancelled" if executed else f"was not cancelled in {grace}")
    )


def _is_bzx_cancel_back(order: Order) -> bool:
    on_bzx = order.venue == "BZX" and order.series is not None
    return on_bzx and order.handling == "cancel_back" and not order.post_only


@check(
    "cancel_back",
    OrderStep,
    judges="Cancel Back orders on BZX that are not Post Only, on entry and after each change of "
    "their limit",
    applies=lambda step: _is_bzx_cancel_back(step.order) and step.is_entry,
    reads=Reads.NBBO | Reads.BOOK,
    passes_when="It does not come to rest at a price that locks or crosses the NBBO.",
    cites=lambda _: _CANCEL_BACK_RULE,
    paragraphs={"BZX": _CANCEL_BACK_RULE},
    caveats={
        "ours": "An order that was partly filled on entry may itself have taken the quote that it "
        "seems to lock. It fails only if that quote is known to be another market's."
    },
)
def cancel_back_does_not_rest_at_a_lock(step: OrderStep, market: Market) -> Verdict:
    if not step.order.rests:
        return PASSED
    return _against_quotes(_came_to_rest, step.order, step.order.ts, market)


def _came_to_rest(order: Order, nbbo: Reading, book: Reading, market: Market) -> Verdict:
    if nbbo.fault:
        return Verdict.undetermined(f"whether it locked the market is unknown: {nbbo.fault}")
    best = _opposite(order, nbbo.usable)
    ranked = order.ranked_price or order.display_price or order.price
    price = max(ranked, order.display_price or ranked, key=lambda p: _reach(order, p, best))
    if not _locks(order, price, best):
        return PASSED
    how = "locking" if price == best else "crossing"
    rested = f"it came to rest at {format_price(price)}, {how} the {_far_side(order, best)}"
    own = _opposite(order, book.usable)
    if order.status == "executed" and (not book.usable or _locks(order, best, own)):
        return Verdict.undetermined(f"{rested}, unless its own fill took all of that quote")
    return Verdict.fail(f"{rested}, instead of being cancelled")
