"""What every store does, embedded or on a server."""

import time
from concurrent.futures import ThreadPoolExecutor
from datetime import date
from decimal import Decimal

import msgspec
import pytest
from msgspec.structs import replace

from cleancross.judging.batch import judge
from cleancross.judging.rerun import rejudge
from cleancross.model.changes import Changes
from cleancross.model.findings import Alert, Finding, HealthAlert, PassCount, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.prices import COUNT_LIMIT, PRICE_LIMIT, format_price
from cleancross.model.records import Place, Reject, Tally
from cleancross.model.times import DAY, EARLIEST, FOREVER, LATEST, format_time
from cleancross.rules.rulebook import Rulebook
from cleancross.store import Nanos, StoreError, archive, raw_bytes
from cleancross.store.event_rows import record_of
from cleancross.store.finding_queries import FindingFilter, blind_spots, finding_lines
from tests.support.events import CALL, ELEVEN, PUT, batch_of, book, cross, futures, nbbo, order
from tests.support.stores import archive_events, opened

TODAY = date(2021, 1, 6)
AWKWARD = "Ω'; DROP TABLE events; -- \\ %(x)s {own} \t\n\x00 `"

FINDING = Finding(
    **{"subject": AWKWARD, "subject_type": "cross", "key": "k1", "ts": format_time(ELEVEN + 1)},
    **{"trading_day": "2021-01-06", "option_class": "SPX", "venue": "CBOE"},
    **{"firms": ("ALFA", AWKWARD), "series": (CALL, PUT), "check": "nbbo", "outcome": "fail"},
    **{"rule": "Cboe 5.33", "reason": AWKWARD, "severity": "high", "advisory": False},
    **{"marginal": False, "evidence": {"ask": "51.00"}, "rulebook": "1", "policy": {}},
)


def alert(revision, status):
    return Alert(
        **subject_fields(FINDING),
        **{"alert_id": "k1", "revision": revision, "status": status, "cause": AWKWARD},
        **{"severity": "high", "advisory": False, "checks": ("nbbo",), "findings": (FINDING,)},
        **{"raised_at": FINDING.ts, "updated_at": FINDING.ts},
    )


def current(store, **wanted):
    lines = finding_lines(store, FindingFilter(**wanted))
    return [msgspec.json.decode(line, type=Finding) for line in lines]


def test_parameters_come_back_as_they_went(store):
    values = [AWKWARD, b"\xff\x00", -5, 2**63 - 1, True, None, TODAY, Decimal("-0.0001"), ["a", ""]]
    values += [Nanos(ELEVEN + 1), "x" * 300_000]
    for value in values:
        assert store.column("SELECT %(value)s AS value", value=value) == [value]
    assert store.query("SELECT 1 WHERE 0") == []
    with pytest.raises(StoreError, match="no_such_table") as refusal:
        store.query("SELECT * FROM no_such_table")
    assert "\n" not in str(refusal.value)
    assert store.column("SELECT 1") == [1]


def test_events_and_quotes_are_exact_and_a_repeat_adds_nothing(store):
    events = [
        nbbo(ELEVEN + 1, bid="0.0001", ask="99999.9999", bid_size=7),
        nbbo(ELEVEN + DAY, PUT, None, "0.05"),
        book(ELEVEN + 2, venue="Ω'X", ask_customer_size=0),
        cross(ELEVEN + 3, AWKWARD + "!"),
        order(4),
        futures(5),
    ]
    for _ in range(2):
        archive_events(store, events)
    assert store.query("SELECT series, ts, bid, ask, bid_size, ask_size FROM nbbo ORDER BY ts") == [
        {"series": CALL, "ts": ELEVEN + 1, "bid": Decimal("0.0001"), "ask": Decimal("99999.9999")}
        | {"bid_size": 7, "ask_size": None},
        {"series": PUT, "ts": ELEVEN + DAY, "bid": None, "ask": Decimal("0.05")}
        | {"bid_size": None, "ask_size": None},
    ]
    assert store.query("SELECT venue, bid_customer_size, ask_customer_size FROM book") == [
        {"venue": "Ω'X", "bid_customer_size": None, "ask_customer_size": 0}
    ]
    rows = store.query("SELECT * FROM current_events ORDER BY ts")
    assert list(map(record_of, rows)) == batch_of(events).records
    assert {row["class"] for row in rows} == {"SPX"}
    assert store.column("SELECT sum(events) FROM feed_seconds") == [len(events)]


def test_events_at_the_edges_of_every_limit_fit_the_columns(store, monkeypatch):
    most, dearest, name = COUNT_LIMIT, format_price(PRICE_LIMIT - 1), "\U0010ffff" * 256
    events = []
    for ts in (EARLIEST, LATEST - 1):
        times = {"ts": ts, "venue": "V" * 32}
        events += [
            {**nbbo(bid=dearest, ask=dearest, bid_size=most, ask_size=0, sampled=True), "ts": ts},
            book(bid=dearest, bid_customer_size=most) | times,
            order(0, name, dearest, quantity=most, firm=name) | times,
            cross(0, name, dearest, quantity=most, revision=most, link_id=name) | times,
            futures(0, name, most, price=f"-{dearest}", revision=most) | {"ts": ts},
        ]
    with monkeypatch.context() as later:  # readers refuse what is dated far ahead of the clock
        later.setattr(time, "time_ns", lambda: LATEST)
        batch, again = batch_of(events), batch_of(events)
    with judge([again], Policy(), Rulebook()) as results:
        findings = list(results.findings())
    assert store.write_batch(batch, 1, Rulebook()) == batch.rejects == []
    assert store.write_changes(Changes(findings), 1, "test") == []
    assert (
        list(map(record_of, store.query("SELECT * FROM events ORDER BY arrival"))) == batch.records
    )
    assert store.query("SELECT ts, ask, bid_size, sampled FROM nbbo ORDER BY ts") == [
        {"ts": ts, "ask": Decimal(dearest), "bid_size": most, "sampled": True}
        for ts in (EARLIEST, LATEST - 1)
    ]
    assert current(store) == findings
    for ts in (EARLIEST, LATEST - 1):
        with rejudge(store, "SPX", ts, ts, Policy(), Rulebook()) as again:
            assert list(again.findings()) == [f for f in findings if f.ts == format_time(ts)] != []


def test_one_write_may_span_more_days_than_an_insert_may_touch(store):
    archive_events(store, [nbbo(ELEVEN - days * DAY) for days in range(102)])
    assert store.column("SELECT uniqExact(trading_day) FROM nbbo") == [102]


def test_the_highest_version_stands_in_whatever_order_it_is_written(store):
    passed = replace(FINDING, outcome="pass", severity=None)
    store.write_changes(Changes([passed], [alert(2, "withdrawn")]), 20, "tape")
    store.write_changes(Changes([FINDING], [alert(1, "raised")]), 10, "tape")
    assert archive.stored_subjects(store, "SPX", 0, FOREVER) == {
        "k1": ((passed,), alert(2, "withdrawn"))
    }
    assert store.column("SELECT status FROM current_alerts") == ["withdrawn"]
    assert store.column("SELECT revision FROM alert_revisions ORDER BY revision") == [1, 2]
    assert current(store, firms=[AWKWARD], subjects=[AWKWARD]) == [passed]
    assert current(store, outcomes=["fail"]) == []
    assert archive.stored_subjects(store, "SPX", 0, ELEVEN) == {}
    assert list(archive.stored_subjects(store, "SPX", ELEVEN, ELEVEN, keys=["k1"])) == ["k1"]

    store.write_changes(Changes([replace(FINDING, withdrawn=True)]), 30, "tape")
    assert current(store) == []


def test_counts_add_up_once_and_a_recount_replaces_them(store):
    counted = Changes(
        tallies={"orders": Tally(5, 3, 1, 1)},
        passes=[PassCount("2021-01-06", "SPX", "increment", 4)],
    )
    store.write_many_changes([(counted, 1, "a"), (counted, 1, "b"), (counted, 2, "a")])
    store.write_changes(counted, 1, "a")
    assert store.query("SELECT read, accepted, reconciles FROM reconciliation") == [
        {"read": 15, "accepted": 9, "reconciles": True}
    ]
    assert store.column("SELECT count FROM current_order_passes") == [12]
    store.replace_passes("SPX", TODAY, [PassCount("2021-01-06", "SPX", "increment", 7)], 3)
    store.write_changes(counted, 4, "a")
    assert store.column("SELECT count FROM current_order_passes") == [11]
    store.replace_passes("SPX", TODAY, [], 5)
    assert store.query("SELECT * FROM current_order_passes") == []


def test_rejects_keep_their_bytes_and_health_alerts_their_state(store):
    reject = Reject(Place("cleancross.nbbo", 41, 3, 2), AWKWARD, bytes(range(256)))
    raised = HealthAlert(
        **{"alert_id": "h", "revision": 1, "status": "raised", "subject": "nbbo"},
        **{"condition": "silent", "severity": "high", "reason": "no quotes"},
        **{"raised_at": FINDING.ts, "updated_at": FINDING.ts},
    )
    ended = replace(raised, revision=2, status="withdrawn")
    store.write_changes(Changes(health=[raised]), 1, "tape")
    assert blind_spots(store) == ["Open health alerts: 1. The oldest: no quotes"]
    for version in (1, 2):
        store.write_changes(Changes(health=[ended, raised], rejects=[reject]), version, "tape")
    (row,) = store.query("SELECT * FROM current_rejects")
    place = Place(row["source"], row["position"], row["partition"], row["row"])
    assert Reject(place, row["reason"], raw_bytes(row["raw"])) == reject
    assert store.column("SELECT status FROM current_health_alerts") == ["withdrawn"]


def test_threads_share_a_store_and_it_outlives_its_process(location):
    def write(number):
        store.write_batch(batch_of([order(number, f"O{number}")]), number, Rulebook())
        return store.column("SELECT id FROM events WHERE id = %(id)s", id=f"O{number}")

    with opened(location) as store, ThreadPoolExecutor(4) as threads:
        assert list(threads.map(write, range(12))) == [[f"O{number}"] for number in range(12)]
    with pytest.raises(StoreError, match="closed"):
        store.query("SELECT 1")
    with opened(location) as again:
        assert again.column("SELECT count() FROM current_events") == [12]


def test_quotes_expire_by_when_they_were_stored_and_the_rest_stays(location, monkeypatch):
    def days_held_after(days):
        monkeypatch.setattr(time, "time_ns", lambda: now + days * DAY)
        with opened(location, quote_retention_days=5) as store:
            archive_events(store, [nbbo(ELEVEN + days * DAY), order(ELEVEN + days * DAY)])
            held = store.column("SELECT DISTINCT toDayOfMonth(trading_day) FROM quotes ORDER BY 1")
            assert archive.holds_quotes(store, TODAY) == (6 in held)
            return held, *store.column("SELECT count() FROM current_events")

    now = time.time_ns()
    assert days_held_after(0) == ([6], 1)
    assert days_held_after(4) == ([6, 10], 2)
    assert days_held_after(6) == ([10, 12], 3)


def test_a_store_from_a_newer_release_is_refused(location):
    with opened(location) as store:
        store.insert_rows("migrations", [{"version": 999, "name": "next", "applied_at": ELEVEN}])
    with pytest.raises(StoreError, match=r"newer cleancross \(its format is 999.*Upgrade"):
        opened(location)


def test_an_interrupted_migration_is_finished(location):
    with opened(location) as store:
        archive_events(store, [order()])
        store.query("DROP VIEW current_events")
        store.query("TRUNCATE TABLE migrations")
    with opened(location) as store:
        assert store.column("SELECT id FROM current_events") == ["O1"]
