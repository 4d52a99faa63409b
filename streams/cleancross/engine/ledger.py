"""The crosses and futures of recent days, each at its highest revision."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import cast

from cleancross.engine.futures_matching import FuturesMatcher
from cleancross.engine.subject_state import SubjectState
from cleancross.engine.trades import (
    Trade,
    TradeId,
    is_compression,
    trade_id,
    trade_order,
    trade_time,
)
from cleancross.model.events import Cross
from cleancross.model.policy import Policy
from cleancross.model.records import Record, Reject
from cleancross.model.times import day_start, trading_day
from cleancross.rules.rulebook import Rulebook

Group = tuple[str, frozenset[str]]  # a kind of cross, and its series; none stands for any


@dataclass(slots=True, eq=False)
class Entry:
    sheet: "Sheet"
    trade: Trade
    revisions: dict[int, Record]
    priced: bool = False  # the checks that need no futures have been judged
    closed: bool = False  # its futures window has closed
    subject_state: SubjectState | None = None


class Repeat(Exception):
    """The record says exactly what an earlier one did."""


@dataclass(eq=False)
class Sheet:
    """One class on one trading day."""

    option_class: str
    day: date
    matcher: FuturesMatcher
    entries: dict[TradeId, Entry] = field(default_factory=dict)
    crosses: list[Cross] = field(default_factory=list)  # in `trade_order`
    executed: dict[Group, list[Cross]] = field(default_factory=dict)  # likewise

    def enter(self, record: Record, trade: Trade) -> tuple[Entry, Trade | None, Reject | None]:
        """The entry, the trade that stood before (None if new), and any record refused."""
        entry = self.entries.get(trade_id(trade))
        if entry is None:
            entry = self.entries[trade_id(trade)] = Entry(self, trade, {trade.revision: record})
            self._index(trade)
            return entry, None, None
        before, refused = entry.trade, None
        rival = entry.revisions.get(trade.revision)
        if rival is not None:
            if rival.event == trade:
                raise Repeat
            # The earlier in event time stands, so that arrival order cannot choose the winner.
            if rival.event.ts <= trade.ts:
                return entry, before, _conflict(record, rival, trade)
            refused = _conflict(rival, record, trade)
        entry.revisions[trade.revision] = record
        if trade.revision >= before.revision:
            self._unindex(before)
            entry.trade = trade
            self._index(trade)
        return entry, before, refused

    def crosses_between(self, since: int, until: int) -> list[Cross]:
        first = bisect_left(self.crosses, since, key=trade_time)
        return self.crosses[first : bisect_right(self.crosses, until, key=trade_time)]

    def keep_only_compressions(self) -> None:
        for name, entry in list(self.entries.items()):
            entry.subject_state = None
            if not any(is_compression(record.event) for record in entry.revisions.values()):
                del self.entries[name]
        self.crosses = [cross for cross in self.crosses if trade_id(cross) in self.entries]
        self.executed = {
            g: crosses for g, crosses in self.executed.items() if g[0] == "compression"
        }
        self.matcher = self.matcher.emptied()

    def _index(self, trade: Trade) -> None:
        for crosses in self._lists_for(trade):
            insort(crosses, cast(Cross, trade), key=trade_order)
        self.matcher.add(trade)

    def _unindex(self, trade: Trade) -> None:
        for crosses in self._lists_for(trade):
            index = bisect_left(crosses, trade_order(trade), key=trade_order)
            if crosses[index : index + 1] == [trade]:
                del crosses[index]
        self.matcher.remove(trade)

    def _lists_for(self, trade: Trade) -> list[list[Cross]]:
        if trade.type != "cross":
            return []
        if trade.status != "executed":
            return [self.crosses]
        groups = ((trade.kind, frozenset(series)) for series in ((), trade.all_series))
        return [self.crosses, *(self.executed.setdefault(group, []) for group in groups)]


def _conflict(loser: Record, winner: Record, trade: Trade) -> Reject:
    reason = (
        f"{trade.type} {trade_id(trade)[1]} revision {trade.revision} is also at {winner.place} "
        "with other content; a correction needs a higher revision"
    )
    return Reject(loser.place, reason, loser.raw or loser.body)


class Ledger:
    def __init__(self, policy: Policy, rulebook: Rulebook) -> None:
        self._policy, self._rulebook = policy, rulebook
        self.sheets: dict[str, dict[date, Sheet]] = {}
        self.open_from = 0  # earlier days belong to the archive

    def sheet(self, option_class: str, day: date) -> Sheet:
        days = self.sheets.setdefault(option_class, {})
        if day not in days:
            matcher = FuturesMatcher(self._policy.futures_window, self._rulebook, day)
            days[day] = Sheet(option_class, day, matcher)
        return days[day]

    def find(self, option_class: str, day: date, name: TradeId) -> Entry | None:
        sheet = self.sheets.get(option_class, {}).get(day)
        return sheet.entries.get(name) if sheet else None

    def entries(self) -> Iterator[Entry]:
        for days in self.sheets.values():
            for sheet in days.values():
                yield from sheet.entries.values()

    def crosses(self, option_class: str, since: int, until: int) -> Iterator[tuple[Sheet, Cross]]:
        for _, sheet in sorted(self.sheets.get(option_class, {}).items()):
            for cross in sheet.crosses_between(since, until):
                yield sheet, cross

    def executed_before(
        self, option_class: str, group: Group, since: int, own: Trade
    ) -> list[Cross]:
        earlier: list[Cross] = []
        for _, sheet in sorted(self.sheets.get(option_class, {}).items()):
            crosses = sheet.executed.get(group, [])
            first = bisect_left(crosses, since, key=trade_time)
            earlier += crosses[first : bisect_left(crosses, trade_order(own), key=trade_order)]
        return earlier

    def close_days(self, watermark: int, days_open: int) -> bool:
        """Hand old days to the archive, keeping the compressions that count against lists."""
        open_from = day_start(trading_day(watermark) - timedelta(days_open - 1))
        if open_from <= self.open_from:
            return False
        self.open_from = open_from
        carried_from = trading_day(max(0, open_from - self._policy.list_valid_for))
        for option_class, days in list(self.sheets.items()):
            for day, sheet in list(days.items()):
                if day_start(day) < open_from:
                    sheet.keep_only_compressions()
                    if day < carried_from or not sheet.entries:
                        del days[day]
            if not days:
                del self.sheets[option_class]
        return True
