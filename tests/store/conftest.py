import pytest

from tests.support.services import ClickHouseServer
from tests.support.stores import new_database, opened, url_of


@pytest.fixture
def server(clickhouse_server):
    return clickhouse_server


@pytest.fixture(scope="session")
def oldest_server():
    with ClickHouseServer(oldest=True) as running:
        yield running


@pytest.fixture(
    params=["embedded", "server", pytest.param("oldest_server", marks=pytest.mark.slow)]
)
def location(request, tmp_path):
    if request.param == "embedded":
        return str(tmp_path / "store")
    return url_of(request.getfixturevalue(request.param), new_database())


@pytest.fixture
def store(location):
    """Each test that takes it runs embedded, on the newest server and on the oldest."""
    with opened(location) as either:
        yield either


@pytest.fixture
def embedded(tmp_path):
    with opened(tmp_path / "store") as local:
        yield local
