"""What to simulate, and how much of it."""

from dataclasses import dataclass
from datetime import date
from typing import Any

from cleancross.errors import SettingsError
from cleancross.model.parsing import latest_plausible_time
from cleancross.model.times import trading_day
from cleancross.simulator.dates import days_with_sessions, has_session

FIRST_DAY = date(2020, 1, 2)
WHOLE_DAY = 390  # minutes

TINY: dict[str, Any] = {"minutes": 20, "quotes": 1_000, "series": 40, "crosses": 10, "orders": 50}

_LIMITS = {
    "seed": (0, 2**63),
    "days": (1, 1_000),
    "minutes": (15, WHOLE_DAY),
    "quotes": (0, 10**10),
    "series": (20, 200_000),
    "crosses": (0, 10**7),
    "orders": (0, 10**9),
}


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Counts are for each day, and leave out the planted scenes and the quotes that they need."""

    seed: int = 1
    day: date = date(2021, 1, 6)
    days: int = 1
    minutes: int = WHOLE_DAY  # of regular trading, from 09:30; an early close cuts it short
    quotes: int = 200_000  # NBBO and venue book together
    series: int = 2_000
    crosses: int = 200
    orders: int = 2_000
    # Also play 2020-04-30, when the floor was closed, for the checks that applied only then.
    earlier_rules: bool = True
    # Keep only the orders, crosses, lists and futures of one member's firms.
    member: bool = False
    # Also play the scenes that need an `[owners]` table.
    owners: bool = False

    def __post_init__(self) -> None:
        for name, (least, most) in _LIMITS.items():
            if not least <= getattr(self, name) <= most:
                raise SettingsError(f"{name} must be from {least:,} to {most:,}")
        last = trading_day(latest_plausible_time())
        if self.day < FIRST_DAY:
            raise SettingsError(f"the day must be {FIRST_DAY} or later")
        if self.day >= last or self.dates[-1] >= last:
            raise SettingsError("events more than a year in the future would be rejected")
        if not has_session(self.day):
            raise SettingsError(f"{self.day} is not a trading day; the next is {self.dates[0]}")

    @property
    def dates(self) -> list[date]:
        return days_with_sessions(self.day, self.days)
