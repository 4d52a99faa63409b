"""Dispositions, second approval, sign-off, and what is learnt from past closings."""

import csv
import json
import time

import pytest

from cleancross.errors import SettingsError
from cleancross.investigation import cases, queue
from cleancross.investigation.cases import Action, CaseSettings, Conflict
from cleancross.investigation.users import LOCAL, Forbidden, User
from cleancross.settings import Settings
from tests.support.desk import bad_feed, rfc
from tests.support.events import futures, heartbeat, nbbo, quiet_market

TWO_PEOPLE = CaseSettings(second_approval=True)


def listed(desk, *flags):
    result = desk.run("case", "list", "--format", "jsonl", *flags)
    return {row["subject"]: row for row in map(json.loads, result.stdout.splitlines())}


def config(tmp_path, text):
    (tmp_path / "settings.toml").write_text(text)
    return "--config", tmp_path / "settings.toml"


def test_a_closing_takes_a_disposition_built_in_or_added(desk, tmp_path):
    desk.load([*quiet_market(), *bad_feed(3)])
    own = config(tmp_path, '[cases.dispositions]\nreferred = "breach"')
    close = ("case", "close", "--reason", "why")
    refused = desk.run(*close, "BAD-0", "--disposition", "referred")
    assert (refused.exit_code, "is not a disposition" in refused.stderr) == (2, True)
    assert (
        "closed it as referred"
        in desk.run(*close, "BAD-0", "--disposition", "referred", *own).output
    )
    desk.run(*close, "BAD-1", "--disposition", "data_error")
    desk.run(*close, "BAD-2")
    closed = {name: row["disposition"] for name, row in listed(desk, "--status", "closed").items()}
    assert closed == {"BAD-0": "referred", "BAD-1": "data_error", "BAD-2": "unspecified"}

    desk.act("BAD-1", "open")
    assert listed(desk)["BAD-1"]["disposition"] == ""
    report = desk.get("/report", file="dispositions").html
    assert list(csv.reader(report.splitlines()))[1:] == [
        ["referred", "1", "0", "0"],
        ["unspecified", "1", "0", "0"],
    ]


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"dispositions": ["breach"]}, "built in"),
        ({"dispositions": ["Sent to FINRA"]}, "not a name like"),
        ({"dispositions": {"referred": "bad"}}, "'breach', 'false_alert' or 'neither'"),
    ],
)
def test_a_bad_disposition_in_the_settings_is_named(given, cause):
    with pytest.raises(SettingsError, match=cause):
        CaseSettings.load(Settings({"cases": given}))


def test_a_high_severity_closing_waits_for_a_different_supervisor(desk, tmp_path):
    desk.load([*quiet_market(), *bad_feed(1), *rfc(9, "LATE", late=90)])
    two = config(tmp_path, "[cases]\nsecond_approval = true")
    why = ("--disposition", "breach", "--reason", "why", "--as", "ann")
    assert "1 closing must wait" in desk.run("case", "close", "BAD-0", "LATE", *why, *two).output
    assert {name: row["status"] for name, row in listed(desk).items()} == {"BAD-0": "pending"}

    key = desk.key("BAD-0")
    for user, error, cause in [
        (User("ANN"), Conflict, "different supervisor"),
        (User("bob", "analyst"), Forbidden, "takes supervisor"),
    ]:
        with pytest.raises(error, match=cause):
            cases.act(desk.store, TWO_PEOPLE, Action(name="approved", user=user, via=""), {key: 1})
    both = desk.run("case", "approve", "BAD-0", "LATE", "--as", "bob")
    assert (both.exit_code, "no closing of it awaits" in both.stderr) == (2, True)

    desk.act("BAD-0", "rejected", "bob", note="ask the desk first")
    assert listed(desk)["BAD-0"]["status"] == desk.investigation("BAD-0").case.status
    assert listed(desk)["BAD-0"]["status"] == "investigating"
    seen = time.time_ns()
    desk.act("BAD-0", "closed", note="asked", disposition="no_breach", second_approval=True)
    with pytest.raises(Conflict, match="after you loaded the page"):
        desk.act("BAD-0", "approved", "bob", as_of=seen)
    assert desk.run("case", "approve", "BAD-0", "--as", "bob").exit_code == 0
    assert listed(desk, "--status", "closed")["BAD-0"]["disposition"] == "no_breach"
    closings = csv.DictReader(desk.get("/report", file="closings").html.splitlines())
    assert [(c["subject"], c["closed_by"], c["approved_by"], c["reason"]) for c in closings] == [
        ("BAD-0", "ann", "bob", "asked"),
        ("LATE", "ann", "", "why"),
    ]
    assert cases.verify(desk.store).problems == ()


def test_a_new_failure_voids_a_closing_that_awaits_approval(desk):
    desk.load([*quiet_market(), *bad_feed(1)])
    desk.act("BAD-0", "closed", note="a bad quote", second_approval=True)
    desk.load([futures(2, "F-BAD-0", link_id="L-BAD-0", status="busted", revision=1)])
    assert listed(desk)["BAD-0"]["status"] == "open"
    with pytest.raises(Conflict, match="no closing of it awaits"):
        desk.act("BAD-0", "approved", "bob")


def test_acting_on_all_that_match_leaves_out_what_came_after_the_page(desk):
    desk.load([*quiet_market(), *bad_feed(2)])
    seen = time.time_ns()
    bust = futures(2, "F-BAD-0", link_id="L-BAD-0", status="busted", revision=1)
    desk.load([*bad_feed(1, 5, "NEW"), bust])
    revisions = queue.matching(desk.store, queue.Filters.parse({}, LOCAL), seen)
    assert revisions == {desk.key("BAD-0"): 1, desk.key("BAD-1"): 1}
    cases.act(
        desk.store, CaseSettings(), Action(name="closed", user=LOCAL, via="", note="x"), revisions
    )
    assert listed(desk).keys() == {"BAD-0", "NEW-0"}
    verified = cases.verify(desk.store)
    assert (verified.entries, len(verified.heads), verified.problems) == (2, 1, ())


def test_like_alerts_share_check_firms_and_pattern_and_rank_the_queue(desk):
    desk.load(
        [
            *quiet_market(),
            *bad_feed(3, 0, "A"),
            *rfc(1, "SMALL", call="51.10", firms=("Alfa", "brvo")),
            *rfc(2, "BELOW", call="49.00"),
            *bad_feed(3, 3, "C", firms=("CHRL", "DLTA")),
        ]
    )
    for name, disposition in [
        *[("A-0", "data_error"), ("A-1", "no_breach"), ("A-2", "duplicate")],
        *[("C-0", "breach"), ("C-1", "breach")],
    ]:
        desk.act(name, "closed", note="why", disposition=disposition)
    like = desk.investigation("SMALL").precedents
    assert like.dispositions == {"data_error": 1, "no_breach": 1, "duplicate": 1}
    assert desk.investigation("BELOW").precedents.closed == 0
    assert desk.investigation("C-0").precedents.dispositions == {"breach": 1}
    ranked = listed(desk, "--order", "likelihood")
    counts = ("like_breaches", "like_false", "like_closed")
    assert [(name, *(row[n] for n in counts)) for name, row in ranked.items()] == [
        ("C-2", 2, 0, 2),
        ("BELOW", 0, 0, 0),
        ("SMALL", 0, 2, 3),
    ]
    page = desk.get("/", order="likelihood")
    assert (page.subjects, "0 of 2 were breaches" in page.text) == (list(ranked), True)


def test_replay_counts_the_breaches_it_would_lose_and_the_false_alerts_it_would_spare(desk):
    lateness = {"REAL": 70, "FALSE": 75, "NOISE": 80, "OPEN": 85, "KEPT": 110}
    crosses = [e for n, (name, s) in enumerate(lateness.items()) for e in rfc(n, name, late=s)]
    desk.load([*quiet_market(), *crosses])
    decided = {"REAL": "breach", "KEPT": "breach", "FALSE": "no_breach", "NOISE": "data_error"}
    for name, disposition in decided.items():
        desk.act(name, "closed", note="why", disposition=disposition)
    told = desk.run("replay", "--futures-window-seconds", 90).output
    assert "lost 1 of 2 confirmed breaches and spared 2 of 2 false alerts" in told
    assert "nobody has called either: 1." in told
    assert "lost REAL (SPX cross, 2021-01-06 11:00:00), closed as breach" in told


def test_a_sign_off_is_in_the_history_and_says_when_the_day_has_changed_since(desk, tmp_path):
    desk.load([*quiet_market(), *bad_feed(1)])
    report = ("report", "--out", tmp_path / "out")
    empty = desk.run(*report, "--sign-off", "--day", "2021-01-05")
    assert (empty.exit_code, "nothing to sign off" in empty.stderr) == (2, True)
    told = desk.run(*report, "--sign-off", "--note", "Reviewed", "--as", "sue").output
    assert ("Signed off by sue" in told, "changed since" in told) == (True, False)
    page = (tmp_path / "out" / "2021-01-06-report.html").read_text()
    assert "Reviewed\n1 alert of a breach; 1 alert unreviewed" in page
    assert cases.verify(desk.store).entries == 1
    assert desk.store.query("SELECT * FROM current_cases") == []

    desk.load(bad_feed(1, 5, "NEW"))
    assert "have changed since" in desk.run(*report).output


def test_firms_match_in_any_letter_case(desk):
    spellings = (("Alfa", "BRVO"), ("ALFA", "brvo"))
    crosses = [e for n, f in enumerate(spellings) for e in rfc(n, f"X{n}", call="51.40", firms=f)]
    desk.load([*quiet_market(), *crosses])
    assert desk.get("/", firm="alfa").subjects == ["X1", "X0"]
    assert desk.get("/search", q="alfa", kind="trades").subjects == ["F-X1", "F-X0", "X1", "X0"]
    assert [row["subject"] for row in desk.investigation("X1").earlier] == ["X0"]
    firms = csv.DictReader(desk.get("/report", file="firms").html.splitlines())
    assert {row["firm"]: row["breaches"] for row in firms} == {"ALFA": "2", "BRVO": "2"}


def test_the_report_and_the_page_say_when_the_tables_may_be_out_of_date(desk, tmp_path):
    tables = {"rulebook": {"checked": "2020-01-02"}}
    desk.load([*quiet_market(), heartbeat(1), nbbo(1), *bad_feed(1)], **tables)
    assert "2020-01-02" in desk.page_of("BAD-0").text
    assert "2020-01-02" not in desk.run("report", "--out", tmp_path).output
    old = config(tmp_path, '[rulebook]\nchecked = "2020-01-02"')
    assert "2020-01-02" in desk.run("report", "--out", tmp_path, *old).output
    assert "2020-01-02" in (tmp_path / "2021-01-06-report.html").read_text()
