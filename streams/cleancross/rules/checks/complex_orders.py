"""Cboe's limits on complex orders: Post Only, and ratios."""

from cleancross.rules.check import check
from cleancross.rules.evidence import order_facts
from cleancross.rules.market import Market, OrderStep
from cleancross.rules.verdict import PASSED, Verdict

_POST_ONLY = "Cboe 5.33(b)(5), Post Only"
_RATIO = "Cboe 5.6(c), Complex Order; 5.24(e)(1)(B)(2)"


def _is_on_cboe_and_complex(step: OrderStep) -> bool:
    return step.order.series is None and step.order.venue == "CBOE"


@check(
    "post_only",
    OrderStep,
    judges="complex Post Only orders on Cboe, on entry",
    applies=lambda step: step.order.post_only and step.is_first and _is_on_cboe_and_complex(step),
    passes_when="Its first state is not `executed`: it may not remove liquidity.",
    cites=lambda _: _POST_ONLY,
    paragraphs={"CBOE": _POST_ONLY},
)
def complex_post_only_does_not_remove(step: OrderStep, market: Market) -> Verdict:
    if step.order.status != "executed":
        return PASSED
    return Verdict.fail(
        "a Post Only complex order executed on entry, so it removed liquidity",
        order=order_facts(step.order),
    )


def _designates_a_ratio(step: OrderStep) -> bool:
    order, first = step.order, step.first
    if not order.electronic_only or order.index_combo or not _is_on_cboe_and_complex(step):
        return False
    return order is first or not first.electronic_only or order.legs != first.legs


@check(
    "complex_ratio",
    OrderStep,
    judges="Electronic Only complex orders on Cboe, except Index Combos",
    applies=_designates_a_ratio,
    passes_when="Its largest leg is within the table of ratios of its smallest. After the table's "
    "last day the check does not apply.",
    cites=lambda _: _RATIO,
    paragraphs={"CBOE": _RATIO},
    severity="medium",
)
def ratio_is_within_limits(step: OrderStep, market: Market) -> Verdict | None:
    order = step.order
    widest = market.rulebook.widest_ratio(order.option_class, market.day)
    if widest is None:
        return None
    ratios = [leg.ratio for leg in order.legs or ()]
    if max(ratios) <= widest * min(ratios):
        return PASSED
    return Verdict.fail(
        f"an Electronic Only order has a ratio of {min(ratios)}:{max(ratios)}, beyond 1:{widest}",
        order=order_facts(order),
        widest=widest,
    )
