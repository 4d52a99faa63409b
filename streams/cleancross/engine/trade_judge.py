"""Judging crosses and futures: when they fall due, and again when a fact bears on them."""

import heapq
from collections.abc import Sequence
from datetime import date
from itertools import count
from typing import Any

from cleancross.engine.clock import BeyondLookBack, Clock
from cleancross.engine.ledger import Entry, Sheet
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.subject_state import NO_LONGER_APPLIES, SubjectState, apply_rejudged
from cleancross.engine.subjects import AWAITING_ARCHIVE, faulted, finding_of, subject_of
from cleancross.engine.trades import Trade, is_compression, trade_id, trade_order
from cleancross.engine.view import MarketView, World
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.findings import Answer, subject_fields
from cleancross.model.records import Record, Reject
from cleancross.model.times import FOREVER, day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.verdict import Verdict

# The parts of a trade's judgement that are out of date.
_PRICES, _FUTURES, _FIRST_TIME = 1, 2, 4

_Queue = list[tuple[int, int, Entry, Trade]]


class TradeJudge:
    def __init__(self, world: World, rejudge_requests: RejudgeRequests) -> None:
        self._world, self._rejudge_requests = world, rejudge_requests
        self.judged_to = 0
        self._to_price: _Queue = []
        self._to_close: _Queue = []
        self._tickets = count()
        self._stale: dict[Entry, int] = {}
        self._changed_sheets: set[Sheet] = set()
        self._checks: dict[str, Sequence[Check[Any]]] = {
            "cross": [c for c in catalogue.CROSS_CHECKS if world.rulebook.enabled(c.name)],
            "futures": [c for c in catalogue.FUTURES_CHECKS if world.rulebook.enabled(c.name)],
        }
        self._futures_checks = {
            check.name for check in catalogue.ALL_CHECKS if check.waits_for_futures
        }

    @property
    def pending(self) -> int:
        """Crosses whose futures window is still open."""
        return sum(e.trade is trade and trade.type == "cross" for _, _, e, trade in self._to_close)

    @property
    def first_unsettled(self) -> int:
        return self._to_close[0][3].ts if self._to_close else FOREVER

    def add(self, record: Record, trade: Trade, option_class: str) -> Reject | None:
        """Returns the record that lost a conflict, if any. Raises `Repeat`."""
        ledger, day = self._world.ledger, trading_day(trade.ts)
        archived = trade.ts < ledger.open_from
        if archived:
            counts = is_compression(trade) or ledger.find(option_class, day, trade_id(trade))
            reach = self._world.policy.list_valid_for if counts else 0
            reach = max(reach, self._world.policy.round_trip_window)
            self._rejudge_requests.doubt(option_class, day_start(day), day_end(day) + reach)
            if not counts:
                return None
        entry, before, refused = ledger.sheet(option_class, day).enter(record, trade)
        if entry.trade is before:
            return refused
        entry.priced = entry.closed = archived
        if not archived:
            self.schedule(entry)
            self._changed_sheets.add(entry.sheet)
        for cross in (before, trade):
            if cross is not None and cross.type == "cross":
                policy = self._world.policy
                reach = policy.list_valid_for if is_compression(cross) else policy.round_trip_window
                self.reconsider(option_class, cross.ts, cross.ts + reach)
        return refused

    def schedule(self, entry: Entry) -> None:
        policy, trade = self._world.policy, entry.trade
        void = trade.status in ("busted", "cancelled")
        if not entry.priced:
            # Waiting out the tolerance tells a marginal failure from a plain one the first time.
            due = 0 if void else trade.ts + policy.clock_tolerance
            heapq.heappush(self._to_price, (due, next(self._tickets), entry, trade))
        if not entry.closed:
            due = trade.ts + policy.futures_window if trade.status == "executed" else 0
            heapq.heappush(self._to_close, (due, next(self._tickets), entry, trade))

    def reconsider(self, option_class: str, since: int, until: int = FOREVER) -> None:
        """Judge again the crosses of that time that have been judged already."""
        since = max(since, self._world.ledger.open_from)
        for sheet, cross in self._world.ledger.crosses(option_class, since, until):
            self._mark(sheet.entries[trade_id(cross)], _PRICES)

    def market_changed(self, option_class: str, ts: int, until: int) -> None:
        """A quote, order or heartbeat at `ts` may bear on crosses up to `until`."""
        tolerance = self._world.policy.clock_tolerance
        in_memory_from = self._world.market.horizon + tolerance
        self.reconsider(option_class, max(ts - tolerance, in_memory_from), until)
        cold = self._world.ledger.crosses(
            option_class, ts - tolerance, min(until, in_memory_from - 1)
        )
        if first := next(cold, None):
            self._rejudge_requests.doubt(option_class, first[1].ts, min(until, in_memory_from - 1))

    def judge(self, clock: Clock, at: int, changes: Changes) -> None:
        for sheet in self._changed_sheets:
            for trade in sheet.matcher.rematch():
                self._mark(sheet.entries[trade_id(trade)], _FUTURES)
        self._changed_sheets.clear()
        for entry in self._due(self._to_price, clock.market):
            entry.priced = True
            self._mark(entry, _PRICES | _FIRST_TIME)
            if entry.trade.type == "cross" and entry.trade.status in ("executed", "proposed"):
                due = entry.trade.ts + self._world.policy.clock_tolerance
                self.judged_to = max(self.judged_to, due)
        for entry in self._due(self._to_close, clock.futures):
            entry.closed = True
            self._mark(entry, _FUTURES)
        for entry in sorted(
            self._stale, key=lambda e: (trade_order(e.trade), e.sheet.option_class)
        ):
            self._judge(entry, self._stale[entry], at, changes)
        self._stale.clear()

    def take_rejudge_result(self, rejudged: Rejudged, at: int, changes: Changes) -> None:
        subject, world = rejudged.subject, self._world
        day = date.fromisoformat(subject.trading_day)
        if day_start(day) < world.ledger.open_from:
            apply_rejudged(rejudged, at, changes)
            return
        # On an open day the ledger knows the futures best; the archive supplies only the market.
        entry = world.ledger.find(subject.option_class, day, (subject.venue, subject.subject))
        if entry is None or entry.subject_state is None or not entry.priced:
            return
        if entry.trade.ts - world.policy.clock_tolerance < world.market.horizon:
            findings = [f for f in rejudged.findings if f.check not in self._futures_checks]
            if findings:
                replaced = entry.subject_state.digests.keys() - self._futures_checks
                entry.subject_state.update(findings, replaced, at, changes)

    def _mark(self, entry: Entry, parts: int) -> None:
        if entry.priced if parts & _PRICES else entry.closed:
            self._stale[entry] = self._stale.get(entry, 0) | parts

    @staticmethod
    def _due(queue: _Queue, now: int) -> list[Entry]:
        due = []
        while queue and queue[0][0] <= now:
            _, _, entry, trade = heapq.heappop(queue)
            if entry.trade is trade:
                due.append(entry)
        return due

    def _judge(self, entry: Entry, parts: int, at: int, changes: Changes) -> None:
        trade, option_class = entry.trade, entry.sheet.option_class
        # A revision that arrived after the marking must wait for its own time.
        parts &= (_PRICES | _FIRST_TIME) * entry.priced | _FUTURES * entry.closed

        def in_scope(name: str) -> bool:
            return bool(parts & (_FUTURES if name in self._futures_checks else _PRICES))

        void = trade.status in ("busted", "cancelled")
        checks = [c for c in self._checks[trade.type] if in_scope(c.name) and not void]
        checks = [check for check in checks if check.applies(trade)]
        if not checks and entry.subject_state is None:
            return
        subject = subject_of(trade, option_class)
        subject_state = entry.subject_state = entry.subject_state or SubjectState(subject)
        subject_state.subject = subject
        venue = trade_id(trade)[0]
        view = MarketView(self._world, option_class, venue, entry.sheet.day, trade.ts, entry)
        verdicts, standing = self._verdicts(
            entry, subject_state, checks, view, bool(parts & _FIRST_TIME)
        )
        answer = None
        if trade.type == "cross" and trade.status == "proposed" and parts & _PRICES:
            if standing:
                self._rejudge_requests.doubt(option_class, trade.ts, trade.ts)
                return
            try:
                answer = catalogue.answer_proposal(trade, verdicts, view)
            except BeyondLookBack:
                answer = Answer("cancel", AWAITING_ARCHIVE.reason)
        fields = subject_fields(subject)
        findings = [
            finding_of(self._world, fields, check, trade, verdicts[check.name], answer)
            for check in checks
            if check.name in verdicts
        ]
        replaced = {name for name in subject_state.digests if in_scope(name)} - standing
        why_gone = f"{subject.subject} was {trade.status}" if void else NO_LONGER_APPLIES
        if subject_state.update(findings, replaced, at, changes, why_gone):
            self._rejudge_requests.note_change(option_class, subject.key)

    def _verdicts(
        self,
        entry: Entry,
        subject_state: SubjectState,
        checks: list[Check[Any]],
        view: MarketView,
        new: bool,
    ) -> tuple[dict[str, Verdict], set[str]]:
        """Fresh verdicts, and the checks whose earlier finding stands for want of history."""
        verdicts: dict[str, Verdict] = {}
        standing: set[str] = set()
        for check in checks:
            try:
                verdict = check.judge(entry.trade, view)
            except BeyondLookBack:
                earlier = subject_state.concerns.get(check.name)
                if new:
                    self._rejudge_requests.doubt(
                        entry.sheet.option_class, entry.trade.ts, entry.trade.ts
                    )
                # A correction must not lift an alert before the archive has judged it.
                if not new or (earlier and earlier.outcome == "fail"):
                    standing.add(check.name)
                    continue
                verdict = AWAITING_ARCHIVE
            except Exception as fault:
                verdict = faulted(check, fault)
            if verdict is not None:
                verdicts[check.name] = verdict
        return verdicts, standing
