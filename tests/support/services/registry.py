"""A real schema registry: Apicurio's in-memory build, through its Confluent-compatible API."""

import contextlib
import shutil
import subprocess
import tarfile
import tempfile
import urllib.request
from pathlib import Path

from tests.support.services.runners import (
    LOOPBACK,
    LocalProcess,
    Service,
    ServiceMissing,
    free_ports,
)

VERSION = "2.3.1.Final"
_HOME = Path(__file__).parents[3] / ".services" / f"apicurio-{VERSION}"


class RegistryServer(Service):
    """Unlike the other services, it forgets what it holds when it stops."""

    def _prepare(self):
        if not (shutil.which("java") and shutil.which("mvn")):
            raise ServiceMissing("the schema registry needs Java and Maven")
        if not _HOME.is_dir():
            _fetch()
        [self.port] = free_ports(1)
        self.url = f"http://{LOOPBACK}:{self.port}/apis/ccompat/v6"
        options = [f"-Dquarkus.http.host={LOOPBACK}", f"-Dquarkus.http.port={self.port}"]
        options += ["-Xmx384m", "-XX:TieredStopAtLevel=1", "-XX:+UseSerialGC"]
        [jar] = _HOME.glob("*-runner.jar")
        return LocalProcess(["java", *options, "-jar", str(jar)], self.folder)

    def _answers(self):
        with contextlib.suppress(OSError), urllib.request.urlopen(f"{self.url}/subjects", None, 20):
            return True
        return False


def _fetch():
    _HOME.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=_HOME.parent) as scratch:
        artifact = f"-Dartifact=io.apicurio:apicurio-registry-app:{VERSION}:tar.gz:all"
        command = ["mvn", "-B", "-q", "dependency:copy", artifact, f"-DoutputDirectory={scratch}"]
        maven = subprocess.run(command, cwd=scratch, capture_output=True, text=True)
        if maven.returncode:
            raise ServiceMissing(f"Maven could not fetch the schema registry: {maven.stdout[:500]}")
        with tarfile.open(next(Path(scratch).glob("*.tar.gz"))) as archive:
            archive.extractall(Path(scratch, "app"), filter="data")
        with contextlib.suppress(OSError):  # another process may have got there first
            Path(scratch, "app").rename(_HOME)
