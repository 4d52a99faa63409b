"""`status` on an embedded store that `run` holds: the holder answers through files there."""

import json
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from cleancross.errors import CleancrossError
from cleancross.live.monitoring.status import Rows, stored_state
from cleancross.store import Store

_OPEN, _ASKED, _ANSWER = "cleancross.relay", "cleancross.asked", "cleancross.status"
_WAIT_SECONDS = 10


@contextmanager
def answering(store: Store, folder: Path) -> Iterator[None]:
    done = threading.Event()

    def answer() -> None:
        while not done.wait(0.2):
            # Should this fail, the asker times out and reports the lock.
            with suppress(OSError, CleancrossError):
                if (folder / _ASKED).exists():
                    (folder / _ASKED).write_text(json.dumps(stored_state(store)))
                    (folder / _ASKED).replace(folder / _ANSWER)

    (folder / _OPEN).touch()
    thread = threading.Thread(target=answer, name="status", daemon=True)
    thread.start()
    try:
        yield
    finally:
        (folder / _OPEN).unlink(missing_ok=True)
        done.set()
        thread.join(_WAIT_SECONDS)


def ask_holder(folder: Path) -> dict[str, Rows] | None:
    """None if no pipeline answers."""
    deadline = time.monotonic() + _WAIT_SECONDS
    with suppress(OSError, ValueError):
        if (folder / _OPEN).exists():
            (folder / _ASKED).touch()
            while time.monotonic() < deadline:
                if not (folder / _ASKED).exists():
                    state: dict[str, Rows] = json.loads((folder / _ANSWER).read_text())
                    return state
                time.sleep(0.05)
    return None
