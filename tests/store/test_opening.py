"""Finding, opening and losing a store."""

import subprocess
import sys
import traceback

import pytest

from cleancross.errors import CleancrossError, SettingsError, StoreUnavailable
from cleancross.settings import Settings
from cleancross.store import StoreError, open_store
from cleancross.store.address import parse_address
from cleancross.store.settings import StoreSettings, location_of
from tests.support.events import nbbo, order
from tests.support.services.runners import free_ports
from tests.support.stores import archive_events, new_database, opened, url_of

SECRET = "hunter" + "2"


def test_the_flag_wins_over_the_variable_and_that_over_the_file():
    tables = {"store": {"location": "file"}}
    assert location_of("flag", Settings(tables, {"CLEANCROSS_STORE": "variable"})) == "flag"
    assert location_of(None, Settings(tables, {"CLEANCROSS_STORE": "variable"})) == "variable"
    assert location_of(None, Settings(tables)) == "file"
    assert location_of(None, Settings()) == "cleancross-data"


def test_a_url_wins_over_settings_and_its_name_hides_the_login():
    settings = StoreSettings(user="a", password="b", database="c")
    address = parse_address("clickhouses://me:p%40ss@[::1]/audit", settings)
    assert address.name == "clickhouses://[::1]:9440/audit"
    assert (address.arguments["user"], address.arguments["password"]) == ("me", "p@ss")
    assert "p@ss" not in repr(address)
    assert parse_address("clickhouse://localhost", settings).name == "clickhouse://localhost:9000/c"


@pytest.mark.parametrize(
    "url",
    [
        "clickhouse://me:{}@127.0.0.1:port",
        "clickhouse://me:{}/x@127.0.0.1",
        "clickhouse://me:{}#x@127.0.0.1",
        "clickhouse:me:{}@127.0.0.1",
        "https://me:{}@127.0.0.1",
        "clickhouse://127.0.0.1?password={}",
        "clickhouse://me:{}@127.0.0.1/a`b",
        "clickhouses://me:{}@127.0.0.1?ca_certs=missing.pem",
    ],
)
def test_a_bad_url_is_refused_without_being_quoted(url):
    with pytest.raises(SettingsError) as refusal:
        opened(url.format(SECRET))
    assert SECRET not in "".join(traceback.format_exception(refusal.value))


def test_an_unreachable_server_gives_one_line():
    (port,) = free_ports(1)
    with pytest.raises(StoreUnavailable) as failure:
        opened(f"clickhouse://me:{SECRET}@127.0.0.1:{port}")
    assert str(failure.value).startswith(
        f"cannot reach the store clickhouse://127.0.0.1:{port}/cleancross: Connection refused"
    )


def test_the_same_store_works_again_once_its_server_is_back(server):
    with opened(url_of(server, new_database())) as store:
        archive_events(store, [order(), nbbo()])
        server.kill()
        try:
            with pytest.raises(StoreUnavailable, match="cannot reach"):
                archive_events(store, [order(1), nbbo(1)], 10)
        finally:
            server.start()
        archive_events(store, [order(1), nbbo(1)], 10)
        assert store.column("SELECT count() FROM current_events") == [2]
        assert store.column("SELECT count() FROM nbbo") == [2]


def test_reading_does_not_create_a_store(location, tmp_path):
    with pytest.raises(StoreError, match="there is no store at"):
        open_store(location, Settings(), create=False)
    assert list(tmp_path.iterdir()) == []


def test_a_folder_in_use_says_who_has_it_and_what_to_do(embedded):
    command = [sys.executable, "-m", "cleancross", "findings", "--store", embedded.name]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 2
    (line,) = done.stderr.splitlines()
    assert "is open in another process (pid " in line and "--store clickhouse://HOST" in line


def test_a_file_is_not_a_store_and_a_folder_of_other_things_is_left_alone(tmp_path):
    (tmp_path / "orders.csv").write_text("ts\n")
    with pytest.raises(CleancrossError, match="it is a file"):
        opened(tmp_path / "orders.csv")
    with pytest.raises(CleancrossError, match="holds other files"):
        opened(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["orders.csv"]


def test_any_folder_name_will_do_and_a_strangers_config_file_is_ignored(tmp_path):
    (tmp_path / "config.xml").write_text("<widget>")
    name = "Ω 100%41 & more#'"
    code = "import sys, cleancross.store as s, cleancross.settings as t\n"
    code += "with s.open_store(sys.argv[1], t.Settings()) as store: print(store.column('SELECT 1'))"
    done = subprocess.run([sys.executable, "-c", code, name], cwd=tmp_path, capture_output=True)
    assert (done.stdout, done.stderr) == (b"[1]\n", b"")
    assert {path.name for path in tmp_path.iterdir()} == {"config.xml", name}
    assert (tmp_path / name / "metadata").is_dir()


PRIORITIES = """
import os, pathlib, sys
from cleancross.settings import Settings
from cleancross.store import open_store

before = os.nice(0)
with open_store(sys.argv[1], Settings({}), background=True) as store:
    store.insert_rows("events", [{"id": "O1"}])
    assert store.column("SELECT id FROM events") == ["O1"] and os.nice(0) == before
    for thread in pathlib.Path("/proc/self/task").iterdir():
        if (thread / "comm").read_text().startswith(("MergeMutate", "ThreadPool")):
            print(os.getpriority(os.PRIO_PROCESS, int(thread.name)) > before)
"""


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only there has each thread a priority")
def test_in_the_background_clickhouse_alone_has_a_low_priority(tmp_path):
    said = subprocess.check_output([sys.executable, "-c", PRIORITIES, tmp_path / "s"], text=True)
    assert set(said.split()) == {"True"}
