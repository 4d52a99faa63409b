"""Topics, offsets, a checkpoint and a store that release 0.1 wrote carry on."""

import lzma
import tarfile

import msgspec

from cleancross.live.kafka.topics import CHECKPOINTS, TAPE
from tests.chaos.release_0_1 import write as old
from tests.support.events import cross, futures, judge, outcomes, quiet_market


def restore(pipeline):
    with tarfile.open(old.HERE / "store.tar.xz") as archive:
        archive.extractall(pipeline.folder, filter="tar")
    packed = lzma.decompress((old.HERE / "kafka.msgpack.xz").read_bytes())
    messages, committed = msgspec.msgpack.decode(packed)
    assert all(m[3].startswith(b"ccx\x01") for m in messages[TAPE] + messages[CHECKPOINTS])
    pipeline.create_topics()
    for topic, own in messages.items():
        for partition, _, key, value in own:
            pipeline.send_raw(topic, [value], garbage=False, key=key, partition=partition)
    for role, offsets in committed.items():
        if offsets:
            pipeline.cluster.commit_now(role, {tuple(slot): at for slot, (at, _) in offsets})


def test_nothing_is_lost_and_no_false_alarm_is_raised(make_pipeline):
    pipeline = make_pipeline(**old.SETTINGS)
    restore(pipeline)
    pipeline.send(
        [old.BREACH | {"status": "busted", "revision": 1}, futures(30, "F2", link_id="L2")]
    )
    pipeline.send(
        [*quiet_market(40), cross(41, "JUMPS", link_id="L4"), futures(42, "F4", link_id="L4")]
    )
    assert "goes on from its checkpoint" in pipeline.run_until_idle().log

    events = [*old.STORED, *old.ON_THE_TAPE, *old.UNREAD, *pipeline.sent]
    found, expected = pipeline.outcomes(), outcomes(judge(events, pipeline.policy))
    # A check that is new in this release is not made on what 0.1 had judged already.
    assert all(subject == "WAITING" for subject, _ in expected.keys() - found.keys())
    assert found.items() <= expected.items()
    assert found["WAITING", "futures_present"] == "pass"
    assert found["UNJUDGED", "nbbo"] == found["JUMPS", "priority_customer"] == "fail"
    history = [(a["revision"], a["status"]) for a in pipeline.alerts() if a["subject"] == "BREACH"]
    assert history == [(1, "raised"), (2, "withdrawn")]
    code, state = pipeline.status()
    assert (code, state["gaps"], pipeline.conditions()) == (0, [], set())
    assert sum(row["read"] for row in state["reconciliation"]) == len(events) + 1
