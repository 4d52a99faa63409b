import pytest

from tests.support.stores import modern_server, new_database, opened, url_of


@pytest.fixture(scope="session")
def server():
    with modern_server() as running:
        yield running


@pytest.fixture(params=["embedded", "server"])
def location(request, tmp_path):
    if request.param == "embedded":
        return str(tmp_path / "store")
    return url_of(request.getfixturevalue("server"), new_database())


@pytest.fixture
def store(location):
    """Each test that takes it runs on both kinds of store."""
    with opened(location) as either:
        yield either


@pytest.fixture
def embedded(tmp_path):
    with opened(tmp_path / "store") as local:
        yield local
