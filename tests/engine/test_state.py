"""Checkpoints, and what leaves the state."""

import lzma
import random
from pathlib import Path

import msgspec
import pytest

from cleancross.engine import checkpoint
from cleancross.engine.clock import Clock, LookBack
from cleancross.engine.engine import Engine
from cleancross.judging.batch import time_span
from cleancross.live.kafka.tape import Frame, decode, encode
from cleancross.live.processor.checkpoints import Piece, newest_whole, pieces_of
from cleancross.model.changes import Changes
from cleancross.model.policy import Policy
from cleancross.model.times import SECOND
from cleancross.rules.rulebook import Rulebook
from cleancross.simulator import simulate
from tests.engine.driver import Driver, restored, saved
from tests.store.tangled_days import tangled_days
from tests.support.events import (
    at,
    batch_of,
    book,
    clean_rfc,
    cross,
    futures,
    nbbo,
    order,
    outcomes,
)
from tests.support.workbench import Workbench

FORMAT_1 = Path(__file__).with_name("format_1")
FORMAT_2 = Path(__file__).with_name("format_2")


@pytest.mark.parametrize("seed", range(6))
def test_a_restored_engine_goes_on_exactly_as_the_first(seed):
    dice = random.Random(seed)
    delays = (0, 0, 0, 0, 60 * SECOND, 400 * SECOND)
    events = sorted(tangled_days(seed, days=4), key=lambda e: e["ts"] + dice.choice(delays))
    steady, watermark, said = Engine(Policy(), Rulebook(), LookBack(100 * SECOND, 10, 10)), 0, 0
    restarted = restored(steady)
    for start in range(0, len(events), 8):
        batch = batch_of(events[start : start + 8])
        watermark = max(watermark, events[start]["ts"])
        changes = steady.step(batch, Clock.at(watermark), start)
        assert restarted.step(batch, Clock.at(watermark), start) == changes
        restarted, said = restored(restarted), said + len(changes.alerts)
    assert said > 20


def test_a_checkpoint_that_lacks_a_piece_gives_way_to_the_one_before(monkeypatch):
    monkeypatch.setattr("cleancross.live.processor.checkpoints._PIECE_BYTES", 200)
    bench = Workbench()
    bench.send(*clean_rfc())
    bench.run(3)
    first = pieces_of(bench.processing.checkpoint())
    bench.run(3)
    second = pieces_of(bench.processing.checkpoint())
    assert newest_whole(first + second).last == second[0].last > first[0].last
    assert newest_whole(first + second[:-1]).last == first[0].last
    assert newest_whole(first[1:]) is None


def test_a_checkpoint_and_a_frame_of_format_1_still_open():
    """The checkpoint has a cross in breach that waits for futures, which the frame brings."""
    piece = decode((FORMAT_1 / "checkpoint").read_bytes(), Piece)
    processing = Workbench()._processing(newest_whole([piece]))
    changes = processing.step(decode((FORMAT_1 / "frame").read_bytes(), Frame)).changes
    assert outcomes(changes.findings)["X1", "futures_quantity"] == "fail"
    assert outcomes(changes.findings)["X2", "priority_customer"] == "fail"
    revised = next(alert for alert in changes.alerts if alert.subject == "X1")
    assert (revised.revision, revised.checks) == (2, ("futures_quantity", "nbbo"))


def test_orders_that_rested_for_an_hour_open_from_a_checkpoint_of_format_1():
    """O1 bids 50.50 and O2 50.40, both for customers. Each has been counted as a pass."""
    saved = newest_whole([decode((FORMAT_1 / "old_orders").read_bytes(), Piece)])
    assert len(saved.engine.orders.untouched) == 2
    engine = Workbench()._processing(saved).engine
    events = [order(-1, "O2", "50.41"), cross(), futures()]
    changes = engine.step(batch_of(events), Clock.settled(at(2)))
    assert outcomes(changes.findings)["X1", "priority_customer"] == "fail"
    assert [(passed.check, passed.count) for passed in changes.passes] == [("increment", -1)]


def test_an_engine_of_release_0_1_carries_on_in_mid_flight_with_no_false_alarm():
    """`mid_flight.py` wrote it with that release, and says what it holds."""
    state = (FORMAT_1 / "mid_flight").read_bytes()
    run = Driver()
    saved_engine = msgspec.msgpack.decode(state, type=checkpoint.SavedEngine)
    run.engine = checkpoint.restore(saved_engine, Policy(), Rulebook(), LookBack())
    assert run.step(to=5) == Changes()
    assert run.engine.rejudge_requests.outstanding["AAPL"].request.number == 1
    moved = {"series": "AAPL  210115C00130000", "bid": "1.00", "ask": "1.15"}
    run.step(
        *(book(6, venue="BZX", **moved), nbbo(7, **moved)),
        cross(8, "JUMPS", call="50.60", link_id="L3"),
        cross(call="51.40", status="busted", revision=1),
        to=70,
    )
    assert run.outcomes["JUMPS", "priority_customer"] == "fail"
    assert run.outcomes["WAITING", "increment"] == "fail"
    assert run.outcomes["SLID", "post_only_resting"] == "fail"
    assert run.outcomes["OPEN", "futures_present"] == "fail"
    assert ("X1", 2, "withdrawn") in run.alerts


@pytest.mark.slow
def test_the_state_stays_flat_over_a_simulated_fortnight():
    plan = {"minutes": 20, "quotes": 5_000, "series": 400, "crosses": 20, "orders": 200}
    engine, sizes, series = Engine(Policy(), Rulebook()), {}, {}
    for batch in simulate(days=10, earlier_rules=False, **plan).batches():
        engine.step(batch, Clock.at(time_span(batch)[1] - 1))
        day = engine.newest // (86_400 * SECOND)
        sizes[day] = len(saved(engine))
        series[day] = len(engine.world.market.quotes[""].contents()[0].symbols)
    for measured in (sizes, series):
        # Position lists and compressions are kept for a week.
        sixth_day, *later = list(measured.values())[5:]
        assert len(later) == 4 and max(later) < 1.1 * sixth_day


def test_a_checkpoint_and_frames_of_format_2_give_what_they_gave_when_written():
    written = lzma.decompress((FORMAT_2 / "orders.xz").read_bytes())
    piece, frames, said = msgspec.msgpack.decode(written)
    saved = newest_whole([decode(piece, Piece)])
    assert piece.startswith(b"ccx\x02") and saved.engine.orders.packed
    assert saved.engine.orders.waiting and saved.engine.orders.watched
    processing = Workbench(look_back_seconds=5)._processing(saved)
    results = [processing.step(decode(raw, Frame), archived=False) for raw in frames]
    now = [decode(encode(result.changes if result else Changes()), Changes) for result in results]
    before = [decode(raw, Changes) for raw in said]
    for changes in (*now, *before):  # unrelated orders of one moment come in no set order
        changes.findings.sort(key=lambda finding: finding.key)
        changes.alerts.sort(key=lambda alert: alert.key)
    assert now == before
    assert outcomes(f for c in now for f in c.findings)["X1", "priority_customer"] == "fail"
