"""What only a server has: TLS, logins, grants and a version."""

import contextlib
import logging
import select
import socket
import socketserver
import ssl
import threading
import traceback

import pytest

from cleancross.errors import StoreUnavailable
from cleancross.settings import Settings
from cleancross.store import StoreError, diagnosis
from tests.support.events import nbbo, order
from tests.support.services.certificates import issue_certificates
from tests.support.services.runners import LOOPBACK, free_ports
from tests.support.stores import archive_events, new_database, opened, url_of


@pytest.fixture
def tls(server, tmp_path):
    """A TLS port in front of the server, and its authority: the wheel's engine has no such port."""
    ca_file, key_and_chain = issue_certificates(tmp_path)
    context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    context.load_cert_chain(key_and_chain)

    class Relay(socketserver.BaseRequestHandler):
        def handle(self):
            with (
                contextlib.suppress(OSError),
                context.wrap_socket(self.request, server_side=True) as outer,
                socket.create_connection((server.host, server.port)) as inner,
            ):
                other = {outer: inner, inner: outer}
                while True:
                    for side in select.select(list(other), [], [])[0]:
                        if not (data := side.recv(2**16)):
                            return
                        other[side].sendall(data)

    with socketserver.ThreadingTCPServer((LOOPBACK, 0), Relay) as relay:
        relay.daemon_threads = True
        threading.Thread(target=relay.serve_forever, args=[0.05]).start()
        yield relay.server_address[1], ca_file
        relay.shutdown()


def test_tls_needs_the_authority_and_the_password_may_come_from_settings(server, tls):
    port, ca_file = tls
    url = f"clickhouses://{server.host}:{port}/{new_database()}"
    login = {"user": server.user, "password": server.password}
    with opened(url, **login, ca_file=ca_file) as store:
        archive_events(store, [nbbo(n) for n in range(3_000)])
        assert store.column("SELECT count() FROM nbbo") == [3_000]
    with pytest.raises(StoreUnavailable, match="ca_file"):
        opened(url, **login)


@pytest.mark.parametrize(
    ("scheme", "port", "says"),
    [
        ("clickhouse", "plain", "refuses the user 'surveillance' or its password"),
        ("clickhouse", "tls", "cannot reach the store"),
        ("clickhouses", "plain", "cannot reach the store"),
    ],
)
def test_a_failure_is_one_line_without_the_password(server, tls, caplog, scheme, port, says):
    caplog.set_level(logging.DEBUG)
    secret, port = "wrong" + "-secret", tls[0] if port == "tls" else server.port
    with pytest.raises(StoreUnavailable) as failure:
        opened(f"{scheme}://{server.user}:{secret}@{server.host}:{port}", timeout_seconds=2)
    assert says in str(failure.value) and "\n" not in str(failure.value)
    assert secret not in "".join(traceback.format_exception(failure.value)) + caplog.text


def test_a_write_outlives_a_kill_though_the_profile_would_only_queue_it(server):
    with opened(url_of(server, new_database(), "hasty")) as store:
        archive_events(store, [order(), nbbo()])
        server.kill()
        server.start()
        assert store.column("SELECT count() FROM events") == [1]
        assert store.column("SELECT count() FROM nbbo") == [1]


def test_a_database_is_backed_up_and_restored_with_clickhouses_own_statements(server):
    database = new_database()
    with opened(url_of(server, database)) as store:
        archive_events(store, [order(), nbbo()])
    with server.client() as admin:
        admin.execute(f"BACKUP DATABASE {database} TO File('{database}')")
        admin.execute(f"DROP DATABASE {database} SYNC")
        admin.execute(f"RESTORE DATABASE {database} FROM File('{database}')")
    with opened(url_of(server, database)) as store:
        assert store.column("SELECT id FROM current_events") == ["O1"]
        assert store.column("SELECT count() FROM nbbo") == [1]


def problems(url, **section):
    found = diagnosis.examine(str(url), Settings({"store": section}))
    return {each.what: f"{each.found} -> {each.fix}" for each in found if not each.ok}


def test_the_grants_that_the_diagnosis_asks_for_are_those_that_the_work_needs(server):
    database = new_database()
    reader, writer, housekeeper = (
        url_of(server, database, user) for user in ("reader", "writer", "housekeeper")
    )
    assert f"GRANT INSERT ON `{database}`.* TO `reader`;" in problems(reader)["store grants"]
    assert problems(writer) == problems(housekeeper, quote_retention_days=1) == {}
    with server.client() as admin:
        assert admin.execute(f"EXISTS DATABASE {database}") == [(0,)]

    with opened(writer) as store:
        archive_events(store, [order()])
    assert problems(writer, quote_retention_days=1) == {
        "store grants": "writer lacks SELECT ON system.parts -> "
        "GRANT SELECT ON system.parts TO `writer`;"
    }
    with opened(writer, quote_retention_days=1) as store, pytest.raises(StoreError, match="parts"):
        archive_events(store, [nbbo()])
    with opened(housekeeper, quote_retention_days=1) as store:
        archive_events(store, [nbbo()])
    with opened(reader) as store:
        assert store.column("SELECT count() FROM nbbo") == [1]


def test_the_oldest_server_in_the_tests_is_the_oldest_that_is_claimed(
    server, oldest_server, monkeypatch
):
    with oldest_server.client() as admin:
        ((version,),) = admin.execute("SELECT version()")
    assert version.startswith("{}.{}.".format(*diagnosis.OLDEST_SERVER))
    assert problems(url_of(oldest_server, new_database(), "housekeeper")) == {}
    monkeypatch.setattr(diagnosis, "OLDEST_SERVER", (26, 8))
    assert "Upgrade it to 26.8" in problems(url_of(oldest_server, "test_x"))["store version"]


def test_the_diagnosis_names_a_newer_store_a_silent_server_and_little_room(server, monkeypatch):
    url = url_of(server, new_database())
    with opened(url) as store:
        store.insert_rows("migrations", [{"version": 999, "name": "next", "applied_at": 0}])
    monkeypatch.setattr(diagnosis, "ENOUGH_BYTES", 2**62)
    assert problems(url).keys() == {"store format", "store space"}
    assert "cannot reach" in problems(f"clickhouse://127.0.0.1:{free_ports(1)[0]}")["store"]


def test_the_diagnosis_of_a_folder_changes_nothing(tmp_path):
    assert problems(tmp_path / "new" / "store") == {}
    assert list(tmp_path.iterdir()) == []
    (tmp_path / "orders.csv").touch()
    assert "holds other files" in problems(tmp_path)["store"]
    assert "is not a folder" in problems(tmp_path / "orders.csv" / "store")["store"]
