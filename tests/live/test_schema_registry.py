"""Framed Avro and JSON, against a real registry."""

import json
import os
import random
import signal
from contextlib import contextmanager
from datetime import UTC, datetime
from decimal import Decimal

import pytest
from confluent_kafka.schema_registry import Schema, SchemaReference, SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroSerializer
from confluent_kafka.serialization import MessageField, SerializationContext

from cleancross.errors import SettingsError
from cleancross.live.kafka.schema_registry import (
    RegistrySettings,
    RegistryUnavailable,
    SchemaRegistry,
    read_framed,
)
from cleancross.model.json_batches import JsonReader
from cleancross.model.records import Place
from cleancross.model.times import parse_time
from cleancross.settings import Settings
from cleancross.simulator import TINY, simulate
from schemas.generate import FOLDER
from tests.support.events import CALL, ELEVEN, batch_of, cross, futures, nbbo, quiet_market
from tests.support.pipeline import class_of, events_of
from tests.support.polling import wait_until
from tests.support.workbench import topic_for

CONTEXT = SerializationContext("topic", MessageField.VALUE)
JSON_SCHEMA = {"$schema": "https://json-schema.org/draft/2020-12/schema", "type": "object"}


class Producer:
    """Frames events as a firm's producer would, with the schemas that we publish."""

    def __init__(self, url):
        self.client, self._serializers = SchemaRegistryClient({"url": url}), {}

    def serializer(self, schema, subject):
        conf = {"subject.name.strategy": lambda *_: subject}
        serialize = AvroSerializer(self.client, schema, conf=conf)
        return lambda fields: serialize(fields, CONTEXT)

    def avro(self, event):
        kind = event["type"]
        if kind not in self._serializers:
            schema = (FOLDER / "avro" / f"{kind}.avsc").read_text()
            self._serializers[kind] = self.serializer(schema, kind)
        times = {name: parse_time(event[name]) for name in ("ts", "reported_at") if name in event}
        return self._serializers[kind](event | times)

    def json(self, text, **schema):
        number = self.client.register_schema(
            "json", Schema(json.dumps(JSON_SCHEMA | schema), "JSON")
        )
        return b"\0" + number.to_bytes(4) + text

    def own_quote(self, name, ts, price):
        kinds = {"type": "string", "ts": ts, "series": "string", "bid": price, "ask": price}
        fields = [{"name": field, "type": kind} for field, kind in kinds.items()]
        return self.serializer(json.dumps({"type": "record", "name": name, "fields": fields}), name)


@pytest.fixture(scope="module")
def producer(registry_server):
    return Producer(registry_server.url)


@pytest.fixture
def registry(registry_server):
    return SchemaRegistry(RegistrySettings(url=registry_server.url, timeout_seconds=60))


def read(registry, raws):
    def place_at(offset):
        return Place("topic", offset, 0)

    def read_json(texts, offsets):
        return JsonReader().read(texts, lambda index: place_at(offsets[index]))

    return read_framed(registry, raws, range(len(raws)), place_at, read_json)


def events_in(batch):
    quotes = [event for part in batch.quotes for event in part.events()]
    return quotes + [record.event for record in batch.records]


@contextmanager
def frozen(server):
    os.kill(server.runner.pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(server.runner.pid, signal.SIGCONT)


def test_every_event_of_a_day_reads_the_same_as_avro(registry, producer):
    day = events_of(simulate(**TINY))
    batch = read(registry, [producer.avro(event) for event in day])
    assert (batch.read, batch.rejects) == (len(day), [])
    assert events_in(batch) == events_in(batch_of(day))


def test_framed_json_keeps_its_text_and_fetches_no_reference(registry, producer):
    text = json.dumps(futures(price=3720.25)).encode()
    raw = producer.json(text, properties={"price": {"$ref": "price.json"}})
    [record] = read(registry, [raw]).records
    assert (record.body, record.raw, record.event.price) == (text, raw, 37_202_500)


def test_a_firms_own_schema_may_use_logical_types(registry, producer):
    decimal = {"type": "bytes", "logicalType": "decimal", "precision": 12, "scale": 4}
    frame = producer.own_quote(
        "Logical", {"type": "long", "logicalType": "timestamp-micros"}, decimal
    )
    moment = datetime(2021, 1, 6, 16, 0, 0, 123456, UTC)
    fields = {"type": "nbbo", "series": CALL, "bid": Decimal("50.05"), "ask": Decimal("51")}
    [quote] = events_in(read(registry, [frame(fields | {"ts": moment})]))
    assert (quote.ts, quote.bid, quote.ask) == (ELEVEN + 123_456_000, 500_500, 510_000)


def test_a_price_that_is_not_a_number_is_refused_and_not_taken_for_no_bid(registry, producer):
    raw = producer.own_quote("Doubles", "long", "double")(nbbo(bid=float("nan"), ask=51.0))
    [reject] = read(registry, [raw]).rejects
    assert "bid" in reject.reason and reject.raw == raw


def test_a_schema_may_refer_to_another(registry, producer):
    whole = json.loads((FOLDER / "avro" / "cross.avsc").read_text())
    [origin] = [field for field in whole["fields"] if field["name"] == "origin"]
    producer.client.register_schema("party", Schema(json.dumps(origin["type"]), "AVRO"))
    origin["type"] = "cleancross.Party"
    schema = Schema(json.dumps(whole), "AVRO", [SchemaReference("cleancross.Party", "party", 1)])
    raw = producer.serializer(schema, "referring")(cross())
    assert events_in(read(registry, [raw])) == events_in(batch_of([cross()]))


def test_each_bad_message_is_rejected_alone_with_its_own_bytes(registry, producer):
    good = producer.avro(futures())
    bad = {
        b"\0" + (987_654).to_bytes(4) + good[5:]: "has no schema 987654",
        b"\0\xff\xff\xff\xff" + good[5:]: "has no schema 4294967295",
        good[:-9]: "does not fit schema",
        producer.avro(futures(quantity=0)): "quantity",
        producer.json(b"{"): "not JSON",
    }
    batch = read(registry, [good, *bad, good])
    assert (batch.read, [record.place.position for record in batch.records]) == (7, [0, 6])
    assert [reject.raw for reject in batch.rejects] == list(bad)
    for reject in batch.rejects:
        assert bad[reject.raw] in reject.reason


def test_damaged_avro_is_always_accounted_for(registry, producer):
    dice, good = random.Random(1), producer.avro(cross())
    raws = [bytearray(good) for _ in range(500)]
    for raw in raws:
        raw[dice.randrange(5, len(raw))] = dice.randrange(256)
    batch = read(registry, list(map(bytes, raws)))
    assert batch.rejects and len(batch.records) + len(batch.rejects) == batch.read == 500


def test_a_wrong_address_is_an_outage_and_rejects_nothing(registry_server, producer):
    astray = SchemaRegistry(RegistrySettings(url=registry_server.url + "/elsewhere"))
    with pytest.raises(RegistryUnavailable, match="elsewhere"):
        read(astray, [producer.avro(futures())])
    with pytest.raises(RegistryUnavailable):
        astray.probe()


def test_an_outage_holds_up_only_schemas_not_seen_before(registry_server, producer):
    known, new = producer.avro(futures()), producer.avro(cross())
    registry = SchemaRegistry(RegistrySettings(url=registry_server.url, timeout_seconds=2))
    read(registry, [known])
    with frozen(registry_server):
        assert len(read(registry, [known]).records) == 1
        with pytest.raises(RegistryUnavailable, match="timed out"):
            read(registry, [new])


def test_without_a_registry_the_reject_names_the_setting():
    [reject] = read(None, [b"\0\0\0\0\1abc"]).rejects
    assert "[registry] has no url" in reject.reason


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ({"url": "http://me:secret@127.0.0.1"}, "address alone"),
        ({"url": "127.0.0.1:8081"}, "expected http"),
        ({"url": "http://127.0.0.1", "password": "secret"}, "go together"),
        ({"url": "https://127.0.0.1", "ca_file": "missing.pem"}, "ca_file"),
    ],
)
def test_bad_settings_are_named_and_show_no_secret(table, says):
    with pytest.raises(SettingsError, match=says) as raised:
        Settings({"registry": table}).section("registry", RegistrySettings)
    assert "secret" not in str(raised.value)


def send_as_avro(pipeline, producer, events):
    groups = {}
    for event in events:
        groups.setdefault((topic_for(event), class_of(event)), []).append(producer.avro(event))
    for (topic, key), raws in groups.items():
        pipeline.send_raw(topic, raws, garbage=False, key=key)
    pipeline.sent += events


def test_a_day_sent_as_avro_gives_the_findings_of_json(pipeline, registry_server, producer):
    send_as_avro(pipeline, producer, events_of(simulate(**TINY)))
    pipeline.start("--until-idle", CLEANCROSS_REGISTRY_URL=registry_server.url).finish()
    pipeline.assert_as_check()


def test_the_sequencer_waits_for_the_registry_with_an_alert(pipeline, registry_server, producer):
    pipeline.send([cross(call="51.40"), futures()])
    send_as_avro(pipeline, producer, quiet_market())
    with frozen(registry_server):
        worker = pipeline.start("--until-idle", CLEANCROSS_REGISTRY_URL=registry_server.url)
        wait_until(lambda: "registry_unavailable" in pipeline.conditions(), "the health alert")
        assert pipeline.messages("findings") == [] and worker.process.poll() is None
    worker.finish()
    pipeline.assert_as_check()
