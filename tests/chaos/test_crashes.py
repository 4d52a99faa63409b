import signal
import sys
from pathlib import Path

import pytest

from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER
from cleancross.live.processor.checkpoints import CheckpointTopic
from tests.support.events import cross, futures, heartbeat, quiet_market
from tests.support.polling import wait_until

DYING = [sys.executable, str(Path(__file__).with_name("dying.py"))]


@pytest.mark.parametrize(
    "after",
    [
        pytest.param(
            "cleancross.live.sequencer.tape_writer:TapeWriter._on_landing", id="sequencer"
        ),
        pytest.param("cleancross.live.processor.tape_reader:TapeReader._process", id="processor"),
        pytest.param("cleancross.live.processor.checkpoints:CheckpointTopic.save", id="checkpoint"),
        pytest.param("cleancross.store.store:Store.write_batches", id="sink-events"),
        pytest.param("cleancross.store.store:Store.write_many_changes", id="sink-findings"),
    ],
)
def test_kill_9_between_writing_output_and_committing(pipeline, dice, day, after):
    calls = dice.randint(5, 25) if "Tape" in after else dice.randint(1, 3)
    worker = pipeline.start(program=DYING, DIE_AFTER=f"{after}:{calls}")
    worker.await_log("running")
    list(pipeline.trickle(day, 4))
    assert worker.process.wait(90) == -signal.SIGKILL, worker.log
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_kill_9_with_crosses_still_waiting_for_their_futures(make_pipeline):
    pipeline = make_pipeline(policy={"futures_window_seconds": 600})
    pipeline.create_topics()
    worker = pipeline.start()
    waiting = [cross(), cross(1, "X2", call="51.40", link_id="L2")]
    pipeline.send([*quiet_market(), *waiting, heartbeat(2)])
    assert pipeline.await_alert("X2", "nbbo")["checks"] == ["nbbo"]

    def saved_while_waiting():
        saved = CheckpointTopic(pipeline.cluster, None, 0).load()
        return saved and sum(e.priced and not e.closed for e in saved.engine.entries) == 2

    wait_until(saved_while_waiting, "a checkpoint with both crosses")
    worker.kill()
    pipeline.send([futures(30)])
    assert "goes on from its checkpoint" in pipeline.run_until_idle().log
    pipeline.assert_as_check()
    alerts = pipeline.alerts()
    assert {alert["subject"] for alert in alerts} == {"X2"}
    assert (alerts[-1]["revision"], alerts[-1]["checks"]) == (2, ["futures_present", "nbbo"])


def test_a_frozen_worker_wakes_after_it_was_replaced(make_pipeline, dice, day):
    pipeline = make_pipeline()
    pipeline.create_topics()
    streaming = ("--role", SEQUENCER, "--role", PROCESSOR)
    frozen = pipeline.start(*streaming)
    frozen.await_log("the processor now has partitions [0, 1]")
    moment = dice.randrange(3, 10)
    for part in pipeline.trickle(day, 4):
        if part == moment:
            frozen.process.send_signal(signal.SIGSTOP)
            successor = pipeline.start(*streaming)
            successor.await_log("the processor now has partitions [0, 1]")
            successor.await_log("the sequencer now has partitions [0, 1]")
        elif part == moment + 5:
            frozen.process.send_signal(signal.SIGCONT)
    pipeline.await_caught_up(SEQUENCER, PROCESSOR)
    frozen.stop()
    successor.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
