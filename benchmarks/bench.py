"""What the parts of one run share: its options, the broker, and files kept between runs."""

import hashlib
import inspect
import tempfile
from collections.abc import Callable
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from benchmarks.measure import Rate
from tests.support.services import KafkaBroker

CACHE = Path(__file__).parents[1] / ".benchmarks"
_LEAST_WORK = 3.0  # seconds, beyond start-up, that a rate must rest on
_ROUNDS = 3


class Bench:
    def __init__(
        self,
        cleanup: ExitStack,
        scale: float,
        ours_only: bool,
        day_minutes: float,
        kafka_port: int | None,
    ) -> None:
        self.scale, self.ours_only, self.day_minutes = scale, ours_only, day_minutes
        self.least_work = _LEAST_WORK if scale >= 1 else 0.0
        self.rounds = _ROUNDS if scale >= 1 else 1
        self.rates: dict[str, Rate] = {}  # by contestant, since parts compare with the same peers
        self._run_cleanup = self._part_cleanup = cleanup
        self._kafka_port = kafka_port

    def part(self) -> ExitStack:
        """Leaving it removes the part's scratch folders."""
        self._part_cleanup = ExitStack()
        return self._part_cleanup

    def scaled(self, count: int, at_least: int = 1) -> int:
        return max(round(count * self.scale), at_least)

    def scratch(self) -> Path:
        """An empty folder, removed when the part ends."""
        CACHE.mkdir(exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix="scratch-", dir=CACHE)
        return Path(self._part_cleanup.enter_context(folder))

    @cached_property
    def kafka(self) -> str:
        """The broker's address. It is started on first use, and stopped when the run ends."""
        if self._kafka_port:
            return f"127.0.0.1:{self._kafka_port}"
        return self._run_cleanup.enter_context(KafkaBroker(heavy_load=True)).address


def cached_input(name: str, write: Callable[[Path], None]) -> Path:
    """A folder that `write` fills once. It is written again if `write`'s source file changes."""
    source = Path(inspect.getfile(write)).read_bytes()
    folder = CACHE / "inputs" / f"{name}-{hashlib.sha256(source).hexdigest()[:8]}"
    if not folder.exists():
        folder.parent.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=folder.parent) as scratch:
            draft = Path(scratch, name)
            draft.mkdir()
            write(draft)
            if not folder.exists():
                draft.rename(folder)
    return folder
