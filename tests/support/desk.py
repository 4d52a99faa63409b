"""A store with its console and command line, as an analyst has them."""

import contextlib
import http.client
import itertools
import json
import re
from dataclasses import dataclass
from functools import cached_property
from html import unescape
from urllib.parse import urlencode, urlsplit

from click.testing import CliRunner

from cleancross.cli import main
from cleancross.console.server import serve_in_background
from cleancross.investigation import cases, lookup, queue
from cleancross.investigation.subject import load_investigation
from cleancross.investigation.users import User
from cleancross.judging.files import check_files
from cleancross.model.changes import Changes
from cleancross.model.findings import HealthAlert
from cleancross.settings import Settings
from tests.support.events import (
    PUT,
    cross,
    futures,
    heartbeat,
    nbbo,
    order,
    party,
    quiet_market,
)
from tests.support.stores import new_database, opened

ODD_FIRM = '=1+1 <b>O\'Neil</b> "&" %(key)s \\'
ODD_ID = "X/../<i>?#5'"
VIX_CALL = "VIX   210120C00025000"


def rfc(ts, name, *, late=2, firms=("ALFA", "BRVO"), **more):
    """A cross and its futures, `late` seconds apart."""
    parties = {"origin": party(firms[0]), "contras": [party(firms[1])]}
    link = {"link_id": f"L-{name}"}
    return [
        cross(ts, name, **link | parties | more),
        futures(ts + late, f"F-{name}", seller=firms[0], buyer=firms[1], **link),
    ]


def bad_feed(count, start=0, name="BAD", **more):
    """Crosses through a stuck NBBO, a hundredth of a second apart."""
    crosses = (rfc(start + n / 100, f"{name}-{n}", call="51.40", **more) for n in range(count))
    return [event for pair in crosses for event in pair]


def busy_day():
    one_owner = party("ECHO", account="7")
    return [
        *quiet_market(),
        *(heartbeat(ts, "nbbo") for ts in (100, 200, 300, 400, 900)),
        nbbo(-2, bid="50.10", ask="51.00"),
        nbbo(3, bid="50.20", ask="51.10"),
        order(-3, "RESTS", "30.10", series=PUT),
        *rfc(0, "THROUGH", call="51.40"),
        *rfc(100, "CLEAN"),
        *rfc(200, "LATE", late=90, firms=("ALFA", "CHRL")),
        *rfc(300, ODD_ID, call="49.00", firms=(ODD_FIRM, "DLTA")),
        *rfc(400, "OWNER", firms=("ECHO", "ECHO"), origin=one_owner, contras=[one_owner]),
        *rfc(700, "BLIND", firms=("GOLF", "HOTL")),
        order(50, "OFF-TICK", "3.333", series=VIX_CALL, firm="ALFA"),
        futures(60, "ORPHAN", link_id="nowhere"),
    ]


@dataclass
class Reply:
    status: int
    headers: http.client.HTTPMessage
    body: bytes

    @property
    def html(self):
        return self.body.decode()

    @property
    def json(self):
        return json.loads(self.body)

    @property
    def text(self):
        """What a reader sees, on one line."""
        return " ".join(unescape(re.sub(r"<[^>]*>", " ", self.html)).split())

    @property
    def subjects(self):
        """The ids in a list's rows."""
        rows = re.findall(r'<td class="name"><a href="[^"]*"><b>(.*?)</b>', self.html)
        return list(map(unescape, rows))


def ask(url, path, form=None, headers=None, tls=None, body=None, method=None):
    """`body` is sent as JSON, unless it is bytes already."""
    address = urlsplit(url).netloc
    connection = (
        http.client.HTTPSConnection(address, context=tls, timeout=60)
        if tls
        else http.client.HTTPConnection(address, timeout=60)
    )
    posted = {"Content-Type": "application/x-www-form-urlencoded", "Origin": url} if form else {}
    if body is not None:
        posted = {"Content-Type": "application/json"}
        body = body if isinstance(body, bytes) else json.dumps(body)
    sent = {name: value for name, value in (posted | (headers or {})).items() if value is not None}
    with contextlib.closing(connection):
        method = method or ("POST" if posted else "GET")
        connection.request(method, path, urlencode(form) if form else body, sent)
        response = connection.getresponse()
        return Reply(response.status, response.headers, response.read())


class Desk(contextlib.ExitStack):
    def __init__(self, folder, scratch, database=None):
        super().__init__()
        self.folder, self.scratch, self.database = folder, scratch, database or new_database()
        self.store = self.enter_context(opened(folder, database=self.database))
        self._numbers = itertools.count(1)

    def load(self, events, **tables):
        path = self.scratch / f"events-{next(self._numbers)}.jsonl"
        lines = (event if isinstance(event, str) else json.dumps(event) for event in events)
        path.write_text("".join(f"{line}\n" for line in lines))
        with check_files([path], Settings(tables), store=self.store):
            pass

    def load_busy_day(self):
        self.load([*busy_day(), '{"type": "nbbo", "series": "<script>"}'])

    def report_health(self, revision, status, at):
        alert = HealthAlert(
            alert_id="silent-nbbo",
            revision=revision,
            status=status,
            subject="SPX nbbo",
            condition="feed_silent",
            severity="high",
            reason="no quote for 120 s",
            raised_at=at,
            updated_at=at,
        )
        self.store.write_changes(Changes(health=[alert]), revision, "test")

    def investigation(self, name, **more):
        return load_investigation(self.store, lookup.resolve(self.store, name), Settings(), **more)

    def key(self, name):
        return lookup.resolve(self.store, name).key

    def act(self, name, action, actor="ann", revision=None, second_approval=False, **more):
        key = self.key(name)
        revisions = queue.revisions_of(self.store, [key]) if revision is None else {key: revision}
        asked = cases.Action(name=action, user=User(actor), via="test", **more)
        settings = cases.CaseSettings(second_approval=second_approval)
        return cases.act(self.store, settings, asked, revisions).entries[0]

    def serve(self, **tables):
        """Another console on this store, with these settings. Gives its URL."""
        return self.enter_context(serve_in_background(self.store, Settings(tables), "127.0.0.1:0"))

    @cached_property
    def url(self):
        return self.serve()

    def get(self, path, **query):
        return ask(self.url, f"{path}?{urlencode(query)}" if query else path)

    def page_of(self, name, **query):
        return self.get(f"/alerts/{self.key(name)}", **query)

    def run(self, *arguments):
        """The command line, on this store."""
        variables = {
            "CLEANCROSS_STORE": str(self.folder),
            "CLEANCROSS_STORE_DATABASE": self.database,
        }
        result = CliRunner().invoke(main, list(map(str, arguments)), env=variables)
        assert "Traceback" not in result.output
        return result
