"""The paragraph that each check rests on, for each way of crossing."""

from collections.abc import Collection
from datetime import date
from functools import cache, lru_cache

from cleancross.model.built_in import built_in_tables
from cleancross.model.events import Cross
from cleancross.model.times import trading_day
from cleancross.rules.tables import Paragraphs

NO_RULE = "advisory pattern, not a rule"


@cache
def _rows() -> list[Paragraphs]:
    return [Paragraphs.model_validate(row) for row in built_in_tables()["paragraphs"]]


def paragraph_of(check: str, cross: Cross) -> str:
    one_leg, day = len(cross.legs) == 1, trading_day(cross.ts)
    return _paragraph(check, cross.kind, cross.venue, cross.channel, one_leg, day)


@lru_cache(10_000)
def _paragraph(check: str, kind: str, venue: str, channel: str, one_leg: bool, day: date) -> str:
    cited = (
        row.cite.get(check, row.otherwise)
        for row in reversed(_rows())
        if row.kind == kind
        and venue in (row.venues or [venue])
        and channel in (row.channels or [channel])
        and (one_leg or not row.one_leg)
        and row.in_force(day)
    )
    return next(filter(None, cited), "")


def paragraphs_for(check: str, kinds: Collection[str]) -> dict[str, str]:
    """By the way of crossing. No kinds stands for all."""
    rows = (row for row in _rows() if row.kind in kinds or not kinds)
    return {row.name: cited for row in rows if (cited := row.cite.get(check, row.otherwise))}
