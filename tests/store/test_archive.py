"""Judging the archive gives the findings that judging every event gives."""

import random
from datetime import date

import pytest

from cleancross.judging.batch import judge
from cleancross.judging.rerun import rejudge
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER, SECOND, day_end, day_start, parse_time
from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.rules.rulebook import Rulebook
from cleancross.simulator import simulate
from cleancross.store import archive
from cleancross.store.archive import reader, selection
from tests.store.tangled_days import tangled_days
from tests.support.events import ELEVEN, batch_of, clean_rfc, futures, nbbo, order, outcomes
from tests.support.stores import archive_events

RULEBOOK = Rulebook()


def whole(batches, policy):
    with judge(batches, policy, RULEBOOK) as results:
        return list(results.findings()), results.passes


def assert_same(store, findings, policy, option_class, since, until, *, orders=True):
    expected = [
        finding
        for finding in findings
        if finding.option_class == option_class
        and since <= parse_time(finding.ts) <= until
        and (orders or finding.subject_type != "order")
    ]
    with rejudge(store, option_class, since, until, policy, RULEBOOK, orders=orders) as again:
        assert list(again.findings()) == expected
        return again.passes


def assert_same_days(store, findings, passes, policy):
    days = {(item.option_class, item.trading_day) for item in (*findings, *passes)}
    for option_class, day in sorted(days):
        span = (day_start(date.fromisoformat(day)), day_end(date.fromisoformat(day)))
        again = assert_same(store, findings, policy, option_class, *span)
        assert [p for p in again if p.trading_day == day] == [
            p for p in passes if (p.option_class, p.trading_day) == (option_class, day)
        ]


def assert_same_moments(store, findings, policy, dice, count=None):
    """Each check gets its turn, so that the rare ones are not left out."""
    by_check = {}
    for finding in findings:
        by_check.setdefault((finding.check, count and finding.outcome), []).append(finding)
    for group in dice.sample(list(by_check.values()), min(count or 999, len(by_check))):
        finding = dice.choice([f for f in group if count or f.outcome == "fail"] or group)
        ts, width = parse_time(finding.ts), dice.choice((0, 0, 70 * SECOND))
        orders = finding.subject_type == "order" or dice.random() < 0.3
        assert_same(store, findings, policy, finding.option_class, ts, ts + width, orders=orders)


@pytest.mark.slow
def test_a_breach_of_every_registered_check_replays_alone(embedded):
    plan = {"minutes": 20, "quotes": 20_000, "series": 200, "crosses": 20, "orders": 200}
    batches = list(simulate(seed=3, **plan).batches())
    embedded.write_batches([(batch, n * 10**6) for n, batch in enumerate(batches)], RULEBOOK)
    policy = Policy()
    findings, passes = whole(batches, policy)
    assert {f.check for f in findings if f.outcome == "fail"} == {c.name for c in ALL_CHECKS}
    assert_same_days(embedded, findings, passes, policy)
    assert_same_moments(embedded, findings, policy, random.Random(3))
    read = archive.batches(embedded, "SPX", 0, FOREVER, policy, orders=True)
    assert 0 < sum(batch.quote_count for batch in read) < 0.1 * plan["quotes"]


POLICIES = [
    Policy(owners={"Group": ["ALFA:A", "BRVO"]}),
    Policy(stale_after_seconds=0.03, futures_window_seconds=110, list_valid_days=1),
    Policy(stale_after_seconds=50, clock_tolerance_ms=0, cancel_grace_seconds=60),
    Policy(orders_stale_after_seconds=50, futures_window_seconds=30, round_trip_seconds=86_400),
    Policy(own_firms=["ALFA"]),
]


@pytest.mark.parametrize(
    "seed", [3, *(pytest.param(seed, marks=pytest.mark.slow) for seed in (0, 1, 2, 4))]
)
def test_tangled_days(embedded, monkeypatch, seed):
    for module in (reader, selection):
        monkeypatch.setattr(module, "EVENTS_A_PAGE", 25)
    events, policy = tangled_days(seed), POLICIES[seed % len(POLICIES)]
    archive_events(embedded, events)
    findings, passes = whole([batch_of(events)], policy)
    assert {finding.outcome for finding in findings} == {"pass", "fail", "undetermined"}
    for option_class in ("SPX", "ACME"):
        assert_same(embedded, findings, policy, option_class, 0, FOREVER)
    assert_same_days(embedded, findings, passes, policy)
    assert_same_moments(embedded, findings, policy, random.Random(seed), 8)


@pytest.mark.slow
@pytest.mark.parametrize("location", ["server", "oldest_server"], indirect=True)
def test_a_server_replays_the_same(store):
    events, policy = tangled_days(6, days=2), POLICIES[1]
    archive_events(store, events)
    assert_same_days(store, *whole([batch_of(events)], policy), policy)


def test_the_archive_can_be_read_as_it_stood(store):
    archive_events(store, clean_rfc(), 100)
    archive_events(store, [nbbo(-1, ask="50.25"), futures(revision=1, status="busted")], 200)
    for arrived_by, outcome in ((199, "pass"), (None, "fail")):
        with rejudge(store, "SPX", ELEVEN, ELEVEN, Policy(), RULEBOOK, arrived_by=arrived_by) as r:
            found = outcomes(r.findings())
        assert found["X1", "nbbo"] == found["X1", "futures_present"] == outcome
    assert list(archive.batches(store, "VIX", 0, FOREVER, Policy(), orders=True)) == []
    assert list(archive.batches(store, "SPX", 0, 1, Policy(), orders=True)) == []


def test_an_orders_events_come_once_and_in_time_order(store):
    ended, resting = order(9, status="cancelled"), order(1)
    archive_events(store, [ended, resting, resting, order(2, "O2"), order(3, venue="BZX")])
    expected = [record.body for record in batch_of([resting, ended]).records]
    assert archive.order_events(store, "SPX", [("CBOE", "O1")]) == expected
    assert archive.order_events(store, "SPX", []) == []


def test_the_rulebook_that_a_finding_names_can_be_rebuilt(store):
    own = Rulebook({"checks_off": ["round_trip"], "holidays": [date(2027, 3, 15)]})
    store.write_batch(batch_of(clean_rfc()), 1, own)
    assert archive.rulebook_of(store, own.version).overrides == own.overrides != {}
    assert archive.rulebook_of(store, RULEBOOK.version).overrides == {}
    assert archive.rulebook_of(store, "0") is None
