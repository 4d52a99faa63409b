"""Every check, by the kind of subject that it judges, in the order that findings are shown."""

from collections.abc import Iterable, Sequence
from typing import Any

from cleancross.model.events import Cross, Futures, Order
from cleancross.model.policy import Policy
from cleancross.rules.check import Check
from cleancross.rules.checks import (
    combo,
    complex_book,
    complex_orders,
    compression,
    eligibility,
    futures,
    increments,
    nbbo,
    orphans,
    patterns,
    post_only,
    post_only_resting,
    priority_customer,
)
from cleancross.rules.market import OrderStep, QuoteMove
from cleancross.rules.proposals import answer_proposal as answer_proposal
from cleancross.rules.reads import Needs, Reads

CROSS_CHECKS: Sequence[Check[Cross]] = (
    eligibility.kind_is_available,
    eligibility.trades_in_an_allowed_session,
    eligibility.contras_total_the_order,
    nbbo.legs_are_at_or_between_the_nbbo,
    priority_customer.no_leg_is_at_a_customers_price,
    nbbo.no_leg_is_priced_at_zero,
    complex_book.net_betters_the_complex_book,
    increments.cross_is_in_standard_increments,
    combo.is_an_option_combo,
    futures.related_futures_were_traded,
    futures.futures_are_contemporaneous,
    futures.long_the_combo_sold_the_futures,
    futures.quantities_correlate,
    compression.each_party_is_net_closing_or_neutral,
    compression.closing_positions_were_listed,
    compression.forum_trades_close,
    eligibility.each_leg_is_large_enough,
    patterns.sides_have_different_owners,
    patterns.does_not_undo_a_recent_rfc,
)
FUTURES_CHECKS: Sequence[Check[Futures]] = (orphans.linked_future_has_its_rfc,)
ORDER_CHECKS: Sequence[Check[OrderStep]] = (
    increments.order_is_on_its_tick,
    post_only.post_only_does_not_remove,
    complex_orders.complex_post_only_does_not_remove,
    complex_orders.ratio_is_within_limits,
)
QUOTE_MOVE_CHECKS: Sequence[Check[QuoteMove]] = (post_only_resting.slid_order_is_cancelled,)

# A name is here twice if it judges two kinds of subject.
ALL_CHECKS: Sequence[Check[Any]] = (
    *CROSS_CHECKS,
    *FUTURES_CHECKS,
    *ORDER_CHECKS,
    *QUOTE_MOVE_CHECKS,
)


def watches(order: Order) -> bool:
    """Whether each new NBBO in its series must be judged while the order is in this state."""
    return post_only_resting.is_slid(order)


EARLIER_CROSSES = tuple(dict.fromkeys(check.earlier for check in ALL_CHECKS if check.earlier))


def checks_of(subject: Cross | Futures | Order) -> list[Check[Any]]:
    """Those that may judge it. An order's event is taken as if it were the first."""
    if subject.type == "cross":
        return [check for check in CROSS_CHECKS if check.applies(subject)]
    if subject.type == "futures":
        return [check for check in FUTURES_CHECKS if check.applies(subject)]
    step = OrderStep(subject, subject)
    on_entry = [check for check in ORDER_CHECKS if check.applies(step)]
    return [*on_entry, *(QUOTE_MOVE_CHECKS if watches(subject) else ())]


def needs_of(subjects: Iterable[Cross | Futures | Order], policy: Policy) -> Needs:
    """What must be at hand to judge these subjects."""
    return needs_of_checks([check for each in subjects for check in checks_of(each)], policy)


def needs_of_checks(checks: Iterable[Check[Any]], policy: Policy) -> Needs:
    reads = Reads.NOTHING
    crosses_back: dict[str, int] = {}
    for check in checks:
        reads |= check.reads
        if earlier := check.earlier:
            crosses_back[earlier.kind] = bears_for(earlier.kind, policy)
    return Needs(
        reads,
        policy.clock_tolerance if Reads.NEARBY in reads else 0,
        policy.list_valid_for if Reads.POSITION_LISTS in reads else 0,
        crosses_back,
    )


def bears_for(kind: str, policy: Policy) -> int:
    """For how long a cross of this kind is read by later crosses; zero if by none."""
    return max((each.within(policy) for each in EARLIER_CROSSES if each.kind == kind), default=0)


def reads_quotes(order: Order) -> bool:
    """Whether this event of an order may be judged against quotes. Quick, for every order."""
    return order.post_only or order.handling == "cancel_back"
