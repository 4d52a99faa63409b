"""The two ways to run a server, and the life cycle that both servers share."""

import contextlib
import functools
import shutil
import socket
import subprocess
import tempfile
from abc import ABC, abstractmethod
from collections.abc import Iterable
from pathlib import Path
from typing import Any, Self

import docker
from docker.errors import DockerException
from requests import RequestException

from tests.support.polling import wait_until

LOOPBACK = "127.0.0.1"
LOG_TAIL = 4000


class ServiceMissing(Exception):
    """This machine has neither Docker nor what the server needs to run without it."""


def free_ports(count: int) -> list[int]:
    with contextlib.ExitStack() as held:
        sockets = [held.enter_context(socket.create_server((LOOPBACK, 0))) for _ in range(count)]
        return [each.getsockname()[1] for each in sockets]


def accepts_connections(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((LOOPBACK, port)) == 0


@functools.cache
def docker_runs() -> bool:
    try:
        with contextlib.closing(docker.from_env(timeout=5)) as client:
            return bool(client.ping())
    except (DockerException, RequestException):
        return False


class LocalProcess:
    def __init__(self, command: list[str], folder: Path) -> None:
        self._command = command
        self._log = folder / "server.log"
        self._process: subprocess.Popen[bytes] | None = None

    @property
    def pid(self) -> int | None:
        return self._process.pid if self._process else None

    def start(self) -> None:
        with self._log.open("ab") as log:
            self._process = subprocess.Popen(
                self._command,
                cwd=self._log.parent,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
            )

    def alive(self) -> bool:
        return self._process is not None and self._process.poll() is None

    def stop(self, grace: int) -> None:
        if self._process:
            if grace:
                self._process.terminate()
                with contextlib.suppress(subprocess.TimeoutExpired):
                    self._process.wait(grace)
            self._process.kill()
            self._process.wait()

    def remove(self) -> None:
        self.stop(grace=0)

    def log(self) -> str:
        return self._log.read_text(errors="replace")[-LOG_TAIL:]


class Container:
    """Ports keep their numbers outside, so that an address outlives a restart."""

    pid = None

    def __init__(
        self, image: str, ports: Iterable[int], mounts: dict[Path, str], **options: Any
    ) -> None:
        from testcontainers.core.container import DockerContainer

        volumes = [(str(outside), inside, "ro") for outside, inside in mounts.items()]
        self._container = DockerContainer(image, volumes=volumes, **options)
        # with_bind_ports() cannot name an interface, and would publish on all of them.
        self._container.ports.update({f"{port}/tcp": (LOOPBACK, port) for port in ports})
        self._created: Any = None

    def start(self) -> None:
        if self._created:
            self._created.start()
        else:
            self._created = self._container.start().get_wrapped_container()

    def alive(self) -> bool:
        if self._created is None:
            return False
        self._created.reload()
        return self._created.status != "exited"

    def stop(self, grace: int) -> None:
        self._created.stop(timeout=grace)

    def remove(self) -> None:
        self._container.stop()

    def log(self) -> str:
        return self._created.logs().decode(errors="replace")[-LOG_TAIL:]


Runner = LocalProcess | Container


class Service(ABC):
    """A context manager. Inside it, `stop` and `start` keep the data and the ports."""

    folder: Path
    runner: Runner

    @abstractmethod
    def _prepare(self) -> Runner:
        """Write the configuration to `folder`, and say how to run the server."""

    @abstractmethod
    def _answers(self) -> bool: ...

    def __enter__(self) -> Self:
        with contextlib.ExitStack() as undo:
            self.folder = Path(tempfile.mkdtemp(prefix="cleancross-service-"))
            undo.callback(shutil.rmtree, self.folder, ignore_errors=True)
            if docker_runs():
                self.folder.chmod(0o755)  # the images run as another user
            self.runner = self._prepare()
            undo.callback(self.runner.remove)
            self.start()
            self._undo = undo.pop_all()
        return self

    def __exit__(self, *_: object) -> None:
        self._undo.close()

    def start(self) -> None:
        """Returns once the server answers. Harmless if it is running already."""
        if not self.runner.alive():
            self.runner.start()
        name = type(self).__name__
        wait_until(lambda: not self.runner.alive() or self._answers(), name, timeout=240)
        if not self.runner.alive():
            raise RuntimeError(f"{name} did not start:\n{self.runner.log()}")

    def stop(self) -> None:
        self.runner.stop(grace=60)

    def kill(self) -> None:
        self.runner.stop(grace=0)
