from itertools import count

from cleancross.live.context import Context
from cleancross.live.kafka.progress import PROCESSOR, SEQUENCER
from cleancross.live.sequencer import tape_writer
from cleancross.live.sequencer.role import Sequencer
from cleancross.live.settings import LiveSettings
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from tests.support.events import (
    CALL,
    PUT,
    cross,
    futures,
    heartbeat,
    nbbo,
    quiet_market,
)


def alive(since, until, step=30):
    feeds = ("orders", "nbbo", "futures")
    return [heartbeat(ts, feed) for ts in range(since, until + 1, step) for feed in feeds]


def history(pipeline, subject):
    return [(a["status"], a["checks"]) for a in pipeline.alerts() if a["subject"] == subject]


def test_one_topic_far_behind_raises_no_false_alert(pipeline):
    """The crosses and futures are a few messages; their quotes are behind a long backlog."""
    quotes, trades = [], [heartbeat(-5)]
    for minute in range(60):
        ts, bid = minute * 60, 50 + minute
        quotes += [nbbo(ts - 50 + n / 50, CALL, "1.00", "2.00") for n in range(2_000)]
        quotes += [nbbo(ts - 1, CALL, f"{bid}.00", f"{bid + 1}.00"), nbbo(ts - 1, PUT, "30", "31")]
        link = {"link_id": f"L{minute}"}
        trades += [cross(ts, f"X{minute}", f"{bid}.50", **link), futures(ts, f"F{minute}", **link)]
    pipeline.send(trades + quotes)
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert pipeline.alerts() == [] and pipeline.messages("rulings") == []


def test_one_topic_far_behind_pauses_the_others_instead_of_filling_memory(pipeline, monkeypatch):
    """The orders crawl along while 200,000 quotes wait, 8 MB of them once read."""
    monkeypatch.setattr(tape_writer, "_INPUT_WEIGHT", 500_000)
    live, layout = LiveSettings(idle_seconds=600), pipeline.create_topics()
    pipeline.send([*quiet_market(), *(nbbo(n / 100) for n in range(200_000))])
    sequencer = Sequencer(Context(pipeline.cluster, layout, live, Policy(), Rulebook()))
    sequencer._follow(frozenset([0]))
    writer, quotes = sequencer._writers[0], ("nbbo", 0)
    input_partition, pauses, heaviest = writer._merger.input_partitions[quotes], 0, 0
    for step in count(1):
        was_reading = quotes in writer.reading
        sequencer._step()
        pauses += was_reading and quotes not in writer.reading
        heaviest = max(heaviest, input_partition.weight)
        if writer._merger.held_back and step % 20 == 0:
            pipeline.send([heartbeat(step * 5)])
        if input_partition.received == 200_002 and not input_partition.has_chunks:
            break
        assert step < 20_000
    sequencer._outbox.flush()
    sequencer._reader.close()
    sequencer._asker.shutdown()
    assert pauses > 0 and heaviest < 2_000_000
    pipeline.send([cross(1_000), futures(1_000), nbbo(999, PUT, "30.00", "30.60")])
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_all_topics_silent_and_the_missing_futures_alert_still_fires(make_pipeline):
    pipeline = make_pipeline(policy={"futures_window_seconds": 3})
    pipeline.create_topics()
    worker = pipeline.start()
    pipeline.send([*quiet_market(), cross()])
    assert pipeline.await_alert("X1", "futures_present")["status"] == "raised"
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_disorder_and_repeats(pipeline, dice, day):
    sparse = [event for event in day if event["type"] in ("cross", "futures", "order")]
    first_of_time = {}
    for event in day:
        first_of_time.setdefault(event["ts"], len(first_of_time) + dice.randrange(600))
    events = sorted(day + dice.sample(sparse, 40), key=lambda event: first_of_time[event["ts"]])
    worker = pipeline.start()
    worker.await_log("the processor now has partitions")
    list(pipeline.trickle(events, 5))
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()


def test_late_reports_a_bust_and_a_late_quote_revise_their_alerts(pipeline):
    def rfc(ts, name, **more):
        link = {"link_id": name}
        return [cross(ts, name, **link, **more), futures(ts, f"F-{name}", **link)]

    late_futures, floor = rfc(0, "LATE-FUTURES"), rfc(3_000, "FLOOR", channel="floor", call="51.40")
    busted, requoted = rfc(60, "BUSTED", call="51.40"), rfc(120, "REQUOTED", call="51.40")
    recent = rfc(3_590, "RECENT")
    worker = pipeline.start()
    pipeline.send([*quiet_market(), late_futures[0], *busted, *requoted, *alive(0, 3_560)])
    pipeline.send([*recent, floor[1], *alive(3_600, 3_690)])
    for subject, check in [("LATE-FUTURES", "futures_present"), ("F-FLOOR", "futures_orphan")]:
        pipeline.await_alert(subject, check)
    pipeline.await_caught_up(SEQUENCER, PROCESSOR)
    # The cross first: if its future's bust overtook it, the cross would lack futures for a moment.
    pipeline.send([busted[0] | {"status": "busted", "revision": 1}])
    pipeline.await_caught_up(SEQUENCER, PROCESSOR)
    late_quotes = [nbbo(119, ask="51.50"), nbbo(121), nbbo(3_589, bid="50.60")]
    pipeline.send([late_futures[1], floor[0], busted[1] | {"status": "busted", "revision": 1}])
    pipeline.send(late_quotes)
    pipeline.await_alert("RECENT", "nbbo")
    worker.stop()
    pipeline.run_until_idle()
    pipeline.assert_as_check()
    assert history(pipeline, "LATE-FUTURES") == [("raised", ["futures_present"]), ("withdrawn", [])]
    assert history(pipeline, "FLOOR") == [("raised", ["nbbo"])]
    assert history(pipeline, "F-FLOOR")[-1] == ("withdrawn", [])
    assert history(pipeline, "BUSTED") == [("raised", ["nbbo"]), ("withdrawn", [])]
    assert history(pipeline, "REQUOTED") == [("raised", ["nbbo"]), ("withdrawn", [])]
    assert pipeline.messages("rulings"), "an hour back is beyond the look-back"
