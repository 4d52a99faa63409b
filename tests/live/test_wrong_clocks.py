"""One wrong clock harms one record."""

import pytest

from cleancross.model.times import SECOND
from tests.support.events import (
    ELEVEN,
    at,
    cross,
    futures,
    heartbeat,
    judge,
    nbbo,
    order,
    outcomes,
    quiet_market,
)
from tests.support.stores import opened
from tests.support.workbench import SUNDAY, Workbench

OTHER = "SPXW  210319C04000000"
MISDATED = {
    "quote": lambda ts: nbbo(ts, OTHER),
    "order": lambda ts: order(ts, "AHEAD", "40.00", post_only=True, venue="BZX"),
    "heartbeat": heartbeat,
    "futures": lambda ts: futures(ts, "AHEAD", status="busted", link_id="L9"),
    "listing": lambda ts: {"type": "listing", "ts": at(ts), "class": "SPX", "penny": False},
}


def rfc(ts):
    link, size = {"link_id": f"L{ts}"}, 100 + ts
    return cross(ts, f"X{ts}", quantity=size, **link), futures(ts + 1, f"F{ts}", 2 * size, **link)


@pytest.mark.parametrize("ahead", [30, 3_000, 2 * 86_400, SUNDAY])
@pytest.mark.parametrize("kind", MISDATED)
def test_the_watermark_does_not_follow_one_record_and_nothing_after_it_is_late(kind, ahead):
    bench, sent = Workbench(), []

    def send(*events, then):
        sent.extend(events)
        bench.send(*events)
        bench.run(then, SECOND // 4)

    send(*quiet_market(), then=1)
    send(MISDATED[kind](ahead), then=3)
    assert bench.frames[-1].clock.watermark <= at(-5)
    for ts in (10, 20):
        options, hedge = rfc(ts)
        send(*quiet_market(ts - 1), options, then=3)
        send(hedge, then=1)
    assert bench.alerts == [] and not any(changes.rejudge_requests for changes in bench.changes)
    assert "no_archive" not in {condition for condition, _, _ in bench.health}


@pytest.mark.slow
def test_an_order_judged_ahead_of_its_time_makes_no_later_quote_late(tmp_path):
    with opened(tmp_path / "store") as store:
        bench, events = Workbench(store), [*quiet_market(), MISDATED["order"](18_000)]
        bench.send(*events)
        bench.settle()
        for second in range(10):
            events += [nbbo(second), nbbo(second + 0.5)]
            bench.send(*events[-2:])
            bench.run(0.5, SECOND // 4)
        assert not any(changes.rejudge_requests for changes in bench.changes)
        bench.settle()
    assert outcomes(bench.findings) == outcomes(judge(events))


def test_in_real_time_even_many_records_ahead_of_the_wall_clock_move_nothing():
    bench = Workbench(now=ELEVEN)
    bench.send(*quiet_market(0))
    bench.run(2)
    bench.send(*(nbbo(3_000 + n, OTHER) for n in range(50)))
    bench.run(3)
    assert bench.frames[-1].clock.watermark == at(0)
    assert bench.health == [("time_ahead", "nbbo", "raised")]


def test_a_lone_record_that_keeps_to_the_wall_clock_moves_time():
    bench = Workbench()
    bench.send(*quiet_market(0))
    bench.run(30, SECOND // 4)
    bench.send(heartbeat(30))
    bench.run(2)
    assert bench.frames[-1].clock.watermark == at(30)


def test_a_lone_cross_far_ahead_is_still_judged_in_a_silence():
    bench = Workbench()
    bench.send(*quiet_market())
    bench.run(2)
    bench.send(cross(100, call="51.40"))
    bench.run(2)
    assert [alert.checks for alert in bench.alerts] == [("nbbo",)]


@pytest.mark.parametrize("ahead", [600, 2 * 86_400])
@pytest.mark.parametrize("position", [0, 2])
def test_a_misdated_quote_hides_no_silence(ahead, position):
    bench, quotes = Workbench(), [nbbo(0), nbbo(1)]
    quotes.insert(position, nbbo(ahead))
    bench.send(*quotes)
    for second in range(0, 200, 20):
        bench.send(heartbeat(second))
        bench.run(2, SECOND // 2)
    assert ("feed_silent", "nbbo:SPX", "raised") in bench.health
