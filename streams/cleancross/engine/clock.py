"""How the engine is told the time, and how much of the past it keeps."""

from dataclasses import dataclass
from typing import Self

import msgspec

from cleancross.model.times import FOREVER, SECOND


class Clock(msgspec.Struct, frozen=True):
    """Event time. Only the watermark must never go back.

    While every feed is silent, `market` and `futures` run ahead of it so that deadlines still fire.
    """

    watermark: int  # events up to here are expected to have arrived
    market: int  # judge prices and orders up to here
    futures: int  # close futures windows up to here
    complete: int = 0  # every feed has said by heartbeat that it is complete up to here

    @classmethod
    def at(cls, watermark: int) -> Self:
        return cls(watermark, watermark, watermark)

    @classmethod
    def settled(cls, watermark: int) -> Self:
        """Judge all that is pending, as if nothing more will come."""
        return cls(watermark, FOREVER, FOREVER)


@dataclass(frozen=True)
class LookBack:
    """The market history held in memory. Whichever limit is met first ends it."""

    duration: int = 900 * SECOND
    quotes: int = 200_000  # for the NBBO and for each venue's book
    events: int = 10_000  # order events
    days: int = 2  # trading days of crosses and futures


class BeyondLookBack(Exception):
    """The market at that moment has left memory; only the archive knows it."""
