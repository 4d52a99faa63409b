"""Who is asking: a name, a role, and the firms that they may see."""

import os
import pwd
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from cleancross.errors import CleancrossError
from cleancross.store.sql import literal

Role = Literal["viewer", "analyst", "supervisor"]
ROLES: tuple[Role, ...] = get_args(Role)  # each may do all that those before it may


class Forbidden(CleancrossError):
    """The user's role does not allow it."""


@dataclass(frozen=True)
class User:
    name: str
    role: Role = "supervisor"
    firms: frozenset[str] | None = None  # in capitals; None is every firm

    @property
    def limited(self) -> bool:
        return self.firms is not None

    def has_role(self, role: Role) -> bool:
        return ROLES.index(self.role) >= ROLES.index(role)

    def require(self, role: Role, deed: str) -> None:
        if not self.has_role(role):
            raise Forbidden(f"{self.name} has the role {self.role}, and {deed} takes {role}")

    def sees(self, firms: Iterable[str | None]) -> bool:
        """A subject is a user's to see if one of their firms is party to it."""
        return self.firms is None or any(firm and firm.upper() in self.firms for firm in firms)

    @property
    def sees_sql(self) -> str:
        """`sees`, as a condition on a `firms` column."""
        return "true" if self.firms is None else names_any(self.firms)


def names_any(firms: Iterable[str]) -> str:
    """The condition that a `firms` column holds one of these, in any letter case."""
    capitals = sorted({firm.upper() for firm in firms})
    return f"arrayExists(named -> has({literal(capitals)}, upperUTF8(named)), firms)"


def login_name() -> str:
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid {os.getuid()}"


# Whoever can open the store can read and write all of it, so the command line has every right.
LOCAL = User(login_name())
