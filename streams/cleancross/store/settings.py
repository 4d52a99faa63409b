"""The `[store]` section."""

from pathlib import Path

from pydantic import ConfigDict, Field, SecretStr

from cleancross.settings import Section, Settings

DEFAULT_FOLDER = "cleancross-data"
DATABASE_NAME = r"^[A-Za-z_][A-Za-z0-9_-]*$"


class StoreSettings(Section):
    model_config = ConfigDict(coerce_numbers_to_str=True)

    location: SecretStr = SecretStr(DEFAULT_FOLDER)  # a URL may hold a password
    database: str = Field("cleancross", pattern=DATABASE_NAME)
    # A day's quotes go this long after the last of them was stored. None keeps them.
    quote_retention_days: float | None = Field(None, gt=0, le=36_500)

    # For a server. What its URL says wins.
    user: str = "default"
    password: SecretStr = SecretStr("")
    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None
    verify: bool = True
    connect_timeout_seconds: float = Field(5, gt=0)
    timeout_seconds: float = Field(120, gt=0)


def location_of(target: str | None, settings: Settings) -> str:
    """The flag, else CLEANCROSS_STORE, else the config file, else the default folder."""
    return (
        target
        or settings.environment.get("CLEANCROSS_STORE")
        or settings.section("store", StoreSettings).location.get_secret_value()
    )


def is_url(location: str) -> bool:
    return "://" in location or location.startswith(("clickhouse:", "clickhouses:"))
