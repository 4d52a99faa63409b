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
from cleancross.store.archive import liveness, trades
from cleancross.store.archive.quote_spans import quote_needs
from cleancross.store.archive.quotes import day_quotes
from cleancross.store.archive.reader import Reader, days_of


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
    """An order's checks read listings and, if it is Post Only, quotes; never another subject."""
    first, last = life[0].event, life[-1].event
    assert isinstance(last, Order)
    until = FOREVER if last.rests and last.time_in_force == "gtc" else last.ts
    days = reader.store.column(
        f"SELECT DISTINCT trading_day FROM feed_activity WHERE {reader.own}"
        f" AND {days_of(first.ts, until)} ORDER BY trading_day"
    ) or [trading_day(last.ts)]
    stamped = trades.listings(reader, first.ts - 1, days[-1])
    quoted = any(getattr(record.event, "post_only", False) for record in life)
    states = [((record.event.ts, 0), record) for record in life if quoted]
    quotes, records = [], []
    for day, needs in quote_needs([], states, 0, days).items():
        moments = [ts for spans in needs.values() for span in spans for ts in span]
        when = (min(moments), max(moments), policy.stale_after)
        stamped += liveness.heartbeats(reader, day, *when)
        for venue in {venue for venue, _ in needs}:
            heard = liveness.quote_times(reader, day, venue, *when)
            records += [_sign_of_life(last.option_class, venue, ts) for ts in heard]
        quotes += day_quotes(reader, day, needs, {})
    return Batch([*(record for _, record in stamped), *records, *life], quotes)


def _sign_of_life(option_class: str, venue: str, ts: int) -> Record:
    """Stands for a quote in some other series, which would take a scan of the day to find."""
    beat = Heartbeat(
        ts=ts, feed="book" if venue else "nbbo", option_class=option_class, venue=venue or None
    )
    return Record.of(beat, Place("feed_activity", 0))
