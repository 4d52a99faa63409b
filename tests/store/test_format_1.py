"""A store written in format 1 opens, is migrated, and can be read and judged again."""

from pathlib import Path

import pytest

from cleancross.judging.rerun import rejudge
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER
from cleancross.rules.rulebook import Rulebook
from cleancross.store import archive
from cleancross.store.embedded import Embedded
from cleancross.store.reject_queries import RejectFilter, stored_rejects
from tests.support.events import outcomes
from tests.support.stores import opened

DUMP = Path(__file__).with_name("format_1.sql")
SHAPE = """SELECT name, create_table_query FROM system.tables
WHERE database = currentDatabase() ORDER BY name"""


@pytest.fixture
def old_store(tmp_path):
    backend = Embedded(tmp_path / "old", "cleancross")
    for statement in DUMP.read_text(encoding="utf-8").splitlines()[1:]:
        backend.run(statement, in_database=False)
    backend.close()
    return tmp_path / "old"


def test_its_findings_alerts_rejects_and_events_are_still_read(old_store):
    with opened(old_store) as store:
        (cross,) = archive.stored_subjects(store, "SPX", 0, FOREVER).values()
        stored = outcomes(cross.findings)
        assert stored == {("X1", "nbbo"): "fail", ("X1", "futures_present"): "pass"}
        assert (cross.alert.status, cross.alert.checks) == ("raised", ("nbbo",))
        assert [r.reject.raw for r in stored_rejects(store, RejectFilter())] == [b"{broken"]
        assert store.column("SELECT read FROM reconciliation") == [7]
        with rejudge(store, "SPX", 0, FOREVER, Policy(), Rulebook()) as again:
            assert stored.items() <= outcomes(again.findings()).items()


def test_once_migrated_it_has_the_tables_of_a_new_store(old_store, tmp_path):
    with opened(old_store) as store:
        migrated = store.query(SHAPE)
    with opened(tmp_path / "new") as store:
        assert migrated == store.query(SHAPE), "a released migration changed: add a new one instead"
