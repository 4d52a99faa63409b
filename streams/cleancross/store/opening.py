"""From a folder or a URL to a store that is ready to use."""

from contextlib import ExitStack
from pathlib import Path

from cleancross.errors import SettingsError
from cleancross.settings import Settings
from cleancross.store.backend import Backend, StoreError
from cleancross.store.folder_lock import LOCK_FILE
from cleancross.store.migrate import create_store, is_store, migrate
from cleancross.store.settings import StoreSettings, is_url, location_of
from cleancross.store.store import Store


def open_store(
    target: str | None, settings: Settings, *, create: bool = True, background: bool = False
) -> Store:
    """Open a store and bring its tables up to date. Commands that only read do not create one.

    In the `background`, an embedded store works at a low priority.
    """
    section = settings.section("store", StoreSettings)
    backend = _backend(location_of(target, settings), section, create, background)
    with ExitStack() as on_failure:
        on_failure.callback(backend.close)
        if not is_store(backend):
            if not create:
                raise _missing(backend.name)
            create_store(backend)
        migrate(backend)
        on_failure.pop_all()
    return Store(backend, section.quote_retention_days)


def _backend(
    location: str, section: StoreSettings, create: bool, background: bool = False
) -> Backend:
    if is_url(location):
        from cleancross.store.address import parse_address
        from cleancross.store.server import Server

        return Server(parse_address(location, section))
    if location == "none":
        raise SettingsError("this command needs a store: give --store a folder or a URL")
    folder = Path(location).expanduser()
    if not create and not (folder / LOCK_FILE).exists():
        raise _missing(location)
    from cleancross.store.embedded import Embedded

    return Embedded(folder, section.database, background=background)


def _missing(name: str) -> StoreError:
    return StoreError(
        f"there is no store at {name}. Name one with --store, or make one with "
        "`cleancross demo`, `check` or `run`"
    )
