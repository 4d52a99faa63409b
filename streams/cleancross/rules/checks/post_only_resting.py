"""A slid Post Only order is cancelled when a new NBBO would have it remove liquidity."""

from cleancross.model.events import Order
from cleancross.model.prices import format_price
from cleancross.rules.check import check
from cleancross.rules.checks.post_only import (
    TURNED_AWAY,
    far_side,
    is_bzx_post_only,
    locks,
    opposite,
    with_market,
)
from cleancross.rules.evidence import clock, seconds
from cleancross.rules.market import Market, QuoteMove
from cleancross.rules.reads import Reads
from cleancross.rules.usable import Reading, read_book, read_nbbo
from cleancross.rules.verdict import PASSED, Verdict

_RULE = "BZX 21.1(h)(4)"


def is_slid(order: Order) -> bool:
    """It rests on BZX, ranked or displayed away from its limit."""
    at_limit = (None, order.price)
    moved = order.display_price not in at_limit or order.ranked_price not in at_limit
    return moved and order.rests and order.handling == "slide" and is_bzx_post_only(order)


@check(
    "post_only_resting",
    QuoteMove,
    reads=Reads.NBBO | Reads.BOOK,
    judges="slid Post Only orders on BZX, at each new NBBO",
    applies=lambda move: is_slid(move.order),
    passes_when="When a new NBBO would rank it (for a buy, at the lesser of its limit and the "
    "offer) where it could remove BZX's displayed liquidity, it is cancelled within "
    "`cancel_grace_seconds`, inclusive.",
    cites=lambda _: _RULE,
    paragraphs={"BZX": _RULE},
    caveats={
        "ours": "The grace. An order is slid while its `ranked_price` or `display_price` differs "
        "from its limit."
    },
)
def slid_order_is_cancelled(move: QuoteMove, market: Market) -> Verdict:
    if any(later.status in TURNED_AWAY for later in move.following):
        return PASSED
    order, series = move.order, move.order.series or ""
    nbbo, book = read_nbbo(series, market), read_book(series, market)
    return with_market(_left_resting(move, nbbo, book, market), order, nbbo, book)


def _left_resting(move: QuoteMove, nbbo: Reading, book: Reading, market: Market) -> Verdict:
    order = move.order
    own, best = opposite(order, book.usable), opposite(order, nbbo.usable)
    if book.usable and not locks(order, order.price, own):
        return PASSED
    reaches_nbbo = locks(order, order.price, best)
    if fault := nbbo.fault or (book.fault if reaches_nbbo else None):
        unknown = f"whether it could remove liquidity at {clock(move.quote.ts)} is unknown"
        return Verdict.undetermined(f"{unknown}: {fault}")
    rank = best if reaches_nbbo else order.price
    if not locks(order, rank, own):
        return PASSED
    executed = any(later.status == "executed" for later in move.following)
    grace = seconds(market.policy.cancel_grace)
    return Verdict.fail(
        f"the NBBO of {clock(move.quote.ts)} would rank it at {format_price(rank)}, against BZX's "
        f"own {far_side(order, own)}, and it "
        + ("executed instead of being cancelled" if executed else f"was not cancelled in {grace}")
    )
