"""ClickHouse inside this process (chDB), in a folder."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager, nullcontext
from functools import cache
from pathlib import Path
from typing import Any

from cleancross.errors import SettingsError, StoreUnavailable
from cleancross.store import folder_lock, native
from cleancross.store.backend import MAX_QUERY_BYTES, Columns, Pool, refusal

_CODE = re.compile(r"Code: (\d+)")
_CONFIG = Path(__file__).with_suffix(".xml")


@cache
def _chdb() -> Any:
    """Its import starts an engine, which would obey a config.xml in the working directory."""
    with chdir(_CONFIG.parent) if Path("config.xml").exists() else nullcontext():
        import chdb
    return chdb


def _refuse_if_taken(folder: Path) -> None:
    """ClickHouse would scatter its own folders among a user's files."""
    # A fresh volume has lost+found, and a file manager leaves hidden files.
    names = {p.name for p in folder.iterdir() if not p.name.startswith((".", "lost+found"))}
    if names and folder_lock.LOCK_FILE not in names:
        raise SettingsError(
            f"{folder} holds other files and is not a store. Give --store a new or empty folder"
        )


class Embedded:
    def __init__(self, folder: Path, database: str) -> None:
        self.name = str(folder)
        self.database = database
        self._folder = folder.resolve()
        if "?" in str(self._folder):
            raise SettingsError(f"{self._folder}: a store's path cannot hold a question mark")
        self._types: dict[str, dict[str, str]] = {}
        self._open = ExitStack()
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            _refuse_if_taken(self._folder)
            self._open.enter_context(folder_lock.holding(self._folder))
        except OSError as error:
            cause = "it is a file" if self._folder.is_file() else error.strerror
            raise StoreUnavailable(f"cannot use {folder} as a store folder: {cause}") from None
        self._outside = Pool(self._connect, lambda connection: connection.close())
        self._inside = Pool(self._connect_to_database, lambda connection: connection.close())
        self._open.callback(self._outside.close)
        self._open.callback(self._inside.close)

    def _connect(self) -> Any:
        options = f"max_query_size={MAX_QUERY_BYTES}&config-file={_CONFIG}"
        try:
            return _chdb().connect(f"{self._folder}?{options}")
        except (RuntimeError, ValueError) as error:
            cause = " ".join(str(error).split())[:500]
            raise StoreUnavailable(f"cannot open the store {self.name}: {cause}") from None

    def _connect_to_database(self) -> Any:
        connection = self._connect()
        connection.query(f"USE `{self.database}`")
        return connection

    @contextmanager
    def _connection(self, in_database: bool = True) -> Iterator[Any]:
        try:
            with (self._inside if in_database else self._outside).borrow() as connection:
                yield connection
        except Exception as error:
            code = _CODE.search(str(error))
            if code is None:
                raise
            raise refusal(self.name, int(code[1]), str(error)[code.start() :]) from None

    def run(self, sql: str, *, in_database: bool = True) -> dict[str, list[Any]]:
        with self._connection(in_database) as connection:
            result = connection.query(sql, "Native").bytes()
        return native.decode(result)

    def insert(self, table: str, columns: Columns) -> None:
        if not columns.keys() <= self._types.get(table, {}).keys():
            described = self.run(f"DESCRIBE `{table}`")
            self._types[table] = dict(zip(described["name"], described["type"], strict=True))
        block = native.encode(columns, self._types[table])
        statement = f"INSERT INTO `{table}` (`{'`, `'.join(columns)}`)"
        with self._connection() as connection, connection.send_insert(statement, "Native") as rows:
            rows.append(block)
            rows.finish()

    def close(self) -> None:
        self._open.close()
