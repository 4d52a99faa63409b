"""The `[console]` section, and the rule that only loopback may go without authentication."""

import ipaddress
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import IPvAnyNetwork, field_validator, model_validator

from cleancross.console.passwords import is_hash
from cleancross.errors import SettingsError
from cleancross.settings import Section, Settings

DEFAULT_ADDRESS = "127.0.0.1:8470"


def is_loopback(host: str) -> bool:
    try:
        return host == "localhost" or ipaddress.ip_address(host).is_loopback
    except ValueError:
        return False


def split_address(address: str) -> tuple[str, int | None]:
    """The host, in lower case, and the port of `HOST[:PORT]`."""
    parts = urlsplit(f"//{address}")
    if not parts.hostname or parts.netloc != address or "@" in address:
        raise ValueError("not a host")
    return parts.hostname, parts.port


class ConsoleSettings(Section):
    listen: str = DEFAULT_ADDRESS
    users: dict[str, str] = {}  # noqa: RUF012 - pydantic copies defaults
    proxy_header: str | None = None
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    tls_certificate: Path | None = None
    tls_key: Path | None = None

    @classmethod
    def load(cls, settings: Settings, address: str | None) -> Self:
        console = settings.section("console", cls, listen=address)
        if not (is_loopback(console.host) or console.users or console.proxy_header):
            raise SettingsError(
                f"the console will not listen on {console.listen} without authentication. Listen"
                f" on {DEFAULT_ADDRESS}, or in [console] set users (see `cleancross console"
                " --hash-secret NAME`) or proxy_header and trusted_proxies"
            )
        return console

    @property
    def host(self) -> str:
        return split_address(self.listen)[0]

    @property
    def port(self) -> int:
        return split_address(self.listen)[1] or 0

    @field_validator("listen")
    @classmethod
    def _host_and_port(cls, address: str) -> str:
        try:
            if split_address(address)[1] is not None:
                return address
        except ValueError:
            pass
        raise ValueError(f"the console's address is HOST:PORT, such as {DEFAULT_ADDRESS}")

    @field_validator("allowed_hosts")
    @classmethod
    def _host_names(cls, hosts: tuple[str, ...]) -> tuple[str, ...]:
        try:
            return tuple(split_address(host)[0] for host in hosts)
        except ValueError:
            raise ValueError("give host names, such as surveillance.example.com") from None

    @field_validator("users")
    @classmethod
    def _hashed(cls, users: dict[str, str]) -> dict[str, str]:
        for name, hashed in users.items():
            if not name.strip() or ":" in name:
                raise ValueError("a user's name cannot be empty or hold a colon")
            if not is_hash(hashed):
                raise ValueError(f"{name} needs the hash from `cleancross console --hash-secret`")
        return users

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.proxy_header) != bool(self.trusted_proxies):
            raise ValueError("proxy_header and trusted_proxies go together")
        if self.users and self.proxy_header:
            raise ValueError("set either users or proxy_header, not both")
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate")
        return self
