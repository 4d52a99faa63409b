"""The crosses and futures of recent days, each at its highest revision."""

from bisect import bisect_left, bisect_right, insort
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import date, timedelta

from cleancross.engine.cross_history import CrossHistory
from cleancross.engine.futures_matching import FuturesMatcher
from cleancross.engine.subject_state import SubjectState
from cleancross.engine.trades import Trade, TradeId, trade_id, trade_order, trade_time
from cleancross.model.events import Cross
from cleancross.model.policy import Policy
from cleancross.model.records import Record, Reject
from cleancross.model.times import day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.rulebook import Rulebook


@dataclass(slots=True, eq=False)
class Entry:
    sheet: "Sheet"
    trade: Trade  # the revision that stands; shown as busted if a correction changed its class
    revisions: dict[int, Record]
    priced: bool = False  # the checks that need no futures have been judged
    closed: bool = False  # its futures window has closed
    provisional: bool = False  # to be priced again when the clock passes its tolerance
    subject_state: SubjectState | None = None
    # What first judged it. A later policy does not apply to it.
    policy: Policy | None = None
    rulebook: str = ""
    set_aside: bool = False  # its record was rejected because judging it raised an exception
    moved_to: str = ""  # the class that a correction moved it to

    @property
    def record(self) -> Record:
        return self.revisions[self.trade.revision]

    @property
    def void(self) -> bool:
        return self.trade.status in ("busted", "cancelled")


class Repeat(Exception):
    """The record says exactly what an earlier one did."""


@dataclass(eq=False)
class Sheet:
    """One class on one trading day."""

    option_class: str
    day: date
    matcher: FuturesMatcher
    history: CrossHistory = field(default_factory=CrossHistory)
    entries: dict[TradeId, Entry] = field(default_factory=dict)
    crosses: list[Cross] = field(default_factory=list)  # in `trade_order`
    # Trades that are left out of the matcher and the history: they made one, or the store, raise.
    faults: dict[Entry, Exception] = field(default_factory=dict)
    broken: bool = False  # the matcher or the history has raised, and must be built again
    has_closed: bool = False  # until a futures window has closed, nothing reads the matches

    def enter(self, record: Record, trade: Trade) -> tuple[Entry, Trade | None, Reject | None]:
        """The entry, the trade that stood before (None if new), and any record refused."""
        entry = self.entries.get(trade_id(trade))
        if entry is None:
            entry = self.entries[trade_id(trade)] = Entry(self, trade, {trade.revision: record})
            self._index(trade)
            return entry, None, None
        before, refused = entry.trade, None
        stands = trade.revision >= before.revision
        rival = entry.revisions.get(trade.revision)
        if rival is not None and rival.event == trade:
            if not (stands and entry.set_aside):
                raise Repeat
        elif rival is not None:
            # The earlier in event time stands, so that arrival order cannot choose the winner.
            if rival.event.ts <= trade.ts and not (stands and entry.set_aside):
                return entry, before, _conflict(record, rival, trade)
            refused = None if stands and entry.set_aside else _conflict(rival, record, trade)
        entry.revisions[trade.revision] = record
        if stands:
            self.replace(entry, trade)
            entry.set_aside, entry.moved_to = False, ""
        return entry, before, refused

    def replace(self, entry: Entry, trade: Trade) -> None:
        before = entry.trade
        if before.type == "cross":
            del self.crosses[bisect_left(self.crosses, trade_order(before), key=trade_order)]
        if self.faults.pop(entry, None) is None:
            try:
                self.matcher.remove(before)
                self.history.remove(before)
            except Exception:
                self.broken = True
        entry.trade = trade
        self._index(trade)

    def leave_out(self, entry: Entry, fault: Exception) -> None:
        self.faults[entry], self.broken, entry.set_aside = fault, True, True

    def rematch(self) -> list[Entry]:
        """Bring the matches up to date. Returns the entries whose findings may have changed."""
        if not self.broken:
            with suppress(Exception):
                return [self.entries[trade_id(trade)] for trade in self.matcher.rematch()]
        while not self._rebuilt():
            pass
        self.broken = False
        return list(self.entries.values())

    def _rebuilt(self) -> bool:
        """Index the trades one at a time. False on finding one that raises, which is noted."""
        self.matcher, self.history = self.matcher.emptied(), CrossHistory()
        for entry in sorted(self.entries.values(), key=lambda entry: trade_order(entry.trade)):
            if entry not in self.faults:
                try:
                    self.matcher.add(entry.trade)
                    self.history.add(entry.trade)
                    self.matcher.rematch()
                except Exception as fault:
                    self.faults[entry] = fault
                    return False
        return True

    def _index(self, trade: Trade) -> None:
        if trade.type == "cross":
            insort(self.crosses, trade, key=trade_order)
        try:
            self.matcher.add(trade)
            self.history.add(trade)
        except Exception:
            self.broken = True

    def keep_only(self, kinds: set[str]) -> None:
        """Drop all but the crosses of these kinds, and all that is known of their findings."""
        self.entries = {
            name: entry
            for name, entry in self.entries.items()
            if any(getattr(r.event, "kind", None) in kinds for r in entry.revisions.values())
        }
        self.crosses = [cross for cross in self.crosses if trade_id(cross) in self.entries]
        self.faults = {e: f for e, f in self.faults.items() if trade_id(e.trade) in self.entries}
        self.matcher, self.history = self.matcher.emptied(), CrossHistory()
        for entry in self.entries.values():
            entry.subject_state = None
            if entry not in self.faults:
                self.history.add(entry.trade)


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
        # The highest revision of each corrected trade, in any class, and that class.
        self.corrections: dict[tuple[date, TradeId], tuple[int, str]] = {}

    def sheet(self, option_class: str, day: date) -> Sheet:
        days = self.sheets.setdefault(option_class, {})
        if day not in days:
            matcher = FuturesMatcher(self._policy, self._rulebook, day)
            days[day] = Sheet(option_class, day, matcher)
        return days[day]

    def find(self, option_class: str, day: date, name: TradeId) -> Entry | None:
        sheet = self.sheets.get(option_class, {}).get(day)
        return sheet.entries.get(name) if sheet else None

    def all_sheets(self) -> Iterator[Sheet]:
        return (sheet for days in self.sheets.values() for sheet in days.values())

    def entries(self) -> Iterator[Entry]:
        return (entry for sheet in self.all_sheets() for entry in sheet.entries.values())

    def histories(self, option_class: str) -> list[CrossHistory]:
        """Oldest day first."""
        return [sheet.history for _, sheet in sorted(self.sheets.get(option_class, {}).items())]

    def crosses(self, option_class: str, since: int, until: int) -> Iterator[Entry]:
        """In time order."""
        for _, sheet in sorted(self.sheets.get(option_class, {}).items()):
            first = bisect_left(sheet.crosses, since, key=trade_time)
            for cross in sheet.crosses[first : bisect_right(sheet.crosses, until, key=trade_time)]:
                yield sheet.entries[trade_id(cross)]

    def supersede(self, trade: Trade, option_class: str) -> list[Entry]:
        """Void each revision of this trade that has a higher one in another class."""
        day, name = trading_day(trade.ts), trade_id(trade)
        if trade.revision > self.corrections.get((day, name), (0, ""))[0]:
            self.corrections[day, name] = (trade.revision, option_class)
        if (day, name) not in self.corrections:
            return []
        found = (self.find(each, day, name) for each in sorted(self.sheets))
        return [entry for entry in found if entry and self.void_if_superseded(entry)]

    def void_if_superseded(self, entry: Entry) -> bool:
        sheet, trade = entry.sheet, entry.trade
        revision, moved_to = self.corrections.get((sheet.day, trade_id(trade)), (0, ""))
        if revision <= trade.revision or entry.moved_to:
            return False
        sheet.replace(entry, trade.model_copy(update={"status": "busted"}))
        entry.moved_to = moved_to
        return True

    def close_days(self, watermark: int, days_open: int) -> bool:
        """Hand old days to the archive, keeping only the crosses that later ones still read."""
        open_from = day_start(trading_day(watermark) - timedelta(days_open - 1))
        if open_from <= self.open_from:
            return False
        self.open_from = open_from
        for sheet in list(self.all_sheets()):
            if day_start(sheet.day) < open_from:
                sheet.keep_only(self.kinds_carried_from(sheet.day))
                if not sheet.entries:
                    del self.sheets[sheet.option_class][sheet.day]
        self.sheets = {option_class: days for option_class, days in self.sheets.items() if days}
        self.corrections = {
            name: highest
            for name, highest in self.corrections.items()
            if day_start(name[0]) >= open_from or self.kinds_carried_from(name[0])
        }
        return True

    def kinds_carried_from(self, day: date) -> set[str]:
        """The kinds of cross of a closed day that a cross of an open day may read."""
        return {
            each.kind
            for each in catalogue.EARLIER_CROSSES
            if day >= trading_day(max(0, self.open_from - each.within(self._policy)))
        }
