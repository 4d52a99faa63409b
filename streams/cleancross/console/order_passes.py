"""The checks that one order passed. The store only counts them, so the order is judged again."""

from typing import Any

from cleancross.engine.subjects import subject_of
from cleancross.judging.batch import judge
from cleancross.model.events import Order
from cleancross.model.findings import Finding, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.records import Batch
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.market import OrderStep
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store, archive


def passes_of(store: Store, order: Order, policy: Policy, rulebook: Rulebook) -> list[Finding]:
    """`order` is its first state. The reason of each pass is the condition that it met."""
    name, option_class = (order.venue, order.order_id), order.option_class
    events = Batch()
    for batch in archive.batches(store, option_class, order.ts, order.ts, policy, orders=True):
        events.quotes += batch.quotes
        events.records += [
            record
            for record in batch.records
            if record.event.type != "order" or (record.event.venue, record.event.order_id) == name
        ]
    subject, step = subject_of(order, option_class), OrderStep(order, order)
    with judge([events], policy, rulebook) as results:
        passed = {p.check for p in results.passes if p.trading_day == subject.trading_day}
    cited: list[tuple[Check[Any], str]] = [
        (check, check.cites(step)) for check in catalogue.ORDER_CHECKS if check.applies(step)
    ]
    cited += [
        (check, ", ".join(check.paragraphs.values())) for check in catalogue.QUOTE_MOVE_CHECKS
    ]
    return [
        Finding(
            **subject_fields(subject),
            check=check.name,
            outcome="pass",
            rule=rule,
            reason=check.passes_when.replace("`", ""),
            severity=None,
            advisory=check.advisory,
            marginal=False,
            evidence={},
            rulebook=rulebook.version,
            policy=policy.recorded,
        )
        for check, rule in cited
        if check.name in passed
    ]
