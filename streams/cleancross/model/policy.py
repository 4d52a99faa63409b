"""Our thresholds, where the rules give no numbers."""

import json
from fractions import Fraction
from functools import cached_property, lru_cache
from typing import Annotated, Any

from pydantic import AfterValidator, BeforeValidator, ConfigDict, Field

from cleancross.model.fields import Name, Price
from cleancross.model.times import DAY, MILLISECOND, SECOND
from cleancross.settings import Section


@lru_cache(100)
def exact(number: float) -> Fraction:
    """The decimal that the user wrote: 0.1 is one tenth, not the nearest float."""
    return Fraction(repr(number))


def _split(value: object) -> object:
    """A flag or a variable gives a list as ALFA,BRVO."""
    return [name for name in value.split(",") if name.strip()] if isinstance(value, str) else value


def _in_capitals(names: tuple[str, ...]) -> tuple[str, ...]:
    return tuple(sorted({":".join(map(str.strip, name.upper().split(":", 1))) for name in names}))


Firms = Annotated[tuple[Name, ...], BeforeValidator(_split), AfterValidator(_in_capitals)]


class Policy(Section):
    """The `[policy]` section. Each finding records the policy that judged it."""

    model_config = ConfigDict(coerce_numbers_to_str=True)  # a firm may be a clearing number

    futures_window_seconds: float = Field(60, ge=0, le=86_400)
    quantity_tolerance: float = Field(0.10, ge=0)
    stale_after_seconds: float = Field(120, gt=0, le=86_400)
    clock_tolerance_ms: float = Field(50, ge=0, le=60_000)
    list_valid_days: float = Field(7, ge=0, le=366)
    round_trip_seconds: float = Field(3_600, ge=0, le=86_400)
    cancel_grace_seconds: float = Field(1, ge=0, le=3_600)
    orders_stale_after_seconds: float = Field(1_800, ge=1, le=86_400)
    futures_price_tolerance: float = Field(0.02, ge=0)
    # The feed lacks some of the venue's orders, so an absent order proves nothing.
    orders_feed_partial: bool = False
    # A member's own firms, whose orders, lists and futures are all that it sees.
    own_firms: Firms = ()
    # The `[owners]` section: each group's firms, or FIRM:ACCOUNT, under common control.
    owners: dict[Name, Firms] = Field(default_factory=dict)
    # Dollars a contract, for Post Only orders that do not carry their own.
    remove_fee: Price | None = None
    add_rebate: Price | None = None

    @cached_property
    def futures_window(self) -> int:
        return int(exact(self.futures_window_seconds) * SECOND)

    @cached_property
    def quantity_margin(self) -> Fraction:
        return exact(self.quantity_tolerance)

    @cached_property
    def stale_after(self) -> int:
        return int(exact(self.stale_after_seconds) * SECOND)

    @cached_property
    def clock_tolerance(self) -> int:
        return int(exact(self.clock_tolerance_ms) * MILLISECOND)

    @cached_property
    def list_valid_for(self) -> int:
        return int(exact(self.list_valid_days) * DAY)

    @cached_property
    def round_trip_window(self) -> int:
        return int(exact(self.round_trip_seconds) * SECOND)

    @cached_property
    def cancel_grace(self) -> int:
        return int(exact(self.cancel_grace_seconds) * SECOND)

    @cached_property
    def orders_stale_after(self) -> int:
        return int(exact(self.orders_stale_after_seconds) * SECOND)

    @cached_property
    def futures_price_margin(self) -> Fraction:
        return exact(self.futures_price_tolerance)

    def sees(self, firm: str) -> bool:
        """Whether we have this firm's lists and futures."""
        return not self.own_firms or firm.upper() in self.own_firms

    def groups_of(self, firm: str, account: str | None) -> frozenset[str]:
        """The `[owners]` groups that a party is in."""
        names = (firm.upper(), f"{firm}:{account}".upper()) if account else (firm.upper(),)
        return frozenset(group for name in names for group in self._groups.get(name, ()))

    def possible_groups_of(self, firm: str, account: str | None) -> frozenset[str]:
        """Without an account, a party may be in any group that has an account of its firm."""
        anyone = () if account else self._groups.get(f"{firm.upper()}:", ())
        return self.groups_of(firm, account).union(anyone)

    @cached_property
    def _groups(self) -> dict[str, list[str]]:
        groups: dict[str, list[str]] = {}
        for group, members in self.owners.items():
            for member in members:
                firm, colon, _ = member.partition(":")
                for name in {member, firm + colon}:
                    groups.setdefault(name, []).append(group)
        return groups

    def __hash__(self) -> int:
        return hash(json.dumps(self.recorded, sort_keys=True))

    @cached_property
    def recorded(self) -> dict[str, Any]:
        """As a finding carries it; `Policy(**recorded)` is the same policy."""
        return {
            name: int(value) if isinstance(value, float) and value.is_integer() else value
            for name, value in self.model_dump(mode="json", exclude_none=True).items()
            if value not in ([], {})
        }
