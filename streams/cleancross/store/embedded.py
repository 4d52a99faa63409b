"""ClickHouse inside this process (chDB), in a folder.

chDB hides a failed write in two ways. `send_insert` swallows any error in writing the part, so
inserts go through a file and a plain statement instead. And the engine ignores a failed write()
and commits the truncated part, from an insert or a merge alike. It does count those failures, so
the count is read after each write and every few seconds, and a rise starts a repair.
"""

import errno
import os
import re
import shutil
import sys
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, chdir, contextmanager, nullcontext, suppress
from functools import cache
from pathlib import Path
from typing import Any

from cleancross.errors import CleancrossError, SettingsError, StoreUnavailable
from cleancross.store import folder_lock, native
from cleancross.store.backend import INSERT_SETTINGS, MAX_QUERY_BYTES, Columns, Pool, refusal

SPARE_BYTES = 8 * 2**20  # writing stops while the disk has less than this left

_CODE = re.compile(r"Code: (\d+)")
_READS = re.compile(r"[\s(]*(SELECT|WITH|DESCRIBE|SHOW|EXPLAIN|CHECK|EXISTS)\b", re.IGNORECASE)
_CONFIG = Path(__file__).with_suffix(".xml")
_FAILED_WRITES = """
SELECT sum(value) AS n FROM system.events WHERE event = 'WriteBufferFromFileDescriptorWriteFailed'
"""
_WATCH_EVERY = 10  # seconds: well inside `old_parts_lifetime` in embedded.xml
_PROBE = bytes(2**16)
_NICENESS = 5  # a third of the weight: any less, and a saturated worker starves its archive
_MOST_STATEMENTS = 64  # at once, in the background


@cache
def _chdb() -> Any:
    """Its import starts an engine, which would obey a config.xml in the working directory."""
    with chdir(_CONFIG.parent) if Path("config.xml").exists() else nullcontext():
        import chdb
    return chdb


def _lower_priority() -> None:
    """On Linux it is this thread's alone, and passes to the threads that ClickHouse starts."""
    with suppress(OSError):
        os.nice(_NICENESS)


def refuse_if_taken(folder: Path) -> None:
    """ClickHouse would scatter its own folders among a user's files."""
    # A fresh volume has lost+found, and a file manager leaves hidden files.
    names = {p.name for p in folder.iterdir() if not p.name.startswith((".", "lost+found"))}
    if names and folder_lock.LOCK_FILE not in names:
        raise SettingsError(
            f"{folder} holds other files and is not a store. Give --store a new or empty folder"
        )


class Embedded:
    def __init__(self, folder: Path, database: str, *, background: bool = False) -> None:
        """In the `background`, ClickHouse gives way to the rest of the process for the CPU."""
        self.name = str(folder)
        self.database = database
        self._folder = folder.resolve()
        if "?" in str(self._folder):
            raise SettingsError(f"{self._folder}: a store's path cannot hold a question mark")
        self._types: dict[str, dict[str, str]] = {}
        self._repairing = threading.Lock()
        self._merges_stopped = False
        self._closing = threading.Event()
        with ExitStack() as opened:
            try:
                self._folder.mkdir(parents=True, exist_ok=True)
                refuse_if_taken(self._folder)
                opened.enter_context(folder_lock.holding(self._folder))
            except OSError as error:
                cause = "it is a file" if self._folder.is_file() else error.strerror
                raise StoreUnavailable(f"cannot use {folder} as a store folder: {cause}") from None
            self._threads = None
            if background and sys.platform == "linux":
                threads = ThreadPoolExecutor(_MOST_STATEMENTS, "store", _lower_priority)
                self._threads = opened.enter_context(threads)
            self._outside = Pool(self._connect, lambda connection: connection.close())
            self._inside = Pool(self._connect_to_database, lambda connection: connection.close())
            opened.callback(self._outside.close)
            opened.callback(self._inside.close)
            self._repaired_at = self._failed_writes()
            watcher = threading.Thread(target=self._watch, name="store-watcher", daemon=True)
            watcher.start()
            opened.callback(watcher.join)
            opened.callback(self._closing.set)
            self._open = opened.pop_all()

    def run(self, sql: str, *, in_database: bool = True) -> dict[str, list[Any]]:
        if _READS.match(sql):
            with self._checked(only_on_error=True):
                return self._execute(sql, in_database)
        # Truncated metadata cannot be repaired, so make sure beforehand that writing works.
        with self._spooled([_PROBE]), self._checked():
            return self._execute(sql, in_database)

    def insert(self, table: str, columns: Columns) -> None:
        if not columns.keys() <= self._types.get(table, {}).keys():
            described = self.run(f"DESCRIBE `{table}`")
            self._types[table] = dict(zip(described["name"], described["type"], strict=True))
        settings = ", ".join(f"{name} = {value}" for name, value in INSERT_SETTINGS.items())
        with self._spooled(native.encode(columns, self._types[table])) as path, self._checked():
            self._execute(
                f"INSERT INTO `{table}` (`{'`, `'.join(columns)}`) "
                f"FROM INFILE '{path}' SETTINGS {settings} FORMAT Native"
            )
        if self._merges_stopped:
            self._merges_stopped = False
            self._execute("SYSTEM START MERGES", in_database=False)

    def close(self) -> None:
        self._open.close()

    def _call(self, engine: Callable[[], Any]) -> Any:
        return self._threads.submit(engine).result() if self._threads else engine()

    def _connect(self) -> Any:
        options = f"max_query_size={MAX_QUERY_BYTES}&config-file={_CONFIG}"
        try:
            return self._call(lambda: _chdb().connect(f"{self._folder}?{options}"))
        except (RuntimeError, ValueError) as error:
            cause = " ".join(str(error).split())[:500]
            raise StoreUnavailable(f"cannot open the store {self.name}: {cause}") from None

    def _connect_to_database(self) -> Any:
        connection = self._connect()
        connection.query(f"USE `{self.database}`")
        return connection

    def _execute(self, sql: str, in_database: bool = True) -> dict[str, list[Any]]:
        try:
            with (self._inside if in_database else self._outside).borrow() as connection:
                result = self._call(lambda: connection.query(sql, "Native").bytes())
        except Exception as error:
            code = _CODE.search(str(error))
            if code is None or isinstance(error, CleancrossError):
                raise
            raise refusal(self.name, int(code[1]), str(error)[code.start() :]) from None
        return native.decode(result)

    @contextmanager
    def _spooled(self, pieces: Iterable[native.Piece]) -> Iterator[str]:
        """The path of a nameless file on the store's disk. Python does report a failed write."""
        with ExitStack() as held:
            try:
                with tempfile.TemporaryFile(dir=self._folder) as file:
                    file.writelines(pieces)
                    size = file.tell()
                    file.seek(0)
                    descriptor = os.dup(file.fileno())
                    held.callback(os.close, descriptor)
                if shutil.disk_usage(self._folder).free < size + SPARE_BYTES:
                    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
            except OSError as error:
                raise self._unwritable(error.strerror or str(error)) from None
            yield f"/dev/fd/{descriptor}"

    @contextmanager
    def _checked(self, *, only_on_error: bool = False) -> Iterator[None]:
        """Raises if any write has failed since the last repair before this statement began."""
        before = self._repaired_at
        try:
            yield
        except CleancrossError:
            if self._closing.is_set() or self._repair() == before:
                raise
        else:
            if only_on_error or self._repair() == before:
                return
        raise self._unwritable("a write to it failed")

    def _unwritable(self, cause: str) -> StoreUnavailable:
        return StoreUnavailable(
            f"the store {self.name} cannot be written: {cause}. Make room on its disk"
        )

    def _failed_writes(self) -> int:
        return int(self._execute(_FAILED_WRITES, in_database=False)["n"][0])

    def _repair(self) -> int:
        """Returns the count of failed writes, having repaired what they damaged.

        Loading a table sets its truncated parts aside, and brings back the sources of a truncated
        merge. Merges then wait until an insert has worked.
        """
        with self._repairing:
            failed = self._failed_writes()
            if failed != self._repaired_at:
                with self._inside.paused():
                    for statement in (
                        "SYSTEM STOP MERGES",
                        f"DETACH DATABASE IF EXISTS `{self.database}` SYNC",
                        f"ATTACH DATABASE `{self.database}`",
                        "SYSTEM STOP MERGES",
                    ):
                        self._execute(statement, in_database=False)
                self._merges_stopped, self._repaired_at = True, failed
            return failed

    def _watch(self) -> None:
        """Merges write in the background, even while no statement runs."""
        while not self._closing.wait(_WATCH_EVERY):
            with suppress(CleancrossError):  # the next write tries again, and reports it
                self._repair()
