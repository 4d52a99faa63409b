"""Our thresholds, where the rules give no numbers."""

from fractions import Fraction
from functools import cached_property
from typing import Any

from pydantic import Field

from cleancross.model.fields import Price
from cleancross.model.times import DAY, MILLISECOND, SECOND
from cleancross.settings import Section


def _exact(number: float) -> Fraction:
    """The decimal that the user wrote: 0.1 is one tenth, not the nearest float."""
    return Fraction(repr(number))


class Policy(Section):
    """The `[policy]` section. Each finding records the policy that judged it."""

    futures_window_seconds: float = Field(60, ge=0, le=86_400)
    quantity_tolerance: float = Field(0.10, ge=0)
    stale_after_seconds: float = Field(120, gt=0, le=86_400)
    clock_tolerance_ms: float = Field(50, ge=0, le=60_000)
    list_valid_days: float = Field(7, ge=0, le=366)
    round_trip_seconds: float = Field(300, ge=0, le=86_400)
    cancel_grace_seconds: float = Field(1, ge=0, le=3_600)
    # A member firm sees only its own orders, so an absent order proves nothing.
    orders_feed_partial: bool = False
    # Dollars a contract, for Post Only orders that do not carry their own.
    remove_fee: Price | None = None
    add_rebate: Price | None = None

    @cached_property
    def futures_window(self) -> int:
        return int(_exact(self.futures_window_seconds) * SECOND)

    @cached_property
    def quantity_margin(self) -> Fraction:
        return _exact(self.quantity_tolerance)

    @cached_property
    def stale_after(self) -> int:
        return int(_exact(self.stale_after_seconds) * SECOND)

    @cached_property
    def clock_tolerance(self) -> int:
        return int(_exact(self.clock_tolerance_ms) * MILLISECOND)

    @cached_property
    def list_valid_for(self) -> int:
        return int(_exact(self.list_valid_days) * DAY)

    @cached_property
    def round_trip_window(self) -> int:
        return int(_exact(self.round_trip_seconds) * SECOND)

    @cached_property
    def cancel_grace(self) -> int:
        return int(_exact(self.cancel_grace_seconds) * SECOND)

    @cached_property
    def recorded(self) -> dict[str, Any]:
        """As a finding carries it; `Policy(**recorded)` is the same policy."""
        return {
            name: int(value) if isinstance(value, float) and value.is_integer() else value
            for name, value in self.model_dump(mode="json", exclude_none=True).items()
        }
