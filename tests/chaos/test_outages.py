from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER, SINK
from cleancross.live.kafka.topics import TAPE, partition_of
from cleancross.live.monitoring.health_alerts import LOSSES
from tests.support.polling import wait_until
from tests.support.stores import new_database, url_of


def test_clickhouse_is_down_and_alerts_keep_flowing(make_pipeline, server, dice, day):
    pipeline = make_pipeline(url_of(server, new_database()))
    pipeline.create_topics()
    worker = pipeline.start()
    worker.await_log("the processor now has partitions")
    moment = dice.randrange(1, 4)
    try:
        for part in pipeline.trickle(day, 3):
            if part == moment:
                server.kill()
                before = len(pipeline.alerts())
        pipeline.await_caught_up(SEQUENCER, PROCESSOR)
        assert len(pipeline.alerts()) > before
        assert sum(pipeline.progress().lag(SINK).values()) > 0
        wait_until(lambda: "store_down" in pipeline.conditions(), "the health alert")
        wait_until(lambda: pipeline.progress().store_trouble(), "`status` to be able to see it")
    finally:
        server.start()
    pipeline.await_caught_up(SINK)
    worker.await_log("store_down withdrawn")
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert server.password not in worker.log
    assert pipeline.progress().store_trouble() is None


def test_on_three_brokers_the_leader_and_the_coordinator_die_under_load(
    make_pipeline, brokers, receiver, day
):
    pipeline = make_pipeline(address=",".join(b.address for b in brokers), replication_factor=3)
    pipeline.create_topics()
    admin, tape, group = pipeline.cluster.admin, pipeline.kafka.topic(TAPE), "processor-workers"

    def in_sync():
        partitions = [
            p for t in pipeline.cluster.metadata().topics.values() for p in t.partitions.values()
        ]
        return all(len(partition.isrs) == 3 for partition in partitions)

    def leader():
        return pipeline.cluster.metadata().topics[tape].partitions[partition_of("SPX", 2)].leader

    def coordinator():
        (future,) = admin.describe_consumer_groups([pipeline.kafka.group(group)]).values()
        return future.result().coordinator.id

    worker = pipeline.start(CLEANCROSS_WEBHOOK_URL=receiver.url)
    worker.await_log("the processor now has partitions")
    for part in pipeline.trickle(day, 4):
        if part in (3, 12):
            victim = brokers[(leader() if part == 3 else coordinator()) - 1]
            victim.kill()
        elif part in (9, 18):
            pipeline.await_caught_up(SEQUENCER, PROCESSOR, SINK)
            victim.start()
            wait_until(in_sync, "every replica to catch up")
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert not pipeline.conditions() & set(LOSSES)
    undelivered = pipeline.cluster.metadata().topics[pipeline.kafka.topic("undelivered")]
    assert len(undelivered.partitions[0].replicas) == 3
