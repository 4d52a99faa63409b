import json
import os

import pytest
from click.testing import CliRunner

from cleancross.cli import main


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in [name for name in os.environ if name.startswith("CLEANCROSS_")]:
        monkeypatch.delenv(name)


@pytest.fixture
def write(tmp_path):
    """Events, or lines of bytes, to a file. Gives its name."""

    def write_events(name, events):
        lines = [e if isinstance(e, bytes) else json.dumps(e).encode() for e in events]
        (tmp_path / name).write_bytes(b"".join(line + b"\n" for line in lines))
        return name

    return write_events


@pytest.fixture
def run():
    def run_command(*arguments, exits=0, **options):
        result = CliRunner().invoke(main, list(arguments), catch_exceptions=False, **options)
        assert result.exit_code == exits, result.output
        assert "Traceback" not in result.output
        result.json = lambda: [json.loads(line) for line in result.stdout.splitlines()]
        return result

    return run_command
