"""Each peer's own libraries, and release 0.1, installed on first use and kept in .benchmarks/."""

import hashlib
import shutil
import subprocess
import sys
from pathlib import Path

from benchmarks.bench import CACHE, Bench
from benchmarks.measure import BenchmarkFailed

HERE = Path(__file__).parent
RELEASE_COMMIT = "436d747"
REQUIREMENTS = {
    # With the extras that Faust recommends for speed.
    "faust_agent": ["faust-streaming[orjson,uvloop]==0.15.3", "aiokafka[lz4]==0.14.0"],
    "quix_join": ["quixstreams==3.28.1"],
    "polars_join": ["polars==2.2.0"],
    "librdkafka_reader": ["confluent-kafka==2.16.2"],
}


def prepare(bench: Bench) -> None:
    for name in REQUIREMENTS:
        python_of(name)
    flink_peer()
    release_python()


def python_peer(name: str) -> list[object]:
    """The start of its command line."""
    return [python_of(name), HERE / f"{name}.py"]


def python_of(name: str) -> Path:
    folder = _folder(name, " ".join([sys.version, *REQUIREMENTS[name]]))
    python = folder / "bin" / "python"
    _install(
        folder,
        [sys.executable, "-m", "venv", folder],
        [python, "-m", "pip", "install", "--quiet", *REQUIREMENTS[name]],
    )
    return python


def release_python() -> Path:
    """One that has cleancross 0.1 from this repository's history, with the libraries of its day."""
    folder = _folder("release", sys.version + RELEASE_COMMIT)
    python, archive, source = folder / "bin" / "python", folder / "source.tar", folder / "source"
    _install(
        folder,
        [sys.executable, "-m", "venv", folder],
        [
            "git",
            "-C",
            HERE.parents[1],
            "archive",
            "--prefix=source/",
            "-o",
            archive,
            RELEASE_COMMIT,
        ],
        [sys.executable, "-m", "tarfile", "--extract", archive, folder],
        [python, "-m", "pip", "install", "--quiet", "-c", source / "constraints.txt", source],
    )
    return python


def flink_peer() -> list[object]:
    pom, source = HERE / "flink" / "pom.xml", HERE / "flink" / "TemporalJoin.java"
    folder = _folder("flink", pom.read_text() + source.read_text())
    _install(
        folder,
        [
            "mvn",
            "-B",
            "-q",
            "-f",
            pom,
            "dependency:copy-dependencies",
            f"-DoutputDirectory={folder}",
        ],
        ["javac", "-cp", folder / "*", "-d", folder, source],
    )
    return ["java", "-Xmx4g", "-XX:+UseParallelGC", "-cp", f"{folder}:{folder}/*", source.stem]


def _folder(name: str, contents: str) -> Path:
    return CACHE / f"{name}-{hashlib.sha256(contents.encode()).hexdigest()[:8]}"


def _install(folder: Path, *commands: list[object]) -> None:
    done = folder / "installed"
    if done.exists():
        return
    print(f"Installing {folder.name}", file=sys.stderr)
    for command in commands:
        words = [str(word) for word in command]
        if shutil.which(words[0]) is None:
            raise BenchmarkFailed(f"{folder.name} needs {words[0]} on the PATH")
        step = subprocess.run(words, capture_output=True, text=True)
        if step.returncode:
            raise BenchmarkFailed(f"{' '.join(words)}:\n{(step.stdout + step.stderr)[-2000:]}")
    done.touch()
