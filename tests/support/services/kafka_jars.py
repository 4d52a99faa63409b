"""Apache Kafka without Docker: its jars come through Maven once, and are kept in .services/."""

import contextlib
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

from tests.support.services.runners import ServiceMissing

KAFKA_VERSION = "4.1.1"
OLDEST_JAVA = 17

_HERE = Path(__file__).parent
_JARS = _HERE.parents[2] / ".services" / f"kafka-{KAFKA_VERSION}"


def java_with_kafka() -> list[str]:
    """The start of a command line that runs one of Kafka's classes."""
    if _java_version() < OLDEST_JAVA:
        raise ServiceMissing(f"Kafka needs Docker, or Java {OLDEST_JAVA} or later and Maven")
    if not _JARS.is_dir():
        _fetch_jars()
    return ["java", "-cp", str(_JARS / "*"), "-Dorg.slf4j.simpleLogger.defaultLogLevel=warn"]


def _java_version() -> int:
    if shutil.which("java") is None:
        return 0
    banner = subprocess.run(["java", "-version"], capture_output=True, text=True).stderr
    version = re.search(r'version "(\d+)', banner)
    return int(version[1]) if version else 0


def _fetch_jars() -> None:
    if shutil.which("mvn") is None:
        raise ServiceMissing("Kafka needs Docker, or Maven to fetch its jars")
    _JARS.parent.mkdir(exist_ok=True)
    with tempfile.TemporaryDirectory(dir=_JARS.parent) as scratch:
        pom = shutil.copy(_HERE / "pom.xml", scratch)
        options = [f"-Dkafka.version={KAFKA_VERSION}", "-DoutputDirectory=jars"]
        maven = subprocess.run(
            ["mvn", "-B", "-q", "-f", pom, "dependency:copy-dependencies", *options],
            capture_output=True,
            text=True,
        )
        if maven.returncode:
            raise ServiceMissing(f"Maven could not fetch Kafka: {maven.stdout[:500]}")
        with contextlib.suppress(OSError):  # another process may have got there first
            Path(scratch, "jars").rename(_JARS)
