"""Following a page of the manual as a reader would. docs/development.md has the conventions."""

import contextlib
import os
import re
import signal
import subprocess
import sys
import uuid
from dataclasses import dataclass
from pathlib import Path

from tests.support.polling import wait_until
from tests.support.services import free_ports

ROOT = Path(__file__).parents[2]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]

_BLOCK = re.compile(
    r"^(?:(?P<lead>[^\n]+)\n\n?)?```(?P<language>\w*)\n(?P<text>.*?)^```", re.M | re.S
)
_FILE = re.compile(r"`([\w./-]+\.\w+)`:$")
_HOST = re.compile(r"(?:://(?:[^\s/@]*@)?|--kafka[ =])([\w.-]+)")
_ELSEWHERE = re.compile(r"(make|docker|git|pip|\.|\.venv/\S+) ")
_SERVES = re.compile(
    r"cleancross (console(?!.*--(hash|new-token))|run(?!.*--until-idle)|publish .*--follow)"
)


@dataclass
class Command:
    line: str
    shown: list[str]  # lines that its output must hold
    runs: bool

    @property
    def exits(self):
        stated = re.search(r"#.*\bexits (\d)", self.line)
        return {int(stated[1])} if stated else {0, 1} if "cleancross check" in self.line else {0}


@dataclass
class File:
    name: str
    text: str


def steps_of(page):
    for block in _BLOCK.finditer(page.read_text()):
        lead, text = block["lead"] or "", block["text"].replace("\\\n", " ")
        runs = not lead.startswith("<!-- not run:")
        if named := _FILE.search(lead):
            yield File(named[1], block["text"])
        elif block["language"] == "console" and text.startswith("$ "):
            for session in re.split(r"(?m)^\$ ", text)[1:]:
                line, *shown = session.splitlines()
                yield Command(line, shown, runs and not _ELSEWHERE.match(line))
        elif block["language"] in ("sh", "console"):
            for line in filter(str.strip, text.splitlines()):
                yield Command(line, [], runs and not _ELSEWHERE.match(line))


class Terminal(contextlib.ExitStack):
    """A shell in an empty folder. The manual's ports stand for the test's own."""

    def __init__(self, folder, broker):
        super().__init__()
        self._folder, self._broker = folder, broker
        self._ports = dict(zip(("8470", "9470"), map(str, free_ports(2)), strict=True))
        self._environment = {k: v for k, v in os.environ.items() if not k.startswith("CLEANCROSS_")}
        self._environment |= {
            "PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}",
            "COLUMNS": "400",
            "CLEANCROSS_KAFKA_PREFIX": f"d{uuid.uuid4().hex[:8]}.",
        }
        (folder / "templates").symlink_to(ROOT / "templates")

    def follow(self, step):
        if isinstance(step, File):
            (self._folder / step.name).parent.mkdir(parents=True, exist_ok=True)
            (self._folder / step.name).write_text(step.text)
        elif step.runs:
            hosts = set(_HOST.findall(step.line.partition(" #")[0]))
            assert hosts <= {"127.0.0.1", "localhost"}, f"mark it as not run: {step.line}"
            line = re.sub(r"(127\.0\.0\.1|localhost):9092", lambda _: self._broker(), step.line)
            line = re.sub(r"(?<=:)[89]470\b", lambda port: self._ports[port[0]], line)
            (self._serve if _SERVES.match(line) else self._run)(line, step)

    def _run(self, line, step):
        kept = self._folder / ".environment"
        script = f"{line}\ncode=$?; env -0 > {kept}; exit $code"
        done = subprocess.run(
            ["bash", "-o", "pipefail", "-c", script],
            cwd=self._environment.get("PAGE_FOLDER", self._folder),
            env=self._environment,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            timeout=300,
        )
        said = f"{step.line}\n{done.stdout[-3000:]}"
        assert done.returncode in step.exits and "Traceback" not in done.stdout, said
        self._environment = dict(v.split("=", 1) for v in kept.read_text().split("\0") if v)
        self._environment["PAGE_FOLDER"] = self._environment["PWD"]
        output = " ".join(done.stdout.split())
        for shown in step.shown:
            for piece in shown.split("..."):
                assert " ".join(piece.split()) in output, f"{piece!r} is not in: {said}"

    def _serve(self, line, step):
        """It runs in another terminal: until the page ends with `&`, else until it has started."""
        line = line.partition(" #")[0].strip()
        stays, log = line.endswith("&"), self._folder / f".{uuid.uuid4().hex}.log"
        line = line.removesuffix("&")
        if line.startswith("cleancross console") and "--listen" not in line:
            line += f" --listen 127.0.0.1:{self._ports['8470']}"
        with log.open("wb") as output:
            process = subprocess.Popen(
                ["bash", "-c", f"exec {line}"],
                cwd=self._environment.get("PAGE_FOLDER", self._folder),
                env=self._environment,
                stdout=output,
                stderr=output,
            )

        def stop():
            process.send_signal(signal.SIGTERM)
            assert process.wait(120) == 0, f"{step.line}\n{log.read_text()}"

        self.callback(process.kill)
        started = re.compile(r"http://|running|following", re.I)
        wait_until(lambda: process.poll() is not None or started.search(log.read_text()), step.line)
        assert process.poll() is None, f"{step.line}\n{log.read_text()}"
        if stays:
            self.callback(stop)
        else:
            stop()
