"""Judging orders: each event once, in time order. Passes are counted, not listed.

Nothing here is judged twice. When a late event may bear on an order, the archive decides.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Iterator
from datetime import date
from operator import attrgetter
from typing import Any

import numpy as np

from cleancross.engine.clock import BeyondLookBack, Clock
from cleancross.engine.faults import set_aside, unjudged
from cleancross.engine.gaps import Gaps, GapView
from cleancross.engine.order_file import Life, OrderFile, Waiting, lasts_until
from cleancross.engine.order_table import Rows
from cleancross.engine.plain_orders import KNOWN_CHECKS, PlainOrders
from cleancross.engine.subject_state import SubjectState, apply_rejudged
from cleancross.engine.subjects import AWAITING_ARCHIVE, finding_of, subject_of
from cleancross.engine.view import MarketView, World
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.events import Order
from cleancross.model.findings import OUTCOME_RANK, Finding, PassCount, subject_fields
from cleancross.model.quotes import NBBO, Int64s
from cleancross.model.records import Record
from cleancross.model.times import day_end, trading_day
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.market import OrderStep, QuoteMove
from cleancross.rules.verdict import Verdict

_WORTH_A_JOIN = 50
_LONGEST_RUN = 8_192
_time = attrgetter("ts")


class OrderJudge:
    def __init__(self, world: World, gaps: Gaps) -> None:
        self._world, self._gaps, self._book = world, gaps, world.market.orders
        enabled = world.rulebook.enabled
        self._step_checks = [c for c in catalogue.ORDER_CHECKS if enabled(c.name)]
        self._move_checks = [c for c in catalogue.QUOTE_MOVE_CHECKS if enabled(c.name)]
        self._takes_shortcut = tuple(sorted(c.name for c in catalogue.ORDER_CHECKS)) == KNOWN_CHECKS
        self.judged_to = 0
        self.moves_judged_to = 0
        # Each with the record that began the watch.
        self.watched: dict[Life, tuple[OrderFile, Record]] = {}
        # An alert's revisions must go on rising even after its order has been forgotten.
        self.alerted: dict[str, SubjectState] = {}
        # By class: the last moment at which a verdict read quotes, and read a listing.
        self.read_history_to: dict[str, int] = {}
        self.read_listing_to: dict[str, int] = {}
        # By class: such moments that are ahead of the watermark, as in a silence. Sorted.
        self.read_history_ahead: dict[str, list[int]] = {}
        self._passes: Counter[tuple[date, str, str]] = Counter()

    @property
    def in_bulk(self) -> bool:
        """Whether plain orders may be passed without calling the checks."""
        return self._takes_shortcut and not self._gaps

    def judge(self, clock: Clock, at: int, changes: Changes) -> None:
        self._pass_plain(clock)
        waiting = self._book.waiting
        waiting.sort(key=_time)
        due = waiting[: bisect_right(waiting, clock.market, key=_time)]
        del waiting[: len(due)]
        if due:
            self.judged_to = max(self.judged_to, due[-1].ts)
        for start in range(0, len(due), _LONGEST_RUN):
            self._judge_steps(due[start : start + _LONGEST_RUN], clock.watermark, at, changes)
        grace = self._world.policy.cancel_grace
        until = min(clock.market - grace, clock.watermark)
        if until > self.moves_judged_to:
            if self.watched:
                self._judge_moves(until, at, changes)
            self.moves_judged_to = until
            self.judged_to = max(self.judged_to, until + grace)
        for option_class, ahead in list(self.read_history_ahead.items()):
            ahead.sort()
            if passed := bisect_right(ahead, clock.watermark):
                _keep_latest(self.read_history_to, option_class, ahead[passed - 1])
                del ahead[:passed]
            if not ahead:
                del self.read_history_ahead[option_class]
        changes.passes += [
            PassCount(day.isoformat(), option_class, check, count)
            for (day, option_class, check), count in sorted(self._passes.items())
            if count
        ]
        self._passes.clear()

    def _life_of(self, rejudged: Rejudged) -> Life | None:
        subject = rejudged.subject
        file = self._book.find((subject.option_class, subject.venue, subject.subject))
        life = file.life if file else None
        same_day = life and trading_day(life.first.ts).isoformat() == subject.trading_day
        return life if same_day else None

    def take_rejudge_result(self, rejudged: Rejudged, at: int, changes: Changes) -> bool:
        """Returns whether the order is still open, so that the answer may not be the last."""
        return self._go_on_from(rejudged, apply_rejudged(rejudged, at, changes))

    def adopt(self, stored: Rejudged) -> None:
        """Go on from the findings and the alert that the store has for an order."""
        state, own = SubjectState.as_stored(stored), self.alerted.get(stored.subject.key)
        if own is None or own.revision < state.revision:
            self._go_on_from(stored, state)

    def _go_on_from(self, rejudged: Rejudged, state: SubjectState) -> bool:
        if state.alert:
            self.alerted[state.subject.key] = state
        life = self._life_of(rejudged)
        if life is None:
            return False
        counted = (*life.passed, *(finding.check for finding in rejudged.stored_findings))
        life.passed = tuple(c for c in dict.fromkeys(counted) if c not in state.concerns)
        life.subject_state = state
        return True

    def recall(self, file: OrderFile, order: Order, record: Record) -> None:
        """Take in an event from the archive, which has been judged and counted before."""
        life = file.life
        if life is None or not (order.ts < life.last.ts or lasts_until(life.last, order.ts)):
            step = OrderStep(order, order)
            passed = tuple(check.name for check in self._step_checks if check.applies(step))
            life = file.life = Life(order, order, passed)
        elif order.ts >= life.last.ts:
            life.last = order
        elif order.ts < life.first.ts and lasts_until(order, life.first.ts):
            life.first = order
        if life.last is order and catalogue.watches(order):
            self.watch(life, file, record)
        for latest in (self.read_history_to, self.read_listing_to):
            _keep_latest(latest, file.option_class, order.ts)

    def forget_days(self, before: int) -> None:
        day = trading_day(before).isoformat()
        self.alerted = {k: s for k, s in self.alerted.items() if s.subject.trading_day >= day}

    def watch(self, life: Life, file: OrderFile, record: Record) -> None:
        life.watched = True
        self.watched.setdefault(life, (file, record))
        # If it came late, the archive judges it against the quotes that it missed.
        _keep_latest(self.read_history_to, file.option_class, self.moves_judged_to)

    def _look_up_quotes(self, orders: list[Order]) -> None:
        if len(orders) < _WORTH_A_JOIN:
            return
        for venue, history in self._world.market.quotes.items():
            own = orders if venue == NBBO else (order for order in orders if order.venue == venue)
            if wanted := [(order.series, order.ts - 1) for order in own if order.series]:
                history.look_up(wanted)

    def _pass_plain(self, clock: Clock) -> None:
        """Count the table's due events that plainly pass. The rest get files, and wait there."""
        world, book, table = self._world, self._book, self._book.table
        if not len(due := table.due(clock.market)):
            return
        self.judged_to = max(self.judged_to, table.times(due).item(-1))
        book.open_waiting(max(world.market.horizon, world.ledger.open_from))
        for run in _runs(due, table.times(due), clock.watermark) if self.in_bulk else ():
            if len(rows := table.still_waiting(run)):
                self._pass_run(rows)
                book.open_rows(table.still_waiting(rows))
        book.open_rows(table.still_waiting(due))

    def _pass_run(self, rows: Rows) -> None:
        table = self._book.table
        orders = table.orders(rows)
        day = trading_day(orders.ts.item(0))
        plain = PlainOrders(self._world, self._step_checks, day)
        try:
            passes, uneventful = plain.judge(orders, table.orders(table.previous(rows)))
        except Exception:
            return  # the checks will find the record that raises
        entered = np.flatnonzero(table.mark_passed(rows, passes, uneventful))
        counted = orders.classes.paired(passes).take(entered)
        counts = np.bincount(counted.codes).tolist()
        for (option_class, names), count in zip(counted.values, counts, strict=True):
            for name in names or ():
                self._passes[day, option_class, name] += count
        for option_class, ts in plain.read_history_to.items():
            _keep_latest(self.read_history_to, option_class, ts)
        for option_class, ts in plain.read_listing_to.items():
            _keep_latest(self.read_listing_to, option_class, ts)

    def _judge_steps(self, due: list[Waiting], watermark: int, at: int, changes: Changes) -> None:
        world, gaps, checks = self._world, self._gaps, self._step_checks
        self._look_up_quotes([each.order for each in due if catalogue.reads_quotes(each.order)])
        view_type = GapView if gaps else MarketView
        open_from, day, last_of_day = world.ledger.open_from, date.min, 0
        for waiting in due:
            order, file, ts = waiting.order, waiting.file, waiting.ts
            life, previous = file.life, None
            if life is None or not (ts < life.last.ts or lasts_until(life.last, ts)):
                life = file.life = Life(order, order)
            elif ts >= life.last.ts:
                previous, life.last = life.last, order
            elif ts >= life.first.ts:
                previous = file.state(ts - 1)
            elif lasts_until(order, life.first.ts):
                life.first = order
            else:
                continue  # the same id on an earlier day, which the archive judges
            if ts > last_of_day:
                day = trading_day(ts)
                last_of_day = day_end(day)
            step = OrderStep(order, life.first, previous)
            view = view_type(world, file.option_class, order.venue, day, ts - 1)
            if order.post_only and catalogue.watches(order):
                self.watch(life, file, waiting.record)
            if ts < open_from:
                continue  # its day belongs to the archive
            for check in checks:
                try:
                    if check.applies(step):
                        self._judge(life, check, step, view, waiting, at, changes)
                except Exception as fault:
                    self._give_up(life, check, waiting, fault, at, changes)
            if view.read_history:
                if ts <= watermark:
                    _keep_latest(self.read_history_to, file.option_class, ts - 1)
                else:
                    self.read_history_ahead.setdefault(file.option_class, []).append(ts - 1)
            if view.read_listing:
                _keep_latest(self.read_listing_to, file.option_class, ts - 1)

    def _judge_moves(self, until: int, at: int, changes: Changes) -> None:
        world = self._world
        by_series: dict[str, list[tuple[Life, Waiting]]] = {}
        for life, (file, record) in list(self.watched.items()):
            for symbol in life.last.all_series:
                watch = Waiting(life.last.ts, life.last, file, record)
                by_series.setdefault(symbol, []).append((life, watch))
            _keep_latest(self.read_history_to, file.option_class, until)
            still = catalogue.watches(life.last) and lasts_until(life.last, until)
            if life.last.ts <= until and not still:
                life.watched = False
                del self.watched[life]
        history = world.market.quotes.get(NBBO)
        moves = history.between(by_series, self.moves_judged_to, until) if history else ()
        view_type = GapView if self._gaps else MarketView
        for symbol, quote in moves:
            for life, watch in by_series[symbol]:
                file = watch.file
                order = file.state(quote.ts)
                if order is None or not life.first.ts <= order.ts <= life.last.ts:
                    continue
                if not (catalogue.watches(order) and lasts_until(order, quote.ts)):
                    continue
                following = file.between(quote.ts, quote.ts + world.policy.cancel_grace)
                move = QuoteMove(order, life.first, quote, following)
                day = trading_day(quote.ts)
                view = view_type(world, file.option_class, order.venue, day, quote.ts)
                for check in self._move_checks:
                    try:
                        if check.applies(move):
                            self._judge(life, check, move, view, watch, at, changes)
                    except Exception as fault:
                        self._give_up(life, check, watch, fault, at, changes)
                if view.read_listing:
                    _keep_latest(self.read_listing_to, file.option_class, quote.ts)

    def _judge(
        self,
        life: Life,
        check: Check[Any],
        judged: OrderStep | QuoteMove,
        view: MarketView,
        event: Waiting,
        at: int,
        changes: Changes,
    ) -> None:
        try:
            if isinstance(view, GapView):
                verdict = view.judge(self._gaps, check, judged)
            else:
                verdict = check.judge(judged, view)
        except BeyondLookBack:
            verdict = AWAITING_ARCHIVE
        if verdict is None:
            return
        name, state = check.name, life.subject_state
        if verdict.outcome != "pass":
            state = self._state_of(life, event.file)
            earlier = state.concerns.get(name)
            if earlier is None or _gravity(verdict) > _gravity(earlier):
                fields = subject_fields(state.subject)
                finding = finding_of(self._world, fields, check, judged, verdict)
                self._report(life, event, finding, at, changes)
        elif name not in life.passed and (state is None or name not in state.concerns):
            life.passed += (name,)
            if not event.counted:
                day = view.day if life.first is event.order else trading_day(life.first.ts)
                self._passes[day, event.file.option_class, name] += 1

    def _state_of(self, life: Life, file: OrderFile) -> SubjectState:
        if life.subject_state is None:
            subject = subject_of(life.first, file.option_class)
            life.subject_state = self.alerted.get(subject.key) or SubjectState(subject)
        return life.subject_state

    def _report(
        self, life: Life, event: Waiting, finding: Finding, at: int, changes: Changes
    ) -> None:
        """The finding takes the place of an earlier pass, or of a milder finding."""
        if finding.check in life.passed:
            life.passed = tuple(name for name in life.passed if name != finding.check)
            self._passes[trading_day(life.first.ts), finding.option_class, finding.check] -= 1
        state = self._state_of(life, event.file)
        state.update([finding], (), at, changes)
        if state.alert:
            self.alerted[state.subject.key] = state

    def _give_up(
        self,
        life: Life,
        check: Check[Any],
        event: Waiting,
        fault: Exception,
        at: int,
        changes: Changes,
    ) -> None:
        if not life.set_aside:
            life.set_aside = True
            set_aside(event.record, f"the {check.name} check", fault, changes)
        state = self._state_of(life, event.file)
        if check.name not in state.concerns:
            for finding in unjudged(self._world, state, [check], fault):
                self._report(life, event, finding, at, changes)

    def withhold(
        self,
        file: OrderFile,
        order: Order,
        record: Record,
        fault: Exception,
        at: int,
        changes: Changes,
    ) -> None:
        """Make undetermined whatever the order has passed, or has yet to be judged on."""
        life = file.life = file.life or Life(order, order)
        life.set_aside = True
        for check in catalogue.checks_of(order):
            self._give_up(life, check, Waiting(order.ts, order, file, record), fault, at, changes)

    def leave_uncounted(self, option_class: str, since: int, until: int) -> None:
        """The archive is about to count the passes of this span, waiting events included."""
        self._book.open_waiting(until)
        for waiting in self._book.waiting:
            if waiting.file.option_class == option_class:
                waiting.counted |= since <= waiting.ts <= until


def _runs(rows: Rows, times: Int64s, until: int) -> Iterator[Rows]:
    """Each within one trading day, and short enough for one sign of life to speak for it."""
    start = 0
    while start < len(rows) and times[start] <= until:
        last = min(until, day_end(trading_day(times.item(start))))
        end = min(int(times.searchsorted(last, "right")), start + _LONGEST_RUN)
        yield rows[start:end]
        start = end


def _gravity(said: Verdict | Finding) -> tuple[int, bool]:
    return OUTCOME_RANK[said.outcome], not said.marginal


def _keep_latest(latest: dict[str, int], option_class: str, ts: int) -> None:
    if ts > latest.get(option_class, 0):
        latest[option_class] = ts
