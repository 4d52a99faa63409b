import re
from html import unescape

import pytest

from cleancross.investigation import queue
from tests.support.desk import ODD_FIRM, ODD_ID, Desk, ask
from tests.support.stores import modern_server, new_database, url_of

BREACHES = {"THROUGH", "LATE", ODD_ID, "OFF-TICK", "ORPHAN"}


@pytest.mark.parametrize(
    ("query", "subjects"),
    [
        ({}, BREACHES),
        ({"tab": "advisory"}, {"OWNER"}),
        ({"tab": "undetermined"}, {"BLIND"}),
        ({"tab": "undetermined", "severity": "high", "check": "nbbo"}, {"BLIND"}),
        ({"class": "vix"}, {"OFF-TICK"}),
        ({"firm": "chrl"}, {"LATE"}),
        ({"firm": ODD_FIRM}, {ODD_ID}),
        ({"check": "nbbo"}, {"THROUGH", ODD_ID}),
        ({"check": "nbbo", "severity": "low"}, set()),
        ({"from": "2021-01-06 11:01", "to": "2021-01-06T16:03:20Z"}, {"ORPHAN", "LATE"}),
        ({"from": "2021-01-06", "to": "2021-01-06"}, BREACHES),
        ({"from": "2021-01-07"}, set()),
        ({"status": "closed"}, set()),
        ({"assignee": "bob"}, set()),
    ],
)
def test_the_queue_is_filtered(busy_desk, query, subjects):
    assert set(busy_desk.get("/", **query).subjects) == subjects


def test_the_queue_counts_each_kind_apart_and_shows_ages(busy_desk):
    text = busy_desk.get("/").text
    assert "Breaches 5 Advisory 1 Undetermined 1 Health 0" in text
    assert len(re.findall(r"open (< 1|\d) min", text)) == 5


def test_the_queue_pages_in_order(busy_desk, monkeypatch):
    monkeypatch.setattr(queue, "PAGE", 3)
    first, second = (busy_desk.get("/", order="oldest", page=page) for page in (1, 2))
    assert first.subjects + second.subjects == ["THROUGH", "OFF-TICK", "ORPHAN", "LATE", ODD_ID]
    assert ('rel="next"' in first.html, 'rel="next"' in second.html) == (True, False)


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/?from=noon", 400, "from: 'noon' is not"),
        ("/?to=9999-12-31", 400, "outside the years"),
        ("/?status=done", 400, "status: 'done' is not"),
        ("/?page=-1", 400, "not a page number"),
        ("/feeds?day=2021-02-30", 400, "is not a date"),
        ("/report?file=../x", 400, "file: '../x' is not"),
        ("/alerts/missing", 404, "no alert or finding"),
        ("/subjects/cross/SPX/2021-01-06?id=X9", 404, "holds no cross X9"),
        ("/subjects/order/SPX/soon?id=X9", 400, "is not a date"),
        ("/search?q=%FF%00", 200, "No id, link, firm or series here fits"),
    ],
)
def test_a_bad_address_gets_its_cause(busy_desk, path, status, cause):
    reply = busy_desk.get(path)
    assert (reply.status, cause in reply.text) == (status, True), reply.text


def test_a_cross_page_has_every_check_the_market_the_futures_and_the_record(busy_desk):
    text = busy_desk.page_of("THROUGH").text
    findings = busy_desk.investigation("THROUGH").findings
    assert len(findings) > 10
    for finding in findings:
        assert " ".join(finding.reason.split()) in text
    assert "SPXW 15 Jan 21 3700 call 50.10 51.00" in text
    assert "buy 5 at 30.10 (RESTS)" in text
    assert "200 ESH1, +2 s" in text
    assert "matched, inside" in text
    assert '"cross_id": "THROUGH"' in text
    assert "1. Raised" in text


def test_late_futures_are_drawn_outside_the_window_and_earlier_alerts_are_listed(busy_desk):
    assert "matched, outside" in busy_desk.page_of("LATE").text
    earlier = busy_desk.investigation("LATE").earlier
    assert [row["subject"] for row in earlier] == ["ORPHAN", "OFF-TICK", "THROUGH"]


@pytest.mark.parametrize(
    ("sought", "subjects"),
    [
        ("clean", ["CLEAN"]),
        ("L-CLEAN", ["F-CLEAN", "CLEAN"]),
        ("CHRL", ["F-LATE", "LATE"]),
        ("O:VIX210120C00025000", ["OFF-TICK"]),
        ("RESTS", ["RESTS"]),
        ("rpha", ["ORPHAN"]),
        (ODD_ID, [ODD_ID]),
        ("' OR 1=1 --", []),
    ],
)
def test_search_finds_clean_subjects_too(busy_desk, sought, subjects):
    assert busy_desk.get("/search", q=sought).subjects == subjects


def test_search_says_how_each_hit_was_judged_and_takes_an_alert_id(busy_desk):
    text = busy_desk.get("/search", q="SPXW 210115C03700000").text
    assert "fails nbbo" in text and "undetermined: nbbo" in text
    assert re.findall(r"(\d+) passed", text) == ["17"]
    assert busy_desk.get("/search", q="CLEAN", day="2021-01-07").subjects == []
    key = busy_desk.key("LATE")
    assert busy_desk.get("/search", q=key).headers["Location"] == f"/alerts/{key}"


@pytest.mark.slow
def test_every_link_leads_to_a_page_in_which_users_text_stays_text(busy_desk):
    waiting, seen = ["/", "/search?q=RESTS", "/search?q=DLTA"], set()
    while waiting:
        path = waiting.pop()
        reply = busy_desk.get(path)
        assert reply.status == 200, path
        assert not re.search(r"<b>O.{1,5}Neil|<i>|<script>", reply.html), path
        assert not re.search(r'(src|href)="(https?:)?//', reply.html), path
        for link in re.findall(r'(?:href|src)="(/(?!search|\?|report\?)[^"#]*)"', reply.html):
            if link not in seen and "/bundle" not in link:
                seen.add(link)
                waiting.append(unescape(link))
    assert len(seen) > 15
    assert ODD_FIRM in busy_desk.page_of(ODD_ID).text


def test_the_feeds_page_shows_gaps_absent_feeds_and_rejects(busy_desk):
    text = busy_desk.get("/feeds").text
    assert "SPX nbbo 1 gap 4 5" in text
    assert "8 min from 11:06:40" in text
    assert re.search(r"All sources 26 25 0 1 reconciles", text)
    assert '"series": "<script>"' in text


def test_a_health_alert_shows_beside_trading_alerts_until_it_ends(desk):
    assert "holds no findings yet" in desk.get("/").text
    assert (desk.get("/feeds").status, desk.get("/report").status) == (200, 404)
    desk.report_health(1, "raised", "2021-01-06T11:08:40-05:00")
    assert "Health: SPX nbbo · no quote for 120 s" in desk.get("/").text
    desk.report_health(2, "withdrawn", "2021-01-06T11:15:00-05:00")
    assert "no quote for 120 s" not in desk.get("/").text
    assert "ended SPX nbbo" in desk.get("/feeds").text


def test_a_form_gives_back_a_refused_note_and_tells_of_another_analyst(desk):
    desk.load_busy_day()
    path = f"/alerts/{desk.key('LATE')}"
    form = {"action": "closed", "note": "my long reason", "revision": 1, "seen": 0}
    refused = ask(desk.url, path, form | {"revision": "x"})
    assert (refused.status, "my long reason" in refused.text) == (400, True)
    desk.act("LATE", "escalated", "bob")
    text = desk.get(ask(desk.url, path, form).headers["Location"]).text
    assert all(said in text for said in ("changed while", "bob escalated it", "my long reason"))


@pytest.mark.slow
def test_the_pages_work_on_a_server_store_and_survive_its_restart(tmp_path):
    with modern_server() as server, Desk(url_of(server, new_database()), tmp_path) as desk:
        desk.load_busy_day()
        desk.act("LATE", "closed", note="reported late")
        assert set(desk.get("/").subjects) == BREACHES - {"LATE"}
        assert "buy 5 at 30.10 (RESTS)" in desk.page_of("THROUGH").text
        assert desk.get("/search", q="clean").subjects == ["CLEAN"]
        assert "8 min from 11:06:40" in desk.get("/report").text
        server.stop()
        assert desk.get("/").status == 503
        server.start()
        assert desk.get("/feeds").status == 200


def test_a_store_that_has_gone_is_an_error_and_not_an_empty_queue(desk):
    assert desk.get("/").status == 200
    desk.store.close()
    assert desk.get("/").status == 503
