"""Wall time, CPU-seconds and peak memory of a process. Linux only, since it reads /proc."""

import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from itertools import count
from math import ceil, nan
from pathlib import Path
from typing import Self

CLEANCROSS = (sys.executable, "-m", "cleancross")
_SAMPLE_SECONDS = 0.02
_TICKS_A_SECOND = os.sysconf("SC_CLK_TCK")


class BenchmarkFailed(Exception):
    """A contestant crashed, hung or gave wrong answers, so its time means nothing."""


@dataclass(frozen=True)
class Usage:
    wall: float
    cpu: float  # user and system, over all threads and children
    peak_mb: float  # resident, of the largest process
    stdout: str = ""


@dataclass(frozen=True)
class Rate:
    """What a contestant did beyond starting and stopping."""

    events: int
    work: Usage
    start_up: Usage

    @property
    def per_cpu_second(self) -> float:
        return ratio(self.events, self.work.cpu)

    @property
    def per_second(self) -> float:
        return ratio(self.events, self.work.wall)


def ratio(amount: float, seconds: float) -> float:
    """In a small trial, noise can leave no time once start-up is subtracted."""
    return amount / seconds if seconds > 0 else nan


def cpu_seconds(pid: int) -> float:
    """Used so far by a running process."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return sum(map(int, fields[11:15])) / _TICKS_A_SECOND


def resident_mb(pid: int) -> float:
    pages = int(Path(f"/proc/{pid}/statm").read_text().split()[1])
    return pages * os.sysconf("SC_PAGE_SIZE") / 2**20


def peak_mb(pid: int) -> float:
    """The high-water mark of a running process or of its largest descendant; 0 if it is gone."""
    try:
        status = Path(f"/proc/{pid}/status").read_text()
        children = Path(f"/proc/{pid}/task/{pid}/children").read_text().split()
    except OSError:
        return 0
    own = [int(line.split()[1]) / 1024 for line in status.splitlines() if line[:6] == "VmHWM:"]
    return max([*own, *(peak_mb(int(child)) for child in children)], default=0)


class Process:
    """`with Process(*command) as process:` starts it, and kills it if it outlives the block."""

    def __init__(self, *command: object, env: Mapping[str, str] | None = None) -> None:
        self._command = [str(word) for word in command]
        self._env = {**os.environ, **(env or {})}
        self._usage = Usage(0, 0, 0)
        self._ended = threading.Event()
        self._peak_mb = 0.0

    def __enter__(self) -> Self:
        self._stdout, self._stderr = tempfile.TemporaryFile(), tempfile.TemporaryFile()
        self.started = time.monotonic()
        self._popen = subprocess.Popen(
            self._command,
            env=self._env,
            stdin=subprocess.DEVNULL,
            stdout=self._stdout,
            stderr=self._stderr,
        )
        self.pid = self._popen.pid
        threading.Thread(target=self._reap, daemon=True).start()
        threading.Thread(target=self._sample, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self.stop(signal.SIGKILL)
        self._stdout.close()
        self._stderr.close()

    def _reap(self) -> None:
        _, status, used = os.wait4(self.pid, 0)
        wall = time.monotonic() - self.started
        self._popen.returncode = os.waitstatus_to_exitcode(status)
        self._usage = Usage(wall, used.ru_utime + used.ru_stime, self._peak_mb)
        self._ended.set()

    def _sample(self) -> None:
        # wait4's own figure starts from the size of the parent, which holds the test data.
        while not self._ended.wait(_SAMPLE_SECONDS):
            self._peak_mb = max(self._peak_mb, peak_mb(self.pid))

    def failure(self, what: str) -> BenchmarkFailed:
        self._stderr.seek(0)
        log = self._stderr.read().decode(errors="replace")[-3000:]
        return BenchmarkFailed(f"{' '.join(self._command)[-300:]} {what}\n{log}")

    def so_far(self) -> Usage:
        """Of a process that should still be running."""
        if self._ended.is_set():
            raise self.failure(f"ended early with status {self._popen.returncode}")
        wall = time.monotonic() - self.started
        return Usage(wall, cpu_seconds(self.pid), peak_mb(self.pid))

    def wait(self, statuses: Collection[int] = (0,), timeout: float = 600) -> Usage:
        if not self._ended.wait(timeout):
            raise self.failure(f"still ran after {timeout} s")
        if self._popen.returncode not in statuses:
            raise self.failure(f"ended with status {self._popen.returncode}")
        self._stdout.seek(0)
        used = self._usage
        return Usage(used.wall, used.cpu, used.peak_mb, self._stdout.read().decode())

    def stop(self, how: signal.Signals = signal.SIGTERM) -> None:
        if not self._ended.is_set():
            with contextlib.suppress(ProcessLookupError):
                os.kill(self.pid, how)
            if not self._ended.wait(60):
                self.stop(signal.SIGKILL)


def measure(*command: object, statuses: Collection[int] = (0,)) -> Usage:
    """One run to its end, start-up included."""
    with Process(*command) as process:
        return process.wait(statuses)


def median_run(run: Callable[[], Usage], times: int = 3) -> Usage:
    return sorted((run() for _ in range(times)), key=lambda usage: usage.wall)[times // 2]


class Attempts:
    """One contestant's runs. A busy host only ever adds time, so the fastest run counts.

    `run` takes a size, and gives its count of events and what it used. A run of size `opening`
    stands for start-up and shut-down. The other is made longer until it takes `least` seconds
    more, by the clock and of CPU.
    """

    def __init__(
        self, run: Callable[[int], tuple[int, Usage]], opening: int, size: int, least: float
    ) -> None:
        self._run, self._opening, self._size, self._least = run, opening, size, least
        self._openings: list[tuple[int, Usage]] = []
        self._wholes: list[tuple[int, Usage]] = []

    def add(self) -> None:
        self._openings.append(self._run(self._opening))
        while True:
            self._wholes.append(self._run(self._size))
            seconds, least = min(self.rate.work.wall, self.rate.work.cpu), self._least
            if not least or seconds >= least:
                return
            self._size, self._wholes = ceil(self._size * 1.5 * least / max(seconds, least / 3)), []

    @property
    def rate(self) -> Rate:
        (opening_events, start_up), (events, whole) = (
            min(runs, key=lambda run: run[1].cpu) for runs in (self._openings, self._wholes)
        )
        return Rate(events - opening_events, beyond(whole, start_up), start_up)


def beyond(whole: Usage, start_up: Usage) -> Usage:
    return Usage(whole.wall - start_up.wall, whole.cpu - start_up.cpu, whole.peak_mb)


def fastest_work(
    runs: Sequence[Callable[[], Usage]],
    start_ups: Sequence[Callable[[], Usage]],
    least: float,
    rounds: int,
) -> list[tuple[Usage, Usage]]:
    """For sizes that are fixed: each one's fastest work beyond start-up, and that start-up.

    They take turns for so many rounds, and then until each has had `least` seconds of work.
    """
    wholes: list[list[Usage]] = [[] for _ in runs]
    openings: list[list[Usage]] = [[] for _ in runs]
    for number in count():
        short = [
            index
            for index, (own, opening) in enumerate(zip(wholes, openings, strict=True))
            if number < rounds
            or sum(max(u.wall - _fastest(opening).wall, 0.05) for u in own) < least
        ]
        if not short:
            break
        for index in short:
            wholes[index].append(runs[index]())
            openings[index].append(start_ups[index]())
    fastest = zip(map(_fastest, wholes), map(_fastest, openings), strict=True)
    return [(beyond(whole, start_up), start_up) for whole, start_up in fastest]


def _fastest(runs: list[Usage]) -> Usage:
    return min(runs, key=lambda usage: usage.wall)
