"""The `[console]` section: where to listen, who may come in, and with what rights."""

import ipaddress
from collections.abc import Iterable
from pathlib import Path
from typing import Self
from urllib.parse import urlsplit

from pydantic import Field, IPvAnyNetwork, field_validator, model_validator

from cleancross.console.credentials import is_hash, is_token_hash
from cleancross.errors import SettingsError
from cleancross.investigation.users import ROLES, Role, User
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


class Rights(Section):
    role: Role | None = None  # None is the console's `default_role`
    firms: tuple[str, ...] | None = None  # None is every firm

    @field_validator("firms")
    @classmethod
    def _some_firms(cls, firms: tuple[str, ...] | None) -> tuple[str, ...] | None:
        if firms is not None and not (firms and all(map(str.strip, firms))):
            raise ValueError("name at least one firm, or leave firms out for all of them")
        return firms and tuple(firm.strip().upper() for firm in firms)


class Account(Rights):
    secret: str

    @model_validator(mode="before")
    @classmethod
    def _secret_alone(cls, given: object) -> object:
        return {"secret": given} if isinstance(given, str) else given


class Token(Rights):
    hash: str


class ConsoleSettings(Section):
    listen: str = DEFAULT_ADDRESS
    users: dict[str, Account] = Field(default_factory=dict)
    tokens: dict[str, Token] = Field(default_factory=dict)
    groups: dict[str, Rights] = Field(default_factory=dict)
    default_role: Role | None = None
    proxy_header: str | None = None
    proxy_groups_header: str | None = None
    trusted_proxies: tuple[IPvAnyNetwork, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    tls_certificate: Path | None = None
    tls_key: Path | None = None

    @classmethod
    def load(cls, settings: Settings, address: str | None) -> Self:
        console = settings.section("console", cls, listen=address)
        if not (console.is_open or console.users or console.proxy_header or console.tokens):
            raise SettingsError(
                f"the console will not listen on {console.listen} without authentication. Listen"
                f" on {DEFAULT_ADDRESS}, or in [console] set users (see `cleancross console"
                " --hash-secret NAME`) or proxy_header and trusted_proxies"
            )
        return console

    @property
    def is_open(self) -> bool:
        """Whether it lets in, with every right, anyone who can reach it."""
        return is_loopback(self.host) and not (self.users or self.proxy_header)

    def user_with(self, name: str, rights: Rights) -> User:
        # An analyst can do all that any user could before there were roles.
        role = rights.role or self.default_role or "analyst"
        return User(name, role, None if rights.firms is None else frozenset(rights.firms))

    def member_of(self, name: str, groups: Iterable[str]) -> User | None:
        """A proxy's user has their highest role, over the firms of the groups that give it."""
        each = [self.user_with(name, self.groups[g]) for g in groups if g in self.groups]
        if not each:
            refused = self.groups and self.default_role is None
            return None if refused else self.user_with(name, Rights())
        role = max((user.role for user in each), key=ROLES.index)
        limits = [user.firms for user in each if user.role == role]
        firms = frozenset(firm for limit in limits for firm in limit or ())
        return User(name, role, None if None in limits else firms)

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
    def _hashed(cls, users: dict[str, Account]) -> dict[str, Account]:
        for name, account in users.items():
            if not name.strip() or ":" in name:
                raise ValueError("a user's name cannot be empty or hold a colon")
            if not is_hash(account.secret):
                raise ValueError(f"{name} needs the hash from `cleancross console --hash-secret`")
        return users

    @field_validator("tokens")
    @classmethod
    def _hashed_tokens(cls, tokens: dict[str, Token]) -> dict[str, Token]:
        for name, token in tokens.items():
            if not name.strip():
                raise ValueError("a token's name cannot be empty")
            if not is_token_hash(token.hash):
                raise ValueError(f"{name} needs the hash from `cleancross console --new-token`")
        if len({token.hash for token in tokens.values()}) < len(tokens):
            raise ValueError("two names have the same token, so its actions would have no one name")
        return tokens

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if bool(self.proxy_header) != bool(self.trusted_proxies):
            raise ValueError("proxy_header and trusted_proxies go together")
        if bool(self.groups) != bool(self.proxy_groups_header):
            raise ValueError("groups and proxy_groups_header go together")
        if self.groups and not self.proxy_header:
            raise ValueError("groups come from a proxy, so they need proxy_header")
        if self.users and self.proxy_header:
            raise ValueError("set either users or proxy_header, not both")
        if self.tls_key and not self.tls_certificate:
            raise ValueError("tls_key needs tls_certificate")
        return self
