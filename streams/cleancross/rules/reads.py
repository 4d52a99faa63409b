"""What a check reads besides its own subject.

Each check declares it. The engine's look-back, the archive's replay and evidence bundles all
follow from these declarations, so a check that reads something new needs no change in them.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from enum import Flag, auto
from typing import Any

from cleancross.model.events import Cross
from cleancross.model.policy import Policy


class Reads(Flag):
    """Always within the subject's own class."""

    NOTHING = 0
    # The latest quote that day in each of its series, and the feed's signs of life.
    NBBO = auto()
    # The same, of its venue's top of book.
    BOOK = auto()
    # The orders resting on its venue in any of its series, and that feed's signs of life.
    ORDERS = auto()
    # Each change in the three above within `clock_tolerance_ms`, either side.
    NEARBY = auto()
    # The latest listing, however old.
    LISTING = auto()
    # Every position list of the past `list_valid_days`.
    POSITION_LISTS = auto()
    # That day's futures and RFCs: those on its link, and those that compete for unlinked futures.
    FUTURES = auto()

    MARKET = NBBO | BOOK | ORDERS


@dataclass(frozen=True, eq=False)
class EarlierCrosses:
    """Executed crosses of one kind, on any venue, that come before the subject.

    `entries` files each one under keys of the check's choosing, with an amount, so that the check
    can ask for the latest or the total under a key without a scan.
    """

    kind: str
    within: Callable[[Policy], int]
    entries: Callable[[Cross], Mapping[Any, int]]


@dataclass(frozen=True)
class Needs:
    """All that the checks of some subjects read, with times in nanoseconds."""

    reads: Reads
    tolerance: int  # quotes and orders this long either side
    lists_back: int  # position lists this far back, if they are read
    crosses_back: Mapping[str, int]  # for each kind of cross that is read, how far back

    @property
    def furthest_back(self) -> int:
        """Of lists and crosses."""
        return max([self.lists_back, *self.crosses_back.values()])
