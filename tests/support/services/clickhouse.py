"""One ClickHouse server, with a password, on a plain and a TLS port of the native protocol."""

import os
import shutil
from pathlib import Path

from clickhouse_driver import Client
from clickhouse_driver.errors import Error

from tests.support.services.certificates import issue_certificates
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

# <yandex> is the root element that old and new servers both read.
_CONFIG = """<yandex>
  <logger><level>warning</level><console>1</console></logger>
  <listen_host>{interface}</listen_host>
  <tcp_port>{port}</tcp_port>
  <tcp_port_secure>{tls_port}</tcp_port_secure>
  <openSSL><server>
    <certificateFile>{key_and_chain}</certificateFile>
    <privateKeyFile>{key_and_chain}</privateKeyFile>
    <verificationMode>none</verificationMode>
  </server></openSSL>
  <path>{data}/</path>
  <tmp_path>{data}/tmp/</tmp_path>
  <timezone>UTC</timezone>
  <mark_cache_size>268435456</mark_cache_size>
  <users_config>{users}</users_config>
  <default_profile>default</default_profile>
</yandex>
"""
_USERS = """<yandex>
  <profiles><default/></profiles>
  <quotas><default/></quotas>
  <users><{user}>
    <password>{password}</password>
    <networks><ip>::/0</ip></networks>
    <profile>default</profile>
    <quota>default</quota>
  </{user}></users>
</yandex>
"""


class ClickHouseServer(Service):
    """`with ClickHouseServer() as server:`. Without Docker it may be as old as Debian's 18.16."""

    host = LOOPBACK
    user = "surveillance"
    password = "clickhouse-test-secret"
    ca_file: Path

    def __init__(self) -> None:
        self.port, self.tls_port = free_ports(2)

    def client(self) -> Client:
        return Client(self.host, self.port, user=self.user, password=self.password)

    def _prepare(self) -> Runner:
        self.ca_file, key_and_chain = issue_certificates(self.folder)
        users, config = self.folder / "users.xml", self.folder / "config.xml"
        users.write_text(_USERS.format(user=self.user, password=self.password))
        config.write_text(
            _CONFIG.format(
                interface="0.0.0.0" if docker_runs() else LOOPBACK,
                port=self.port,
                tls_port=self.tls_port,
                key_and_chain=key_and_chain,
                data="/var/lib/clickhouse" if docker_runs() else self.folder / "data",
                users=users,
            )
        )
        if docker_runs():
            return Container(
                CLICKHOUSE_IMAGE,
                [self.port, self.tls_port],
                {self.folder: str(self.folder)},
                env={"CLICKHOUSE_CONFIG": str(config), "CLICKHOUSE_SKIP_USER_SETUP": "1"},
            )
        program = shutil.which("clickhouse-server", path=f"{os.environ['PATH']}:/usr/sbin")
        if program is None:
            raise ServiceMissing("ClickHouse needs Docker, or clickhouse-server on the PATH")
        return LocalProcess([program, f"--config-file={config}"], self.folder)

    def _answers(self) -> bool:
        if not accepts_connections(self.port):
            return False
        try:
            with self.client() as client:
                return client.execute("SELECT 1") == [(1,)]
        except (Error, EOFError, OSError):
            return False
