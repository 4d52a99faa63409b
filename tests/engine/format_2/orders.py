"""Writes `orders.xz`. Run it with the source of commit 42cc215, which wrote format 2."""

import lzma
from pathlib import Path

import msgspec

from cleancross.engine import order_book
from cleancross.live.kafka.tape import encode
from cleancross.live.processor.checkpoints import pieces_of
from tests.support.events import CALL, PUT, cross, futures, order, quiet_market
from tests.support.order_flow import order_flow
from tests.support.workbench import Workbench

COMBO = [{"series": CALL, "side": "buy"}, {"series": PUT, "side": "sell"}]
RESTING = [order(0, "CUSTOMER", "50.50"), order(0, "COMBO", "1.00", legs=COMBO)]
EVENTS = [*RESTING, *order_flow(0)[:900], *quiet_market(450), cross(451), futures(452)]

order_book._UNPACKED_LIVES = 10  # so that some orders are packed
bench = Workbench(look_back_seconds=5)
for start in range(0, len(EVENTS), 100):
    if start == 600:
        (piece,), frames_before = pieces_of(bench.processing.checkpoint()), len(bench.frames)
    bench.send(*EVENTS[start : start + 100])
    bench.tick()
bench.settle()
frames, changes = bench.frames[frames_before:], bench.changes[frames_before:]
for frame in frames:
    frame.notices = []  # the processor added these
written = encode(piece), list(map(encode, frames)), list(map(encode, changes))
Path(__file__).with_suffix(".xz").write_bytes(lzma.compress(msgspec.msgpack.encode(written)))
