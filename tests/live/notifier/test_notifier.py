"""The notifier on real Kafka, with a real HTTP server."""

import contextlib
import json
import logging
import os
import subprocess
import sys
import threading
import time
import uuid

import msgspec
import pytest
import standardwebhooks
from confluent_kafka import TopicPartition
from prometheus_client import REGISTRY

from cleancross.errors import BrokerUnavailable
from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.connection import KafkaSettings
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.topics import ensure_topics
from cleancross.live.notifier.role import Notifier
from cleancross.live.notifier.webhook import WebhookSettings
from cleancross.live.settings import LiveSettings
from tests.support.events import cross, futures, quiet_market
from tests.support.polling import wait_until
from tests.support.webhooks import TOKEN, alert, health_alert

QUICK = {"first_retry_seconds": 0.01, "longest_retry_seconds": 0.05}


class Pipeline:
    def __init__(self, broker, receiver):
        prefix = f"{uuid.uuid4().hex}."
        self.kafka = KafkaSettings(servers=broker.address, prefix=prefix, session_timeout_seconds=3)
        self.cluster, self.receiver = Cluster(self.kafka), receiver
        ensure_topics(self.cluster, LiveSettings(partitions=2))

    def send(self, *alerts, partition=0):
        outbox = Outbox(self.kafka, lambda waited: waited > 60)
        for each in alerts:
            value = each if isinstance(each, bytes) else msgspec.json.encode(each)
            outbox.send("alerts", value, partition=partition)
        outbox.flush()

    @contextlib.contextmanager
    def notifier(self, **settings):
        webhook = WebhookSettings(**{"url": self.receiver.url, **QUICK, **settings})
        stop = threading.Event()
        thread = threading.Thread(target=Notifier(self.kafka, webhook).run, args=(stop,))
        thread.start()
        try:
            yield
        finally:
            stop.set()
            thread.join()

    def catch_up(self):
        slots = [("alerts", 0), ("alerts", 1)]

        def caught_up():
            with contextlib.suppress(BrokerUnavailable):  # a new broker is still loading groups
                done = self.cluster.committed("notifier", slots)
                ends = self.cluster.offsets(slots)
                return all(done.get(slot, (0,))[0] == end for slot, end in ends.items())

        wait_until(caught_up, "the notifier")

    def heard(self):
        trading = [data for data in self.receiver.accepted() if data["subject"] != "webhook"]
        return [f"{data['alert_id']}.{data['revision']}" for data in trading]

    def messages(self, topic, partitions=(0,)):
        ends = self.cluster.offsets((topic, number) for number in partitions)
        with contextlib.closing(self.cluster.reader("test")) as reader:
            return [
                message.value()
                for slot, end in ends.items()
                for message in self.cluster.read(reader, slot, 0, end)
            ]

    def health(self):
        alerts = map(json.loads, self.messages("alerts", (0, 1)))
        return [each for each in alerts if each["subject"] == "webhook"]


@pytest.fixture
def pipeline(kafka, receiver):
    return Pipeline(kafka, receiver)


def refusing(name, status):
    return lambda request: status if request.json["data"]["alert_id"] == name else 200


def test_the_filter_follows_an_alert_to_its_end_over_a_restart(pipeline):
    wanted = {"min_severity": "high", "advisory": False}
    with pipeline.notifier(**wanted):
        pipeline.send(alert("A"), alert("A"), alert("B", severity="low"), alert("C", advisory=True))
        pipeline.send(health_alert("H", severity="low"))
        pipeline.catch_up()
    assert pipeline.heard() == ["A.1", "H.1"]
    pipeline.send(
        alert("A"),
        alert("A", 2, "revised", "low"),
        alert("A", 3, "withdrawn", "low"),
        alert("A", 4, "raised", "low"),
        alert("B", 2, "revised", "high"),
        health_alert("I"),
    )
    with pipeline.notifier(**wanted, health=False):
        pipeline.catch_up()
    assert pipeline.heard() == ["A.1", "H.1", "A.2", "A.3", "B.2"]


@pytest.mark.logs_errors
def test_an_outage_is_waited_out_in_order_however_long(pipeline, receiver, caplog):
    receiver.reply = lambda request: 503 if len(receiver.requests) <= 6 else 200
    pipeline.send(*(alert("A", revision, "revised") for revision in (1, 2, 3)))
    # The outage's own health alert may land on the other partition, and be tried in between.
    with pipeline.notifier(attempts=2, health=False):
        pipeline.catch_up()
    assert pipeline.heard() == ["A.1", "A.2", "A.3"]
    assert len({request.headers["Idempotency-Key"] for request in receiver.requests[:7]}) == 1
    assert pipeline.messages("undelivered") == []
    assert "ERROR" in [record.levelname for record in caplog.records]


@pytest.mark.logs_errors
@pytest.mark.parametrize("health", [True, False])
def test_a_long_outage_is_a_health_alert_until_it_ends(pipeline, receiver, health):
    receiver.reply = lambda request: 503
    pipeline.send(alert("A"))
    with pipeline.notifier(attempts=2, health=health):
        wait_until(lambda: len(receiver.requests) >= 8, "more tries")
        [standing] = pipeline.health()
        assert (standing["condition"], standing["status"]) == ("webhook_unavailable", "raised")
        assert REGISTRY.get_sample_value("cleancross_webhook_blocked_seconds") > 0
    receiver.reply = lambda request: 200
    with pipeline.notifier(health=health):
        wait_until(lambda: len(pipeline.health()) == 2, "the health alert to end")
        pipeline.catch_up()
    _, ended = pipeline.health()
    assert (ended["alert_id"], ended["status"]) == (standing["alert_id"], "withdrawn")
    assert pipeline.heard() == ["A.1"]
    assert len(receiver.accepted()) == (3 if health else 1)


def test_retry_after_holds_back_every_partition(pipeline, receiver):
    times = []

    def reply(request):
        times.append(time.monotonic())
        return (429, {"Retry-After": "1"}, b"") if len(times) == 1 else 200

    receiver.reply = reply
    pipeline.send(alert("A"))
    pipeline.send(alert("B"), partition=1)
    with pipeline.notifier():
        pipeline.catch_up()
    assert sorted(pipeline.heard()) == ["A.1", "B.1"]
    assert times[1] - times[0] >= 1


@pytest.mark.logs_errors
@pytest.mark.parametrize(("status", "tries"), [(400, 1), (500, 3)])
def test_a_refused_alert_is_loud_kept_and_sent_after_a_restart(
    pipeline, receiver, caplog, status, tries
):
    receiver.reply = refusing("A", status)
    pipeline.send(alert("A"), alert("B"))
    with pipeline.notifier(attempts=3):
        pipeline.catch_up()
    assert pipeline.heard() == ["B.1"]
    assert [request.status for request in receiver.requests].count(status) == tries
    assert pipeline.messages("undelivered") == [msgspec.json.encode(alert("A"))]
    [error] = [record.getMessage() for record in caplog.records if record.levelname == "ERROR"]
    assert f"alert A revision 1 was not delivered: the webhook answered HTTP {status}" in error
    assert [(each["status"], each["reason"]) for each in pipeline.health()] == [("raised", error)]

    receiver.reply = lambda request: 200
    with pipeline.notifier():
        wait_until(lambda: len(pipeline.health()) == 2, "the health alert to end")
    assert pipeline.heard() == ["B.1", "A.1"]
    raised, ended = pipeline.health()
    assert (ended["alert_id"], ended["status"]) == (raised["alert_id"], "withdrawn")


@pytest.mark.logs_errors
def test_a_revoked_url_is_tried_again_and_never_logged(pipeline, receiver, caplog):
    caplog.set_level(logging.DEBUG)
    receiver.reply = lambda request: (404, {}, f"no route {request.path}".encode())
    pipeline.send(alert("A"))
    with pipeline.notifier(resend_seconds=0.2, authorization="Bearer hush"):
        wait_until(pipeline.health, "the health alert")
        wait_until(lambda: len(pipeline.messages("undelivered")) >= 3, "it to be kept again")
        assert len(pipeline.health()) == 1
        receiver.reply = lambda request: 200
        wait_until(pipeline.heard, "delivery")
    assert pipeline.heard() == ["A.1"]
    said = caplog.text + str(pipeline.health())
    assert "HTTP 404" in said
    assert TOKEN not in said
    assert "hush" not in said


@pytest.mark.logs_errors
def test_garbage_is_kept_and_stops_nothing(pipeline, caplog):
    garbage = [b"\xff", b"", b'{"subject_type": "cross"}', b'{"a":' + b"[" * 100_000]
    pipeline.send(*garbage, alert("A"))
    with pipeline.notifier():
        pipeline.catch_up()
    assert pipeline.heard() == ["A.1"]
    assert pipeline.messages("undelivered") == garbage
    assert f"offset 2 of {pipeline.kafka.topic('alerts')}[0] was not delivered" in caplog.text


@pytest.mark.logs_errors
def test_alerts_lost_to_retention_are_reported(pipeline, caplog):
    with pipeline.notifier():
        pipeline.send(alert("A"))
        pipeline.catch_up()
    pipeline.send(alert("B"), alert("C"), alert("D"))
    expired = TopicPartition(pipeline.kafka.topic("alerts"), 0, 3)
    [deletion] = pipeline.cluster.admin.delete_records([expired]).values()
    deletion.result()
    with pipeline.notifier():
        pipeline.catch_up()
    assert pipeline.heard() == ["A.1", "D.1"]
    assert "offsets 1 to 2 expired" in caplog.text


def test_a_second_notifier_joins_and_leaves_during_an_outage(pipeline, receiver):
    receiver.reply = lambda request: 503
    for partition, name in enumerate("AB"):
        pipeline.send(alert(name), alert(name, 2, "revised"), partition=partition)

    def members():
        group = pipeline.kafka.group("notifier")
        described = pipeline.cluster.admin.describe_consumer_groups([group])[group].result()
        return sum(bool(member.assignment.topic_partitions) for member in described.members)

    with pipeline.notifier(attempts=10_000):
        wait_until(lambda: receiver.requests, "a first try")
        with pipeline.notifier(attempts=10_000):
            wait_until(lambda: members() == 2, "both to hold partitions")
        wait_until(lambda: members() == 1, "one to hold them all")
        receiver.reply = lambda request: 200
        pipeline.catch_up()
    assert sorted(pipeline.heard(), key=lambda name: name[0]) == ["A.1", "A.2", "B.1", "B.2"]


RUN_ALONE = """
import threading
from cleancross.live.notifier.role import KafkaSettings, Notifier, WebhookSettings
from cleancross.settings import Settings
settings = Settings.load()
webhook = settings.section("webhook", WebhookSettings)
Notifier(KafkaSettings.from_settings(settings), webhook).run(threading.Event())
"""


def test_a_kill_in_mid_request_repeats_the_alert_under_the_same_key(pipeline, receiver):
    killed = threading.Event()
    receiver.reply = lambda request: killed.wait(90) and None
    pipeline.send(alert("A"), alert("B"))
    variables = {
        "CLEANCROSS_KAFKA_SERVERS": pipeline.kafka.servers,
        "CLEANCROSS_KAFKA_PREFIX": pipeline.kafka.prefix,
        "CLEANCROSS_KAFKA_SESSION_TIMEOUT_SECONDS": "2",
        "CLEANCROSS_WEBHOOK_URL": receiver.url,
    }
    with subprocess.Popen([sys.executable, "-c", RUN_ALONE], env=os.environ | variables) as process:
        try:
            wait_until(lambda: receiver.requests, "the first request")
        finally:
            process.kill()
    killed.set()
    receiver.reply = lambda request: 200
    with pipeline.notifier():
        pipeline.catch_up()
    assert pipeline.heard() == ["A.1", "B.1"]
    first, repeat, _ = (request.headers["Idempotency-Key"] for request in receiver.requests)
    assert first == repeat


def test_delivery_goes_on_after_the_broker_restarts(pipeline, kafka):
    with pipeline.notifier():
        pipeline.send(alert("A"))
        pipeline.catch_up()
        kafka.stop()
        kafka.start()
        pipeline.send(alert("B"))
        wait_until(lambda: len(pipeline.heard()) == 2, "the second alert")
    assert pipeline.heard() == ["A.1", "B.1"]


def test_run_delivers_a_breach_that_standard_libraries_verify(pipeline, receiver, tmp_path):
    events, secret = tmp_path / "events.jsonl", "whsec_" + "c2VjcmV0" * 4
    events.write_text("\n".join(map(json.dumps, [*quiet_market(), cross(call="51.40"), futures()])))
    variables = {
        "CLEANCROSS_KAFKA": pipeline.kafka.servers,
        "CLEANCROSS_PREFIX": pipeline.kafka.prefix,
        "CLEANCROSS_WEBHOOK_URL": receiver.url,
        "CLEANCROSS_WEBHOOK_SECRET": secret,
        "CLEANCROSS_WEBHOOK_HEALTH": "false",
    }
    for arguments in (["publish", events], ["run", "--store", "none", "--until-idle"]):
        command = [sys.executable, "-m", "cleancross", *arguments]
        subprocess.run(command, env=os.environ | variables, cwd=tmp_path, check=True, timeout=180)
    [request] = receiver.requests
    message = standardwebhooks.Webhook(secret).verify(request.body, request.headers)
    assert (message["data"]["subject"], message["data"]["checks"]) == ("X1", ["nbbo"])
