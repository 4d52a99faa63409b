"""The dated tables that the checks read, with the user's overrides."""

from dataclasses import dataclass
from datetime import date
from typing import Self

from cleancross.model.events import Futures, SparseEvent
from cleancross.model.times import trading_day
from cleancross.settings import Settings


@dataclass(frozen=True)
class RelatedFuture:
    option_class: str
    multiplier: int


class Rulebook:
    """`Rulebook()` is the built-in one."""

    version: str

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        raise NotImplementedError

    def enabled(self, check: str) -> bool:
        raise NotImplementedError

    def related_future(self, root: str, day: date) -> RelatedFuture | None:
        raise NotImplementedError

    def in_regular_hours(self, ts: int) -> bool:
        raise NotImplementedError

    def class_of(self, event: SparseEvent) -> str:
        """The class that keys an event. A future that relates to none goes under its own root."""
        if isinstance(event, Futures):
            related = self.related_future(event.root, trading_day(event.ts))
            return related.option_class if related else event.root
        return event.option_class
