"""When the watermark moves, and when it must not."""

import pytest

from cleancross.live.kafka.arrow_messages import encode_quotes
from cleancross.live.sequencer.merger import FRAME_WEIGHT
from cleancross.model.times import DAY, MILLISECOND, SECOND
from tests.support.events import (
    ELEVEN,
    at,
    batch_of,
    book,
    clean_rfc,
    cross,
    futures,
    heartbeat,
    nbbo,
    outcomes,
    quiet_market,
)
from tests.support.workbench import Workbench


def watermark(bench):
    return bench.frames[-1].clock.watermark


def flow(bench, since, until, feeds=("orders", "nbbo", "futures")):
    """Feeds that heartbeat in real time, ten times a second."""
    for tenth in range(round(since * 10), round(until * 10)):
        bench.send(*(heartbeat(tenth / 10, feed) for feed in feeds))
        bench.run(0.1)


def test_a_price_alert_comes_at_once_and_the_futures_alert_when_the_window_closes():
    bench = Workbench()
    bench.send(*quiet_market(), cross(call="51.40"))
    flow(bench, 0, 0.4)
    assert [alert.checks for alert in bench.alerts] == [("nbbo",)]
    flow(bench, 0.4, 59.9)
    assert len(bench.alerts) == 1
    flow(bench, 59.9, 60.5)
    assert bench.alerts[-1].checks == ("futures_present", "nbbo")


def test_lag_is_not_silence():
    bench = Workbench()
    bench.stalled = {"futures"}
    bench.send(*clean_rfc(), heartbeat(600), heartbeat(600, "nbbo"))
    bench.run(300, SECOND)
    assert bench.findings == []
    bench.stalled = set()
    bench.settle()
    assert bench.alerts == [] and outcomes(bench.findings)["X1", "futures_present"] == "pass"


def test_a_broker_that_does_not_answer_is_not_silence():
    bench = Workbench()
    bench.send(*quiet_market(), cross())
    bench.run(3)
    bench.broker_up = False
    bench.send(futures())
    bench.run(300, SECOND)
    bench.broker_up = True
    bench.settle()
    assert bench.alerts == [] and outcomes(bench.findings)["X1", "futures_present"] == "pass"


def test_an_input_that_waits_stays_out_of_the_engine_and_is_reported():
    bench = Workbench()
    bench.stalled = {"orders"}
    bench.send(heartbeat(-5))
    for second in range(40):
        bench.send(*(nbbo(second * 10 + n / 1000) for n in range(100)))
        bench.run(1, SECOND // 2)
    assert bench.tally.read == 100
    assert bench.merger.held_back and ("feed_behind", "orders", "raised") in bench.health
    bench.stalled = set()
    bench.run(3)
    assert bench.tally.read == 4_001


def test_a_backlog_that_flows_again_is_no_longer_held_back():
    """While it counts as held back, its topic is dropped and fetched again."""
    bench = Workbench()
    bench.stalled = {"nbbo"}
    bench.send(nbbo(40), nbbo(41), *(heartbeat(n / 1000) for n in range(30_000)))
    bench.run(0.2)
    assert bench.merger.held_back
    bench.stalled = set()
    bench.tick()
    assert bench.merger.input_partitions["orders", 0].has_chunks and not bench.merger.held_back


def test_time_does_not_pass_the_heartbeats_that_follow_an_arrow_frame():
    bench = Workbench()
    (frame,) = encode_quotes(batch_of([nbbo(second) for second in range(30)]).quotes[0])
    bench.send(frame, heartbeat(1, "nbbo"), topic="nbbo")
    bench.tick()
    assert bench.merger.input_partitions["nbbo", 0].reached == at(1)


def test_a_frame_is_bounded_however_long_the_backlog():
    bench = Workbench()
    bench.send(*(heartbeat(n / 1000) for n in range(30_000)))
    bench.run(3)
    assert bench.tally.read == 30_000
    assert max(sum(len(r.body) for r in frame.records) for frame in bench.frames) < FRAME_WEIGHT / 2


def test_a_delayed_futures_feed_holds_the_futures_checks_and_not_the_prices():
    bench = Workbench()
    bench.send(*quiet_market(), cross(call="51.40"))
    for second in range(200):
        bench.send(heartbeat(second), heartbeat(second, "nbbo"), heartbeat(second - 120, "futures"))
        bench.send(*[futures()] * (second == 122))
        bench.run(0.2)
        assert second < 3 or [alert.checks for alert in bench.alerts] == [("nbbo",)]
    assert outcomes(bench.findings)["X1", "futures_present"] == "pass"


def test_in_total_silence_the_deadline_fires_by_the_wall_clock():
    bench = Workbench()
    bench.send(*quiet_market(), cross())
    bench.run(59, SECOND // 2)
    assert bench.alerts == [] and outcomes(bench.findings)["X1", "nbbo"] == "pass"
    bench.run(3, SECOND // 2)
    assert [alert.checks for alert in bench.alerts] == [("futures_present",)]


def test_the_only_event_ever_is_judged():
    bench = Workbench()
    bench.send(cross())
    bench.run(3)
    assert outcomes(bench.findings)["X1", "nbbo"] == "undetermined"


def test_silence_does_not_make_the_next_events_late():
    bench = Workbench()
    bench.send(*quiet_market())
    bench.run(600, SECOND)
    bench.send(cross())
    bench.run(5)
    bench.send(futures())
    bench.settle()
    assert bench.alerts == []


def test_one_time_far_ahead_moves_nothing_and_two_near_each_other_do():
    bench = Workbench()
    bench.send(*quiet_market(), nbbo(ELEVEN + 400 * DAY))
    bench.run(5)
    assert watermark(bench) == at(-5) and ("time_ahead", "nbbo", "raised") in bench.health
    bench.send(nbbo(1), nbbo(2))
    bench.run(5)
    assert watermark(bench) == at(2)
    bench.send(nbbo(ELEVEN + DAY), nbbo(ELEVEN + DAY + 1))
    bench.run(5)
    assert watermark(bench) == ELEVEN + DAY + 1


def test_time_never_runs_more_than_a_day_ahead_of_the_wall_clock():
    bench = Workbench()
    bench.send(*(nbbo(bench.now + 30 * DAY + n) for n in range(5)))
    bench.run(5)
    assert watermark(bench) <= bench.now + DAY


def test_a_trickle_of_garbage_or_old_records_holds_nothing_back():
    bench = Workbench()
    bench.send(*quiet_market(), cross(call="51.40"))
    for second in range(10):
        bench.send(heartbeat(second, "nbbo"), heartbeat(second), heartbeat(-9_000, "book"))
        bench.send(b"?", topic="book")
        bench.run(0.5)
    assert watermark(bench) > at(7) and len(bench.alerts) == 1


@pytest.mark.parametrize(
    ("feeds", "option_class", "at_once"),
    [
        (("orders", "nbbo", "book"), "SPX", True),
        (("orders", "nbbo"), "SPX", False),
        (("orders", "book"), "SPX", False),
        (("orders", "nbbo", "book"), "VIX", False),
    ],
)
def test_a_cross_waits_for_nothing_once_its_own_feeds_are_complete(feeds, option_class, at_once):
    bench = Workbench()
    bench.send(*quiet_market(), book())
    flow(bench, -1, 0, ("orders", "nbbo", "book"))
    bench.send(cross(call="51.40"), *(heartbeat(0, feed, option_class) for feed in feeds))
    bench.tick(MILLISECOND)
    assert bool(bench.alerts) == at_once
