"""`cleancross check` with a store, and `cleancross findings` after it."""

import json
import random
import time
from itertools import count

import pytest

from cleancross.errors import StoreUnavailable
from cleancross.judging.files import check_files
from cleancross.model.times import DAY
from cleancross.settings import Settings
from cleancross.store import Store, finding_queries
from cleancross.store.retention import expire_quotes
from tests.store.tangled_days import tangled_days
from tests.support.events import (
    CALL,
    ELEVEN,
    book,
    clean_rfc,
    cross,
    futures,
    order,
    quiet_market,
)
from tests.support.stores import modern_server, new_database, opened, url_of

pytestmark = pytest.mark.slow

VIEWS = ("nbbo", "book", "current_events", "current_findings", "alert_revisions")
VIEWS += ("current_rejects", "reconciliation", "current_order_passes", "feed_seconds")


@pytest.fixture
def store(tmp_path):
    """Held open, since starting the engine for each command is slow."""
    with opened(tmp_path / "cleancross-data") as held:
        yield held


def load(store, *paths, **policy):
    with check_files(paths, Settings({"policy": policy}), store=store) as checked:
        return " ".join(checked.notes)


def contents(store):
    return {view: sorted(map(repr, store.query(f"SELECT * FROM {view}"))) for view in VIEWS}


def stored(store):
    rows = store.query("SELECT subject, check, outcome FROM current_findings")
    return {(row["subject"], row["check"]): row["outcome"] for row in rows}


def alerts(store):
    rows = store.query("SELECT status, checks FROM alert_revisions ORDER BY subject, revision")
    return [(row["status"], *row["checks"]) for row in rows]


def test_findings_prints_what_check_did_and_a_second_load_changes_nothing(
    run, write, store, monkeypatch
):
    monkeypatch.setattr(finding_queries, "_A_PAGE", 100)
    write("a.jsonl", [*tangled_days(1), b"{broken"])
    checked = run("check", ".", "--format", "jsonl", exits=3)
    found = run("findings", "--format", "jsonl")
    assert found.stdout == checked.stdout
    assert found.stderr == "Rejected records that were never judged: 1. See `cleancross rejects`.\n"
    before = contents(store)
    assert all(before.values())
    again = run("check", ".", "--format", "jsonl", exits=3)
    assert again.stdout == checked.stdout and "already holds these files" in again.stderr
    load(store, write("renamed.jsonl", [*tangled_days(1), b"{broken"]))
    assert contents(store) == before
    (counts,) = store.query("SELECT * FROM reconciliation")
    assert counts["reconciles"] and counts["read"] == len(tangled_days(1)) + 1


def test_later_files_revise_and_withdraw_stored_alerts(write):
    with modern_server() as server, opened(url_of(server, new_database())) as store:
        load(store, write("a.jsonl", [*quiet_market(), cross(call="51.50")]))
        note = load(store, write("b.jsonl", [futures()]))
        assert "stored subjects revised: 1; alerts: 1 revised" in note
        assert stored(store)["F1", "futures_orphan"] == "pass"
        load(store, write("c.jsonl", [cross(call="51.50", status="busted", revision=1)]))
        assert stored(store) == {("F1", "futures_orphan"): "fail"}
        assert alerts(store) == [
            ("raised", "futures_orphan"),
            ("raised", "futures_present", "nbbo"),
            ("revised", "nbbo"),
            ("withdrawn",),
        ]


def test_a_store_holds_the_findings_of_all_its_files_however_they_were_split(write, store):
    events = tangled_days(1)
    random.Random(1).shuffle(events)
    parts = {}
    for number, event in enumerate(events):
        day = (event["ts"] - ELEVEN) // DAY
        parts.setdefault(f"{day}-{number % 2 * (day == 1)}.jsonl", []).append(event)
    names = [write(name, part) for name, part in parts.items()]
    for name in names:
        load(store, name)
    with check_files(names, Settings()) as together:
        lines = finding_queries.finding_lines(store, finding_queries.FindingFilter())
        assert list(map(json.loads, lines)) == list(map(json.loads, together.results.json_lines()))
        passes = finding_queries.order_passes(store, finding_queries.FindingFilter())
        assert passes == together.order_passes
        failing = {f.key for f in together.results.findings() if f.outcome == "fail"}
    assert (
        set(store.column("SELECT alert_id FROM current_alerts WHERE status != 'withdrawn'"))
        == failing
    )


def test_a_load_that_is_interrupted_at_any_write_can_be_repeated(write, tmp_path, monkeypatch):
    write("a.jsonl", [*quiet_market(), cross(call="51.50"), futures(), order(9), b"{broken"])
    insert, left = Store.insert, [0]

    def failing(self, table, columns):
        left[0] -= 1
        if left[0] == 0:
            raise StoreUnavailable("the line went dead")
        insert(self, table, columns)

    monkeypatch.setattr(Store, "insert", failing)
    with opened(tmp_path / "store") as store:
        tables = store.column(
            "SELECT name FROM system.tables WHERE database = currentDatabase() "
            "AND engine != 'View' AND name != 'migrations'"
        )
        load(store, "a.jsonl")
        expected = ({view: len(rows) for view, rows in contents(store).items()}, stored(store))
        for writes in count(1):
            for table in tables:
                store.query(f"TRUNCATE TABLE {table}")
            left[0] = writes
            try:
                load(store, "a.jsonl")
                break
            except StoreUnavailable:
                assert (
                    writes == 1 or "a.jsonl did not finish" in finding_queries.blind_spots(store)[0]
                )
                load(store, "a.jsonl")
            assert (
                {view: len(rows) for view, rows in contents(store).items()},
                stored(store),
            ) == expected
            assert store.column("SELECT count FROM current_order_passes") == [1]
    assert writes > 8


def test_the_same_files_under_another_policy_are_judged_again(write, store):
    write("a.jsonl", [*quiet_market(), cross(), futures(100)])
    load(store, "a.jsonl")
    load(store, "a.jsonl", futures_window_seconds=100)
    assert alerts(store) == [("raised", "futures_timing"), ("withdrawn",)]
    assert store.column("SELECT count() FROM events") == [3]


def test_a_record_that_contradicts_the_store_is_rejected_there(write, store):
    load(store, write("a.jsonl", clean_rfc()))
    note = load(store, write("b.jsonl", [cross(call="51.50")]))
    assert "contradict the store's: 1" in note and "b.jsonl:1" in note
    assert store.column("SELECT source FROM current_rejects") == ["b.jsonl"]
    assert stored(store)["X1", "nbbo"] == "pass"


def test_findings_outlive_their_quotes(write, store):
    market = [*quiet_market(), book(bid="50.50", bid_customer_size=5)]
    write("quotes.jsonl", market)
    write("crosses.jsonl", [cross(), cross(1, "X2", "50.75", link_id="L2")])
    load(store, "quotes.jsonl", "crosses.jsonl")
    before = store.query("SELECT body FROM current_findings WHERE check = 'priority_customer'")
    expire_quotes(store._backend, time.time_ns(), time.time_ns())
    assert store.column("SELECT count() FROM quotes") == [0]

    later = [futures(), cross(1, "X2", "52.00", link_id="L2", revision=1)]
    assert "2021-01-06 have expired" in load(store, write("later.jsonl", later))
    found = stored(store)
    assert (found["X1", "nbbo"], found["X1", "priority_customer"]) == ("pass", "fail")
    assert found["X1", "futures_present"] == "pass"
    assert found["X2", "nbbo"] == "undetermined"
    assert any(row in before for row in store.query("SELECT body FROM current_findings"))

    assert "expired" not in load(store, "quotes.jsonl")
    assert stored(store)["X2", "nbbo"] == "fail"


def test_findings_filters(run, write, store):
    events = [*quiet_market(), cross(call="51.50"), futures(), order(ELEVEN + DAY, "O9", "50.51")]
    load(store, write("a.jsonl", events))

    def failing(*filters):
        found = run("findings", "--format", "jsonl", "--outcome", "fail", *filters).json()
        return [finding["subject"] for finding in found]

    assert failing() == failing("--class", "spxw", "--venue", "cboe") == ["X1", "O9"]
    assert failing("--series", CALL.replace(" ", "")) == ["X1", "O9"]
    assert failing("--day", "2021-01-07") == failing("--subject-type", "order") == ["O9"]
    assert failing("--since", "2021-01-06T11:00:00.000000001") == ["O9"]
    assert failing("--until", "2021-01-06T16:00:00Z") == failing("--check", "nbbo") == ["X1"]
    assert failing("--firm", "brvo", "--firm", "NONE") == failing("--subject", "X1") == ["X1"]
    assert run("findings", "--firm", "' OR 1=1 --").stdout == "No finding matches.\n"
    assert "2 subjects in breach" in run("findings").stdout
    assert "combo (pass): " in run("findings", "--subject", "X1").stdout
    padded = run("findings", "--day", "2021-01-06").stdout
    assert run("findings", "--day", "2021-1-6").stdout == padded
    assert "Did you mean nbbo?" in run("findings", "--check", "nbo", exits=2).stderr
    assert "there is no store at other" in run("findings", "--store", "other", exits=2).stderr


def test_a_later_day_is_revised_under_the_policy_that_judged_it(write, store):
    tomorrow = [{**event, "ts": event["ts"] + DAY} for event in clean_rfc()]
    load(store, write("a.jsonl", tomorrow), futures_window_seconds=7)
    assert "together" not in load(store, write("b.jsonl", [order(ELEVEN + 9 * DAY)]))
    load(store, write("c.jsonl", [order(order_id="OLD", time_in_force="gtc")]))
    assert stored(store)["X1", "priority_customer"] == "fail"
    policies = store.column("SELECT DISTINCT policy FROM current_findings")
    assert [json.loads(policy)["futures_window_seconds"] for policy in policies] == [7]
