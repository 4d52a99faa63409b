"""Writes this folder's files with release 0.1 (commit 436d747), on a throw-away broker.

    python -m tests.chaos.release_0_1.write PATH/TO/0.1/bin/cleancross HOST:PORT

The pipeline is left as an upgrade finds it: a cross awaits its futures, the tape has frames past
the checkpoint and past the store, and an input has events past the tape.
"""

import lzma
import sys
import tarfile
import tempfile
from pathlib import Path

import msgspec

from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER, SINK
from cleancross.live.kafka.topics import TOPICS
from tests.support.events import cross, futures, heartbeat, nbbo, order, quiet_market
from tests.support.pipeline import Pipeline

HERE = Path(__file__).parent
SETTINGS = {"kafka": {"prefix": "release-0-1."}, "policy": {"futures_window_seconds": 600}}
BREACH = cross(0, "BREACH", call="51.40")
STORED = [
    *quiet_market(),
    BREACH,
    futures(),
    cross(2, "WAITING", call="50.40", link_id="L2"),
    order(3, "CUSTOMER", time_in_force="gtc"),
    heartbeat(4),
]
ON_THE_TAPE = [nbbo(5), cross(6, "UNJUDGED", call="51.40", link_id="L3")]
UNREAD = [futures(7, "F3", link_id="L3")]
GARBAGE = b"not an event"


def write(program, address, folder):
    pipeline = Pipeline(address, folder, folder / "store", **SETTINGS)
    worker = pipeline.start(program=[program])
    worker.await_log("running")
    pipeline.send(STORED)
    pipeline.send_raw("nbbo", [GARBAGE])
    pipeline.await_alert("BREACH", "nbbo")
    pipeline.await_caught_up(SEQUENCER, PROCESSOR, SINK)
    worker.stop()
    pipeline.send(ON_THE_TAPE)
    worker = pipeline.start("--role", SEQUENCER, program=[program])
    pipeline.await_caught_up(SEQUENCER)
    worker.stop()
    pipeline.send(UNREAD)
    messages = {
        name: [(m.partition(), m.offset(), m.key(), m.value()) for m in pipeline.messages(name)]
        for name in TOPICS
    }
    committed = {role: list(own.items()) for role, own in pipeline.progress().committed.items()}
    (HERE / "kafka.msgpack.xz").write_bytes(
        lzma.compress(msgspec.msgpack.encode([messages, committed]))
    )
    with tarfile.open(HERE / "store.tar.xz", "w:xz") as archive:
        archive.add(folder / "store", "store")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        write(*sys.argv[1:], Path(scratch))
