"""What the benchmarks of one run share."""

import tempfile
from contextlib import ExitStack
from functools import cached_property
from pathlib import Path

from tests.support.services import KafkaBroker

CACHE = Path(__file__).parents[1] / ".benchmarks"


class Bench:
    def __init__(self, scale: float, cleanup: ExitStack) -> None:
        self.scale = scale
        self._cleanup = cleanup

    def scaled(self, count: int, at_least: int = 1) -> int:
        return max(round(count * self.scale), at_least)

    def scratch(self) -> Path:
        """An empty folder, removed when the benchmark ends."""
        CACHE.mkdir(exist_ok=True)
        folder = tempfile.TemporaryDirectory(prefix="scratch-", dir=CACHE)
        return Path(self._cleanup.enter_context(folder))

    @cached_property
    def broker(self) -> KafkaBroker:
        """Started on first use, and stopped when the benchmark ends."""
        return self._cleanup.enter_context(KafkaBroker(heavy_load=True))
