"""One ClickHouse server on the native protocol: its image with Docker, else the chDB wheel's."""

import contextlib
import subprocess
import sys
import tempfile
from pathlib import Path

from clickhouse_driver import Client
from clickhouse_driver.errors import Error

from tests.support.services.runners import (
    LOOPBACK,
    Container,
    LocalProcess,
    Runner,
    Service,
    ServiceMissing,
    accepts_connections,
    docker_runs,
    free_ports,
)

CLICKHOUSE_IMAGE = "clickhouse/clickhouse-server:26.8.34.13"
OLDEST_WHEEL = "26.7.0"  # of chdb-core

_SERVICES = Path(__file__).parents[3] / ".services"

# The image's entry point stops unless it finds `user_directories.users_xml.path`, and
# `users.default` in that file. The wheel reads `users_config` instead.
_CONFIG = """<clickhouse>
  <listen_host>{interface}</listen_host>
  <tcp_port>{port}</tcp_port>
  <timezone>UTC</timezone>
  <backups><allowed_path>backups</allowed_path></backups>
  {own}
</clickhouse>
"""
_IN_DOCKER = """<logger><level>warning</level><console>1</console></logger>
  <path>/var/lib/clickhouse/</path>
  <user_directories><users_xml><path>{users}</path></users_xml></user_directories>"""
_FROM_WHEEL = "<users_config>{users}</users_config>"
# The wheel logs itself in as `default`, with no password.
_USERS = """<clickhouse>
  <profiles>
    <default/>
    <read_only><readonly>1</readonly></read_only>
    <hasty>
      <async_insert>1</async_insert>
      <wait_for_async_insert>0</wait_for_async_insert>
      <async_insert_use_adaptive_busy_timeout>0</async_insert_use_adaptive_busy_timeout>
      <async_insert_busy_timeout_ms>600000</async_insert_busy_timeout_ms>
    </hasty>
  </profiles>
  <users><default><no_password/><profile>default</profile></default>{others}</users>
</clickhouse>
"""
_USER = """
    <{name}>
      <password>{password}</password>
      <profile>{profile}</profile>
      <networks><ip>::/0</ip></networks>
      {grants}
    </{name}>"""

# Each has the server's password. The grants are on the databases whose names begin `test_`.
_WRITES = [
    "GRANT SELECT, INSERT, ALTER TABLE ON test_*.*",
    "GRANT CREATE DATABASE, CREATE TABLE, CREATE VIEW, DROP VIEW ON test_*.*",
    "GRANT TABLE ENGINE ON MergeTree, TABLE ENGINE ON ReplacingMergeTree",
]
_LOGINS: dict[str, tuple[str, list[str]]] = {
    "surveillance": ("default", []),
    "hasty": ("hasty", []),  # its inserts are acknowledged before they are written
    "reader": ("read_only", ["GRANT SELECT ON test_*.*"]),
    "writer": ("default", _WRITES),
    "housekeeper": (
        "default",
        [*_WRITES, "GRANT SELECT ON system.parts, SELECT ON system.disks"],
    ),
}

# The listener lives as long as the statement does. chdb._chdb is private, so only tests use it.
_SERVE = """
import os, sys, threading, time
sys.path[:0] = sys.argv[1:]
def leave_with(parent):
    while os.getppid() == parent:
        time.sleep(1)
    os._exit(0)
threading.Thread(target=leave_with, args=[os.getppid()], daemon=True).start()
import chdb
wait = "SELECT sleep(1) FROM system.numbers SETTINGS max_block_size = 1 FORMAT Null"
chdb._chdb.query(f"SYSTEM START LISTEN TCP; {wait}", path=os.path.abspath("data"))
"""


class ClickHouseServer(Service):
    """`with ClickHouseServer() as server:`. With `oldest`, the oldest engine that we support."""

    host = LOOPBACK
    user = "surveillance"
    password = "clickhouse-test-secret"

    def __init__(self, *, oldest: bool = False) -> None:
        (self.port,) = free_ports(1)
        self._oldest = oldest

    def client(self) -> Client:
        return Client(self.host, self.port, user=self.user, password=self.password)

    def _prepare(self) -> Runner:
        in_docker = docker_runs() and not self._oldest
        users, config = self.folder / "users.xml", self.folder / "config.xml"
        users.write_text(_USERS.format(others="".join(map(self._login, _LOGINS))))
        own = (_IN_DOCKER if in_docker else _FROM_WHEEL).format(users=users)
        interface = "0.0.0.0" if in_docker else LOOPBACK
        config.write_text(_CONFIG.format(interface=interface, port=self.port, own=own))
        if in_docker:
            return Container(
                CLICKHOUSE_IMAGE,
                [self.port],
                {self.folder: str(self.folder)},
                env={"CLICKHOUSE_CONFIG": str(config), "CLICKHOUSE_SKIP_USER_SETUP": "1"},
            )
        engine = [str(_oldest_engine())] if self._oldest else []
        return LocalProcess([sys.executable, "-c", _SERVE, *engine], self.folder)

    def _login(self, name: str) -> str:
        profile, grants = _LOGINS[name]
        listed = "".join(f"<query>{grant}</query>" for grant in grants)
        listed = listed and f"<grants>{listed}</grants>"
        return _USER.format(name=name, password=self.password, profile=profile, grants=listed)

    def _answers(self) -> bool:
        if not accepts_connections(self.port):
            return False
        try:
            with self.client() as client:
                return client.execute("SELECT 1") == [(1,)]
        except (Error, EOFError, OSError):
            return False


def _oldest_engine() -> Path:
    """pip fetches it once into .services/, apart from the engine that the product uses."""
    folder = _SERVICES / f"chdb-core-{OLDEST_WHEEL}"
    if not folder.is_dir():
        _SERVICES.mkdir(exist_ok=True)
        with tempfile.TemporaryDirectory(dir=_SERVICES) as scratch:
            target = Path(scratch, "engine")
            options = ["--quiet", "--no-deps", "--no-compile", "--target", str(target)]
            pip = subprocess.run(
                [sys.executable, "-m", "pip", "install", *options, f"chdb-core=={OLDEST_WHEEL}"],
                capture_output=True,
                text=True,
            )
            if pip.returncode:
                raise ServiceMissing(f"pip could not fetch the oldest engine: {pip.stderr[-500:]}")
            with contextlib.suppress(OSError):  # another process may have got there first
                target.rename(folder)
    return folder
