"""What a follower must remember across a restart, in one SQLite file."""

import os
import sqlite3
import time
from collections.abc import Iterator
from dataclasses import astuple, dataclass
from hashlib import blake2b
from pathlib import Path
from typing import NamedTuple

import msgspec

from cleancross.errors import InputError
from cleancross.model.parsing import restore_event
from cleancross.model.records import Batch, Place, Record, Reject

VERSION = 1
KEPT_SECONDS = 4 * 86_400  # of the journal: long enough for a bust after a long weekend

_SCHEMA = f"""
CREATE TABLE began (at);
CREATE TABLE cursors (
    id INTEGER PRIMARY KEY, stream, inode, first_size, offset, line, start_crc, digest
);
CREATE TABLE whole_files (digest PRIMARY KEY);
CREATE TABLE readers (id PRIMARY KEY, stream, form, head);
CREATE TABLE journal (reader, at, name, cursor, line, data);
CREATE INDEX journal_by_reader ON journal (reader, at);
CREATE TABLE sent (key PRIMARY KEY, at, body);
CREATE TABLE unsent (body);
PRAGMA user_version = {VERSION};
"""
_Unsent = tuple[list[tuple[bytes, Place]], list[Reject]]


@dataclass
class Cursor:
    """How far some content has been read. It is known by its bytes, since files change names."""

    id: int | None
    stream: str  # a log and its rotated copies
    inode: int
    first_size: int
    offset: int = 0
    line: int = 1
    start_crc: int = 0
    digest: bytes = b""


class Chunk(NamedTuple):
    """Whole lines of a file."""

    at: float  # when they were read
    name: str
    cursor: int
    line: int
    data: bytes


def default_path(*identity: str) -> Path:
    """In the user's state folder, so that it does not matter where the command is started."""
    home = os.environ.get("XDG_STATE_HOME") or Path("~/.local/state").expanduser()
    name = blake2b(repr(identity).encode(), digest_size=8).hexdigest()
    return Path(home, "cleancross", f"follow-{name}.db")


class State:
    """Changes count only from `commit`, so a crash goes back to the last one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        try:
            path.parent.mkdir(0o700, parents=True, exist_ok=True)
            # It holds copies of the logs, so only its owner may read it.
            os.close(os.open(path, os.O_CREAT | os.O_RDWR, 0o600))
            self._database = database = sqlite3.connect(path, timeout=2)
            database.execute("PRAGMA locking_mode = EXCLUSIVE")
            database.execute("BEGIN EXCLUSIVE")
            (version,) = database.execute("PRAGMA user_version").fetchone()
            if version > VERSION:
                raise InputError(f"{path} is the state of a newer cleancross")
            if not version:
                began = f"INSERT INTO began VALUES ({time.time()});"
                database.executescript(f"BEGIN; {_SCHEMA} {began} COMMIT;")
            self.began: float = database.execute("SELECT at FROM began").fetchone()[0]
            database.commit()
        except (sqlite3.Error, OSError) as error:
            cause = "another `publish --follow` is using it" if "locked" in str(error) else error
            raise InputError(f"{path}: {cause}; give another --state") from None

    def commit(self) -> None:
        try:
            self._database.commit()
        except sqlite3.Error as error:
            raise InputError(f"{self.path} cannot be written: {error}") from None

    def close(self) -> None:
        self._database.close()

    def cursors(self) -> list[Cursor]:
        return [Cursor(*row) for row in self._database.execute("SELECT * FROM cursors")]

    def save(self, cursor: Cursor) -> None:
        saved = self._database.execute(
            "REPLACE INTO cursors VALUES (?, ?, ?, ?, ?, ?, ?, ?)", astuple(cursor)
        )
        cursor.id = saved.lastrowid

    def is_new_file(self, digest: str) -> bool:
        """It also records the file as sent."""
        added = self._database.execute("INSERT OR IGNORE INTO whole_files VALUES (?)", [digest])
        return added.rowcount > 0

    def add_reader(self, reader: str, stream: str, form: str, head: bytes) -> None:
        self._database.execute(
            "REPLACE INTO readers VALUES (?, ?, ?, ?)", (reader, stream, form, head)
        )

    def readers(self) -> list[tuple[str, str, str, bytes]]:
        return self._database.execute("SELECT * FROM readers ORDER BY rowid").fetchall()

    def add_to_journal(self, reader: str, chunk: Chunk) -> None:
        self._database.execute("INSERT INTO journal VALUES (?, ?, ?, ?, ?, ?)", (reader, *chunk))

    def journal(self, reader: str) -> Iterator[Chunk]:
        """The lines that rebuild a reader's memory of open orders and recent trades."""
        rows = self._database.execute(
            "SELECT at, name, cursor, line, data FROM journal WHERE reader = ? ORDER BY rowid",
            [reader],
        )
        return map(Chunk._make, rows)

    def forget_the_old(self) -> None:
        """Age is counted from the last thing read, so that a long stop loses nothing."""
        (newest,) = self._database.execute("SELECT max(at) FROM journal").fetchone()
        for table in ("journal", "sent") if newest else ():
            self._database.execute(f"DELETE FROM {table} WHERE at < ?", [newest - KEPT_SECONDS])

    def sent(self, key: object) -> list[bytes]:
        found = self._database.execute("SELECT body FROM sent WHERE key = ?", [repr(key)])
        return next((msgspec.msgpack.decode(body) for (body,) in found), [])

    def set_sent(self, key: object, values: list[bytes]) -> None:
        row = repr(key), time.time(), msgspec.msgpack.encode(values)
        self._database.execute("REPLACE INTO sent VALUES (?, ?, ?)", row)

    def set_unsent(self, batch: Batch) -> None:
        self._database.execute("DELETE FROM unsent")
        if batch.read:
            records = [(record.body, record.place) for record in batch.records]
            body = msgspec.msgpack.encode((records, batch.rejects))
            self._database.execute("INSERT INTO unsent VALUES (?)", [body])

    def unsent(self) -> Batch:
        for (body,) in self._database.execute("SELECT body FROM unsent").fetchall():
            stored, rejects = msgspec.msgpack.decode(body, type=_Unsent)
            records = [Record(restore_event(text), text, place) for text, place in stored]  # type: ignore[arg-type]
            return Batch(records, rejects=rejects, read=len(records) + len(rejects))
        return Batch()
