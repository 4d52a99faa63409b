"""An embedded store opens in one process at a time."""

import fcntl
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import BinaryIO

from cleancross.errors import StoreUnavailable

LOCK_FILE = "cleancross.lock"

_guard = threading.Lock()
# A descriptor for each user in this process. The system frees the lock when the last one closes.
_held: dict[Path, list[BinaryIO]] = {}


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    with _guard:
        for other in _held.keys() - {folder}:
            raise StoreUnavailable(
                f"cannot open the store {folder} while this process has {other} open: "
                "embedded ClickHouse serves one folder at a time"
            )
        shared = _held.get(folder)
        lock = os.fdopen(os.dup(shared[0].fileno()), "rb") if shared else _acquire(folder)
        _held.setdefault(folder, []).append(lock)
    try:
        yield
    finally:
        with _guard:
            lock.close()
            _held[folder].remove(lock)
            if not _held[folder]:
                del _held[folder]


def _acquire(folder: Path) -> BinaryIO:
    lock = (folder / LOCK_FILE).open("a+b", buffering=0)
    try:
        fcntl.flock(lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        lock.seek(0)
        holder = lock.read(20).decode(errors="replace").strip()
        lock.close()
        raise StoreUnavailable(
            f"the store {folder} is open in another process (pid {holder or 'unknown'}), and an "
            "embedded store opens in one at a time. Stop that process, or use its console "
            "(`cleancross run --console`), or share a ClickHouse server: --store clickhouse://HOST"
        ) from None
    with suppress(OSError):  # a store on a full disk can still be read
        lock.truncate(0)
        lock.write(b"%d\n" % os.getpid())
    return lock
