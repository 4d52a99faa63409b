"""`cleancross rejects`: list, export, mend and send again."""

import base64
import csv
import io
import json
import time
import uuid
from pathlib import Path

import pytest
from confluent_kafka import OFFSET_BEGINNING, Consumer, TopicPartition

from cleancross.model.changes import Changes
from cleancross.model.records import Tally
from tests.support.events import cross, futures, quiet_market
from tests.support.polling import wait_until
from tests.support.stores import archive_events, opened

BINARY = b'=1+1 \xff\x1b[2J{"type"'


@pytest.fixture(autouse=True)
def rejected(in_an_empty_folder, run, write, tmp_path):
    with opened(tmp_path / "cleancross-data"):
        events = [*quiet_market(), cross(), futures(quantity="many"), BINARY]
        run("check", write("a.jsonl", events), exits=3)
        yield


def mend(run):
    run("rejects", "export", "mend.jsonl")
    path = Path("mend.jsonl")
    path.write_text(path.read_text().replace('"quantity": "many"', '"quantity": 200'))


def test_each_reject_is_listed_with_its_place_reason_and_exact_bytes(run):
    table = run("rejects").stdout
    assert "a.jsonl:5: quantity: " in table and r"=1+1 \xff\x1b[2J" in table
    first, second = run("rejects", "--format", "jsonl").json()
    assert json.loads(first["raw"]) == futures(quantity="many") and first["position"] == 5
    assert base64.b64decode(second["raw_base64"]) == BINARY
    rows = list(csv.DictReader(io.StringIO(run("rejects", "list", "--format", "csv").stdout)))
    assert rows[1]["raw"].startswith("'=1+1")
    assert run("rejects", "--reason", "QUANTITY", "--format", "jsonl").json() == [first]
    assert run("rejects", "--source", "b.jsonl").stdout == "No rejected record matches.\n"


def test_an_export_never_overwrites_mending(run):
    mend(run)
    assert "mend.jsonl exists" in run("rejects", "export", "mend.jsonl", exits=2).stderr
    assert '"quantity": 200' in Path("mend.jsonl").read_text()


def test_mended_records_can_be_judged_into_the_store(run):
    mend(run)
    with Path("mend.jsonl").open("a") as file:
        file.write(
            "{half a line\n" + json.dumps({"format": 1, "reject_id": "?", "record": cross()})
        )
    sent = run("rejects", "resend", "mend.jsonl", "--into-store", exits=3)
    assert sent.stdout == "read 4 = sent 1 + sent before 0 + not sent 3\n"
    for problem in ("2: still cannot be read", "3: not a line of", "4: the store has no reject"):
        assert f"mend.jsonl:{problem}" in sent.stderr
    assert run("findings", "--outcome", "fail", "--format", "jsonl").json() == []
    assert [row["position"] for row in run("rejects", "--format", "jsonl").json()] == [6]
    assert "(sent again)" in run("rejects", "--all").stdout
    again = run("rejects", "resend", "mend.jsonl", "--into-store", exits=3)
    assert "sent 0 + sent before 1" in again.stdout


def test_a_record_of_a_pipelines_day_is_not_marked_as_sent_into_the_store(run):
    mend(run)
    with opened("cleancross-data") as store:
        archive_events(store, quiet_market(), time.time_ns() + 10**12)
        store.write_changes(Changes(tallies={"nbbo": Tally(3, 3)}), 1, "cleancross.tape[0]")
    sent = run("rejects", "resend", "mend.jsonl", "--into-store", exits=3)
    assert "mend.jsonl:1: the live pipeline is judging that day: use --kafka" in sent.stderr
    assert len(run("rejects", "--format", "jsonl").json()) == 2


def test_mended_records_reach_their_topic_and_are_marked_only_then(run, kafka):
    mend(run)
    assert "give --kafka" in run("rejects", "resend", "mend.jsonl", exits=2).stderr
    assert len(run("rejects", "--format", "jsonl").json()) == 2
    prefix = f"{uuid.uuid4().hex}."
    run("rejects", "resend", "mend.jsonl", "--kafka", kafka.address, "--prefix", prefix, exits=3)
    assert len(run("rejects", "--format", "jsonl").json()) == 1
    consumer = Consumer({"bootstrap.servers": kafka.address, "group.id": prefix})
    try:
        topic = consumer.list_topics(f"{prefix}futures").topics[f"{prefix}futures"]
        consumer.assign(
            [TopicPartition(topic.topic, p, OFFSET_BEGINNING) for p in topic.partitions]
        )
        message = wait_until(lambda: consumer.poll(0.2), "the mended record")
    finally:
        consumer.close()
    assert (message.key(), json.loads(message.value())) == (b"SPX", futures())
