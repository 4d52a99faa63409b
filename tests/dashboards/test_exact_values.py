"""Panels and rules on a few events whose answers can be read off the page."""

import json
import time

import pytest

from cleancross.investigation.cases import Action, CaseSettings, act
from cleancross.investigation.users import User
from cleancross.judging.files import check_files
from cleancross.model.changes import Changes
from cleancross.model.records import Tally
from cleancross.model.times import HOUR, parse_time
from cleancross.settings import Settings
from cleancross.store import open_store
from tests.support.events import CALL, PUT, at, cross, futures, nbbo, party, quiet_market
from tests.support.grafana import Page, firing
from tests.support.webhooks import health_alert

ODD = "O'Hara \\' OR 1=1 -- $__toTime"
LEGS = [
    {"series": "O:SPXW210115C03700000", "side": "buy", "price": 51.4},
    {"series": PUT, "side": "sell", "price": "30.25"},
]
FIRST = [
    *quiet_market(-90),
    nbbo(-0.07, bid="49.00"),
    nbbo(0, bid="50.10"),
    nbbo(0.07, bid=None, ask="52.00"),
    cross(legs=LEGS, origin=party(ODD)),
    futures(2.5, seller=ODD, quantity="190"),
    cross(20, "X2", link_id="L2", contras=[party("brvo")]),
    {"type": "cross"},
]
LATER = [futures(12, "F2", link_id="L2")]


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("exact")
    with open_store(str(folder / "store"), Settings()) as store:
        for name, events in (("first", FIRST), ("later", LATER)):
            path = folder / f"{name}.jsonl"
            path.write_text("\n".join(map(json.dumps, events)))
            with check_files([path], Settings(), store=store):
                pass
        health = [health_alert("H1"), health_alert("H2"), health_alert("H2", 2, "withdrawn")]
        lossy = {"lossy": Tally(read=5, accepted=3)}
        store.write_changes(Changes(health=health, tallies=lossy), 1, "test")
        yield store


def page(store, name, **variables):
    return Page(store, name, at(-300), at(300), **variables)


def detail(store, subject, **variables):
    options = page(store, "cross").options("subject")
    [key] = [
        key for text, key in options.items() if text.startswith(f"{subject} CBOE 2021-01-06 11")
    ]
    return page(store, "cross", subject=key, **variables)


def test_an_odd_firm_name_stays_a_name(store):
    firms = page(store, "alerts").options("firm")
    assert set(firms) == {ODD, "ALFA", "BRVO"}
    assert page(store, "rfc", firm=[firms[ODD]]).columns("RFCs and their futures", "subject") == [
        ("X1",)
    ]
    assert page(store, "alerts", firm=[firms[ODD]]).number("Breaches") == 1
    assert page(store, "alerts", firm=[firms["ALFA"]]).number("Breaches") == 0


def test_a_late_alert_shows_when_it_was_raised_and_links_to_when_it_traded(store):
    now = time.time_ns()
    today = Page(store, "alerts", now - HOUR, now)
    assert today.totals("Alerts over time") == {"high": 1, "medium": 0, "low": 0}
    span = (str(at(-60) // 10**6), str(at(60) // 10**6))
    assert today.columns("Alerts", "subject", "link_from", "link_to") == [("X1", *span)]
    [(subject, cause)] = today.columns("Withdrawn", "subject", "cause")
    assert (subject, cause[:31]) == ("X2", "futures_present no longer fails")
    assert today.number("Health alerts now") == 1
    assert Page(store, "alerts", at(600), at(900)).rows("Alerts") == []


def test_a_closing_shows_with_its_disposition(store):
    alerts = page(store, "alerts")
    assert (alerts.bars("Cases by status"), alerts.bars("Closed as")) == ({"open": 1}, {})
    [(key,)] = alerts.columns("Alerts", "link_key")
    closing = Action(name="closed", user=User("ann"), via="", note="why", disposition="data_error")
    act(store, CaseSettings(), closing, {key: 1})
    assert alerts.bars("Cases by status") == {"closed": 1}
    assert alerts.bars("Closed as") == {"data_error": 1}
    assert alerts.columns("Alerts", "status", "disposition") == [("closed", "data_error")]
    assert alerts.rows("Dispositions by check") == [
        {"check": "nbbo", "disposition": "data_error", "cases": 1}
    ]


def test_futures_are_shown_beside_their_rfc(store):
    rfc = page(store, "rfc")
    assert rfc.columns("RFCs and their futures", "subject", "futures", "seconds", "hedge") == [
        ("X1", "F1: 190 ESH1", 2.5, 0.95),
        ("X2", "F2: 200 ESH1", 8, 1),
    ]
    assert rfc.bars("Nearest future") == {"to 5 s": 1, "to 15 s": 1}


def test_one_cross_in_detail(store):
    legs = detail(store, "X1").options("leg")
    assert list(legs) == [CALL, PUT]
    one = detail(store, "X1", leg=legs[CALL])
    assert one.columns("Subject", "subject", "traded", "parties") == [("X1", at(0), f"{ODD}, BRVO")]
    assert one.columns("Checks", "check", "outcome")[0] == ("nbbo", "fail")
    assert one.columns("NBBO of ${leg:text}", "time", "bid", "offer") == [
        (at(-60), 50, 51),
        (at(0), 50.1, 51),
        (at(0.07), None, 52),
        (at(60), None, 52),
    ]
    assert one.columns("NBBO of ${leg:text}", "time", "price", target=1) == [(at(0), 51.4)]
    assert one.columns("Futures nearby", "trade", "seconds", "quantity", "seller") == [
        ("F1", 2.5, "190", ODD),
        ("F2", 12, "200", "ALFA"),
    ]
    [(line, event)] = one.columns("Records", "place", "event")
    assert json.loads(event) == FIRST[int(line) - 1]
    history = detail(store, "X2").columns("Alert history", "revision", "status")
    assert history == [(1, "raised"), (2, "withdrawn")]


def test_pipeline_health_shows_what_is_wrong(store):
    health = page(store, "health")
    assert health.number("Health alerts now") == 1
    assert health.columns("Health alerts", "ended", "subject") == [("no", "nbbo"), ("yes", "nbbo")]
    assert health.number("Age of the last event") == 280
    assert Page(store, "health", at(600), at(900)).number("Age of the last event") is None
    assert health.number("Rejected, not resent") == 1
    assert health.columns("Rejected records", "place", "begins") == [("10", '{"type": "cross"}')]
    assert health.number("Unaccounted for") == 2
    assert health.columns("Reconciliation", "source", "balances")[0] == ("lossy", "no")


def test_a_breach_fires_when_it_is_stored_however_old_the_trade(store):
    [labels] = firing(store, "breach", time.time_ns())
    assert (labels["subject"], labels["class"], labels["severity"]) == ("X1", "SPX", "high")
    assert firing(store, "breach", time.time_ns() + HOUR) == []


def test_health_and_reconciliation_rules(store):
    assert firing(store, "health", at(0)) == [{"condition": "feed_silent", "subject": "nbbo"}]
    assert firing(store, "unaccounted", at(0)) == [{}]


@pytest.mark.parametrize(
    ("now", "fires"),
    [
        ("2021-01-06T11:02:00-05:00", False),
        ("2021-01-06T11:02:02-05:00", True),
        ("2021-01-06T16:00:00-05:00", False),
        ("2021-01-07T09:31:59-05:00", False),
        ("2021-01-07T09:32:01-05:00", True),
        ("2021-01-09T11:00:00-05:00", False),
        ("2021-07-07T09:33:00-04:00", True),
    ],
)
def test_silence_fires_only_while_the_market_is_open(store, now, fires):
    assert bool(firing(store, "silence", parse_time(now))) == fires
