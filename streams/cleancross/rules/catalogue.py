"""Every check, by the kind of subject that it judges, in the order that findings are shown."""

from collections.abc import Sequence

from cleancross.model.events import Cross, Futures, Order
from cleancross.model.findings import Answer
from cleancross.rules.check import Check
from cleancross.rules.market import Market, OrderStep, QuoteMove
from cleancross.rules.verdict import Verdict

CROSS_CHECKS: Sequence[Check[Cross]] = ()
FUTURES_CHECKS: Sequence[Check[Futures]] = ()
ORDER_CHECKS: Sequence[Check[OrderStep]] = ()
QUOTE_MOVE_CHECKS: Sequence[Check[QuoteMove]] = ()


def watches(order: Order) -> bool:
    """Whether each new NBBO in its series must be judged while the order is in this state."""
    return order.post_only and order.venue == "BZX" and order.rests and order.series is not None


def answer_proposal(cross: Cross, verdicts: dict[str, Verdict], market: Market) -> Answer:
    """Execute or cancel, given the verdict of each check that applied."""
    reasons = [verdict.reason for verdict in verdicts.values() if verdict.outcome != "pass"]
    return Answer("cancel", "; ".join(reasons)) if reasons else Answer("execute", "it passes")
