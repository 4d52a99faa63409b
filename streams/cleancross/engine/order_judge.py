"""Judging orders: each event once, in time order. Passes are counted, not listed.

Nothing here is judged twice. When a late fact may bear on an order, the archive decides.
"""

from bisect import bisect_right
from collections import Counter
from datetime import date
from operator import itemgetter
from typing import Any

from cleancross.engine.clock import BeyondLookBack, Clock
from cleancross.engine.order_book import Life, OrderFile, lasts_until
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.subject_state import SubjectState, apply_rejudged
from cleancross.engine.subjects import AWAITING_ARCHIVE, faulted, finding_of, subject_of
from cleancross.engine.view import MarketView, World
from cleancross.model.changes import Changes, Rejudged
from cleancross.model.events import Order
from cleancross.model.findings import OUTCOME_RANK, PassCount, subject_fields
from cleancross.model.quotes import NBBO
from cleancross.model.times import FOREVER, day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.market import OrderStep, QuoteMove
from cleancross.rules.verdict import Verdict

_WORTH_A_JOIN = 50


class OrderJudge:
    def __init__(self, world: World, rejudge_requests: RejudgeRequests) -> None:
        self._world, self._rejudge_requests = world, rejudge_requests
        enabled = world.rulebook.enabled
        self._step_checks = [c for c in catalogue.ORDER_CHECKS if enabled(c.name)]
        self._move_checks = [c for c in catalogue.QUOTE_MOVE_CHECKS if enabled(c.name)]
        self.judged_to = 0
        self.moves_judged_to = 0
        self.waiting: list[tuple[int, OrderFile, Order]] = []
        self.watched: dict[Life, OrderFile] = {}
        # An alert's revisions must go on rising even after its order has been forgotten.
        self.alerted: dict[str, SubjectState] = {}
        # By class: the last moment at which a verdict read quotes, and read a listing.
        self.read_history_to: dict[str, int] = {}
        self.read_listing_to: dict[str, int] = {}
        self._passes: Counter[tuple[date, str, str]] = Counter()

    def refer(self, option_class: str, ts: int, *, lasting: bool = False) -> None:
        """Ask about the orders of that day; if the fact is `lasting`, of all days since."""
        day = trading_day(ts)
        older = [
            life.first.ts for life, file in self.watched.items() if file.key[0] == option_class
        ]
        since = min([day_start(day), *older])
        self._rejudge_requests.doubt(
            option_class, since, FOREVER if lasting else day_end(day), orders=True
        )

    def judge(self, clock: Clock, at: int, changes: Changes) -> None:
        self.waiting.sort(key=itemgetter(0))
        due = bisect_right(self.waiting, clock.market, key=itemgetter(0))
        if due:
            self.judged_to = max(self.judged_to, self.waiting[due - 1][0])
        self._look_up_quotes([order for _, _, order in self.waiting[:due] if order.post_only])
        for _, file, order in self.waiting[:due]:
            self._judge_step(file, order, at, changes)
        del self.waiting[:due]
        grace = self._world.policy.cancel_grace
        until = min(clock.market - grace, clock.watermark)
        if until > self.moves_judged_to:
            if self.watched:
                self._judge_moves(until, at, changes)
            self.moves_judged_to = until
            self.judged_to = max(self.judged_to, until + grace)
        changes.passes += [
            PassCount(day.isoformat(), option_class, check, count)
            for (day, option_class, check), count in sorted(self._passes.items())
            if count
        ]
        self._passes.clear()

    def take_rejudge_result(self, rejudged: Rejudged, at: int, changes: Changes) -> bool:
        """Returns whether the order is still open, so that the answer may not be the last."""
        subject = rejudged.subject
        subject_state = apply_rejudged(rejudged, at, changes)
        if subject_state.alert:
            self.alerted[subject.key] = subject_state
        day = date.fromisoformat(subject.trading_day)
        for findings, passes in ((rejudged.stored_findings, 1), (rejudged.findings, -1)):
            for finding in findings:
                self._passes[day, subject.option_class, finding.check] += passes
        key = (subject.option_class, subject.venue, subject.subject)
        file = self._world.market.orders.files.get(key)
        if file is None or file.life is None or trading_day(file.life.first.ts) != day:
            return False
        file.life.subject_state = subject_state
        file.life.passed = tuple(c for c in file.life.passed if c not in subject_state.concerns)
        return True

    @staticmethod
    def recall(file: OrderFile, order: Order) -> None:
        """The archive supplied an event that had been forgotten."""
        life = file.life
        if life is not None and order.ts < life.first.ts and lasts_until(order, life.first.ts):
            life.first = order
        elif life is not None and order.ts > life.last.ts and lasts_until(life.last, order.ts):
            life.last = order

    def forget_days(self, before: int) -> None:
        day = trading_day(before).isoformat()
        self.alerted = {k: d for k, d in self.alerted.items() if d.subject.trading_day >= day}

    def _look_up_quotes(self, orders: list[Order]) -> None:
        if len(orders) < _WORTH_A_JOIN:
            return
        for venue, history in self._world.market.quotes.items():
            own = orders if venue == NBBO else (order for order in orders if order.venue == venue)
            if wanted := [(order.series, order.ts - 1) for order in own if order.series]:
                history.look_up(wanted)

    def _judge_step(self, file: OrderFile, order: Order, at: int, changes: Changes) -> None:
        option_class, life = file.key[0], file.life
        out_of_order = life is not None and order.ts < life.last.ts
        if life is None or not (out_of_order or lasts_until(life.last, order.ts)):
            life = file.life = Life(order, order)
        elif not out_of_order:
            life.last = order
        elif order.ts < life.first.ts:
            if not lasts_until(order, life.first.ts):
                self.refer(option_class, order.ts)  # the same id on an earlier day
                return
            life.first = order
        if order.post_only and catalogue.watches(order):
            self.watched[life] = file
        if order.ts < self._world.ledger.open_from:
            return  # its day belongs to the archive, which has been asked
        step, ts = OrderStep(order, life.first), order.ts
        view = MarketView(self._world, option_class, order.venue, trading_day(ts), ts - 1)
        for check in self._step_checks:
            if check.applies(step):
                try:
                    verdict = check.judge(step, view)
                except BeyondLookBack:
                    verdict = AWAITING_ARCHIVE
                    self.refer(option_class, order.ts)
                except Exception as fault:
                    verdict = faulted(check, fault)
                if verdict is not None:
                    self._record(life, option_class, check, step, verdict, at, changes)
        if view.read_history:
            _raise(self.read_history_to, option_class, view.at)
        if view.read_listing:
            _raise(self.read_listing_to, option_class, view.at)
        if out_of_order or life in self.watched:
            self._refer_if_too_late(life, option_class, order, out_of_order)

    def _refer_if_too_late(
        self, life: Life, option_class: str, order: Order, out_of_order: bool
    ) -> None:
        moves_seen_to = self.moves_judged_to + self._world.policy.cancel_grace
        missed_moves = life in self.watched and order.ts <= moves_seen_to
        if missed_moves or (
            out_of_order and (life.subject_state or order.post_only or life.last.post_only)
        ):
            self.refer(option_class, life.first.ts)

    def _judge_moves(self, until: int, at: int, changes: Changes) -> None:
        by_series: dict[str, list[tuple[Life, OrderFile]]] = {}
        for life, file in list(self.watched.items()):
            for symbol in life.last.all_series:
                by_series.setdefault(symbol, []).append((life, file))
            _raise(self.read_history_to, file.key[0], until)
            still = catalogue.watches(life.last) and lasts_until(life.last, until)
            if life.last.ts <= until and not still:
                del self.watched[life]
        history = self._world.market.quotes.get(NBBO)
        moves = history.between(by_series, self.moves_judged_to, until) if history else ()
        for symbol, quote in moves:
            for life, file in by_series[symbol]:
                order = file.state(quote.ts)
                if order is None or not life.first.ts <= order.ts <= life.last.ts:
                    continue
                if not (catalogue.watches(order) and lasts_until(order, quote.ts)):
                    continue
                following = file.between(quote.ts, quote.ts + self._world.policy.cancel_grace)
                move = QuoteMove(order, life.first, quote, following)
                day = trading_day(quote.ts)
                view = MarketView(self._world, file.key[0], order.venue, day, quote.ts)
                for check in self._move_checks:
                    try:
                        verdict = check.judge(move, view) if check.applies(move) else None
                    except Exception as fault:
                        verdict = faulted(check, fault)
                    if verdict is not None:
                        self._record(life, file.key[0], check, move, verdict, at, changes)
                if view.read_listing:
                    _raise(self.read_listing_to, file.key[0], view.at)

    def _record(
        self,
        life: Life,
        option_class: str,
        check: Check[Any],
        judged: object,
        verdict: Verdict,
        at: int,
        changes: Changes,
    ) -> None:
        name, subject_state = check.name, life.subject_state
        if verdict.outcome == "pass":
            if name not in life.passed and (
                subject_state is None or name not in subject_state.concerns
            ):
                life.passed += (name,)
                self._passes[trading_day(life.first.ts), option_class, name] += 1
            return
        if name in life.passed:
            life.passed = tuple(passed for passed in life.passed if passed != name)
            self._passes[trading_day(life.first.ts), option_class, name] -= 1
        if subject_state is None:
            subject = subject_of(life.first, option_class)
            subject_state = life.subject_state = self.alerted.get(subject.key) or SubjectState(
                subject
            )
        earlier = subject_state.concerns.get(name)
        if earlier is None or OUTCOME_RANK[verdict.outcome] > OUTCOME_RANK[earlier.outcome]:
            fields = subject_fields(subject_state.subject)
            subject_state.update(
                [finding_of(self._world, fields, check, judged, verdict)], (), at, changes
            )
            self._rejudge_requests.note_change(option_class, subject_state.subject.key)
            if subject_state.alert:
                self.alerted[subject_state.subject.key] = subject_state


def _raise(latest: dict[str, int], option_class: str, ts: int) -> None:
    if ts > latest.get(option_class, 0):
        latest[option_class] = ts
