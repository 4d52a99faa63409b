"""docker-compose.yml, as far as it can be tried without Docker."""

import base64
import contextlib
import os
import re
import shutil
import signal
import subprocess
import sysconfig
import urllib.error
import urllib.request
import uuid
from pathlib import Path

import pytest
import yaml

from cleancross.settings import Settings
from cleancross.store.address import parse_address
from cleancross.store.settings import StoreSettings, location_of
from tests.support.polling import wait_until
from tests.support.services import free_ports
from tests.support.services.clickhouse import CLICKHOUSE_IMAGE
from tests.support.services.kafka import KAFKA_IMAGE

ROOT = Path(__file__).parents[2]
TEXT = (ROOT / "docker-compose.yml").read_text()
PASSWORD = "compose-test-secret"
SERVICES = yaml.safe_load(re.sub(r"\$\{\w+_PASSWORD:\?.*?\}", PASSWORD, TEXT))["services"]


@pytest.mark.parametrize("name", SERVICES)
def test_each_service_is_pinned_checked_and_on_loopback(name):
    service = SERVICES[name]
    bases = re.findall(r"(?m)^FROM (\S+)", (ROOT / "Dockerfile").read_text())
    for image in bases if "build" in service else [service["image"]]:
        assert re.search(r":\d+\.\d+\.\d+", image)
    assert service["healthcheck"]["test"]
    assert all(port.startswith("127.0.0.1:") for port in service["ports"])
    mounted = [volume.split(":")[0] for volume in service.get("volumes", [])]
    assert all((ROOT / path).exists() for path in mounted if path.startswith("."))


def test_the_tests_use_the_same_images():
    assert SERVICES["kafka"]["image"] == KAFKA_IMAGE
    assert SERVICES["clickhouse"]["image"] == CLICKHOUSE_IMAGE


@pytest.mark.skipif(not shutil.which("make"), reason="make is not installed")
def test_make_writes_each_password_for_its_owner_alone(tmp_path):
    subprocess.run(["make", "-f", ROOT / "Makefile", ".env"], cwd=tmp_path, check=True)
    written = dict(line.split("=") for line in (tmp_path / ".env").read_text().splitlines())
    assert set(written) == set(re.findall(r"\$\{(\w+)", TEXT))
    assert len({value for value in written.values() if len(value) == 32}) == len(written)
    assert (tmp_path / ".env").stat().st_mode & 0o077 == 0


@pytest.mark.parametrize("name", ["pipeline", "console"])
def test_the_store_variables_are_the_servers_login(name):
    settings = Settings(environment=SERVICES[name]["environment"])
    address = parse_address(location_of(None, settings), settings.section("store", StoreSettings))
    server = SERVICES["clickhouse"]["environment"]
    assert address.name == "clickhouse://clickhouse:9000/cleancross"
    assert address.arguments["user"] == server["CLICKHOUSE_USER"]
    assert address.arguments["password"] == server["CLICKHOUSE_PASSWORD"]


@contextlib.contextmanager
def running(name, folder, **variables):
    """A service's own command and health check, moved to a free port on loopback."""
    service, [port] = SERVICES[name], free_ports(1)
    inside = service["ports"][0].rpartition(":")[2]

    def moved(words):
        return [word.replace("0.0.0.0", "127.0.0.1").replace(inside, str(port)) for word in words]

    path = f"{sysconfig.get_path('scripts')}{os.pathsep}{os.environ['PATH']}"
    local = {"PATH": path, "CLEANCROSS_STORE": str(folder / "store"), **variables}
    options = {"cwd": folder, "env": os.environ | service["environment"] | local}
    command = moved(service.get("entrypoint", ["cleancross"]) + service["command"])
    check = moved(service["healthcheck"]["test"][1:])

    def healthy():
        return subprocess.run(check, capture_output=True, **options).returncode == 0

    assert not healthy()
    with subprocess.Popen(command, **options) as process:
        try:
            wait_until(lambda: process.poll() is not None or healthy(), f"a healthy {name}")
            assert process.poll() is None
            yield f"http://127.0.0.1:{port}"
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()


def test_the_pipeline_and_the_console_start_as_written(kafka, tmp_path):
    broker = {"CLEANCROSS_KAFKA": kafka.address, "CLEANCROSS_PREFIX": f"{uuid.uuid4().hex}."}
    with running("pipeline", tmp_path, **broker) as url:
        assert b"cleancross_" in urllib.request.urlopen(f"{url}/metrics").read()
    with running("console", tmp_path) as url:
        with pytest.raises(urllib.error.HTTPError, match="401"):
            urllib.request.urlopen(url)
        login = {"Authorization": b"Basic " + base64.b64encode(f"analyst:{PASSWORD}".encode())}
        assert urllib.request.urlopen(urllib.request.Request(url, headers=login)).status == 200
