import pytest

from cleancross.feeds.tables import delimited
from tests.feeds.reading import read
from tests.support.fixtures import make_pipeline, pipeline  # noqa: F401


@pytest.fixture
def read_data(tmp_path):
    """Read text or bytes as a file whose name gives nothing away."""

    def read_as_file(data, **settings):
        path = tmp_path / "data"
        path.write_bytes(data.encode() if isinstance(data, str) else data)
        return read(path, **settings)

    return read_as_file


@pytest.fixture(params=["rows", "columns"])
def either_path(request, monkeypatch):
    """Large files of quotes are read in columns, and must give what rows do."""
    monkeypatch.setattr(delimited, "WORTH_COLUMNS", 0 if request.param == "columns" else 10**9)
