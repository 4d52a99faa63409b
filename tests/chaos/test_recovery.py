"""A store, a topic or a whole cluster is lost, restored or replaced."""

import json
import shutil

from cleancross.live.kafka.topics import CHECKPOINTS, RESULTS, TAPE, partition_of
from cleancross.model.times import format_time
from tests.support.events import at, cross, futures, heartbeat, nbbo, order, quiet_market
from tests.support.polling import wait_until
from tests.support.services import KafkaBroker
from tests.support.stores import new_database, opened, url_of

SPX = partition_of("SPX", 2)
BREACH = cross(0, "BREACH", call="51.40")
# A Priority Customer bids the price at which the later cross trades.
CUSTOMER = order(3, "CUSTOMER", time_in_force="gtc")
EARLIER = [*quiet_market(), BREACH, futures(), CUSTOMER, heartbeat(4)]
LATER = [
    *quiet_market(5_000),
    cross(5_001, "JUMPS", link_id="L2"),
    futures(5_002, "F2", link_id="L2"),
]
JUMPS = ("JUMPS", "priority_customer")


def standing(pipeline):
    return {(row["condition"], row["subject"]): row for row in pipeline.status()[1]["health"]}


def test_a_restored_backup_and_a_lost_store_are_refilled(pipeline, tmp_path):
    pipeline.send(EARLIER)
    pipeline.run_until_idle()
    shutil.copytree(pipeline.store, tmp_path / "backup", symlinks=True)
    pipeline.send(LATER)
    pipeline.run_until_idle()
    for backup in (tmp_path / "backup", None):
        shutil.rmtree(pipeline.store)
        if backup:
            shutil.copytree(backup, pipeline.store, symlinks=True)
        pipeline.run_until_idle()
        pipeline.assert_as_check()
    assert pipeline.conditions() == set() and len(pipeline.alerts()) == 2


def test_a_store_that_goes_back_under_a_running_sink_is_refilled(make_pipeline, server):
    pipeline = make_pipeline(url_of(server, new_database()))
    pipeline.create_topics()
    worker = pipeline.start()
    pipeline.send(EARLIER)
    worker.await_log("running")
    wait_until(lambda: ("BREACH", "nbbo") in pipeline.outcomes(), "the finding to be stored")
    with opened(pipeline.store) as store:
        tables = ("events", "quotes", "findings", "alerts", "tallies", "sink_progress")

        def noticed():
            for table in tables:
                store.query(f"TRUNCATE TABLE {table}")
            return "is refilled" in worker.log

        wait_until(noticed, "the sink to notice")
    worker.stop()
    pipeline.send(LATER)
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_what_a_lost_store_cannot_get_back_is_named_and_never_passes(pipeline):
    pipeline.send(EARLIER)
    pipeline.run_until_idle()
    shutil.rmtree(pipeline.store)
    pipeline.expire((TAPE, SPX))
    pipeline.expire((RESULTS, SPX))
    pipeline.send(LATER)
    pipeline.run_until_idle()
    code, state = pipeline.status()
    reasons = " ".join(row["reason"] for row in state["health"])
    assert code == 1 and f"events from the start to {format_time(at(4))}" in reasons
    assert "lacks the findings and counts" in reasons
    assert {gap["feed"] for gap in state["gaps"]} == {"orders", "nbbo", "futures"}
    # The engine still knows the order. The archive does not, and must not call the cross clean.
    assert pipeline.outcomes()[JUMPS] == "fail"
    pipeline.send([heartbeat(9_000), heartbeat(9_001), nbbo(9_000), nbbo(9_001)])
    pipeline.run_until_idle()
    pipeline.send([nbbo(5_000.5)])
    pipeline.run_until_idle()
    assert pipeline.messages("rulings") and pipeline.outcomes()[JUMPS] != "pass"


def test_moving_to_another_cluster_carries_orders_and_alerts_over(pipeline, make_pipeline):
    pipeline.send(EARLIER)
    pipeline.run_until_idle()
    with KafkaBroker() as other:
        moved = make_pipeline(
            address=other.address, partitions=3, kafka={"prefix": pipeline.kafka.prefix}
        )
        moved.create_topics()
        moved.send([BREACH | {"status": "busted", "revision": 1}, *LATER])
        moved.run_until_idle()
        moved.assert_as_check(pipeline.sent + moved.sent, topic=False)
        said = [(a["subject"], a["revision"], a["status"]) for a in moved.alerts()]
        assert {("BREACH", 2, "withdrawn"), ("JUMPS", 1, "raised")} <= set(said)
        outcomes = [json.loads(message.value()) for message in moved.messages("findings")]
        assert [f["outcome"] for f in outcomes if (f["subject"], f["check"]) == JUMPS] == ["fail"]
        assert moved.status()[0] == 0


def test_a_cross_that_awaits_its_futures_carries_over_to_a_new_prefix(make_pipeline):
    policy = {"futures_window_seconds": 600}
    old = make_pipeline(policy=policy)
    old.create_topics()
    worker = old.start()
    old.send([*quiet_market(), BREACH, cross(1, "ALONE", link_id="L9"), heartbeat(2)])
    old.send([heartbeat(2, "book")], key="VIX", partition=SPX)
    old.await_alert("BREACH", "nbbo")
    wait_until(lambda: "wrong_key" in old.conditions(), "an alert that would outlive its processor")
    old.await_caught_up("sequencer", "processor", "sink")
    worker.stop()
    new = make_pipeline(policy=policy)
    new.create_topics()
    new.send([futures(30)])
    new.run_until_idle()
    new.assert_as_check(old.sent + new.sent, topic=False)
    assert new.outcomes()["ALONE", "futures_present"] == "fail" and new.status()[0] == 0


def test_input_left_unread_under_the_old_prefix_is_a_gap(pipeline, make_pipeline):
    pipeline.send([*quiet_market(), heartbeat(-4)])
    pipeline.run_until_idle()
    pipeline.send([CUSTOMER])
    new = make_pipeline()
    new.create_topics()
    new.send(LATER)
    new.run_until_idle()
    assert new.outcomes()[JUMPS] == "undetermined" and new.outcomes()["JUMPS", "nbbo"] == "pass"
    losses = [
        row["reason"]
        for (condition, subject), row in standing(new).items()
        if condition == "input_lost" and subject.startswith("store@")
    ]
    assert any(f"orders events from {format_time(at(-4) + 1)}" in reason for reason in losses)


def test_a_recreated_tape_is_written_again_from_the_inputs(pipeline):
    pipeline.send(EARLIER[:3])
    pipeline.run_until_idle()
    pipeline.send(EARLIER[3:])
    pipeline.run_until_idle("--role", "sequencer")
    pipeline.recreate(TAPE)
    pipeline.send(LATER)
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert pipeline.conditions() == set()


def test_the_archive_stands_in_for_a_lost_checkpoint(pipeline):
    pipeline.send(EARLIER)
    pipeline.run_until_idle()
    pipeline.recreate(CHECKPOINTS)
    pipeline.expire((TAPE, SPX), 1)
    pipeline.send(LATER)
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert pipeline.conditions() == {"state_lost"} and pipeline.status()[1]["gaps"] == []


def test_frames_that_nobody_read_are_a_gap(pipeline):
    pipeline.send(EARLIER)
    pipeline.run_until_idle("--role", "sequencer")
    pipeline.expire((TAPE, SPX), pipeline.cluster.offsets([(TAPE, SPX)])[TAPE, SPX] - 1)
    pipeline.send(LATER)
    pipeline.run_until_idle()
    assert pipeline.outcomes()[JUMPS] == "undetermined"
    subjects = {subject.split()[0] for _, subject in standing(pipeline)}
    assert pipeline.conditions() == {"tape_gap"} and subjects == {"processor", "sink"}


def test_expired_quotes_pass_nothing_until_they_are_published_again(pipeline):
    pipeline.send(quiet_market(-20))
    pipeline.run_until_idle()
    lost = [nbbo(-9, ask="50.25")]
    pipeline.send([*lost, cross(), futures(), nbbo(5)])
    pipeline.expire(("nbbo", SPX), 3)
    pipeline.run_until_idle()
    assert pipeline.outcomes()["X1", "nbbo"] == "undetermined"
    (alert,) = pipeline.alerts(health=True)
    assert (alert["condition"], alert["severity"]) == ("input_lost", "high")
    assert f"offsets 2 to 2 of {pipeline.kafka.topic('nbbo')}[{SPX}]" in alert["reason"]
    assert f"from {format_time(at(-20) + 1)} to {format_time(at(5) - 1)}" in alert["reason"]

    listing = pipeline.command("gaps", "--store", pipeline.store, "--format", "jsonl")
    (gap,) = map(json.loads, listing.stdout.splitlines())
    assert pipeline.command("gaps", "--store", pipeline.store, "--filled", "x").returncode == 2
    pipeline.send(lost)
    assert not pipeline.command("gaps", "--store", pipeline.store, "--filled", gap["id"]).returncode
    pipeline.run_until_idle()
    pipeline.assert_as_check(pipeline.sent[:-1])
    assert pipeline.outcomes()["X1", "nbbo"] == "fail" and pipeline.status()[1]["gaps"] == []


def test_topics_recreated_under_a_running_pipeline_are_read_from_their_start(pipeline):
    worker = pipeline.start()
    pipeline.send(EARLIER)
    pipeline.await_alert("BREACH", "nbbo")
    pipeline.await_caught_up("sequencer", "processor", "sink")
    pipeline.recreate("orders", TAPE)
    worker.await_log("the roles start again")
    pipeline.send([*(heartbeat(n) for n in range(10, 20)), order(21, "SECOND"), *LATER])
    pipeline.await_alert("JUMPS", "priority_customer")
    worker.stop()
    pipeline.run_until_idle()
    code, state = pipeline.status()
    assert code == 1 and {row["condition"] for row in state["health"]} == {"input_lost"}
    assert {gap["feed"] for gap in state["gaps"]} == {"orders"}
    assert sum(row["read"] for row in state["reconciliation"]) >= len(pipeline.sent)
