"""Fixtures that the console and the investigation tests share."""

import pytest

from tests.support.desk import Desk
from tests.support.stores import opened


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Held open, since embedded ClickHouse is slow to start. Each desk has its own database."""
    path = tmp_path_factory.mktemp("console") / "store"
    with opened(path):
        yield path


@pytest.fixture
def desk(folder, tmp_path):
    with Desk(folder, tmp_path) as fresh:
        yield fresh


@pytest.fixture(scope="module")
def busy_desk(folder, tmp_path_factory):
    """Shared by a module's tests, which must not change its alerts."""
    with Desk(folder, tmp_path_factory.mktemp("busy")) as shared:
        shared.load_busy_day()
        yield shared
