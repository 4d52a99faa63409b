"""Stores for tests: a fresh database in one embedded folder, or on a server."""

import contextlib
import itertools

from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import open_store
from tests.support.chdb_server import ChdbServer
from tests.support.events import batch_of
from tests.support.services.clickhouse import ClickHouseServer
from tests.support.services.runners import docker_runs

_numbers = itertools.count()


def url_of(server, database):
    return f"clickhouse://{server.user}:{server.password}@{server.host}:{server.port}/{database}"


def new_database():
    return f"test_{next(_numbers)}"


@contextlib.contextmanager
def modern_server():
    """A server that understands the product's SQL: the real one with Docker, else chDB's engine."""
    with ClickHouseServer() if docker_runs() else ChdbServer() as server:
        yield server


def opened(target, **section):
    return open_store(str(target), Settings({"store": section}))


def archive_events(store, events, arrival=1):
    batch = batch_of(events)
    assert batch.rejects == []
    store.write_batch(batch, arrival, Rulebook())
