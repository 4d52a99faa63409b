"""The JSON API, over HTTP on loopback."""

import json
import subprocess
import sys
from pathlib import Path
from urllib.parse import quote

import pytest

from cleancross.console.credentials import hash_secret, hash_token
from cleancross.investigation import cases
from tests.support.desk import ODD_FIRM, ODD_ID, ask, bad_feed, rfc
from tests.support.events import quiet_market


def pages(desk, name, **query):
    while True:
        page = desk.get(f"/api/v1/{name}", **query).json
        assert page.keys() == {"items", "next"}, page
        yield page["items"]
        if page["next"] is None:
            return
        query["cursor"] = page["next"]


def items(desk, name, **query):
    return [item for page in pages(desk, name, **query) for item in page]


def post(desk, body, **headers):
    return ask(desk.url, "/api/v1/cases", None, headers, body=body)


def printed(desk, query, *command):
    flags = [word for name, value in query.items() for word in (f"--{name}", value)]
    flags = [word.replace("subject_type", "subject-type") for word in flags]
    lines = desk.run(*command, "--format", "jsonl", *flags).stdout.splitlines()
    return list(map(json.loads, lines))


@pytest.mark.parametrize(
    "query",
    [
        {},
        {"queue": "all", "firm": "echo"},
        {"queue": "undetermined"},
        {"firm": ODD_FIRM, "check": "nbbo", "severity": "high", "class": "spx"},
        {"from": "2021-01-06T11:01:00-05:00", "to": "2021-01-06", "status": "any"},
    ],
)
def test_alerts_are_those_of_the_command_line(busy_desk, query):
    expected = {row["alert_id"]: row for row in printed(busy_desk, query, "case", "list")}
    listed = {item["alert_id"]: item for item in items(busy_desk, "alerts", limit=2, **query)}
    assert listed.keys() == expected.keys() != set()
    for key, item in listed.items():
        assert all((item[name] or "") == (value or "") for name, value in expected[key].items())


@pytest.mark.parametrize(
    "query",
    [
        {},
        {"outcome": "fail", "class": "spxw", "day": "2021-01-06", "subject_type": "cross"},
        {"subject": ODD_ID, "series": "O:SPXW210115C03700000", "venue": "cboe"},
        {"firm": "CHRL", "since": "2021-01-06T11:03:00-05:00", "until": "2021-01-06T16:04:00Z"},
    ],
)
def test_findings_are_those_of_the_command_line(busy_desk, query):
    expected = printed(busy_desk, query, "findings")
    listed = items(busy_desk, "findings", limit=25, **query)
    assert sorted(map(json.dumps, listed)) == sorted(map(json.dumps, expected)) != []


def test_paging_skips_and_repeats_none_while_alerts_arrive_change_and_close(desk):
    desk.load([*quiet_market(), *bad_feed(9)])
    seen = []
    for turn, page in enumerate(pages(desk, "alerts", limit=3)):
        seen += [item["subject"] for item in page]
        post(desk, {"ids": [page[0]["alert_id"]], "action": "close", "reason": "seen"})
        if turn == 0:
            moved = [rfc(-n / 10, f"BAD-{n}", call="52.00", revision=1)[0] for n in range(9)]
            desk.load([*moved, *bad_feed(2, -1, "NEW")])
    assert sorted(seen) == [*(f"BAD-{n}" for n in range(9)), "NEW-0", "NEW-1"]


def test_health_lists_what_stands_and_on_request_what_has_ended(desk):
    desk.report_health(1, "raised", "2021-01-06T11:08:40-05:00")
    assert [alert["condition"] for alert in items(desk, "health")] == ["feed_silent"]
    desk.report_health(2, "withdrawn", "2021-01-06T11:15:00-05:00")
    assert items(desk, "health") == []
    assert [alert["revision"] for alert in items(desk, "health", status="any")] == [2]


def test_every_action_and_then_the_alert_with_its_history_and_bundle(desk, tmp_path):
    desk.load_busy_day()
    key = desk.key(ODD_ID)
    for body in (
        {"action": "assign", "assignee": "bob"},
        {"action": "assign", "to": "cy"},
        {"action": "investigate"},
        {"action": "note", "note": "called"},
        {"action": "escalate", "reason": "serious"},
        {"action": "close", "reason": "too soon"},
        {"action": "reopen"},
        {"action": "close", "disposition": "breach", "reason": "reported", "revisions": {key: 1}},
    ):
        reply = post(desk, {"ids": [key, "LATE", key], **body})
        assert [entry["alert_id"] for entry in reply.json["items"]] == [key, desk.key("LATE")]
    alert = desk.get(f"/api/v1/alerts/{key}").json
    assert alert == desk.get(f"/api/v1/alerts/{quote(ODD_ID, safe='')}").json
    assert (alert["status"], alert["disposition"], alert["assignee"]) == ("closed", "breach", "cy")
    assert [entry["disposition"] for entry in alert["history"][-3:]] == [
        "unspecified",
        None,
        "breach",
    ]
    assert (alert["findings"][0]["check"], alert["revisions"][0]["revision"]) == ("nbbo", 1)
    (tmp_path / "b.zip").write_bytes(desk.get(f"/api/v1/alerts/{key}/bundle").body)
    assert desk.run("check", tmp_path / "b.zip", "--store", "none").exit_code == 1


@pytest.mark.parametrize(
    ("path", "body", "status", "cause"),
    [
        ("alerts?frim=ALFA", None, 400, "'frim' is not a parameter"),
        ("alerts?limit=0", None, 400, "from 1 to 1000"),
        ("alerts?cursor=x", None, 400, "cursor: 'x' is not"),
        ("alerts?from=noon", None, 400, "from: 'noon' is not"),
        ("findings?check=nbo", None, 400, "is not one of"),
        ("findings?day=2021-02-30", None, 400, "day: '2021-02-30' is not"),
        ("alerts/CLEAN", None, 404, "has no alert"),
        ("alerts/absent/bundle", None, 404, "holds no cross"),
        ("nothing", None, 404, "Not Found"),
        ("alerts", {}, 405, "Not Allowed"),
        ("cases", b"{", 400, "cannot be used"),
        ("cases", {"ids": [], "action": "escalate"}, 400, "length >= 1"),
        ("cases", {"ids": ["LATE"], "action": "delete"}, 400, "is not one of"),
        ("cases", {"ids": ["LATE"], "action": "close"}, 400, "needs a reason"),
        ("cases", {"ids": ["LATE"], "action": "assign"}, 400, "takes an assignee"),
        ("cases", {"ids": ["LATE"], "action": "close", "dispositon": "breach"}, 400, "dispositon"),
        ("cases", {"ids": ["LATE", "absent"], "action": "escalate"}, 404, "'absent'"),
        ("cases", {"ids": ["LATE"], "action": "approve"}, 409, "no closing of it awaits"),
    ],
)
def test_a_mistake_is_a_problem_document_and_changes_nothing(busy_desk, path, body, status, cause):
    reply = ask(busy_desk.url, f"/api/v1/{path}", body=body)
    assert reply.headers["Content-Type"] == "application/problem+json"
    assert (reply.status, reply.json["status"]) == (status, status)
    assert cause in reply.json["detail"]
    assert cases.verify(busy_desk.store).entries == 0


def test_another_site_cannot_post_to_it(busy_desk):
    body = {"ids": ["LATE"], "action": "escalate"}
    assert post(busy_desk, body, Origin="http://other.example").status == 403
    assert post(busy_desk, body, **{"Content-Type": "text/plain"}).status == 415
    assert cases.verify(busy_desk.store).entries == 0


@pytest.mark.slow
@pytest.mark.logs_errors  # it probes with a NUL in a header, which aiohttp refuses and logs
def test_schemathesis_finds_nothing(desk, tmp_path):
    desk.load_busy_day()
    desk.report_health(1, "raised", "2021-01-06T11:08:40-05:00")
    url = desk.serve(
        console={
            "users": {"ann": hash_secret("a secret")},
            "tokens": {"bot": {"hash": hash_token("token"), "role": "supervisor"}},
        },
        cases={"dispositions": ["referred"], "second_approval": True},
    )
    run = subprocess.run(
        [
            *(Path(sys.executable).with_name("schemathesis"), "run", f"{url}/api/v1/openapi.json"),
            *("--header", "Authorization: Bearer token", "--checks", "all"),
            *("--max-examples", "15", "--seed", "1", "--suppress-health-check", "all"),
        ],
        cwd=tmp_path,
        capture_output=True,
        text=True,
    )
    assert run.returncode == 0, run.stdout[-8000:]
    assert "Tested: 6" in run.stdout
