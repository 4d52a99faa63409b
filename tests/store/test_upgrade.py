"""A store that release 0.1 wrote opens whole, and a backup of a store is a store."""

import json
import shutil
import tarfile
from contextlib import closing
from pathlib import Path

import pytest
from click.testing import CliRunner

from cleancross.cli import main
from cleancross.judging.rerun import rejudge
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER
from cleancross.rules.rulebook import Rulebook
from cleancross.store import archive
from cleancross.store.opening import _backend
from cleancross.store.reject_queries import RejectFilter, stored_rejects
from cleancross.store.settings import StoreSettings
from tests.store.release_0_1 import make
from tests.support.events import futures, nbbo, order, outcomes
from tests.support.stores import opened

FIXTURES = Path(make.__file__).parent
SAID = json.loads((FIXTURES / "said.json").read_text())
SHAPE = """SELECT name, create_table_query FROM system.tables
WHERE database = currentDatabase() ORDER BY name"""


@pytest.fixture
def old_store(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with tarfile.open(FIXTURES / "store.tar.xz") as packed:
        packed.extractall(tmp_path, filter="data")
    with opened("store") as store:
        yield store


def run(*arguments, store="store"):
    done = CliRunner().invoke(main, [*arguments, "--store", store], catch_exceptions=False)
    assert done.exit_code != 2, done.output
    return done


def answer(question, store="store"):
    lines = run(*make.QUESTIONS[question], store=store).stdout.splitlines()
    return list(map(json.loads, lines))


def load(name, events):
    Path(name).write_text("\n".join(map(json.dumps, events)))
    run("check", name)


def test_it_says_all_that_it_said_before(old_store):
    for question, before in SAID.items():
        now = answer(question)
        assert (
            [{name: row[name] for name in old} for row, old in zip(now, before, strict=True)]
            == before
            != []
        )
    assert run("case", "verify").exit_code == 0
    assert old_store.column("SELECT count() FROM nbbo WHERE NOT sampled") == [2]
    assert old_store.column("SELECT read FROM reconciliation") == [len(make.EVENTS) + 1]
    assert old_store.column("SELECT sum(count) FROM current_order_passes") == [2]
    assert "PART" in old_store.column("SELECT id FROM events WHERE may_rest")


@pytest.mark.slow
def test_a_later_file_revises_only_what_it_touches(old_store):
    revisions = old_store.query("SELECT * FROM alert_revisions ORDER BY alert_id")
    load("unrelated.jsonl", [nbbo(30, "SPXW  210115C04000000"), order(31, "NEW", "1.00")])
    assert answer("findings") == SAID["findings"]
    assert old_store.query("SELECT * FROM alert_revisions ORDER BY alert_id") == revisions
    assert old_store.column("SELECT sum(count) FROM current_order_passes") == [3]

    load("hedge.jsonl", [futures(22, "F3", link_id="L3")])
    new = [finding for finding in answer("findings") if finding not in SAID["findings"]]
    assert {(f["subject"], f["rulebook"]) for f in new} == {("UNHEDGED", "2"), ("F3", "2")}
    statuses = "SELECT status FROM alert_revisions WHERE subject = 'UNHEDGED' ORDER BY revision"
    assert old_store.column(statuses) == ["raised", "withdrawn"]


def test_giving_its_files_again_judges_them_by_todays_rulebook(old_store):
    Path("day.jsonl").write_text("\n".join([*map(json.dumps, make.EVENTS), "{broken"]))
    run("check", "day.jsonl")
    found = {(f["subject"], f["check"]): f for f in answer("findings")}
    assert found["THROUGH", "priority_customer"]["outcome"] == "fail"
    assert {finding["rulebook"] for finding in found.values()} == {"2"}
    assert old_store.column("SELECT read FROM reconciliation") == [len(make.EVENTS) + 1]


def test_once_migrated_it_has_the_tables_of_a_new_store(old_store):
    with opened("store", database="fresh") as new:
        fresh = str(new.query(SHAPE)).replace("fresh.", "cleancross.")
    assert str(old_store.query(SHAPE)) == fresh, "a released migration changed: add a new one"


def test_a_copy_of_the_folder_is_a_backup(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    load("day.jsonl", make.EVENTS)
    before = answer("findings")
    shutil.copytree("store", "backup", symlinks=True)
    shutil.rmtree("store")
    assert answer("findings", "backup") == before != []


def test_a_store_with_only_the_first_migration_is_migrated_with_its_rows(location):
    with closing(_backend(location, StoreSettings(), create=True)) as backend:
        for statement in (FIXTURES / "first_migration.sql").read_text().splitlines()[1:]:
            named = statement.replace("cleancross.", f"{backend.database}.")
            backend.run(
                named.replace("DATABASE cleancross", f"DATABASE {backend.database}"),
                in_database=False,
            )
    with opened(location) as store:
        (cross,) = archive.stored_subjects(store, "SPX", 0, FOREVER).values()
        stored = outcomes(cross.findings)
        assert stored == {("X1", "nbbo"): "fail", ("X1", "futures_present"): "pass"}
        assert (cross.alert.status, cross.alert.checks) == ("raised", ("nbbo",))
        assert [r.reject.raw for r in stored_rejects(store, RejectFilter())] == [b"{broken"]
        with rejudge(store, "SPX", 0, FOREVER, Policy(), Rulebook()) as again:
            assert stored.items() <= outcomes(again.findings()).items()
