"""Whether a store is fit to go live, for `cleancross doctor`. Nothing is created or changed."""

import os
import shutil
from collections.abc import Iterator
from contextlib import closing
from pathlib import Path
from typing import NamedTuple

from cleancross.errors import CleancrossError
from cleancross.settings import Settings
from cleancross.store.address import parse_address
from cleancross.store.backend import Backend, StoreError
from cleancross.store.embedded import refuse_if_taken
from cleancross.store.migrate import is_store, pending_migrations
from cleancross.store.server import Server
from cleancross.store.settings import StoreSettings, is_url, location_of

OLDEST_SERVER = (26, 7)
ENOUGH_BYTES = 2**30

_TO_WRITE = ("SELECT", "INSERT")
_TO_MIGRATE = ("CREATE TABLE", "CREATE VIEW", "DROP VIEW", "ALTER TABLE")
_ENGINES = ("TABLE ENGINE ON MergeTree", "TABLE ENGINE ON ReplacingMergeTree")


class Diagnosis(NamedTuple):
    what: str
    ok: bool
    found: str
    fix: str = ""


def examine(target: str | None, settings: Settings) -> list[Diagnosis]:
    diagnoses: list[Diagnosis] = []
    try:
        section, location = settings.section("store", StoreSettings), location_of(target, settings)
        if is_url(location):
            with closing(Server(parse_address(location, section))) as server:
                diagnoses.extend(_of_server(server, section))
        elif location != "none":
            diagnoses.extend(_of_folder(Path(location).expanduser()))
    except (CleancrossError, OSError) as error:
        fix = "Correct --store or the [store] settings, or start the server"
        diagnoses.append(Diagnosis("store", False, str(error), fix))
    return diagnoses


def _of_folder(folder: Path) -> Iterator[Diagnosis]:
    """The engine is not started: that would write to the folder, and `run` may have it open."""
    nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
    if folder.is_dir():
        refuse_if_taken(folder)
    if nearest.is_dir() and os.access(nearest, os.R_OK | os.W_OK | os.X_OK):
        state = "can be written" if nearest == folder else "will be created"
        yield Diagnosis("store", True, f"the folder {folder} {state}")
    else:
        found = f"{nearest} is not a folder that this user can write"
        yield Diagnosis("store", False, found, "Give --store another folder, or change its owner")
    yield _free_space(shutil.disk_usage(nearest).free)


def _of_server(server: Backend, section: StoreSettings) -> Iterator[Diagnosis]:
    about = server.run("SELECT version() AS version, currentUser() AS user", in_database=False)
    (version,), (user,) = about["version"], about["user"]
    yield Diagnosis("store", True, f"{server.name} answers")
    supported = tuple(map(int, version.split(".")[:2])) >= OLDEST_SERVER
    upgrade = "" if supported else "Upgrade it to {}.{} or later".format(*OLDEST_SERVER)
    yield Diagnosis("store version", supported, f"ClickHouse {version}", upgrade)

    def granted(privilege: str) -> bool:
        return any(map(any, server.run(f"CHECK GRANT {privilege}", in_database=False).values()))

    database = f"ON `{server.database}`.*"
    exists = is_store(server)
    if not granted(f"SELECT {database}"):
        migrating = True  # as far as this user can tell
    elif not exists:
        migrating = True
        yield Diagnosis("store format", True, "its tables will be created")
    else:
        try:
            migrating = bool(pending_migrations(server))
            yield Diagnosis("store format", True, "it will be migrated" if migrating else "current")
        except StoreError as error:
            migrating = False
            yield Diagnosis("store format", False, str(error), "Upgrade cleancross")

    needed = [f"{name} {database}" for name in _TO_WRITE + _TO_MIGRATE * migrating]
    needed += _ENGINES * migrating
    if not server.run(f"EXISTS DATABASE `{server.database}`", in_database=False)["result"][0]:
        needed.append(f"CREATE DATABASE {database}")
    if section.quote_retention_days is not None:
        needed += [f"ALTER DELETE {database}", "SELECT ON system.parts"]
    if missing := [privilege for privilege in needed if not granted(privilege)]:
        fix = " ".join(f"GRANT {privilege} TO `{user}`;" for privilege in missing)
        yield Diagnosis("store grants", False, f"{user} lacks {', '.join(missing)}", fix)
    elif server.run("SELECT getSetting('readonly') = 1 AS locked", in_database=False)["locked"][0]:
        found = f"the profile of {user} is read-only"
        yield Diagnosis("store grants", False, found, f"ALTER USER `{user}` SETTINGS readonly = 0;")
    else:
        yield Diagnosis("store grants", True, f"{user} has all that is needed")

    if granted("SELECT ON system.disks"):
        disks = server.run("SELECT min(free_space) AS free FROM system.disks", in_database=False)
        yield _free_space(disks["free"][0])
    else:
        yield Diagnosis("store space", True, f"not checked: {user} may not read system.disks")


def _free_space(free: int) -> Diagnosis:
    enough = free >= ENOUGH_BYTES
    fix = "" if enough else "Make room on its disk, or set [store] quote_retention_days"
    return Diagnosis("store space", enough, f"{free / 2**30:,.1f} GiB free", fix)
