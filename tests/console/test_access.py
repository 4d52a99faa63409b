"""Every request here goes to a console that the test has started on loopback."""

import base64
import json
import re
import ssl
import subprocess
import sys
import tomllib

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.console.credentials import hash_secret, secret_matches
from cleancross.console.options import ConsoleSettings
from cleancross.console.server import serve_in_background
from cleancross.errors import SettingsError
from cleancross.investigation.users import login_name
from cleancross.settings import Settings
from tests.support.desk import ask
from tests.support.events import clean_rfc
from tests.support.services.certificates import issue_certificates

NOTE = {"action": "noted", "note": "seen", "revision": 1}


def serving(desk, **console):
    return serve_in_background(desk.store, Settings({"console": console}), "127.0.0.1:0")


def basic(name, secret):
    return {"Authorization": "Basic " + base64.b64encode(f"{name}:{secret}".encode()).decode()}


def note_by(desk, url, headers):
    """The status, and the name under which a note was recorded, if it was."""
    before = desk.investigation("LATE").case.history
    status = ask(url, f"/alerts/{desk.key('LATE')}", NOTE, headers).status
    return status, [entry.actor for entry in desk.investigation("LATE").case.history[len(before) :]]


@pytest.mark.parametrize("address", ["0.0.0.0:8470", "[::]:8470", "console.example:80"])
def test_only_loopback_may_go_without_authentication(address):
    with pytest.raises(SettingsError, match="without authentication"):
        ConsoleSettings.load(Settings(), address)
    users = {"console": {"users": {"ann": hash_secret("a secret")}}}
    assert ConsoleSettings.load(Settings(users), address).listen == address


@pytest.mark.parametrize(
    ("console", "cause"),
    [
        ({"users": {"ann": "in the clear"}}, "needs the hash"),
        ({"users": {"ann": f"scrypt:3:8:5:{'0' * 32}:{'0' * 64}"}}, "needs the hash"),
        ({"proxy_header": "X-User"}, "go together"),
        ({"listen": "8470"}, "HOST:PORT"),
        ({"listen": "localhost:99999"}, "HOST:PORT"),
    ],
)
def test_a_bad_setting_is_named(console, cause):
    with pytest.raises(SettingsError, match=cause):
        ConsoleSettings.load(Settings({"console": console}), None)


def test_a_port_in_use_is_one_line(busy_desk):
    taken = busy_desk.url.removeprefix("http://")
    with (
        pytest.raises(SettingsError, match="Address already in use"),
        serve_in_background(busy_desk.store, Settings(), taken),
    ):
        pass


def test_a_foreign_host_header_is_refused_unless_it_is_allowed(busy_desk):
    hosts = {"localhost:1": 200, "[::1]": 200, "other.example": 403, "localhost.example": 403}
    assert {h: ask(busy_desk.url, "/", headers={"Host": h}).status for h in hosts} == hosts
    with serving(busy_desk, allowed_hosts=["Other.Example"]) as url:
        assert ask(url, "/", headers={"Host": "other.example:443"}).status == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Origin": "http://other.example"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "null"},
        {"Origin": None},
        {"Sec-Fetch-Site": "cross-site"},
        {"Sec-Fetch-Site": "same-site"},
    ],
)
def test_a_form_from_another_site_records_nothing(busy_desk, headers):
    assert note_by(busy_desk, busy_desk.url, headers) == (403, [])


def test_another_site_may_link_to_a_page_but_not_embed_it(busy_desk):
    link = {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"}
    reply = ask(busy_desk.url, "/", headers=link)
    assert reply.status == 200
    assert "frame-ancestors 'none'" in reply.headers["Content-Security-Policy"]
    assert ask(busy_desk.url, "/", headers=link | {"Sec-Fetch-Dest": "script"}).status == 403


def test_on_loopback_actions_are_recorded_under_the_login(busy_desk):
    assert note_by(busy_desk, busy_desk.url, {"X-User": "bob"}) == (303, [login_name()])


def test_named_users_sign_in_and_act_under_their_names(busy_desk):
    printed = CliRunner().invoke(main, ["console", "--hash-secret", "zoë"], input="sé:cret 12\n")
    with serving(busy_desk, users=tomllib.loads(printed.stdout)) as url:
        assert note_by(busy_desk, url, basic("zoë", "sé:cret 12")) == (303, ["zoë"])
        for wrong in ({}, basic("zoë", "no"), basic("bob", ""), {"Authorization": "Basic é"}):
            assert note_by(busy_desk, url, wrong) == (401, [])
        assert ask(url, "/static/console.css").status == 401


def test_hashes_are_salted_and_a_short_secret_is_refused():
    one, other = hash_secret("a secret"), hash_secret("a secret")
    assert (one != other, secret_matches("a secret", other)) == (True, True)
    result = CliRunner().invoke(main, ["console", "--hash-secret", "ann"], input="short\n")
    assert (result.exit_code, result.stdout) == (2, "")


def test_only_a_trusted_proxy_may_name_the_user(busy_desk):
    with serving(busy_desk, proxy_header="X-User", trusted_proxies=["127.0.0.0/8"]) as url:
        assert note_by(busy_desk, url, {"X-User": "bob"}) == (303, ["bob"])
        assert note_by(busy_desk, url, {}) == (403, [])
    with serving(busy_desk, proxy_header="X-User", trusted_proxies=["127.0.0.2"]) as url:
        headers = {"X-User": "bob", "X-Forwarded-For": "127.0.0.2"}
        assert note_by(busy_desk, url, headers) == (403, [])


def test_it_serves_tls(busy_desk, tmp_path):
    authority, key_and_chain = issue_certificates(tmp_path)
    with serving(busy_desk, tls_certificate=key_and_chain) as url:
        assert url.startswith("https://")
        assert ask(url, "/", tls=ssl.create_default_context(cafile=authority)).status == 200
    with (
        pytest.raises(SettingsError, match="tls_certificate"),
        serving(busy_desk, tls_certificate=tmp_path / "absent.pem"),
    ):
        pass


@pytest.mark.slow
def test_the_command_serves_until_it_is_stopped_and_others_are_told_of_the_lock(tmp_path):
    program, store = [sys.executable, "-m", "cleancross"], ["--store", tmp_path / "store"]
    (tmp_path / "day.jsonl").write_text("\n".join(map(json.dumps, clean_rfc())))
    subprocess.run([*program, "check", tmp_path / "day.jsonl", *store], check=True)
    serve = [*program, "console", "--listen", "127.0.0.1:0", *store]
    with subprocess.Popen(serve, stdout=subprocess.PIPE, text=True) as console:
        try:
            url = re.search(r"http://\S+", console.stdout.readline())[0]
            assert ask(url, "/search?q=X1").subjects == ["X1"]
            locked = subprocess.run([*program, "case", "list", *store], capture_output=True)
            assert (locked.returncode, b"use its console" in locked.stderr) == (2, True)
        finally:
            console.terminate()
    assert console.returncode == 0
