"""What a late event changes in a store: only what it touches, under the terms that judged it."""

import json
import time

import pytest
from msgspec.structs import replace

from cleancross.judging.batch import judge
from cleancross.judging.files import check_files
from cleancross.live.sink.rejudge import rule_on
from cleancross.model.changes import Changes, RejudgeRequest
from cleancross.model.findings import PassCount
from cleancross.model.policy import Policy
from cleancross.model.records import Tally
from cleancross.model.times import DAY, FOREVER, HOUR, day_end, day_start, trading_day
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import finding_queries
from cleancross.store.change_rows import judged_by
from tests.support.events import (
    ELEVEN,
    batch_of,
    book,
    clean_rfc,
    cross,
    futures,
    nbbo,
    order,
    outcomes,
    quiet_market,
)
from tests.support.stores import archive_events

pytestmark = pytest.mark.slow

TODAY = trading_day(ELEVEN)
TAPE = "cleancross.tape[0]"
VIEWS = ("current_findings", "alert_revisions", "current_order_passes", "reconciliation")
VIEWS += ("nbbo", "feed_seconds", "current_events")


class Sink:
    """Stores events and their findings as the pipeline does, and answers its requests."""

    def __init__(self, store):
        self.store, self.late_from = store, 0

    def judged(self, events, rulebook=None, **policy):
        self.arrive(events)
        with judge([batch_of(events)], Policy(**policy), Rulebook()) as results:
            findings = [replace(f, rulebook=rulebook or f.rulebook) for f in results.findings()]
            tallies = {"events": Tally(len(events), len(events))}
            changes = Changes(findings, passes=results.passes, tallies=tallies)
        terms = judged_by(Policy(**policy), rulebook or Rulebook().version)
        self.store.write_changes(changes, time.time_ns(), TAPE, terms)

    def arrive(self, events):
        self.late_from = time.time_ns()
        archive_events(self.store, events, self.late_from)

    def request(self, option_class="SPX", **more):
        span = {"since": day_start(TODAY), "until": day_end(TODAY), "late_from": self.late_from}
        fields = {"number": 1, "orders": True, "judged_to": FOREVER, **span, **more}
        return RejudgeRequest(option_class=option_class, **fields)

    def answer(self, request=None, **policy):
        return self.answers(request, **policy)[0]

    def answers(self, request=None, **policy):
        asked = request or self.request()
        return rule_on(asked, time.time_ns(), self.store, Policy(**policy), Rulebook())


@pytest.fixture
def sink(embedded):
    return Sink(embedded)


@pytest.fixture
def load(tmp_path):
    def check(store, name, events, **policy):
        (tmp_path / name).write_text("\n".join(map(json.dumps, events)))
        with check_files([tmp_path / name], Settings({"policy": policy}), store=store) as checked:
            return " ".join(checked.notes)

    return check


def changed(result):
    return {
        (finding.subject, finding.check): finding
        for rejudged in result.subjects
        for finding in rejudged.findings
        if finding not in rejudged.stored_findings
    }


def contents(store):
    return {view: sorted(map(repr, store.query(f"SELECT * FROM {view}"))) for view in VIEWS}


def stored(store):
    rows = store.query("SELECT subject, check, outcome FROM current_findings")
    return {(row["subject"], row["check"]): row["outcome"] for row in rows}


def test_a_stored_subject_keeps_its_policy_and_a_new_one_gets_the_present_policy(sink):
    sink.judged([*quiet_market(), cross(), futures(75)])
    sink.arrive([futures(9000, "OTHER", link_id=None, buyer="EAST", seller="WEST")])
    assert sink.answer(futures_window_seconds=90).subjects == ()

    sink.arrive(
        [nbbo(-1, ask="50.25"), cross(9, "X2", link_id="L2"), futures(84, "F2", link_id="L2")]
    )
    found = changed(sink.answer(futures_window_seconds=90))
    assert {check for subject, check in found if subject == "X1"} == {"nbbo"}
    assert found["X1", "nbbo"].policy["futures_window_seconds"] == 60
    assert found["X2", "futures_timing"].outcome == "pass"


def test_a_finding_of_an_earlier_rulebook_stands_unless_the_late_event_touches_it(store):
    sink = Sink(store)
    sink.judged([*quiet_market(), cross(), futures(), cross(1, "X2", link_id="L2")], rulebook="1")
    store.query("ALTER TABLE findings DELETE WHERE check = 'session' SETTINGS mutations_sync = 1")
    sink.arrive([futures(3, "F2", link_id="L2")])
    result = sink.answer()
    assert {subject for subject, _ in changed(result)} == {"X2", "F2"}
    (second,) = (each for each in result.subjects if each.subject.subject == "X2")
    rulebooks = {finding.check: finding.rulebook for finding in second.findings}
    assert (rulebooks["nbbo"], rulebooks["futures_present"]) == ("1", Rulebook().version)
    assert "session" not in rulebooks


def test_an_order_that_passed_under_an_earlier_policy_is_not_accused_by_an_unrelated_event(sink):
    removes = {"venue": "BZX", "post_only": True, "status": "executed", "quantity": 0}
    taker = order(0, "TAKER", "51.50", executed_price="51.00", **removes)
    sink.judged([*quiet_market(), book(venue="BZX"), taker], remove_fee="0.5", add_rebate="0.5")
    assert stored(sink.store) == {}
    sink.arrive([order(5, "OTHER", "50.51")])
    assert changed(sink.answer(remove_fee="90", add_rebate="90")).keys() == {("OTHER", "increment")}


def test_passes_are_put_right_and_a_late_conflict_is_reported_once(store):
    sink = Sink(store)
    hour = [*clean_rfc(), order(9), order(10, "O2")]
    sink.judged(hour)
    sink.judged(hour)
    sink.arrive([cross(call="50.75")])
    result = sink.answer()
    assert result.passes == (PassCount("2021-01-06", "SPX", "increment", -2),)
    (reject,) = result.rejects
    assert b"50.75" in reject.raw and result.subjects == ()
    store.write_changes(Changes(rejects=[reject], passes=[*result.passes]), time.time_ns(), TAPE)
    assert (sink.answer().passes, sink.answer().rejects) == ((), ())
    assert sink.answer(sink.request(until=ELEVEN + 9 * 10**9)).passes == ()
    assert sink.answer(sink.request(since=ELEVEN + 10 * 10**9)).passes == ()


def test_a_correction_into_another_class_invites_the_class_that_it_left(store):
    sink = Sink(store)
    sink.judged(clean_rfc())
    sink.arrive([futures(symbol="VXG1", revision=1)])
    _, invited = sink.answers(sink.request("VIX"))
    assert (invited.request.number, invited.request.option_class) == (0, "SPX")
    (answer,) = sink.answers(invited.request)
    found = changed(answer)
    assert outcomes(found.values())["X1", "futures_present"] == "fail"


def test_a_subject_whose_record_the_archive_lacks_is_not_cleared(sink):
    sink.judged([*quiet_market(), cross(call="51.50")])
    sink.store.query("ALTER TABLE events DELETE WHERE id = 'X1' SETTINGS mutations_sync = 1")
    sink.arrive([nbbo(-1)])
    assert sink.answer().subjects == ()


def test_check_revises_the_class_that_a_correction_left(store, load):
    load(store, "a.jsonl", clean_rfc())
    load(store, "b.jsonl", [futures(symbol="VXG1", revision=1)])
    assert stored(store)["X1", "futures_present"] == "fail"
    assert store.column("SELECT class FROM current_findings WHERE subject = 'F1'") == ["VIX"]


def test_a_new_file_under_another_policy_leaves_stored_subjects_under_theirs(embedded, load):
    load(embedded, "a.jsonl", [*quiet_market(), cross(), futures(75)])
    load(embedded, "b.jsonl", [order(5)], futures_window_seconds=90)
    assert stored(embedded)["X1", "futures_timing"] == "fail"


def test_check_leaves_a_running_pipeline_its_days_and_stores_the_rest(store, load):
    sink = Sink(store)
    live = [*quiet_market(), cross(call="51.50"), futures(), order(9)]
    sink.judged(live)
    before = contents(store)
    ahead = [cross(HOUR / 1e9, "PENDING", link_id="L2"), order(HOUR / 1e9, "NEXT")]
    note = load(store, "same.jsonl", [*live, *ahead], clock_tolerance_ms=0)
    assert "Events not stored: 8" in note and "cleancross publish" in note
    assert contents(store) == before
    assert finding_queries.blind_spots(store) == []

    earlier = [{**event, "ts": event["ts"] - 2 * DAY} for event in clean_rfc()]
    other = nbbo(0, "ACME  210115C00050000")
    note = load(store, "mixed.jsonl", [nbbo(1), other, *earlier, nbbo(2), order(11, "O2")])
    assert "Events not stored: 3" in note
    after = contents(store)
    assert all(set(before[view]) <= set(after[view]) for view in VIEWS)
    days = store.query("SELECT DISTINCT toDayOfMonth(trading_day) AS day, class FROM nbbo")
    assert sorted(tuple(row.values()) for row in days) == [(4, "SPX"), (6, "ACME"), (6, "SPX")]
    assert store.column("SELECT count() FROM current_findings WHERE trading_day = '2021-01-04'")[0]
    counts = store.query("SELECT read, reconciles FROM reconciliation WHERE source != 'events'")
    assert counts == [{"read": 6, "reconciles": True}]


def test_a_file_left_to_the_pipeline_can_be_loaded_once_that_has_moved_on(sink, load):
    sink.judged([*quiet_market(), cross(call="51.50")])
    bust = [cross(call="51.50", status="busted", revision=1)]
    assert "Events not stored: 1" in load(sink.store, "bust.jsonl", bust)
    sink.judged([nbbo(ELEVEN + 5 * DAY + second * 10**9) for second in range(9)])
    assert "not stored" not in load(sink.store, "bust.jsonl", bust)
    assert stored(sink.store) == {}
