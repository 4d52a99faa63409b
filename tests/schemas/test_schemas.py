import json

import msgspec
import pytest
from jsonschema import Draft202012Validator

from cleancross.engine.subject_state import revise
from cleancross.judging.batch import judge
from cleancross.live.kafka.topics import INPUTS, OUTPUTS
from cleancross.model.changes import Rejudged
from cleancross.model.events import topic_of
from cleancross.model.findings import Subject, subject_fields
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from cleancross.simulator import TINY, simulate
from cleancross.store.migrate import Migration
from schemas.generate import FOLDER, files
from tests.support.events import (
    CALL,
    ELEVEN,
    PUT,
    batch_of,
    book,
    cross,
    futures,
    heartbeat,
    nbbo,
    order,
)
from tests.support.stores import opened

LEGS = [{"series": CALL, "side": "buy"}, {"series": PUT, "side": "sell"}]


def validator(topic):
    schema = json.loads((FOLDER / "topics" / f"{topic}.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def test_the_files_are_what_the_generator_writes():
    found = [*FOLDER.glob("*.sql"), *FOLDER.glob("topics/*"), *FOLDER.glob("avro/*")]
    written = {path.relative_to(FOLDER).as_posix(): path.read_text("utf-8") for path in found}
    assert written == files(), "run `python -m schemas.generate`"


def test_every_public_topic_has_a_schema():
    assert {path.stem for path in FOLDER.glob("topics/*")} == {*INPUTS, *OUTPUTS}


def test_a_simulated_day_and_its_findings_fit_the_schemas():
    validators = {topic: validator(topic) for topic in (*INPUTS, "findings", "alerts")}
    batches = list(simulate(**TINY).batches())
    messages = []
    for batch in batches:
        quotes = [event for part in batch.quotes for event in part.take(slice(20)).events()]
        events = [record.event for record in batch.records] + quotes
        messages += [(topic_of(event), event.to_json()) for event in events]
    with judge(batches, Policy(), Rulebook()) as results:
        for findings in results.subjects():
            subject = Subject(**subject_fields(findings[0]))
            changes = revise(Rejudged(subject, findings, (), None), ELEVEN)
            messages += [("findings", msgspec.json.encode(f)) for f in changes.findings[:2]]
            messages += [("alerts", msgspec.json.encode(alert)) for alert in changes.alerts]
    for topic, message in messages:
        validators[topic].validate(json.loads(message))
    assert {topic for topic, _ in messages} == set(validators)


@pytest.mark.parametrize(
    ("topic", "event", "valid"),
    [
        ("nbbo", nbbo(bid=None, ask=51.25, unknown_field=1), True),
        ("nbbo", nbbo(ts="2021-01-06T11:00:00.123456789-05:00"), True),
        ("nbbo", nbbo(bid_size=-1), False),
        ("nbbo", {k: v for k, v in nbbo().items() if k != "type"}, False),
        ("book", book(venue=""), False),
        ("orders", heartbeat(), True),
        ("orders", order(legs=LEGS), True),
        ("orders", order(legs=LEGS, series=CALL), False),
        ("orders", order(legs=LEGS[:1]), False),
        ("orders", order(side=None), False),
        ("orders", order(capacity="Z"), False),
        ("orders", cross(), True),
        ("orders", cross(quantity=0), False),
        ("orders", cross(kind="swap"), False),
        ("futures", futures(), True),
        ("futures", futures(quantity=0), False),
    ],
)
def test_schema_and_reader_agree(topic, event, valid):
    assert validator(topic).is_valid(event) == (batch_of([event]).rejects == []) == valid


def test_the_ddl_file_builds_the_same_store_as_the_migrations(tmp_path):
    tables = "SELECT name, create_table_query FROM system.tables WHERE database = currentDatabase()"
    with opened(tmp_path / "store") as store:
        migrated = store.query(f"{tables} ORDER BY name")
        for table in migrated:
            store.query(f"DROP TABLE {table['name']}")
        for statement in Migration(0, "", (FOLDER / "clickhouse.sql").read_text()).statements:
            store.query(statement)
        assert store.query(f"{tables} ORDER BY name") == migrated != []
