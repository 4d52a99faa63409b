"""`cleancross publish` against a real broker."""

import json
import signal
from unittest.mock import Mock

from cleancross.live.publisher import _in_parts, _send
from cleancross.live.sequencer.message_reader import is_arrow
from cleancross.model.parsing import parse_event
from cleancross.rules.rulebook import Rulebook
from tests.feeds.fix_logs import LINKED, drop_copy
from tests.feeds.reading import read
from tests.feeds.test_follow import append, lines
from tests.support.events import CALL, PUT, batch_of, heartbeat, nbbo
from tests.support.pipeline import CLEANCROSS, Worker
from tests.support.polling import wait_until


def test_a_heartbeat_goes_right_after_the_arrow_frame_that_holds_its_time(monkeypatch):
    monkeypatch.setattr("cleancross.live.publisher.ROWS_SENT", 10)
    outbox = Mock(room=lambda topic: 10**6)
    events = [*map(nbbo, range(30)), heartbeat(0, "nbbo"), heartbeat(15, "nbbo")]
    assert _send(outbox, batch_of(events), Rulebook(), arrow=True) == []
    sent = [is_arrow(call.args[1]) for call in outbox.send.call_args_list]
    assert sent == [True, False, True, False, True]


def test_a_drop_copy_followed_through_a_rotation_and_a_kill_is_judged_as_check_judges_it(
    pipeline, tmp_path
):
    path, quotes, whole = (tmp_path / name for name in ("fix.log", "quotes.jsonl", "whole"))
    data = drop_copy(8).encode()
    whole.write_bytes(data)
    quotes.write_text(lines(nbbo(-5, CALL, "50", "51"), nbbo(-5, PUT, "30", "30.60", sampled=True)))
    append(pipeline.config, "[files.fix.tags]\nlink_id = 7000\n")
    pipeline.create_topics()

    def follow(name):
        flags = ["--config", pipeline.config, "--state", tmp_path / "state.db"]
        command = [*CLEANCROSS, "publish", "--follow", *map(str, (path, quotes, *flags))]
        pipeline.workers.append(Worker(command, tmp_path / f"{name}.log", tmp_path / name, {}))
        return pipeline.workers[-1]

    def await_cross(name):
        def is_sent():
            return any(f'"{name}"'.encode() in m.value() for m in pipeline.messages("orders"))

        wait_until(is_sent, f"the cross {name} on its topic")

    # The kill comes in the middle of a line of X3, and the rotation between two fills of X5.
    killed_at = data.index(b"17=BRVO3C")
    rotated_at = data.index(b"\n", data.index(b"17=ALFA5P")) + 1
    append(path, data[:killed_at])
    first = follow("first")
    await_cross("X2")
    first.kill()
    append(path, data[killed_at:rotated_at])
    path.rename(tmp_path / "fix.log.1")
    append(path, data[rotated_at:])
    second = follow("second")
    await_cross("X7")
    second.process.send_signal(signal.SIGTERM)
    assert second.process.wait(90) == 0, second.log
    assert "rejected 0" in second.log
    pipeline.run_until_idle()
    pipeline.assert_as_check(read(whole, quotes, **LINKED).clean, counts=False)


def test_a_position_list_too_large_for_its_topic_goes_in_parts():
    positions = [{"series": f"SPXW  210115C0{3000 + n}000", "quantity": n} for n in range(100)]
    listed = {"type": "position_list", "ts": nbbo()["ts"], "firm": "A", "positions": positions}
    parts = _in_parts(parse_event(listed), 1_000)
    assert max(map(len, parts)) <= 1_000
    assert [held for part in parts for held in json.loads(part)["positions"]] == positions
    assert _in_parts(parse_event(listed), 50) == []
