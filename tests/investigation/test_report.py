import csv
import re
import time
from datetime import date

from cleancross.investigation.coverage import coverage
from cleancross.investigation.report import load_report
from cleancross.model.changes import Changes
from cleancross.model.policy import Policy
from cleancross.model.records import Gap, Tally
from cleancross.model.times import DAY, SECOND
from cleancross.rules.rulebook import Rulebook
from cleancross.store.pipeline_state import write_gaps
from tests.support.desk import ODD_FIRM, rfc
from tests.support.events import at, book, clean_rfc, cross, heartbeat, nbbo, quiet_market

THE_DAY = date(2021, 1, 6)


def test_the_report_is_one_page_and_csv_files_with_the_days_figures(desk, tmp_path):
    desk.load_busy_day()
    desk.act("LATE", "closed", note="reported late")
    head = desk.act("THROUGH", "escalated").hash
    desk.report_health(1, "raised", "2021-01-06T11:08:40-05:00")
    desk.report_health(2, "withdrawn", "2021-01-06T11:15:00-05:00")
    desk.report_health(3, "raised", "2021-01-07T11:00:00-05:00")
    told = desk.run("report", "--out", tmp_path / "out").output
    assert "2021-01-06: 5 alerts of a breach; 4 alerts unreviewed" in told

    def table(name):
        with (tmp_path / "out" / f"2021-01-06-{name}.csv").open(newline="") as file:
            return list(csv.reader(file))[1:]

    assert ["nbbo", "false", "2", "1", "3"] in table("checks")
    assert ["increment", "false", "1", "0", "7"] in table("checks")
    assert ["ALFA", "4", "0", "2", "0", "1", "1", "0"] in table("firms")
    assert [f"'{ODD_FIRM}", "1", "0", "1", "0", "0", "0", "0"] in table("firms")
    assert table("reconciliation")[0] == ["All sources", "26", "25", "0", "1", "true"]
    assert table("coverage")[0][:6] == ["SPX", "nbbo", "", "gaps", "4", "5"]
    assert table("coverage")[0][-2:] == ["1", "500"]
    assert [row[1] for row in table("unreviewed")] == ["under 1 hour"] * 4
    assert [row[1][11:19] for row in table("health")] == ["11:15:00"]

    page = (tmp_path / "out" / "2021-01-06-report.html").read_text()
    assert head in page
    assert "1 subject could not be fully judged." in page
    assert not re.search(r'(src|href|action)="|<b>O', page)
    served = desk.get("/report", day="2021-01-06", file="firms").body
    assert served == (tmp_path / "out" / "2021-01-06-firms.csv").read_bytes()


def test_unreviewed_alerts_of_earlier_days_age_in_later_reports(desk, monkeypatch):
    desk.load([*quiet_market(), *rfc(0, "X1", call="51.40"), nbbo(86_400)])
    later = time.time_ns() + 3 * DAY
    monkeypatch.setattr(time, "time_ns", lambda: later)
    report = load_report(desk.store, None, Policy())
    assert (report.day, report.totals["breaches"]) == (date(2021, 1, 7), 0)
    assert list(report.ages.values()) == [0, 0, 1, 0]


def test_a_day_is_called_complete_only_if_it_was(desk):
    desk.load(clean_rfc())
    assert load_report(desk.store, THE_DAY, Policy()).concerns == []
    assert load_report(desk.store, date(2021, 1, 5), Policy()).concerns == ["No feed was heard."]
    desk.store.write_changes(Changes(tallies={"lossy": Tally(read=2, accepted=1)}), 1, "test")
    (concern,) = load_report(desk.store, THE_DAY, Policy()).concerns
    assert "not accounted for" in concern


def test_lost_input_is_a_concern_of_the_days_that_it_touches(desk):
    desk.load(clean_rfc())
    write_gaps(desk.store, [Gap("nbbo", 0, at(-60), "retention deleted it")], 0, 1, version=1)
    (concern,) = load_report(desk.store, THE_DAY, Policy()).concerns
    assert "Input was lost in 1 span" in concern
    assert load_report(desk.store, date(2021, 1, 7), Policy()).tables["lost"] == []
    for page in ("/feeds", "/report"):
        assert "2021-01-06 10:59:00 retention deleted it" in desk.get(page).text


def test_silence_between_two_sessions_is_no_gap(desk):
    desk.load([nbbo(f"2021-01-06T{clock}-05:00") for clock in ("09:14:00", "09:31:00", "09:34:00")])
    (feed,) = coverage(desk.store, THE_DAY, 120 * SECOND, Rulebook())
    assert feed.gaps == [(at(-89 * 60), at(-86 * 60))]


def test_coverage_finds_each_silence_and_each_feed_that_never_came(desk):
    desk.load(
        [
            *(book(ts) for ts in (0, 120, 240.5, 300)),
            book(0, venue="EDGX"),
            heartbeat(420, "book", venue=None),
            cross(600),
        ]
    )
    feeds = {(f.name, f.venue): f for f in coverage(desk.store, THE_DAY, 120 * SECOND, Rulebook())}
    assert feeds["book", "CBOE"].gaps == [(at(120), at(240.5)), (at(420), at(600))]
    assert feeds["book", "EDGX"].longest_gap == (at(0), at(420))
    assert {key: feed.state for key, feed in feeds.items() if key[0] != "book"} == {
        ("nbbo", ""): "absent",
        ("orders", "CBOE"): "sporadic",
        ("futures", ""): "absent",
    }
