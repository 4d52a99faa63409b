"""The dated tables that the checks read, with the user's overrides."""

import json
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import cache
from hashlib import blake2b
from typing import Any, Self, TypeVar

from cleancross.model.built_in import built_in_tables
from cleancross.model.events import Futures, SparseEvent
from cleancross.model.memo import Memo
from cleancross.model.series import Series, class_of_root, futures_root, use_roots
from cleancross.model.times import trading_day
from cleancross.rules.expiries import Expiry, futures_expiry, series_expiry
from cleancross.rules.tables import (
    ClassRow,
    Kind,
    NetTick,
    QccSize,
    RelatedFuture,
    Tables,
    Tracking,
)
from cleancross.rules.ticks import ClassTicks, Ticks
from cleancross.rules.trading_calendar import TradingCalendar
from cleancross.settings import Settings

R = TypeVar("R", bound=ClassRow)
_MONTHS_TRUSTED = 6


@cache
def _built_in() -> tuple[str, Tables]:
    tables = built_in_tables()
    overridable = {
        name: tables[name] for name in tables.keys() - {"edition", "kinds", "paragraphs"}
    }
    return tables["edition"], Tables.model_validate(overridable)


@cache
def kind_of_cross(kind: str) -> Kind:
    return next(Kind(**row) for row in built_in_tables()["kinds"] if row["kind"] == kind)


class Rulebook:
    """`Rulebook()` is the built-in one, and `Rulebook(other.overrides)` is the same as `other`.

    Its own roots hold for the whole process, so build it before reading any events.
    """

    def __init__(self, overrides: Mapping[str, Any] | None = None) -> None:
        own = Tables.model_validate(overrides or {})
        edition, built_in = _built_in()
        self.tables = own.over(built_in)
        self.overrides = _as_plain_data(own)
        digest = blake2b(json.dumps(self.overrides, sort_keys=True).encode(), digest_size=4)
        self.version = f"{edition}+{digest.hexdigest()}" if self.overrides else edition
        self.calendar = TradingCalendar(self.tables)
        self._futures = Memo(self._find_future, 10_000)
        self._ticks = Memo(self._find_ticks, 50_000)
        self._series_expiries = Memo(self._find_series_expiry, 10_000)
        self._futures_expiries = Memo(self._find_futures_expiry, 10_000)
        self._tracking: Memo[tuple[str, date], Tracking | None] = Memo(
            lambda key: next(_fitting(self.tables.tracking, *key), None), 10_000
        )
        use_roots(_roots_of(own), only=False)

    @classmethod
    def from_settings(cls, settings: Settings) -> Self:
        own = settings.section("rulebook", Tables)
        use_roots(_roots_of(own), only=True)
        return cls(_as_plain_data(own))

    def __reduce__(self) -> tuple[type[Self], tuple[dict[str, Any]]]:
        return type(self), (self.overrides,)

    def enabled(self, check: str) -> bool:
        return check not in self.tables.checks_off

    def age_notice(self, day: date) -> str | None:
        """What to tell the user who judges a trade of this day, if the tables may be outdated."""
        checked = self.tables.checked
        months = (day.year - checked.year) * 12 + day.month - checked.month if checked else 0
        if checked is None or (months, day.day) <= (_MONTHS_TRUSTED, checked.day):
            return None
        return (
            f"The rulebook's tables were last checked on {checked}, more than six months "
            f"before the trades of {day}. Hours, roots and ticks may have changed since: compare "
            "`cleancross rules --tables` with the exchanges' notices, or upgrade."
        )

    def in_regular_hours(self, ts: int, option_class: str = "SPX") -> bool:
        session = self.calendar.session_at(ts, option_class)
        return session is not None and session.name == "RTH"

    def class_of(self, event: SparseEvent) -> str:
        """The class that keys an event. A future that relates to none goes under its own root."""
        if isinstance(event, Futures):
            related = self.related_future(event.root, trading_day(event.ts))
            return related.option_class if related else event.root
        return event.option_class

    def related_future(self, root: str, day: date) -> RelatedFuture | None:
        return self._futures[root, day]

    def futures_roots(self, option_class: str, day: date) -> list[str]:
        rows = (self.related_future(row.root, day) for row in self.tables.futures)
        return sorted({row.root for row in rows if row and row.option_class == option_class})

    def series_expiry(self, series: Series, day: date) -> Expiry:
        """When the series stops trading, by the rules of that day."""
        return self._series_expiries[series.root, series.expiry, day]

    def futures_expiry(self, symbol: str, day: date) -> Expiry:
        """Of a related future that traded on that day."""
        return self._futures_expiries[symbol, day]

    def tracking(self, option_class: str, day: date) -> Tracking | None:
        return self._tracking[option_class, day]

    def ticks(self, venue: str, root: str, day: date) -> ClassTicks:
        return self._ticks[venue, root, day]

    def net_tick(self, option_class: str, day: date) -> NetTick:
        return next(_fitting(self.tables.net_ticks, option_class, day))

    def widest_ratio(self, option_class: str, day: date) -> int | None:
        return next((row.widest for row in _fitting(self.tables.ratios, option_class, day)), None)

    def qcc_size(self, option_class: str, day: date) -> QccSize:
        return next(_fitting(self.tables.qcc_sizes, option_class, day))

    def _find_future(self, key: tuple[str, date]) -> RelatedFuture | None:
        root, day = key
        found = next((r for r in self.tables.futures if r.covers(root) and r.in_force(day)), None)
        return found if found and found.allowed else None

    def _find_series_expiry(self, key: tuple[str, date, date]) -> Expiry:
        root, expiry, day = key
        rows = (row for row in self.tables.last_trading if root in (row.roots or [root]))
        return series_expiry(next(r for r in rows if r.in_force(day)), expiry, self.calendar)

    def _find_futures_expiry(self, key: tuple[str, date]) -> Expiry:
        symbol, day = key
        row = self.related_future(futures_root(symbol), day)
        assert row is not None
        return futures_expiry(row, symbol, day, self.calendar)

    def _find_ticks(self, key: tuple[str, str, date]) -> ClassTicks:
        venue, root, day = key
        option_class = class_of_root(root)
        rows = [
            row
            for row in _fitting(self.tables.ticks, option_class, day)
            if venue in (row.venues or [venue])
            and root in (row.roots or [root])
            and (root[0].isdigit() or not row.flex)
        ]
        penny, standard = (
            next(Ticks(row.below_3, row.from_3) for row in rows if row.penny in (None, member))
            for member in (True, False)
        )
        memberships = _fitting(self.tables.penny, option_class, day)
        return ClassTicks(penny, standard, next((row.member for row in memberships), None))


def _fitting(rows: Iterable[R], option_class: str, day: date) -> Iterator[R]:
    return (row for row in rows if row.covers(option_class) and row.in_force(day))


def _roots_of(tables: Tables) -> dict[str, str]:
    return {row.root: row.option_class for row in reversed(tables.roots)}


def _as_plain_data(tables: Tables) -> dict[str, Any]:
    return tables.model_dump(mode="json", by_alias=True, exclude_defaults=True)
