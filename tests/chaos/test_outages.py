import os
import time

from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER, SINK
from tests.support.polling import wait_until
from tests.support.stores import new_database, url_of

# The long set keeps the store away for the full minute.
STORE_DOWN_SECONDS = 60 if "CHAOS_RUNS" in os.environ else 0


def test_the_broker_restarts(pipeline, kafka, dice, day):
    worker = pipeline.start()
    worker.await_log("the processor now has partitions")
    moment = dice.randrange(3, 17)
    for part in pipeline.trickle(day, 3):
        if part == moment:
            dice.choice((kafka.kill, kafka.stop))()
            kafka.start()
    pipeline.await_caught_up(SEQUENCER, PROCESSOR, SINK)
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()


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
                down_at, before = time.monotonic(), len(pipeline.alerts())
        pipeline.await_caught_up(SEQUENCER, PROCESSOR)
        assert len(pipeline.alerts()) > before
        assert sum(pipeline.progress().lag(SINK).values()) > 0
        wait_until(lambda: "store_down" in pipeline.conditions(), "the health alert")
        wait_until(lambda: time.monotonic() - down_at > STORE_DOWN_SECONDS, "the outage to last")
    finally:
        server.start()
    pipeline.await_caught_up(SINK)
    worker.await_log("store_down withdrawn")
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert server.password not in worker.log
