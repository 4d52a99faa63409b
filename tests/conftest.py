"""Real services for the whole run, and the guard against errors that were only logged."""

import contextlib
import os
from collections.abc import Iterator
from typing import TypeVar

import pytest

from tests.support.services import ClickHouseServer, KafkaBroker, SaslListeners, ServiceMissing
from tests.support.services.registry import RegistryServer
from tests.support.services.runners import Service

pytest_plugins = ["pytester", "tests.support.logged_errors"]

ServiceT = TypeVar("ServiceT", bound=Service)

SERVERS = {"kafka", "clickhouse_server", "server", "registry_server"}


@pytest.hookimpl(tryfirst=True)  # before `-m` selects
def pytest_collection_modifyitems(items):
    for item in items:
        parameters = item.callspec.params if hasattr(item, "callspec") else {}
        if SERVERS & set(item.fixturenames) or parameters.get("location") == "server":
            item.add_marker(pytest.mark.slow)


def _running(service: ServiceT) -> Iterator[ServiceT]:
    with contextlib.ExitStack() as stack:
        try:
            stack.enter_context(service)
        except ServiceMissing as missing:
            if os.environ.get("CI", "").lower() in ("true", "1"):
                pytest.fail(f"CI may not skip this test: {missing}", pytrace=False)
            pytest.skip(str(missing))
        yield service


@pytest.fixture(scope="session")
def kafka() -> Iterator[KafkaBroker]:
    """Shared by all tests: use a topic prefix of your own, and `start` again after `stop`."""
    yield from _running(KafkaBroker())


@pytest.fixture(scope="session")
def sasl_kafka(kafka: KafkaBroker) -> SaslListeners:
    """The authenticated listeners of the same broker."""
    return kafka.sasl


@pytest.fixture(scope="session")
def clickhouse_server() -> Iterator[ClickHouseServer]:
    """Shared by all tests: use a database of your own, and `start` again after `stop`."""
    yield from _running(ClickHouseServer())


@pytest.fixture(scope="module")
def registry_server() -> Iterator[RegistryServer]:
    yield from _running(RegistryServer())
