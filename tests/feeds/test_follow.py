"""Following files gives what `check` reads from them, through rotations and restarts."""

import gzip
import json
import os
import random
from threading import Event

import pytest

from cleancross.errors import InputError
from cleancross.feeds.files import FileSettings
from cleancross.feeds.follow import readers, tail
from cleancross.feeds.follow.follower import Follower
from cleancross.feeds.follow.state import State
from tests.feeds.fix_logs import LINKED, RFC, amendment, drop_copy, log, report
from tests.feeds.reading import TEMPLATES, as_read, read
from tests.feeds.test_blotters import parquet
from tests.support.events import cross, futures, nbbo, order


class Following:
    """A follower that the test turns by hand, and can kill between any two steps."""

    def __init__(self, folder, *paths):
        self.state_path, self.paths = folder / "state.db", list(map(str, paths))
        self.events, self.rejects, self.said = [], [], []
        self.start()

    def start(self):
        self.state = State(self.state_path)
        settings = FileSettings(**LINKED)
        self.follower = Follower(self.paths, settings, self.state, 0, self.said.append)
        self.take(self.state.unsent())

    def restart(self):
        for one in self.follower._open.values():
            one.tail.close()
        self.state.close()
        self.start()

    def take(self, batch):
        events = [record.event for record in batch.records]
        events += [event for quotes in batch.quotes for event in quotes.events()]
        self.events += [json.loads(event.to_json()) for event in events]
        self.rejects += batch.rejects

    def poll(self, times=3):
        before = len(self.events)
        for _ in range(times):
            for batch in self.follower.poll(0):
                self.take(batch)
        return self.events[before:]

    def die_while_sending(self):
        for batch in self.follower.poll(0):
            self.take(batch)
            break
        self.restart()


@pytest.fixture
def follow(tmp_path):
    started = []
    (tmp_path / "in").mkdir()

    def start(*names):
        started.append(Following(tmp_path, *(tmp_path / "in" / name for name in names)))
        return started[-1]

    yield start
    for following in started:
        following.state.close()


@pytest.fixture
def folder(tmp_path, follow):
    return tmp_path / "in"


def append(path, data):
    with path.open("ab") as file:
        file.write(data.encode() if isinstance(data, str) else data)


def lines(*events):
    return "".join(json.dumps(event) + "\n" for event in events)


def standing(events):
    """Each order state, and the highest revision of each trade, whatever its number."""
    trades, others = {}, set()
    for event in events:
        if "revision" in event:
            revisions = trades.setdefault(event.get("cross_id") or event["trade_id"], {})
            assert revisions.setdefault(event["revision"], event) == event
        else:
            others.add(json.dumps(event))
    return {name: by[max(by)] | {"revision": None} for name, by in trades.items()}, others


def blotter(count):
    header, rows = (TEMPLATES / "crosses.csv").read_text().split("\n", 1)
    return "".join([header, "\n", *(rows.replace("X1", f"X{n}") for n in range(count))])


def rotate(path, how, number):
    rotated = path.with_name(f"{path.name}.{number}")
    if how == "rename":
        path.rename(rotated)
    elif how == "compress":
        path.with_name(f"{rotated.name}.gz").write_bytes(gzip.compress(path.read_bytes()))
        path.unlink()
    else:
        rotated.write_bytes(path.read_bytes())
        path.write_bytes(b"")


@pytest.mark.parametrize("watched", ["fix.log", ""], ids=["file", "folder"])
@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("content", [drop_copy(6), blotter(12)], ids=["fix", "csv"])
def test_a_log_cut_rotated_and_killed_anywhere_gives_what_check_reads(
    tmp_path, folder, follow, seed, watched, content
):
    rng, path, data = random.Random(seed), folder / "fix.log", content.encode()
    following, at = follow(watched), 0
    while at < len(data):
        step = rng.choice(["poll", "poll", "restart", "die", "rename", "copy", "compress"])
        end = at + rng.randrange(1, 900)
        if step in ("rename", "copy", "compress"):
            end = data.find(b"\n", end) + 1 or len(data)
        append(path, data[at:end])
        if step == "restart":
            following.restart()
        elif step == "die":
            following.die_while_sending()
        elif step != "poll":
            rotate(path, step, end)
        following.poll(3 if at == 0 else rng.choice([1, 3]))
        at = end
    following.poll()
    (tmp_path / "whole.log").write_bytes(data)
    assert following.rejects == []
    assert standing(following.events) == standing(read(tmp_path / "whole.log", **LINKED).clean)


def test_a_half_written_line_waits_and_a_restart_repeats_nothing(folder, follow):
    path, following = folder / "quotes.csv", follow("quotes.csv")
    append(path, f"ts,series,bid,ask\n{nbbo(0)['ts']},{nbbo()['series']},50,51\n")
    append(path, f"{nbbo(1)['ts']},{nbbo()['series']},50,5")
    assert following.poll() == as_read(nbbo(0))
    following.restart()
    assert following.poll() == []
    append(path, "1\n")
    assert following.poll() == as_read(nbbo(1))


def test_a_log_rotated_twice_while_stopped_loses_nothing(folder, follow):
    path = folder / "events.jsonl"
    append(folder / "events.jsonl.9", lines(order(9)))
    os.utime(folder / "events.jsonl.9", (0, 0))
    append(path, lines(order(0)))
    following = follow("events.jsonl")
    assert following.poll() == as_read(order(0))
    for number in (1, 2):
        append(path, lines(order(number)))
        rotate(path, "rename", number)
    append(path, lines(order(3)))
    following.restart()
    assert following.poll() == as_read(order(1), order(2), order(3))


def test_a_log_moved_away_is_read_to_its_end(tmp_path, folder, follow):
    path, following = folder / "events.jsonl", follow("events.jsonl")
    append(path, lines(order(0)))
    following.poll()
    path.rename(tmp_path / "archived")
    append(tmp_path / "archived", lines(order(1)))
    assert following.poll() == as_read(order(1))


def test_a_truncated_table_goes_on_under_its_old_header(folder, follow):
    header, row = (TEMPLATES / "futures.csv").read_text().splitlines(keepends=True)
    path, following = folder / "futures.csv", follow("futures.csv")
    append(path, header + row)
    assert [event["trade_id"] for event in following.poll()] == ["F1"]
    path.write_text(row.replace("F1", "F2") * 3)
    assert [event["trade_id"] for event in following.poll()] == ["F2"] * 3


def test_rows_under_a_second_header_are_rejected_and_the_next_file_is_read(folder, follow):
    header, row = "ts,series,bid,ask\n", f"{nbbo()['ts']},{nbbo()['series']},50,51\n"
    following = follow("")
    append(folder / "quotes.csv", f"{header}{row}ts,series,ask,bid\n")
    assert len(following.poll()) == 1
    following.restart()
    append(folder / "quotes.csv", row)
    assert (following.poll(), len(following.rejects)) == ([], 2)
    append(folder / "quotes-2.csv", header + row.replace(",50,", ",49,"))
    assert len(following.poll()) == 1


def test_a_cross_waits_for_its_rows_and_a_changed_export_revises_it(folder, follow):
    rows = (TEMPLATES / "crosses.csv").read_text().splitlines(keepends=True)
    (whole,) = read(TEMPLATES / "crosses.csv").clean
    path, following = folder / "crosses.csv", follow("")
    append(path, "".join(rows[:4]))
    assert following.poll() == following.rejects == []
    following.restart()
    append(path, rows[4])
    assert following.poll() == [whole]
    path.write_text("".join(rows).replace("30.25", "30.3"))
    (revised,) = following.poll()
    assert (revised["revision"], revised["legs"][1]["price"]) == (1, "30.30")


def test_a_cross_that_is_never_finished_is_rejected_once(folder, follow, monkeypatch):
    monkeypatch.setattr(readers, "PATIENCE_SECONDS", 0)
    append(folder / "fix.log", log(*RFC[:3]))
    following = follow("fix.log")
    following.poll()
    following.restart()
    assert following.poll() == []
    (reject,) = following.rejects
    assert "one contra or more" in reject.reason


def test_a_bust_after_a_restart_finds_its_cross_and_no_password_is_kept(folder, follow):
    append(folder / "fix.log", log("35=A|554=hunter2", *RFC, end=""))
    following = follow("fix.log")
    assert following.poll() == as_read(cross())
    following.restart()
    append(folder / "fix.log", log(amendment("ALFA"), end=""))
    assert following.poll() == as_read(cross(revision=1, status="busted"))
    assert b"hunter2" not in following.state_path.read_bytes()


def test_files_dropped_into_a_folder_are_sent_once(folder, follow, monkeypatch):
    monkeypatch.setattr(tail, "QUIET_SECONDS", 0)
    following = follow("")
    (folder / "a.parquet").write_bytes(parquet([futures()]))
    (folder / "b.csv").write_text((TEMPLATES / "nbbo.csv").read_text().rstrip())
    (folder / "c.jsonl").write_bytes(lines(order()).encode("utf-16"))
    (folder / "d.pdf").write_bytes(b"%PDF")
    (folder / "e.jsonl.tmp").write_text(lines(order(5)))
    types = sorted(event["type"] for event in following.poll())
    assert types == ["futures", "nbbo", "nbbo", "order"]
    following.restart()
    assert following.poll() == []
    assert ["a PDF document" in reject.reason for reject in following.rejects] == [True]


def test_only_the_venues_own_heartbeats_show_that_its_feed_is_alive(folder, follow):
    append(folder / "fix.log", log(report("150=0|49=CBOE")))
    following = follow("fix.log")
    assert [event["type"] for event in following.poll(10)] == ["order"]
    append(folder / "fix.log", log("35=0|49=ALFA|56=CBOE|52=20210106-16:05:00"))
    assert following.poll() == []
    append(folder / "fix.log", log("35=0|49=CBOE|56=ALFA|52=20210106-16:05:00"))
    alive = {"type": "heartbeat", "feed": "orders", "class": "SPX", "venue": "CBOE"}
    assert following.poll() == as_read(alive | {"ts": nbbo(300)["ts"]})


def test_being_stopped_sends_what_was_waiting_to_settle(tmp_path, folder):
    append(folder / "fix.log", log(*RFC))
    state, stop = State(tmp_path / "state.db"), Event()
    stop.set()
    follower = Follower([str(folder)], FileSettings(), state, 30, print)
    assert sum(batch.read for batch in follower.batches(stop)) == 1
    with pytest.raises(InputError, match="another `publish --follow` is using it"):
        State(tmp_path / "state.db")
    state.close()
