"""A write that returns is on disk, and one record that cannot be stored stops no other."""

import contextlib
import json
import resource
import shutil
from types import SimpleNamespace

import pytest
from msgspec.structs import replace

from cleancross.errors import REJECTED, StoreUnavailable
from cleancross.judging.files import check_files
from cleancross.model.changes import Changes
from cleancross.model.records import Batch, Tally
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import embedded as embedded_module
from cleancross.store.quote_rows import QuoteRows
from cleancross.store.reject_queries import RejectFilter, stored_rejects
from tests.store.test_contract import FINDING, current
from tests.support.events import batch_of, cross, nbbo, order, orders_batch, quiet_market
from tests.support.order_flow import disorderly_flow
from tests.support.polling import wait_until
from tests.support.stores import archive_events, opened


@contextlib.contextmanager
def files_limited_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def ids(store):
    return store.column("SELECT id FROM events ORDER BY id")


# With 0 the rows do not reach ClickHouse. With 400 they do, and it truncates a file of the part.
@pytest.mark.parametrize("size", [0, 400])
def test_a_write_that_fails_is_an_outage_and_leaves_no_damage(tmp_path, size):
    with opened(tmp_path / "store") as store:
        archive_events(store, [order(0, "BEFORE")])
        row = {"id": "DURING", "arrival": 7}
        with pytest.raises(StoreUnavailable, match="cannot be written"), files_limited_to(size):
            store.insert_rows("events", [row])
        assert ids(store) == ["BEFORE"]
        store.insert_rows("events", [row])
    with opened(tmp_path / "store") as store:
        assert ids(store) == ["BEFORE", "DURING"]


@pytest.mark.parametrize("noticed", ["while idle", "on opening"])
@pytest.mark.slow
def test_a_merge_that_was_badly_written_is_undone(tmp_path, monkeypatch, noticed):
    monkeypatch.setattr(embedded_module, "_WATCH_EVERY", 0.05 if noticed == "while idle" else 600)
    with opened(tmp_path / "store") as store:
        lifetime = "SELECT value FROM system.merge_tree_settings WHERE name = 'old_parts_lifetime'"
        assert store.column(lifetime) == ["120"]
        for number in range(3):
            archive_events(store, [order(number, f"O{number}")], number)
        backend = store._backend
        with files_limited_to(0):
            with backend._repairing:
                backend._execute("OPTIMIZE TABLE events FINAL")  # as a background merge would
            if noticed == "while idle":
                wait_until(lambda: backend._merges_stopped, "the repair")
                assert ids(store) == ["O0", "O1", "O2"]
    with opened(tmp_path / "store") as store:
        archive_events(store, [order(3, "O3")], 3)
        store.query("OPTIMIZE TABLE events FINAL")
        assert ids(store) == ["O0", "O1", "O2", "O3"]


def test_a_disk_that_is_nearly_full_takes_no_write_and_can_be_read(embedded, monkeypatch):
    archive_events(embedded, [order(0, "BEFORE")])
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=2**20))
    for write in (
        lambda: archive_events(embedded, [nbbo()]),
        lambda: embedded.query("ALTER TABLE events ADD COLUMN more Int8"),
    ):
        with pytest.raises(StoreUnavailable, match="No space left"):
            write()
    assert ids(embedded) == ["BEFORE"]


def test_an_insert_that_clickhouse_cannot_finish_is_reported(store):
    store.query(
        f"ALTER TABLE events MODIFY SETTING min_free_disk_bytes_to_perform_insert = {2**60}"
    )
    with pytest.raises(StoreUnavailable):
        archive_events(store, [order()])


def test_an_insert_is_synced_to_the_disk(embedded):
    syncs = "SELECT sum(value) FROM system.events WHERE event = 'FileSync'"
    for write in (
        lambda: archive_events(embedded, [nbbo()]),
        lambda: embedded.write_changes(Changes([FINDING]), 1, "test"),
    ):
        before = embedded.column(syncs)
        write()
        assert embedded.column(syncs) > before


def test_a_record_that_cannot_be_stored_is_set_aside_alone_and_counted_once(store):
    store.query("ALTER TABLE events ADD CONSTRAINT odd CHECK id != 'O2'")
    batch = batch_of([*(order(number, f"O{number}") for number in range(6)), nbbo()])
    batch.records[4].event = replace(batch.records[4].event, ts=2**70)
    source = batch.records[0].place.source
    store.write_changes(Changes(tallies={source: Tally(read=7, accepted=7)}), 1, "test")
    for _ in range(2):
        set_aside = [reject for _, reject in store.write_batch(batch, 10, Rulebook())]
    assert [(r.raw, r.set_aside) for r in set_aside] == [
        (batch.records[number].body, True) for number in (2, 4)
    ]
    assert [each.reject for each in stored_rejects(store, RejectFilter())] == set_aside
    assert store.column("SELECT id FROM current_events ORDER BY id") == ["O0", "O1", "O3", "O5"]
    assert store.column("SELECT sum(events) FROM feed_seconds") == [5]
    assert store.query("SELECT accepted, rejected FROM reconciliation") == [
        {"accepted": 5, "rejected": 2}
    ]


def test_a_finding_that_cannot_be_stored_is_undetermined(store):
    odd = replace(FINDING, key="k2", outcome="pass", evidence={"text": "\ud800"})
    (reject,) = store.write_changes(Changes([FINDING, odd]), 1, "test")
    assert [(f.key, f.outcome) for f in current(store)] == [("k1", "fail"), ("k2", "undetermined")]
    assert current(store)[1].reason == reject.reason and reject.set_aside


@pytest.mark.parametrize("odd", [order(1, "ODD"), cross(1, "ODD", link_id="L2")])
@pytest.mark.parametrize("held", [[], [order(-5, "EARLIER")]])
def test_check_reports_a_record_that_it_could_not_store(embedded, tmp_path, odd, held):
    embedded.write_batch(batch_of(held), 1, Rulebook())
    embedded.query("ALTER TABLE events ADD CONSTRAINT odd CHECK id != 'ODD'")
    path = tmp_path / "day.jsonl"
    path.write_text("\n".join(map(json.dumps, [*quiet_market(), odd, cross()])))
    with check_files([path], Settings(), store=embedded) as checked:
        assert checked.exit_code == REJECTED
        (reject,) = checked.results.rejects()
        assert b'"ODD"' in reject.raw and "storing it" in reject.reason
        assert checked.files[0].tally.rejected == 1 and checked.files[0].tally.reconciles
        for found in (checked.results.findings(), current(embedded)):
            assert {f.outcome for f in found if f.subject == "ODD"} == {"undetermined"}
    assert embedded.query("SELECT rejected, reconciles FROM reconciliation") == [
        {"rejected": 1, "reconciles": True}
    ]


@pytest.mark.slow
def test_many_small_writes_leave_few_parts_and_an_old_day_one(store):
    parts = "SELECT count() FROM system.parts WHERE database = currentDatabase() AND active"
    parts += " AND table = 'quotes'"
    for number in range(70):
        store.insert("quotes", QuoteRows([(batch_of([nbbo(number)]), number)]).columns)
    wait_until(lambda: store.column(parts)[0] <= 32, "merges")
    store.query("ALTER TABLE quotes MODIFY SETTING min_age_to_force_merge_seconds = 1")
    wait_until(lambda: store.column(parts) == [1], "the merge of an old day")
    assert store.column("SELECT count() FROM nbbo") == [70]


def test_quotes_of_many_roots_and_batches_keep_their_series_and_classes(store):
    names = [f"{root:<6}210115C03700000" for root in ("SPXW", "SPX", "SPY", "4SPX", "GOOGL1")]
    batches = [batch_of([nbbo(n, name) for name in names[n:]]) for n in range(3)]
    store.write_batches([(batch, n * 10) for n, batch in enumerate(batches)], Rulebook())
    rows = store.query("SELECT series, class, count() FROM nbbo GROUP BY ALL")
    assert {tuple(row.values()) for row in rows} == set(
        zip(names, ("SPX", "SPX", "SPY", "SPX", "GOOGL"), (1, 2, 3, 3, 3), strict=True)
    )


def test_orders_in_columns_are_stored_as_their_records_are(tmp_path):
    in_columns = orders_batch(disorderly_flow(0)[:600])
    (orders,) = in_columns.orders
    records = [*in_columns.records, *(orders[row] for row in range(len(orders)))]
    stored = []
    for batch in (in_columns, Batch(records, in_columns.quotes)):
        with opened(tmp_path / "store", database=f"form_{len(stored)}") as store:
            assert store.write_batch(batch, 1, Rulebook()) == []
            tables = ("* FROM events", "* FROM quotes", "* EXCEPT stored_at FROM feed_activity")
            stored.append([store.query(f"SELECT {each} ORDER BY arrival") for each in tables])
    assert stored[0] == stored[1] and len(stored[0][0]) == len(records) > 500


def test_an_order_in_columns_that_cannot_be_stored_is_set_aside_alone(embedded):
    embedded.query("ALTER TABLE events ADD CONSTRAINT odd CHECK id != 'O7'")
    batch = orders_batch([*quiet_market(), *(order(n, f"O{n}") for n in range(10))])
    ((record, reject),) = embedded.write_batch(batch, 1, Rulebook())
    assert (record.event.order_id, reject.place.position, reject.set_aside) == ("O7", 10, True)
    assert ids(embedded) == ["", *(f"O{n}" for n in range(10) if n != 7)]
