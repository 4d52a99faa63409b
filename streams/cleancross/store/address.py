"""A server's URL and the `[store]` section, as arguments for clickhouse-driver."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from clickhouse_driver.util.helpers import parse_url

from cleancross.errors import SettingsError
from cleancross.store.settings import DATABASE_NAME, StoreSettings

_FORM = "clickhouse://USER:PASSWORD@HOST:PORT/DATABASE, or clickhouses:// for TLS"
_FILES = ("ca_certs", "certfile", "keyfile")
_OPTIONS = (
    *_FILES,
    "secure",
    "verify",
    "server_hostname",
    "connect_timeout",
    "send_receive_timeout",
)


@dataclass(frozen=True)
class Address:
    name: str  # safe to show
    database: str
    arguments: dict[str, Any] = field(repr=False)


def parse_address(url: str, settings: StoreSettings) -> Address:
    """No error quotes the URL, since any part of a malformed one may be the password."""
    host, given = _parse(url)
    arguments: dict[str, Any] = {
        "host": host,
        "user": settings.user,
        "password": settings.password.get_secret_value(),
        "database": settings.database,
        "verify": settings.verify,
        "ca_certs": settings.ca_file,
        "certfile": settings.cert_file,
        "keyfile": settings.key_file,
        "connect_timeout": settings.connect_timeout_seconds,
        "send_receive_timeout": settings.timeout_seconds,
        "client_name": "cleancross",
        **given,
    }
    for name in _FILES:
        path = arguments.pop(name)
        if path is not None:
            if not Path(path).is_file():
                raise SettingsError(f"{path}: no such file, for the store's TLS")
            arguments[name] = str(path)
    secure = arguments.get("secure", False)
    port = arguments.setdefault("port", 9440 if secure else 9000)
    database = arguments.pop("database").removesuffix("/")
    if not re.fullmatch(DATABASE_NAME, database):
        raise SettingsError("the store's database name may hold only letters, digits, _ and -")
    shown = f"[{host}]" if ":" in host else host
    return Address(f"clickhouse{'s' * secure}://{shown}:{port}/{database}", database, arguments)


def _parse(url: str) -> tuple[str, dict[str, Any]]:
    try:
        parts = urlsplit(url)
        host, given = parse_url(url)
        usable = host and parts.scheme in ("clickhouse", "clickhouses")
        usable = usable and "@" not in parts.path + parts.query + parts.fragment
    except (ValueError, AttributeError, IndexError):
        usable = False
    if not usable:
        raise SettingsError(
            f"the store's URL must look like {_FORM}. Percent-encode the password, "
            "or give it in CLEANCROSS_STORE_PASSWORD"
        )
    if any(name not in _OPTIONS for name, _ in parse_qsl(parts.query)):
        raise SettingsError(f"the store's URL takes only these options: {', '.join(_OPTIONS)}")
    return host, given
