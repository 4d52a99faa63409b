import re
from pathlib import Path

from cleancross.live.kafka.tape import Notice
from cleancross.live.monitoring.health_alerts import SEVERITIES
from cleancross.model.times import DAY, HOUR, SECOND
from tests.support.events import ELEVEN, clean_rfc, cross, heartbeat, nbbo, order, quiet_market
from tests.support.stores import opened
from tests.support.workbench import Workbench

SILENT = ("feed_silent", "nbbo:SPX")


def beats(bench, since, until, *feeds):
    for second in range(since, until + 1, 10):
        bench.send(*(heartbeat(second, feed) for feed in feeds))
        bench.run(2, SECOND // 2)


def test_a_feed_that_falls_silent_while_others_go_on_and_comes_back():
    bench = Workbench()
    bench.send(nbbo(0))
    beats(bench, 0, 100, "orders")
    assert bench.health == []
    beats(bench, 120, 130, "orders")
    assert bench.health == [(*SILENT, "raised")]
    beats(bench, 140, 150, "orders", "nbbo")
    assert bench.health == [(*SILENT, "raised"), (*SILENT, "withdrawn")]


def test_every_feed_falls_silent():
    bench = Workbench()
    bench.send(*quiet_market())
    bench.run(140, SECOND)
    assert set(bench.health) == {(*SILENT, "raised"), ("feed_silent", "orders:SPX", "raised")}


def test_silence_outside_trading_hours_is_no_fault_until_the_open():
    bench = Workbench()
    bench.send(nbbo("2021-01-06T16:14:00-05:00"), nbbo("2021-01-06T16:14:30-05:00"))
    bench.run(17 * 3600, 60 * SECOND)
    assert bench.health == []
    bench.run(3600, 60 * SECOND)
    assert bench.health == [(*SILENT, "raised")]


def test_a_feed_that_was_never_heard_is_missed_in_trading_hours_only():
    for now, expected in [(ELEVEN, [(*SILENT, "raised")]), (ELEVEN + 3 * DAY, [])]:
        bench = Workbench(now=now)
        bench.run(140, SECOND)
        assert bench.health == expected


def test_a_rising_share_of_undetermined_findings():
    bench = Workbench(undetermined_share=0.15)
    bench.send(*quiet_market(), *(cross(n / 10, f"A{n}") for n in range(20)))
    bench.run(3)
    assert bench.health == []
    bench.send(*(cross(10 + n / 10, f"B{n}", venue="MIAX") for n in range(60)))
    bench.run(3)
    assert bench.health == [("undetermined", "partition 0", "raised")]
    bench.send(*(cross(20 + n / 10, f"C{n}") for n in range(60)))
    bench.run(3)
    assert bench.health[1:] == [("undetermined", "partition 0", "withdrawn")]


def test_a_flood_of_rejects_begins_at_the_limit_and_ends():
    bench = Workbench(rejects_a_minute=10)
    bench.send(*[b"?"] * 9, topic="nbbo")
    bench.run(1)
    assert bench.health == []
    bench.send(b"?", topic="nbbo")
    bench.run(80, SECOND)
    assert [status for _, _, status in bench.health] == ["raised", "withdrawn"]


def test_a_notice_is_one_alert_until_it_stops_recurring_but_each_loss_is_its_own():
    bench = Workbench()
    for _ in range(2):
        bench.merger.notify(Notice("wrong_key", "nbbo", "the key is odd"))
        bench.merger.notify(Notice("input_lost", "nbbo", "offsets are gone"))
        bench.run(200, 10 * SECOND)
    assert [condition for condition, _, _ in bench.health] == ["wrong_key", *["input_lost"] * 2]
    bench.run(200, 10 * SECOND)
    assert bench.health[3:] == [("wrong_key", "nbbo", "withdrawn")]


def test_late_facts_that_nothing_judges_are_loud(tmp_path):
    with opened(tmp_path / "store") as store:
        for archive, condition in [(None, "no_archive"), (store, "archive_wait")]:
            bench = Workbench(archive)
            bench.prompt_archive = False
            bench.send(nbbo(ELEVEN + HOUR), nbbo(ELEVEN + HOUR + 1))
            bench.run(3, SECOND // 2)
            bench.send(*clean_rfc())
            bench.run(80, 10 * SECOND)
            assert condition in {name for name, _, _ in bench.health}
            assert {f.outcome for f in bench.findings if f.check == "nbbo"} == {"undetermined"}


def test_a_class_that_is_never_quoted_is_not_missed():
    bench = Workbench()
    bench.send(order(0, series="ZENO  210319C00050000", price="1.00"))
    beats(bench, 0, 300, "nbbo", "orders")
    assert bench.health == []


def test_the_manual_lists_every_condition():
    manual = (Path(__file__).parents[2] / "docs" / "operating.md").read_text()
    table = manual.partition("## Health alerts")[2].partition("\n## ")[0]
    first_cells = " ".join(row.split("|")[1] for row in table.splitlines() if row.startswith("|"))
    assert set(re.findall(r"`(\w+)`", first_cells)) == SEVERITIES.keys()
