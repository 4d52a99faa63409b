"""The commands, a real broker and a store."""

import json
import re
import urllib.error
import urllib.request
from pathlib import Path

import pytest
from confluent_kafka.admin import ConfigResource

from cleancross.simulator import TINY, simulate
from cleancross.simulator.writing import write_folder
from tests.support.events import clean_rfc, cross, quiet_market
from tests.support.polling import wait_until
from tests.support.services import free_ports

REAL_QUOTES = Path(__file__).parents[3] / "shared" / "data" / "spxw-2021-01-06"


def assert_live_as_check(pipeline, folder):
    assert pipeline.command("publish", folder).returncode == 0
    pipeline.run_until_idle()
    live = pipeline.command("findings", "--store", pipeline.store, "--format", "jsonl")
    checked = pipeline.command("check", folder, "--store", "none", "--format", "jsonl")
    assert live.stdout.splitlines() == checked.stdout.splitlines() != []


def get(url):
    try:
        with urllib.request.urlopen(url, timeout=30) as response:
            return response.status, response.read().decode()
    except urllib.error.HTTPError as refusal:
        return refusal.code, refusal.read().decode()


def test_a_simulated_day_gives_the_findings_of_check(make_pipeline, tmp_path):
    pipeline, simulation = make_pipeline(partitions=6), simulate(**TINY | {"quotes": 100_000})
    events = write_folder(simulation, tmp_path / "day", "parquet")
    assert_live_as_check(pipeline, tmp_path / "day")
    alerts = pipeline.alerts()
    breaches = {plant.subject for plant in simulation.planted if plant.kind == "breach"}
    assert {alert["subject"] for alert in alerts} <= breaches
    assert all(alert["status"] != "withdrawn" for alert in alerts)
    shown = pipeline.command("status", "--store", pipeline.store, "--format", "json")
    status = json.loads(shown.stdout)
    assert {row["lag"] for row in status["lag"]} == {0}
    assert sum(row["read"] for row in status["reconciliation"]) == events
    assert {("nbbo", "SPX"), ("futures", "VIX")} <= {
        (f["feed"], f["class"]) for f in status["feeds"]
    }


@pytest.mark.skipif(not REAL_QUOTES.exists(), reason="the real SPXW quotes are not here")
def test_real_quotes_give_the_findings_of_check(make_pipeline):
    assert_live_as_check(make_pipeline(), REAL_QUOTES)


def test_a_line_that_publish_cannot_read_reaches_the_rejects(pipeline, tmp_path):
    lines = [*map(json.dumps, clean_rfc()), '{"type": "cross"']
    (tmp_path / "events.jsonl").write_text("\n".join(lines) + "\n")
    published = pipeline.command("publish", "events.jsonl", "--json")
    assert published.returncode == 3 and "rejected events.jsonl:6: not JSON" in published.stdout
    pipeline.run_until_idle()
    pipeline.garbage.append(lines[-1].encode())
    pipeline.assert_as_check(clean_rfc())


def test_metrics_health_and_the_console_while_running(pipeline):
    metrics, console = (f"127.0.0.1:{port}" for port in free_ports(2))
    worker = pipeline.start("--metrics", metrics, "--console", console)
    pipeline.send([*quiet_market(), cross(call="51.40")])
    pipeline.send_raw("nbbo", [b"?"])
    pipeline.await_alert("X1", "nbbo")
    prefix = re.escape(pipeline.kafka.prefix)
    wanted = [
        rf'records_total{{fate="accepted",topic="{prefix}nbbo"}} 2\.0',
        rf'records_total{{fate="rejected",topic="{prefix}nbbo"}} 1\.0',
        rf'lag_messages{{role="sequencer",topic="{prefix}orders"}} 0\.0',
        r'pending_crosses{partition="0"} 1\.0',
        r'watermark_delay_seconds{partition="0"} 1\.\d+e\+08',
        r"alert_latency_seconds_count 1\.0",
    ]

    def missing():
        text = get(f"http://{metrics}/metrics")[1]
        return [pattern for pattern in wanted if not re.search(f"cleancross_{pattern}", text)]

    wait_until(lambda: not missing(), f"metrics that match {wanted}")
    assert get(f"http://{metrics}/healthz") == get(f"http://{metrics}/readyz") == (200, "ok")
    wait_until(lambda: "X1" in get(f"http://{console}/")[1], "the alert in the console")
    status = pipeline.command("status", "--store", pipeline.store)
    assert re.search(rf"{prefix}orders +2 +2 +0 +0 +yes", status.stdout), status
    locked = pipeline.command("findings", "--store", pipeline.store)
    assert locked.returncode == 2 and "open in another process" in locked.stderr
    worker.stop()


@pytest.mark.parametrize("secure", ["sasl", "sasl over tls"])
def test_every_client_logs_in(make_pipeline, sasl_kafka, tmp_path, secure):
    login = {"username": sasl_kafka.username, "password": sasl_kafka.password}
    address = sasl_kafka.address
    if secure == "sasl over tls":
        login |= {"ca_file": str(sasl_kafka.ca_file), "sasl_mechanism": "SCRAM-SHA-512"}
        address = sasl_kafka.tls_address
    pipeline = make_pipeline(address=address, kafka=login)
    (tmp_path / "events.jsonl").write_text("\n".join(map(json.dumps, clean_rfc())))
    assert pipeline.command("publish", "events.jsonl").returncode == 0
    worker = pipeline.start("--until-idle", "--verbose")
    assert worker.process.wait(180) == 0, worker.log
    assert "aiokafka" in worker.log and sasl_kafka.password not in worker.log
    pipeline.assert_as_check(clean_rfc())


def test_a_wrong_password_is_one_message_without_it(make_pipeline, sasl_kafka):
    login = {"username": sasl_kafka.username, "password": "not-the-secret"}
    refused = make_pipeline(address=sasl_kafka.address, kafka=login).command("run")
    (line,) = refused.stderr.splitlines()
    assert refused.returncode == 2 and "refuses the login" in line and "not-the-secret" not in line


@pytest.mark.parametrize("command", ["run", "status"])
def test_an_unreachable_broker_is_one_message(make_pipeline, command):
    address = f"127.0.0.1:{free_ports(1)[0]}"
    pipeline = make_pipeline(address=address, kafka={"timeout_seconds": 1})
    failed = pipeline.command(command, "--store", "none")
    (line,) = failed.stderr.splitlines()
    assert failed.returncode == 2 and f"Kafka at {address} cannot be reached" in line


def test_an_unreachable_store_is_one_message(pipeline):
    url = f"clickhouse://user:hunter2@127.0.0.1:{free_ports(1)[0]}"
    failed = pipeline.command("run", "--store", url)
    (line,) = failed.stderr.splitlines()
    assert failed.returncode == 2 and "127.0.0.1" in line and "hunter2" not in line


def test_retention_is_set_on_new_and_existing_topics(pipeline):
    def hours(name):
        resource = ConfigResource("topic", pipeline.kafka.topic(name))
        (future,) = pipeline.cluster.admin.describe_configs([resource]).values()
        return int(future.result()["retention.ms"].value) / 3_600_000

    assert hours("nbbo") == hours("tape") == 168
    pipeline.tables["live"] |= {"input_retention_hours": 12, "tape_retention_hours": 48}
    pipeline.create_topics()
    wait_until(lambda: (hours("nbbo"), hours("tape")) == (12, 48), "the new retention")
    assert hours("alerts") == 168 and hours("checkpoints") < 0
