"""Judging crosses and futures: when they fall due, and again when a late event bears on them."""

import heapq
from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import replace
from datetime import date
from itertools import count
from typing import Any

from cleancross.engine.clock import BeyondLookBack, Clock
from cleancross.engine.faults import may_apply, set_aside, unjudged
from cleancross.engine.gaps import Gaps, GapView
from cleancross.engine.ledger import Entry, Sheet
from cleancross.engine.subject_state import NO_LONGER_APPLIES, SubjectState, apply_rejudged
from cleancross.engine.subjects import AWAITING_ARCHIVE, faulted, finding_of, subject_of
from cleancross.engine.trades import Trade, trade_id, trade_order
from cleancross.engine.view import MarketView, World
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.findings import Answer, subject_fields
from cleancross.model.policy import Policy
from cleancross.model.times import FOREVER, day_start
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.verdict import Verdict


class _Deadlines:
    """Entries by the time at which they fall due. A revision replaces its trade's deadline."""

    def __init__(self) -> None:
        self._heap: list[tuple[int, int, Entry, Trade]] = []
        self._tickets = count()

    def add(self, due: int, entry: Entry) -> None:
        heapq.heappush(self._heap, (due, next(self._tickets), entry, entry.trade))

    def __iter__(self) -> Iterator[Entry]:
        return (entry for _, _, entry, trade in self._heap if entry.trade is trade)

    @property
    def first_time(self) -> int:
        return self._heap[0][3].ts if self._heap else FOREVER

    def take(self, now: int) -> Iterator[tuple[int, Entry]]:
        while self._heap and self._heap[0][0] <= now:
            due, _, entry, trade = heapq.heappop(self._heap)
            if entry.trade is trade:
                yield due, entry


class TradeJudge:
    def __init__(self, world: World, gaps: Gaps) -> None:
        self._world, self._gaps = world, gaps
        self.judged_to = 0
        self._to_price, self._to_confirm, self._to_close = (_Deadlines() for _ in range(3))
        self._stale: dict[Entry, set[str]] = {}  # the checks to judge in this step
        self._changed_sheets: dict[Sheet, None] = {}
        self._checks: dict[str, Sequence[Check[Any]]] = {
            "cross": [c for c in catalogue.CROSS_CHECKS if world.rulebook.enabled(c.name)],
            "futures": [c for c in catalogue.FUTURES_CHECKS if world.rulebook.enabled(c.name)],
        }
        every: list[Check[Any]] = [*catalogue.CROSS_CHECKS, *catalogue.FUTURES_CHECKS]
        self._futures_checks: set[str] = {c.name for c in every if c.waits_for_futures}
        self._price_checks: set[str] = {c.name for c in every} - self._futures_checks
        self._policies: dict[str, Policy] = {}

    @property
    def pending(self) -> int:
        """Crosses whose futures window is still open."""
        return sum(e.trade.type == "cross" and not e.closed for e in self._to_close)

    @property
    def first_unsettled(self) -> int:
        return self._to_close.first_time

    def policy_of(self, entry: Entry) -> Policy:
        return entry.policy or self._world.policy

    def policy_from(self, recorded: dict[str, Any]) -> Policy:
        """The policy that a finding records. Equal ones are the same object."""
        name = repr(recorded)
        if name not in self._policies:
            policy, current = Policy(**recorded), self._world.policy
            self._policies[name] = current if policy.recorded == current.recorded else policy
        return self._policies[name]

    def revised(self, entry: Entry) -> None:
        """Another revision now stands, so judge it afresh, unless its day is the archive's."""
        entry.priced = entry.closed = entry.trade.ts < self._world.ledger.open_from
        entry.provisional = False
        self.schedule(entry)
        self._changed_sheets[entry.sheet] = None

    def schedule(self, entry: Entry) -> None:
        policy, trade = self.policy_of(entry), entry.trade
        # Waiting out the tolerance tells a marginal failure from a plain one the first time.
        due = 0 if entry.void else trade.ts + policy.clock_tolerance
        if not entry.priced:
            self._to_price.add(due, entry)
        if entry.provisional:
            self._to_confirm.add(due, entry)
        if not entry.closed:
            due = trade.ts + policy.futures_window if trade.status == "executed" else 0
            self._to_close.add(due, entry)
        elif trade.status == "executed":
            entry.sheet.has_closed = True

    def reconsider(self, entry: Entry, checks: Collection[str], clock: Clock) -> None:
        """Judge these checks again, if they have been judged."""
        if entry.priced and entry.trade.ts + self.policy_of(entry).clock_tolerance > clock.market:
            # It was judged ahead of the clock, and more events are on their way.
            if not entry.provisional:
                self._confirm_later(entry)
            checks = self._futures_checks.intersection(checks)
        if checks and (entry.priced or entry.closed):
            self._mark(entry, checks)

    def withhold(self, entry: Entry, fault: Exception) -> None:
        """Make all its findings undetermined, until it is sent again."""
        entry.sheet.leave_out(entry, fault)
        self._changed_sheets[entry.sheet] = None
        self._mark(entry, self._price_checks | self._futures_checks)

    def forget_days(self, before: int) -> None:
        self._changed_sheets = {s: None for s in self._changed_sheets if day_start(s.day) >= before}

    def settle_matches(self) -> None:
        """Match the trades that were added, without judging any again."""
        for sheet in self._changed_sheets:
            sheet.rematch()
        self._changed_sheets.clear()

    def judge(self, clock: Clock, at: int, changes: Changes) -> None:
        first_time = self._mark_due(clock)
        for sheet in [each for each in self._changed_sheets if each.has_closed or each.broken]:
            del self._changed_sheets[sheet]
            for entry in sheet.rematch():
                if entry.closed and day_start(sheet.day) >= self._world.ledger.open_from:
                    self._mark(entry, self._futures_checks)
        for entry in sorted(
            self._stale, key=lambda e: (trade_order(e.trade), e.sheet.option_class)
        ):
            checks = self._stale[entry]
            # A revision that arrived after the marking must wait for its own time.
            if not entry.priced:
                checks -= self._price_checks
            if not entry.closed:
                checks -= self._futures_checks
            try:
                self._judge(entry, checks, entry in first_time, at, changes)
            except Exception as fault:
                self._give_up(entry, checks, fault, at, changes)
        self._stale.clear()

    def _mark_due(self, clock: Clock) -> set[Entry]:
        """Returns the entries that are priced for the first time."""
        first_time = set()
        # Once every feed is complete, only the `marginal` flag can still change.
        complete = clock.complete and clock.complete + self._world.policy.clock_tolerance
        for due, entry in self._to_price.take(max(clock.market, complete)):
            if entry.priced:
                continue
            entry.priced = True
            first_time.add(entry)
            self._mark(entry, self._price_checks)
            if entry.trade.type == "cross" and not entry.void:
                if due > clock.market:
                    self._confirm_later(entry)
                self.judged_to = max(self.judged_to, entry.trade.ts if entry.provisional else due)
        for due, entry in self._to_confirm.take(clock.market):
            entry.provisional = False
            self._mark(entry, self._price_checks)
            self.judged_to = max(self.judged_to, due)
        for _, entry in self._to_close.take(clock.futures):
            if not entry.closed:
                entry.closed = True
                entry.sheet.has_closed |= entry.trade.status == "executed"
                self._mark(entry, self._futures_checks)
        return first_time

    def _confirm_later(self, entry: Entry) -> None:
        entry.provisional = True
        self._to_confirm.add(entry.trade.ts + self.policy_of(entry).clock_tolerance, entry)

    def _mark(self, entry: Entry, checks: Iterable[str]) -> None:
        self._stale.setdefault(entry, set()).update(checks)

    def _entry_of(self, rejudged: Rejudged) -> Entry | None:
        subject = rejudged.subject
        day, name = date.fromisoformat(subject.trading_day), (subject.venue, subject.subject)
        return self._world.ledger.find(subject.option_class, day, name)

    def adopt(self, stored: Rejudged) -> None:
        """Go on from the findings and the alert that the store has for a trade."""
        entry, state = self._entry_of(stored), SubjectState.as_stored(stored)
        if entry is None or entry.trade.ts < self._world.ledger.open_from:
            return
        own = entry.subject_state
        if own is not None and own.revision >= state.revision:
            return
        entry.subject_state = state
        if stored.stored_findings:
            entry.policy = self.policy_from(stored.stored_findings[0].policy)
            entry.rulebook = stored.stored_findings[0].rulebook
        if own is not None or entry.void:
            self.revised(entry)  # what we know of it is newer than the stored findings
        else:
            entry.priced |= bool(state.digests)
            entry.closed |= not self._futures_checks.isdisjoint(state.digests)
            entry.sheet.has_closed |= entry.closed

    def take_rejudge_result(self, rejudged: Rejudged, at: int, changes: Changes) -> None:
        world = self._world
        if day_start(date.fromisoformat(rejudged.subject.trading_day)) < world.ledger.open_from:
            apply_rejudged(rejudged, at, changes)
            return
        # On an open day the ledger knows the futures best; the archive supplies only the market.
        entry = self._entry_of(rejudged)
        if entry is None or entry.subject_state is None or not entry.priced or entry.void:
            return
        if self.beyond_look_back(entry):
            findings = [f for f in rejudged.findings if f.check not in self._futures_checks]
            if findings:
                replaced = entry.subject_state.digests.keys() - self._futures_checks
                entry.subject_state.update(findings, replaced, at, changes)

    def beyond_look_back(self, entry: Entry) -> bool:
        """Whether the market around it has left memory."""
        return entry.trade.ts - self.policy_of(entry).clock_tolerance < self._world.market.horizon

    def _judge(self, entry: Entry, due: set[str], new: bool, at: int, changes: Changes) -> None:
        trade, sheet, world = entry.trade, entry.sheet, self._world
        if fault := sheet.faults.get(entry):
            raise fault
        proposed = trade.status == "proposed" and not due.isdisjoint(self._price_checks)
        if proposed:
            due = due | self._price_checks  # its answer rests on them all
        checks = [] if entry.void else self._checks[trade.type]
        checks = [check for check in checks if check.name in due and check.applies(trade)]
        if not checks and entry.subject_state is None:
            return
        state = self._state_of(entry)
        if entry.policy is not world.policy:
            world = replace(world, policy=self.policy_of(entry))
        view = (GapView if self._gaps else MarketView)(
            world, sheet.option_class, trade_id(trade)[0], sheet.day, trade.ts, entry
        )
        verdicts, standing = self._verdicts(entry, checks, view, new, changes)
        answer = None
        if trade.type == "cross" and proposed:
            if standing:
                return
            try:
                answer = catalogue.answer_proposal(trade, verdicts, view)
            except BeyondLookBack:
                answer = Answer("cancel", AWAITING_ARCHIVE.reason)
        fields = subject_fields(state.subject)
        findings = [
            finding_of(world, fields, check, trade, verdicts[check.name], answer)
            for check in checks
            if check.name in verdicts
        ]
        state.update(findings, due - standing, at, changes, _why_gone(entry))

    def _state_of(self, entry: Entry) -> SubjectState:
        subject = subject_of(entry.trade, entry.sheet.option_class)
        if entry.subject_state is None:
            entry.subject_state, entry.rulebook = (
                SubjectState(subject),
                self._world.rulebook.version,
            )
        entry.subject_state.subject, entry.policy = subject, self.policy_of(entry)
        return entry.subject_state

    def _verdicts(
        self, entry: Entry, checks: list[Check[Any]], view: MarketView, new: bool, changes: Changes
    ) -> tuple[dict[str, Verdict], set[str]]:
        """Fresh verdicts, and the checks whose earlier finding stands for want of history."""
        assert entry.subject_state is not None
        verdicts: dict[str, Verdict] = {}
        standing: set[str] = set()
        left_out = self._left_out_near(entry)
        for check in checks:
            try:
                if isinstance(view, GapView):
                    verdict = view.judge(self._gaps, check, entry.trade)
                else:
                    verdict = check.judge(entry.trade, view)
            except BeyondLookBack:
                earlier = entry.subject_state.concerns.get(check.name)
                # A correction must not lift an alert before the archive has judged it.
                if not new or (earlier and earlier.outcome == "fail"):
                    standing.add(check.name)
                    continue
                verdict = AWAITING_ARCHIVE
            except Exception as fault:
                verdict = faulted(check, fault)
                self._set_aside(entry, f"the {check.name} check", fault, changes)
            if verdict is not None and left_out and check.waits_for_futures:
                verdict = Verdict.undetermined(
                    f"{left_out}, which may belong with it, is set aside"
                )
            if verdict is not None:
                verdicts[check.name] = verdict
        return verdicts, standing

    def _left_out_near(self, entry: Entry) -> str | None:
        """The id of a trade that could not be matched, and might have been matched with this."""
        own, window = entry.trade, self.policy_of(entry).futures_window
        for other in entry.sheet.faults:
            trade = other.trade
            if trade.link_id and own.link_id:
                related = trade.link_id == own.link_id
            else:
                related = trade.type != own.type and abs(trade.ts - own.ts) <= window
            if related:
                return trade_id(trade)[1]
        return None

    def _give_up(
        self, entry: Entry, due: set[str], fault: Exception, at: int, changes: Changes
    ) -> None:
        self._set_aside(entry, "judging it", fault, changes)
        state = self._state_of(entry)
        checks = [c for c in self._checks[entry.trade.type] if c.name in due and not entry.void]
        checks = [check for check in checks if may_apply(check, entry.trade)]
        state.update(unjudged(self._world, state, checks, fault), due, at, changes)

    @staticmethod
    def _set_aside(entry: Entry, doing: str, fault: Exception, changes: Changes) -> None:
        if not entry.set_aside:
            entry.set_aside = True
            set_aside(entry.record, doing, fault, changes)


def _why_gone(entry: Entry) -> str:
    name = trade_id(entry.trade)[1]
    if entry.moved_to:
        return f"a correction moved {name} to the class {entry.moved_to}"
    return f"{name} was {entry.trade.status}" if entry.void else NO_LONGER_APPLIES
