"""clickhouse-driver against a real clickhouse-server, which may be too old for our column types."""

import logging
import re
import traceback

import pytest

from cleancross.errors import StoreUnavailable
from cleancross.model.changes import Changes
from cleancross.rules.rulebook import Rulebook
from cleancross.simulator import TINY, simulate
from cleancross.store import Store
from cleancross.store.address import parse_address
from cleancross.store.server import Server
from cleancross.store.settings import StoreSettings
from tests.store.test_contract import FINDING, alert
from tests.support.events import batch_of
from tests.support.stores import new_database, url_of

TABLES = ("quotes", "events", "feed_activity", "findings", "alerts", "rejects")


def lowered(column_type):
    column_type = re.sub(r"LowCardinality\((\w+)\)", r"\1", column_type)
    return re.sub(r"DateTime64\(.*\)", "Int64", column_type).replace("Bool", "UInt8")


def connect(url, **section):
    return Store(Server(parse_address(url, StoreSettings(**section))))


def test_a_real_server_receives_the_same_rows_as_the_embedded_store(clickhouse_server, embedded):
    database, selected = new_database(), {}
    with clickhouse_server.client() as admin:
        admin.execute(f"CREATE DATABASE {database}")
        for table in TABLES:
            stored = [c for c in embedded.query(f"DESCRIBE {table}") if not c["default_type"]]
            columns = ", ".join(f"`{c['name']}` {lowered(c['type'])}" for c in stored)
            admin.execute(f"CREATE TABLE {database}.{table} ({columns}) ENGINE = Log")
            selected[table] = ", ".join(
                f"`{c['name']}`" for c in stored if c["name"] != "stored_at"
            )
    batches = [(b, n * 10**6) for n, b in enumerate(simulate(**TINY).batches())]
    changes = Changes([FINDING], [alert(1, "raised")], rejects=batch_of([b"\xff{"]).rejects)
    with connect(url_of(clickhouse_server, database)) as remote:
        for store in (remote, embedded):
            store.write_batches(batches, Rulebook())
            store.write_changes(changes, 1, "test")
        for table, columns in selected.items():
            here, there = (
                sorted(map(comparable, store.query(f"SELECT {columns} FROM {table}")))
                for store in (embedded, remote)
            )
            assert here == there != []


def comparable(row):
    return repr([int(value) if isinstance(value, bool) else value for value in row.values()])


def test_tls_needs_the_authority_and_the_password_may_come_from_settings(clickhouse_server):
    server = clickhouse_server
    url = f"clickhouses://{server.host}:{server.tls_port}/default"
    login = {"user": server.user, "password": server.password}
    with connect(url, **login, ca_file=server.ca_file) as store:
        assert store.column("SELECT 1") == [1]
    with connect(url, **login) as store, pytest.raises(StoreUnavailable, match="ca_file"):
        store.query("SELECT 1")


@pytest.mark.parametrize(
    ("scheme", "port", "says"),
    [
        ("clickhouse", "port", "refuses the user 'surveillance' or its password"),
        ("clickhouse", "tls_port", "cannot reach the store"),
        ("clickhouses", "port", "cannot reach the store"),
    ],
)
def test_a_failure_is_one_line_without_the_password(clickhouse_server, caplog, scheme, port, says):
    caplog.set_level(logging.DEBUG)
    server, secret = clickhouse_server, "wrong" + "-secret"
    url = f"{scheme}://{server.user}:{secret}@{server.host}:{getattr(server, port)}/default"
    with connect(url, timeout_seconds=2) as store, pytest.raises(StoreUnavailable) as failure:
        store.query("SELECT 1")
    assert says in str(failure.value) and "\n" not in str(failure.value)
    assert secret not in "".join(traceback.format_exception(failure.value)) + caplog.text
