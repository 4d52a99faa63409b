"""The harness itself: what other tests take for granted."""

import uuid
from pathlib import Path

import pytest
from clickhouse_driver import Client
from clickhouse_driver.errors import ServerException
from confluent_kafka import KafkaException
from confluent_kafka.admin import AdminClient, NewTopic

from tests.support.services.runners import accepts_connections


def test_the_broker_keeps_its_topics_and_address_over_a_restart(kafka):
    topic = uuid.uuid4().hex
    admin = AdminClient({"bootstrap.servers": kafka.address})
    admin.create_topics([NewTopic(topic, 3)])[topic].result()
    kafka.stop()
    was_down = not accepts_connections(int(kafka.address.partition(":")[2]))
    kafka.start()
    assert was_down
    assert len(admin.list_topics(timeout=60).topics[topic].partitions) == 3


@pytest.mark.parametrize(("tls", "mechanism"), [(False, "PLAIN"), (True, "SCRAM-SHA-512")])
def test_the_sasl_listeners_want_the_password(sasl_kafka, tls, mechanism):
    config = {
        "bootstrap.servers": sasl_kafka.tls_address if tls else sasl_kafka.address,
        "security.protocol": "SASL_SSL" if tls else "SASL_PLAINTEXT",
        "ssl.ca.location": str(sasl_kafka.ca_file),
        "sasl.mechanism": mechanism,
        "sasl.username": sasl_kafka.username,
    }
    admitted = AdminClient(config | {"sasl.password": sasl_kafka.password})
    assert admitted.list_topics(timeout=60).brokers
    with pytest.raises(KafkaException):
        AdminClient(config | {"sasl.password": "mistyped"}).list_topics(timeout=1)


def test_clickhouse_keeps_its_rows_over_a_restart_and_wants_the_password(clickhouse_server):
    server, name = clickhouse_server, f"t{uuid.uuid4().hex}"
    with server.client() as client:
        client.execute(f"CREATE DATABASE {name}")
        client.execute(f"CREATE TABLE {name}.t (n Int64) ENGINE = MergeTree() ORDER BY n")
        client.execute(f"INSERT INTO {name}.t VALUES", [(7,)])
    server.stop()
    server.start()
    with server.client() as client:
        assert client.execute(f"SELECT n FROM {name}.t") == [(7,)]
    with pytest.raises(ServerException):
        Client(server.host, server.port, user=server.user, password="mistyped").execute("SELECT 1")


@pytest.fixture
def inner_suite(pytester, monkeypatch):
    tests = Path(__file__).parents[1]
    monkeypatch.setenv("PYTHONPATH", str(tests.parent))
    pytester.makeconftest((tests / "conftest.py").read_text())
    return pytester


@pytest.mark.parametrize(("ci", "outcome"), [("", {"skipped": 1}), ("true", {"errors": 1})])
@pytest.mark.slow
def test_a_missing_service_is_a_skip_except_in_ci(inner_suite, monkeypatch, ci, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("PATH", str(inner_suite.path))
    inner_suite.makepyfile("""
        from tests.support.services import kafka as module
        module.docker_runs = lambda: False
        def test_it(kafka): pass
    """)
    result = inner_suite.runpytest_subprocess("-ra")
    result.assert_outcomes(**outcome)
    result.stdout.fnmatch_lines(["*Kafka needs Docker, or Java 17*"])


@pytest.mark.slow
def test_an_error_that_was_only_logged_fails_the_test(inner_suite):
    inner_suite.makepyfile("""
        import logging, pytest
        def test_swallowed(): logging.getLogger("sink").error("lost %d rows", 3)
        def test_warned(): logging.getLogger("sink").warning("slow")
        @pytest.mark.logs_errors
        def test_meant(): logging.getLogger("sink").error("expected")
    """)
    result = inner_suite.runpytest_subprocess()
    result.assert_outcomes(passed=2, failed=1)
    result.stdout.fnmatch_lines(["*test_swallowed*", "sink: lost 3 rows"])
