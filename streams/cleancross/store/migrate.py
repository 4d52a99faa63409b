"""Numbered migrations.

Every statement is written so that running it again changes nothing (IF NOT EXISTS), and a
migration is recorded only once all of it has run. So neither an interruption nor a second
process needs a lock.
"""

import re
import time
from dataclasses import dataclass
from importlib import resources

from cleancross.store.backend import Backend, StoreError
from cleancross.store.sql import literal

LEDGER = """CREATE TABLE IF NOT EXISTS migrations
(
    version Int32,
    name String,
    applied_at DateTime64(9, 'America/New_York')
)
ENGINE = ReplacingMergeTree
ORDER BY version"""


@dataclass(frozen=True)
class Migration:
    version: int
    name: str
    text: str

    @property
    def statements(self) -> list[str]:
        """A statement ends with a semicolon at the end of a line."""
        code = re.sub(r"(?m)^\s*--.*$", "", self.text)
        return [part.strip() for part in re.split(r"(?m);\s*$", code) if part.strip()]


def migrations() -> list[Migration]:
    files = (resources.files(__package__) / "migrations").iterdir()
    return [
        Migration(int(file.name[:4]), file.name, file.read_text(encoding="utf-8"))
        for file in sorted(files, key=lambda file: file.name)
        if file.name.endswith(".sql")
    ]


def is_store(backend: Backend) -> bool:
    here = f"database = {literal(backend.database)} AND name = 'migrations'"
    return bool(backend.run(f"SELECT name FROM system.tables WHERE {here}", in_database=False))


def create_store(backend: Backend) -> None:
    # A user who was given a database need not be allowed to create one.
    here = f"name = {literal(backend.database)}"
    if not backend.run(f"SELECT name FROM system.databases WHERE {here}", in_database=False):
        backend.run(f"CREATE DATABASE IF NOT EXISTS `{backend.database}`", in_database=False)
    backend.run(LEDGER)


def pending_migrations(backend: Backend) -> list[Migration]:
    """Raises `StoreError` for a store of a newer release."""
    known = migrations()
    applied = set(backend.run("SELECT version FROM migrations").get("version", ()))
    if applied - {migration.version for migration in known}:
        raise StoreError(
            f"the store {backend.name} was written by a newer cleancross (its format is "
            f"{max(applied)}, and this one knows up to {known[-1].version}). Upgrade cleancross"
        )
    return [migration for migration in known if migration.version not in applied]


def migrate(backend: Backend) -> None:
    for migration in pending_migrations(backend):
        try:
            for statement in migration.statements:
                backend.run(statement)
        except StoreError as error:
            raise StoreError(
                f"{error} That was migration {migration.name}: `cleancross doctor` checks the "
                "server's version and this user's grants"
            ) from None
        row = {"version": migration.version, "name": migration.name, "applied_at": time.time_ns()}
        backend.insert("migrations", {name: [value] for name, value in row.items()})
