"""Orders in columns come out as they do when each is an object and meets every check."""

import gc
import weakref
from collections import Counter

import pytest

from cleancross.engine.clock import Clock, LookBack
from cleancross.engine.engine import Engine
from cleancross.engine.order_file import lasts_until, shelf_of
from cleancross.engine.order_judge import OrderJudge
from cleancross.judging.batch import judge
from cleancross.model.order_columns import Orders
from cleancross.model.policy import Policy
from cleancross.model.times import SECOND
from cleancross.rules.rulebook import Rulebook
from tests.engine.driver import Driver, restored, saved
from tests.support.events import at, batch_of, order, orders_batch
from tests.support.order_flow import disorderly_flow, order_flow


def chunks(events, size):
    return [events[start : start + size] for start in range(0, len(events), size)]


def clocked(events, size):
    """The clock trails the events, so that some wait and few are late."""
    watermark = 0
    for some in chunks(events, size):
        watermark = max(watermark, sorted(event["ts"] for event in some)[len(some) // 2])
        yield orders_batch(some), Clock.at(watermark)
    yield batch_of([]), Clock.settled(watermark)


def test_columns_hold_any_order_whole():
    events = [r.event for r in batch_of(disorderly_flow(0)).records if r.event.type == "order"]
    orders = Orders.joined([Orders.of(some) for some in chunks(events, 700)])
    assert list(orders) == events and any(event.legs for event in events)
    assert orders.books.tolist() == [(event.option_class, event.venue) for event in events]


@pytest.mark.parametrize("seed", range(4))
def test_the_shortcut_for_plain_orders_changes_no_finding_and_no_count(monkeypatch, seed):
    events, size = order_flow(seed), (100, 200, 300, 700)[seed]

    def judged():
        with judge(map(batch_of, chunks(events, size)), Policy(), Rulebook()) as results:
            return list(results.findings()), results.passes

    steps, judge_steps = [], OrderJudge._judge_steps
    monkeypatch.setattr(
        OrderJudge, "_judge_steps", lambda *given: steps.extend(given[1]) or judge_steps(*given)
    )
    quickly, the_long_way = judged(), len(steps)
    monkeypatch.setattr("cleancross.engine.order_judge.KNOWN_CHECKS", ())
    assert judged() == quickly
    # If a check on orders has been added, teach `plain_orders` about it.
    assert the_long_way < 0.9 * (len(steps) - the_long_way)


@pytest.mark.parametrize("seed", range(3))
def test_nor_do_repeats_disorder_and_crosses_tell_the_two_forms_apart(monkeypatch, seed):
    in_columns = Engine(Policy(), Rulebook())
    monkeypatch.setattr("cleancross.engine.order_judge.KNOWN_CHECKS", ())
    as_objects, seen = Engine(Policy(), Rulebook()), Counter()
    for batch, clock in clocked(disorderly_flow(seed), (30, 100, 400)[seed]):
        both = [engine.step(batch, clock) for engine in (in_columns, as_objects)]
        for changes in both:  # unrelated orders of one moment come in no set order
            changes.findings.sort(key=lambda finding: finding.key)
            changes.alerts.sort(key=lambda alert: alert.key)
        assert both[0] == both[1]
        seen.update(f.check for f in both[0].findings if f.outcome == "fail")
        seen["repeats"] += sum(tally.duplicate for tally in both[0].tallies.values())
        seen["in columns"] += len(in_columns.world.market.orders.table)
    assert all(seen[name] for name in ("priority_customer", "post_only", "repeats", "in columns"))


def test_a_restored_table_goes_on_exactly_as_the_first():
    steady = Engine(Policy(), Rulebook(), LookBack(20 * SECOND, 50, 50))
    restarted, waited = restored(steady), 0
    for batch, clock in clocked(disorderly_flow(3)[:1_800], 60):
        assert restarted.step(batch, clock) == steady.step(batch, clock)
        restarted = restored(restarted)
        waited += len(restarted.world.market.orders.table.contents().waiting)
    assert waited > 100


@pytest.mark.parametrize("size", [10, 50])
def test_the_book_holds_each_orders_last_state_in_either_form(size):
    events = [event for event in order_flow(size) if event["type"] == "order"]
    engine = Engine(Policy(), Rulebook(), LookBack(SECOND, 20, 20))
    book, latest, forms = engine.world.market.orders, {}, Counter()
    for some in chunks(events, size):
        batch, now = batch_of(some), some[-1]["ts"]
        engine.step(batch, Clock.at(now - 1))
        for event in dict.fromkeys(record.event for record in batch.records):
            latest[event.option_class, event.venue, event.order_id] = event
        for shelf in {shelf_of(record.event) for record in batch.records[:3]}:
            own = {key: each for key, each in latest.items() if shelf_of(each) == shelf}
            rest = {key: each for key, each in own.items() if each.rests and lasts_until(each, now)}
            assert set(book.resting(shelf, now)) == set(rest.values())
            forms.update(key in book.files for key in rest)
    assert min(forms[True], forms[False]) > 100


def flow_of_cancelled_orders(second):
    names = [f"O{second}-{number}" for number in range(50)]
    entered = [order(second, name, "1.00") for name in names]
    return [*entered, *(order(second + 0.5, name, "1.00", status="cancelled") for name in names)]


def test_orders_that_have_ended_leave_nothing_behind():
    engine, sizes = Engine(Policy(), Rulebook(), LookBack(5 * SECOND)), []
    for second in range(60):
        engine.step(orders_batch(flow_of_cancelled_orders(second)), Clock.at(at(second)))
        sizes.append((len(saved(engine)), len(engine.world.market.orders.table._ts)))
    assert not engine.world.market.orders.files
    for measured in zip(*sizes, strict=True):
        assert max(measured[40:]) <= 1.05 * max(measured[20:40])


def test_an_order_dated_far_ahead_does_not_keep_its_batch_in_memory():
    engine = Engine(Policy(), Rulebook(), LookBack(5 * SECOND))
    batch = orders_batch([order(9_000, "AHEAD", "1.00"), *flow_of_cancelled_orders(0)])
    came_with = weakref.ref(batch.orders[0].orders)
    for second in range(1, 40):
        engine.step(batch, Clock.at(at(second)))
        batch = orders_batch(flow_of_cancelled_orders(second))
    gc.collect()
    assert came_with() is None
    run = Driver()
    run.engine = engine
    assert run.step(to=9_000).passes[0].count == 1
