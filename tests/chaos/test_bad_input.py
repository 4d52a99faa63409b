import json

from confluent_kafka import Producer
from confluent_kafka.cimpl import NewPartitions, NewTopic

from cleancross.live.kafka.topics import TAPE
from cleancross.model.parsing import MAX_RECORD_BYTES
from cleancross.model.times import DAY
from tests.support.events import (
    ELEVEN,
    clean_rfc,
    cross,
    futures,
    heartbeat,
    nbbo,
    quiet_market,
)
from tests.support.polling import wait_until
from tests.support.stores import opened


def test_garbage_oversized_and_nested_messages_are_kept_and_stop_nothing(pipeline, dice, day):
    bad = {
        dice.randbytes(40): "not JSON",
        b"": "empty",
        b"[" * 100_000: "nested deeper",
        json.dumps(nbbo(padding="x" * MAX_RECORD_BYTES)).encode(): "over the limit",
        json.dumps(nbbo(bid="fifty")).encode(): "bid",
        json.dumps(nbbo("2150-01-01T00:00:00Z")).encode(): "in the future",
        b"\xff\xff\xff\xff" + dice.randbytes(40): "Arrow",
    }
    for part in pipeline.trickle(day, 0, len(bad)):
        pipeline.send_raw(dice.choice(("nbbo", "orders", "futures")), [list(bad)[part]])
    pipeline.send_raw("reference", [None])
    assert "rejected" in pipeline.run_until_idle().log
    pipeline.assert_as_check()
    letters = {m.value() or b"": dict(m.headers()) for m in pipeline.messages("dead-letters")}
    assert letters.keys() == bad.keys()
    for raw, headers in letters.items():
        assert bad[raw] in headers["reason"].decode()
        assert headers["source"].decode().startswith(pipeline.kafka.prefix)
        assert int(headers["offset"]) >= 0


def test_a_record_that_the_store_refuses_is_set_aside_and_undetermined(pipeline):
    with opened(pipeline.store) as store:
        store.query("ALTER TABLE events ADD CONSTRAINT odd CHECK id != 'ODD'")
    pipeline.create_topics()
    pipeline.send([*clean_rfc(), cross(1, "ODD", link_id="L2")])
    pipeline.run_until_idle()
    found = pipeline.outcomes()
    assert {outcome for (name, _), outcome in found.items() if name == "ODD"} == {"undetermined"}
    assert found["X1", "nbbo"] == "pass" and "record_set_aside" in pipeline.conditions()
    assert [json.loads(m.value())["cross_id"] for m in pipeline.messages("dead-letters")] == ["ODD"]


def test_a_flood_of_rejects_raises_a_health_alert(pipeline):
    pipeline.send_raw("nbbo", [b"%d" % number for number in range(500)])
    pipeline.send(clean_rfc())
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert "reject_flood" in pipeline.conditions()
    status = pipeline.command("status", "--store", pipeline.store)
    assert status.returncode == 1 and "500 records were rejected" in status.stdout


def test_a_timestamp_years_ahead_does_not_drag_the_watermark(make_pipeline):
    pipeline = make_pipeline(policy={"futures_window_seconds": 600})
    pipeline.create_topics()
    worker = pipeline.start()
    pipeline.send([*quiet_market(), cross(), nbbo(ELEVEN + 1_000 * DAY)])
    wait_until(lambda: pipeline.messages("findings"), "the price checks")
    pipeline.send([nbbo(1), futures(2), heartbeat(3)])
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert pipeline.alerts() == [] and pipeline.messages("rulings") == []
    assert "time_ahead" in pipeline.conditions()


def test_wrong_partitions_and_keys_are_loud_and_still_judged(make_pipeline, dice, day):
    pipeline = make_pipeline(partitions=4)
    pipeline.create_topics()
    for feed in ("nbbo", "cross", "futures"):
        # As from producers that each hash the key in a way of their own.
        own = [event for event in day if event["type"] == feed]
        pipeline.send(own, partition=dice.randrange(1, 4))
    pipeline.send([e for e in day if e["type"] not in ("nbbo", "cross", "futures")])
    pipeline.send(
        [{"type": "listing", "ts": ELEVEN, "class": "VIX", "penny": False}], key="V", partition=0
    )
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert {"wrong_partition", "wrong_key"} <= pipeline.conditions()


def test_unequal_partition_counts(make_pipeline, dice, day):
    pipeline = make_pipeline()
    counts = {"orders": 3, "book": 3, "nbbo": 5, "futures": 1}
    topics = [NewTopic(pipeline.kafka.topic(name), n, 1) for name, n in counts.items()]
    for future in pipeline.cluster.admin.create_topics(topics).values():
        future.result()
    wait_until(lambda: all(t.topic in pipeline.cluster.metadata().topics for t in topics), "topics")
    assert pipeline.create_topics().partitions == 3
    pipeline.send(day)
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    unequal = {
        a["subject"] for a in pipeline.alerts(health=True) if "partitions and" in a["reason"]
    }
    assert unequal == {pipeline.kafka.topic("nbbo"), pipeline.kafka.topic("futures")}


def test_partitions_added_while_running_are_read(pipeline):
    worker = pipeline.start()
    worker.await_log("the sequencer now has partitions")
    topic = pipeline.kafka.topic("futures")
    pipeline.cluster.admin.create_partitions([NewPartitions(topic, 3)])[topic].result()
    wait_until(lambda: len(pipeline.cluster.metadata().topics[topic].partitions) == 3, "three")
    pipeline.send([*quiet_market(), cross()])
    pipeline.send([futures(quantity=100)], partition=2)
    wait_until(lambda: "unequal_partitions" in pipeline.conditions(), "the health alert")
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_an_aborted_transaction_is_not_judged_and_its_markers_are_no_lag(pipeline):
    producer = Producer(pipeline.kafka.client(transactional_id=pipeline.kafka.prefix))
    producer.init_transactions(60)
    for event, finish in [(cross(), producer.commit_transaction), (cross(1, "X2"), None)]:
        producer.begin_transaction()
        producer.produce(pipeline.kafka.topic("orders"), json.dumps(event), "SPX", 0)
        producer.flush()
        (finish or producer.abort_transaction)(60)
    pipeline.send([*quiet_market(), futures()])
    pipeline.send_raw(TAPE, [b"not a frame"], garbage=False)
    pipeline.run_until_idle()
    pipeline.assert_as_check(clean_rfc())
