"""The prices that a simple order may have."""

from collections.abc import Callable
from typing import NamedTuple

from cleancross.model.prices import DOLLAR

THREE_DOLLARS = 3 * DOLLAR


class Ticks(NamedTuple):
    below_3: int
    from_3: int

    def at(self, price: int) -> int:
        return self.below_3 if price < THREE_DOLLARS else self.from_3

    def allows(self, price: int) -> bool:
        return price % (self.below_3 if price < THREE_DOLLARS else self.from_3) == 0

    def next_below(self, price: int) -> int:
        lower = price - 1 - (price - 1) % self.at(price - 1)
        crossed_three = lower < THREE_DOLLARS < price
        return self.next_below(THREE_DOLLARS) if crossed_three else lower

    def next_above(self, price: int) -> int:
        step = self.at(price)
        higher = price + step - price % step
        if price < THREE_DOLLARS <= higher:
            return THREE_DOLLARS + -THREE_DOLLARS % self.from_3
        return higher


class ClassTicks(NamedTuple):
    """A class's increments in the Penny Program, and out of it."""

    penny: Ticks
    standard: Ticks
    member: bool | None  # by the tables alone

    def may_allow(self, price: int) -> bool:
        return self.penny.allows(price) or self.standard.allows(price)

    def possible(self, listed: Callable[[], bool | None]) -> tuple[Ticks, ...]:
        """One scale, or both while membership is unknown. A listing wins over the tables."""
        if self.penny == self.standard:
            return (self.penny,)
        member = listed()
        if member is None:
            member = self.member
        if member is None:
            return self.penny, self.standard
        return (self.penny if member else self.standard,)
