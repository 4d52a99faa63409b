import re

from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER, SINK
from cleancross.live.kafka.topics import TAPE
from tests.support.events import CALL, PUT, cross, futures, heartbeat, nbbo, order
from tests.support.stores import new_database, url_of

HOURS = 3600


def test_a_second_worker_joins_and_leaves_in_mid_stream(make_pipeline, server, dice, day):
    pipeline = make_pipeline(url_of(server, new_database()), partitions=6)
    pipeline.create_topics()
    first = pipeline.start()
    first.await_log("the processor now has partitions [0, 1, 2, 3, 4, 5]")
    joins, leaves = dice.randrange(2, 7), dice.randrange(12, 18)
    for part in pipeline.trickle(day, 6):
        if part == joins:
            second = pipeline.start()
            second.await_log("running")
        elif part == joins + 3:
            for role in (SEQUENCER, PROCESSOR, SINK):
                second.await_log(f"the {role} now has partitions")
        elif part == leaves:
            leaver, stayer = dice.sample([first, second], 2)
            leaver.stop()
    stayer.stop()
    assert re.search(r"the processor now has partitions \[\d, \d, \d\]", second.log)
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_a_worker_with_an_empty_disk_knows_the_market_of_hours_before(pipeline):
    morning = [heartbeat(-5), nbbo(-5), nbbo(-5, PUT, "30.00", "30.60"), order(-4, price="50.50")]
    beats = [heartbeat(ts, "nbbo") for ts in range(0, 3 * HOURS + 1, 60)]
    pipeline.send([*morning, *beats])
    pipeline.run_until_idle()
    # With the tape gone, only the checkpoint can know.
    ends = pipeline.cluster.offsets([(TAPE, 0), (TAPE, 1)])
    finished = {slot: pipeline.progress().committed[SINK][slot][0] for slot in ends}
    deleted = pipeline.cluster.admin.delete_records(
        [pipeline.cluster.at(*e) for e in finished.items()]
    )
    assert all(future.result().low_watermark for future in deleted.values())
    pipeline.send([cross(3 * HOURS, put="30.70"), futures(3 * HOURS)])
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    first = pipeline.alerts()[0]
    assert first["checks"] == ["nbbo", "priority_customer"]
    assert "30.60" in first["findings"][0]["reason"] and CALL in str(first["findings"][1])
    assert not pipeline.messages("rulings") and "tape_gap" not in pipeline.conditions()
