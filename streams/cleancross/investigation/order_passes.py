"""The checks that one order passed. The store only counts them, so the order is judged again."""

from collections.abc import Sequence
from typing import Any

from cleancross.engine.subjects import subject_of
from cleancross.judging.batch import judge
from cleancross.model.events import Heartbeat, Order
from cleancross.model.findings import Finding, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.records import Batch, Place, Record
from cleancross.model.times import FOREVER, trading_day
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.market import OrderStep
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Store
from cleancross.store.archive import quotes
from cleancross.store.archive.reader import Reader
from cleancross.store.pipeline_state import gaps_of


def passes_of(
    store: Store, life: Sequence[Record], policy: Policy, rulebook: Rulebook
) -> list[Finding]:
    """`life` is every event of the order. The reason of each pass is the condition that it met."""
    order = life[0].event
    assert isinstance(order, Order)
    option_class = order.option_class
    events = _with_market(Reader(store, option_class), life, policy)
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


def _with_market(reader: Reader, life: Sequence[Record], policy: Policy) -> Batch:
    """An order's checks read listings and quotes, but never another subject."""
    states = [record.event for record in life if isinstance(record.event, Order)]
    first, last = states[0], states[-1]
    until = FOREVER if last.rests and last.time_in_force == "gtc" else last.ts
    days = reader.days(first.ts, until) or [trading_day(last.ts)]
    market = Batch([record for _, record in reader.listings(first.ts - 1)])
    market.gaps = gaps_of(reader.store, reader.option_class)
    for day, spans in quotes.quote_spans([], states, policy, days).items():
        market.records += [record for _, record in reader.heartbeats(quotes.extent(spans), policy)]
        for venue, times in quotes.signs_of_life(reader, spans, policy).items():
            market.records += [_sign_of_life(last.option_class, venue, ts) for ts in times]
        market.quotes += quotes.day_quotes(reader, day, spans, {})
    market.records += life
    return market


def _sign_of_life(option_class: str, venue: str, ts: int) -> Record:
    """Stands for a quote in some other series, which would take a scan of the day to find."""
    beat = Heartbeat(
        ts=ts, feed="book" if venue else "nbbo", option_class=option_class, venue=venue or None
    )
    return Record.of(beat, Place("feed_activity", 0))
