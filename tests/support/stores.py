"""Stores for tests: a fresh database in one embedded folder, or on a server."""

import itertools

from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.store import open_store
from tests.support.events import batch_of
from tests.support.services.clickhouse import ClickHouseServer

_numbers = itertools.count()


def url_of(server, database, user=None):
    login = f"{user or server.user}:{server.password}"
    return f"clickhouse://{login}@{server.host}:{server.port}/{database}"


def new_database():
    return f"test_{next(_numbers)}"


def modern_server():
    """A server of a test's own, which it may stop: `with modern_server() as server:`."""
    return ClickHouseServer()


def opened(target, **section):
    return open_store(str(target), Settings({"store": section}))


def archive_events(store, events, arrival=1):
    batch = batch_of(events)
    assert batch.rejects == []
    store.write_batch(batch, arrival, Rulebook())
