"""Roles and firm limits, on every route."""

import io
import json
import re
import tomllib
import zipfile
from html import unescape

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.console.credentials import hash_secret, hash_token
from cleancross.console.options import ConsoleSettings
from cleancross.errors import SettingsError
from cleancross.investigation import cases
from cleancross.investigation.report import COLUMNS
from cleancross.investigation.users import User
from cleancross.settings import Settings
from tests.support.desk import Desk, ask, rfc
from tests.support.events import CALL, PUT, futures, order, party, quiet_market

GROUPS = {
    "readers": {"role": "viewer"},
    "analysts": {"role": "analyst"},
    "leads": {"role": "supervisor"},
    "alfa": {"role": "supervisor", "firms": ["alfa"]},
    "brvo": {"role": "supervisor", "firms": ["BRVO"]},
}
PROXY = {
    "proxy_header": "X-User",
    "proxy_groups_header": "X-Groups",
    "trusted_proxies": ["127.0.0.1"],
    "groups": GROUPS,
}
# Everything that ALFA is no party to has this in its name. BRVO is ALFA's counterparty.
FOREIGN = re.compile(rb"secret", re.IGNORECASE)


def member(*groups):
    return {"X-User": "someone", "X-Groups": ", ".join(groups)}


def position_list(firm, *positions):
    held = [{"series": series, "quantity": quantity} for series, quantity in positions]
    return {**quiet_market(-50)[0], "type": "position_list", "firm": firm, "positions": held}


@pytest.fixture(scope="module")
def market(folder, tmp_path_factory):
    closing = {"effects": ["close", "close"]}
    compression = {
        "kind": "compression",
        "origin": party("ALFA", **closing),
        "contras": [party("BRVO", **closing)],
    }
    with Desk(folder, tmp_path_factory.mktemp("market")) as desk:
        desk.load(
            [
                *quiet_market(),
                order(-3, "SECRET-ORDER", "30.10", series=PUT, firm="SECRETCO"),
                order(-3, "SECRET-TICK", "3.333", firm="BRVO"),
                *rfc(0, "SECRET-1", call="51.40", firms=("BRVO", "SECRETCO")),
                *rfc(1, "OWN-1", put="30.10"),
                *rfc(2, "OWN-2", call="51.40"),
                rfc(3, "OWN-3")[0],
                futures(4, "SECRET-FUTURE", link_id="L-OWN-3", buyer="SECRETCO", seller="BRVO"),
                position_list("ALFA", (CALL, -100), (PUT, 100)),
                position_list("BRVO", (CALL, 100), (PUT, -100), ("SPX   210319C09990000", 7)),
                rfc(5, "OWN-4", **compression)[0],
                *rfc(700, "SECRET-BLIND", firms=("SECRETCO", "BRVO")),
                rfc(10, "OWN-5")[0],
                '{"type": "futures", "link_id": "L-OWN-5", "trade_id": "F", "ts": "SECRET"}',
            ]
        )
        desk.act("SECRET-1", "closed", note="secret reasons", disposition="breach")
        desk.url = desk.serve(console=PROXY)
        yield desk


def test_a_viewer_can_read_and_can_change_nothing(market):
    key, before = market.key("OWN-1"), cases.verify(market.store).entries
    for path in ("/", f"/alerts/{key}", "/report"):
        reply = ask(market.url, path, headers=member("readers"))
        assert (reply.status, 'name="action"' in reply.html) == (200, False)
        assert "Sign off" not in reply.text
    for name, action in cases.ACTIONS.items():
        form = {"action": action, "note": "why", "revision": 1, f"case:{key}": 1}
        for path in (f"/alerts/{key}", "/cases", "/report"):
            assert ask(market.url, path, form, member("readers")).status == 403
        body = {"ids": [key], "action": name, "reason": "why"}
        assert ask(market.url, "/api/v1/cases", None, member("readers"), body=body).status == 403
    assert cases.verify(market.store).entries == before


def test_only_a_supervisor_of_all_firms_signs_off_the_report_that_they_saw(market):
    page = ask(market.url, "/report", headers=member("leads")).html
    seen = {"revision": int(re.search(r'name="revision" value="(\d+)"', page)[1])}
    statuses = [
        ask(market.url, "/report?day=2021-01-06", form, member(group)).status
        for group, form in [
            *[("analysts", seen), ("alfa", seen)],
            *[("leads", {"revision": 1}), ("leads", seen | {"note": "saw the secret one"})],
        ]
    ]
    assert statuses == [403, 403, 409, 303]
    assert "someone signed it off" in ask(market.url, "/report", headers=member("alfa")).text


def contents(reply):
    if reply.headers["Content-Type"] != "application/zip":
        return reply.body
    with zipfile.ZipFile(io.BytesIO(reply.body)) as archive:
        return b"".join(map(archive.read, archive.namelist()))


def everything_shown_to(market, group):
    """Each address with its content, following every link to a subject."""
    views = ["", "group=firm", "group=check", "group=cause", "order=likelihood", "firm=BRVO"]
    waiting = [
        *(f"/?status=any&{view}" for view in views),
        *("/?tab=undetermined", "/?tab=advisory", "/feeds", "/report"),
        *(f"/report?file={name}" for name in ("report", *COLUMNS)),
        *(f"/search?q={q}" for q in ("BRVO", "BRVO&kind=orders", "ECRE", "O:SPXW210115P03700000")),
        *(f"/api/v1/{name}" for name in ("findings?limit=1000", "health")),
        *(f"/api/v1/alerts?status=any&queue={name}" for name in ("all", "undetermined")),
        *(f"/api/v1/alerts/OWN-{n}{part}" for n in (1, 3) for part in ("", "/bundle")),
    ]
    seen = set(waiting)
    while waiting:
        path = waiting.pop()
        reply = ask(market.url, path, headers=member(group))
        assert reply.status == 200, (path, reply.body[-500:])
        yield path, contents(reply)
        links = set(re.findall(rb'href="(/(?:alerts|subjects)/[^"#]*)"', reply.body))
        waiting += {unescape(link.decode()) for link in links} - seen
        seen.update(waiting)


@pytest.mark.slow
def test_a_user_limited_to_one_firm_is_shown_nothing_of_another_by_any_route(market):
    shown = dict(everything_shown_to(market, "alfa"))
    leaks = {
        path: body[max(found.start() - 80, 0) : found.end() + 40]
        for path, body in shown.items()
        if (found := FOREIGN.search(body))
    }
    assert leaks == {}
    assert not any(b"210319C0999" in body for body in shown.values())
    assert sum("/bundle" in path for path in shown) >= 6
    assert b"Priority Customer order WITHHELD-" in shown["/?status=any&"]
    assert FOREIGN.search(
        ask(market.url, "/alerts/" + market.key("OWN-1"), None, member("leads")).body
    )


@pytest.mark.parametrize("name", ["OWN-1", "OWN-3", "OWN-4"])
def test_a_limited_users_bundle_still_gives_its_findings(market, tmp_path, name):
    reply = ask(market.url, f"/api/v1/alerts/{name}/bundle", headers=member("alfa"))
    (tmp_path / "b.zip").write_bytes(reply.body)
    with zipfile.ZipFile(tmp_path / "b.zip") as archive:
        assert json.loads(archive.read("cleancross-bundle.json"))["differences"] == []
        stored = archive.read("findings.jsonl").decode()
    again = market.run("check", tmp_path / "b.zip", "--store", "none", "--format", "jsonl").stdout
    own = [line for line in again.splitlines() if json.loads(line)["subject"] == name]
    assert sorted(own) == sorted(stored.splitlines())


def test_another_firms_subject_is_refused_like_one_that_does_not_exist(market):
    key, absent, before = market.key("SECRET-1"), "0" * 20, cases.verify(market.store).entries

    def answers(key, name):
        subject = f"/subjects/cross/SPX/2021-01-06{{}}?venue=CBOE&id={name}"
        note = {"action": "noted", "note": "why", "revision": 1}
        requests = [
            *((subject.format(part), None, None) for part in ("", "/bundle")),
            *((f"/api/v1/alerts/{i}{p}", None, None) for i in (key, name) for p in ("", "/bundle")),
            (f"/alerts/{key}", None, None),
            (f"/alerts/{key}", note, None),
            ("/cases", note | {f"case:{key}": 1}, None),
            *(("/api/v1/cases", None, {"ids": [i], "action": "escalate"}) for i in (key, name)),
        ]
        replies = (ask(market.url, p, form, member("alfa"), body=b) for p, form, b in requests)
        return [(r.status, r.html.replace(key, "KEY").replace(name, "ID")) for r in replies]

    foreign = answers(key, "SECRET-1")
    assert ({status for status, _ in foreign}, foreign) == ({404}, answers(absent, "NOTHING"))
    assert cases.verify(market.store).entries == before


def test_an_order_is_masked_though_the_users_firm_has_one_with_the_same_id(desk):
    theirs, ours = order(-3, "7001", firm="SECRETCO"), order(-3, "7001", firm="ALFA", venue="EDGX")
    desk.load([*quiet_market(), theirs, ours, *rfc(0, "X1")])
    reply = ask(desk.serve(console=PROXY), "/api/v1/alerts/X1", headers=member("alfa"))
    assert "Priority Customer order WITHHELD-" in reply.json["reasons"][0]
    assert not FOREIGN.search(reply.body)


def test_all_that_match_are_only_the_users_own(market):
    form = {"action": "noted", "note": "mine", "all": "on", "as_of": 2**62, "view": "?status=any"}
    assert ask(market.url, "/cases", form, member("alfa")).status == 303
    noted = market.store.column(
        "SELECT subject FROM alert_queue"
        " WHERE alert_id IN (SELECT alert_id FROM case_history WHERE note = 'mine')"
    )
    assert {"OWN-1", "OWN-2", "OWN-3"} <= set(noted)
    assert all("OWN" in name for name in noted)


def console(**section):
    return ConsoleSettings.load(Settings({"console": section}), None)


def test_groups_give_their_highest_role_over_the_firms_that_come_with_it():
    rights = console(**PROXY).member_of
    assert rights("a", ["readers", "analysts", "other"]) == User("a", "analyst")
    assert rights("a", ["alfa", "brvo"]) == User("a", "supervisor", frozenset({"ALFA", "BRVO"}))
    assert rights("a", ["alfa", "readers"]) == User("a", "supervisor", frozenset({"ALFA"}))
    assert rights("a", ["alfa", "leads"]) == User("a", "supervisor")
    assert rights("a", ["other"]) is None
    assert console(**PROXY, default_role="viewer").member_of("a", []) == User("a", "viewer")


def test_users_from_before_there_were_roles_keep_their_rights():
    named = console(users={"ann": hash_secret("a secret")})
    assert named.user_with("ann", named.users["ann"]) == User("ann", "analyst")
    proxied = console(proxy_header="X-User", trusted_proxies=["127.0.0.1"])
    assert proxied.member_of("bob", [""]) == User("bob", "analyst")


@pytest.mark.parametrize(
    ("section", "cause"),
    [
        ({"tokens": {"bot": {"hash": "cc_in_the_clear"}}}, "needs the hash"),
        ({"tokens": {n: {"hash": hash_token("t")} for n in "ab"}}, "the same token"),
        ({"tokens": {"bot": {"hash": hash_token("t"), "firms": []}}}, "at least one firm"),
        ({"tokens": {"bot": {"hash": hash_token("t"), "firm": "ALFA"}}}, "no such setting"),
        ({"tokens": {"bot": {"hash": hash_token("t"), "role": "admin"}}}, "'supervisor'"),
        ({"groups": GROUPS}, "go together"),
    ],
)
def test_a_mistake_in_rights_is_refused_and_never_read_as_no_limit(section, cause):
    with pytest.raises(SettingsError, match=cause):
        console(**section)


def test_a_token_is_printed_once_stored_hashed_and_opens_only_the_api(market):
    made = CliRunner().invoke(
        main, ["console", "--new-token", "ticket bot", "--role", "viewer", "--firm", "alfa"]
    )
    token = re.search(r"cc_\S+", made.stderr)[0]
    assert token not in made.stdout
    users = {"ann": hash_secret("a secret")}
    url = market.serve(console={"tokens": tomllib.loads(made.stdout), "users": users})
    bearer = {"Authorization": f"Bearer {token}"}
    firms = [alert["firms"] for alert in ask(url, "/api/v1/alerts", None, bearer).json["items"]]
    assert firms
    assert all("ALFA" in named for named in firms)
    escalate = {"ids": ["OWN-1"], "action": "escalate"}
    assert ask(url, "/api/v1/cases", None, bearer, body=escalate).status == 403
    assert ask(url, "/", None, bearer).status == 401
    for wrong in ({}, {"Authorization": f"Bearer {token}x"}, {"Authorization": "Bearer é"}):
        reply = ask(url, "/api/v1/alerts", None, wrong)
        assert (reply.json["status"], reply.headers["WWW-Authenticate"][:6]) == (401, "Bearer")
