"""One step: take in events, judge what is due or disturbed, forget what is old."""

import logging
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from operator import attrgetter
from typing import cast

from cleancross.engine.clock import Clock, LookBack
from cleancross.engine.faults import Unstored, set_aside, unjudged
from cleancross.engine.gaps import Gaps
from cleancross.engine.late_events import LateEvents
from cleancross.engine.ledger import Ledger, Repeat
from cleancross.engine.market_state import MarketState
from cleancross.engine.order_file import Waiting, key_of
from cleancross.engine.order_judge import OrderJudge
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.subject_state import SubjectState
from cleancross.engine.subjects import subject_of
from cleancross.engine.trade_judge import TradeJudge
from cleancross.engine.trades import Trade, trade_id
from cleancross.engine.view import World
from cleancross.model.changes import Changes, RejudgeResult, Seed
from cleancross.model.events import Order
from cleancross.model.order_columns import Orders
from cleancross.model.packing import PackedRecord, unpack_quotes, unpack_record
from cleancross.model.policy import Policy
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch, OrderRecords, Place, Record, Reject, Tally
from cleancross.model.times import trading_day
from cleancross.rules import catalogue
from cleancross.rules.rulebook import Rulebook

log = logging.getLogger(__name__)

_WORTH_COLUMNS = 20  # order events in a step
_time, _source = attrgetter("event.ts"), attrgetter("place.source")


class Engine:
    """The same steps always give the same changes, so a replay repeats them exactly."""

    def __init__(
        self,
        policy: Policy,
        rulebook: Rulebook,
        look_back: LookBack | None = None,
        rejudge_requests: RejudgeRequests | None = None,
    ) -> None:
        self.world = World(policy, rulebook, MarketState(), Ledger(policy, rulebook))
        self.look_back = look_back or LookBack()
        self.rejudge_requests = rejudge_requests or RejudgeRequests()
        self.gaps = Gaps()
        self.trades = TradeJudge(self.world, self.gaps)
        self.orders = OrderJudge(self.world, self.gaps)
        self.late = LateEvents(self.world, self.trades, self.orders, self.rejudge_requests)
        self.newest = 0
        self._needs = catalogue.needs_of_checks(catalogue.ALL_CHECKS, policy)

    def step(
        self, batch: Batch, clock: Clock, at: int = 0, rejudge_results: Iterable[RejudgeResult] = ()
    ) -> Changes:
        """`at` is the recorded wall time, which only stamps alerts and rejudge requests.

        The tallies returned count the batch's records and rejects, not its quotes.
        """
        changes, requests = Changes(), self.rejudge_requests
        self.late.begin()
        for result in rejudge_results:
            self._take_rejudge_result(result, at, changes)
        self._take_batch(batch, clock, changes)
        for record, reason in batch.unstored:
            self._withhold(record, Unstored(reason), at, changes)
        self.late.end(clock)
        revised_by_archive = len(changes.findings)
        self.trades.judge(clock, at, changes)
        self.orders.judge(clock, at, changes)
        requests.note_changes(changes.findings[revised_by_archive:])
        self._forget(clock.watermark)
        judged_to = max(self.trades.judged_to, self.orders.judged_to)
        newest = max(self.newest, self.world.market.horizon)
        changes.rejudge_requests = requests.issue(at, judged_to, newest)
        for request in changes.rejudge_requests:
            if request.orders:
                until = min(request.until, request.judged_to)
                self.orders.leave_uncounted(request.option_class, request.since, until)
        return changes

    def seed(self, seed: Seed) -> None:
        """Go on from what the archive holds. Nothing in it is counted or reported again."""
        market, orders = self.world.market, self.orders
        if seed.up_to > market.horizon:
            market.horizon = seed.up_to
            market.orders.forgotten_to = max(market.orders.forgotten_to, seed.up_to)
            orders.moves_judged_to = max(orders.moves_judged_to, seed.up_to)
            orders.judged_to = max(orders.judged_to, seed.up_to)
            self.late.horizon_raised()
        started = self.newest > 0
        # Unless something has been judged without them, the seed's events are not late.
        self.late.begin()
        if not started:
            self.late.late_up_to = 0
        for quotes in filter(len, map(unpack_quotes, seed.quotes)):
            market.add_quotes(quotes)
            self.late.quotes(quotes)
        for packed in seed.records:
            self._recall(packed, as_late=started)
        if not started:
            self.trades.settle_matches()
        for stored in seed.subjects:
            judge = orders if stored.subject.subject_type == "order" else self.trades
            judge.adopt(stored)
        if seed.unjudged:
            option_class, since, until = seed.unjudged
            self.late.ask_about_orders(option_class, since)
            self.late.ask_about_orders(option_class, until)

    def _take_batch(self, batch: Batch, clock: Clock, changes: Changes) -> None:
        for reject in batch.rejects:
            changes.rejects.append(reject)
            changes.tally(reject.place.source).rejected += 1
        for gap in batch.gaps:
            for changed in self.gaps.note(gap):
                self.late.gap(changed, clock)
        for quotes in filter(len, batch.quotes):
            self._add_quotes(quotes, changes)
        for record in batch.corrections:
            if record.event.type == "cross" or record.event.type == "futures":
                self._supersede(record.event, self.world.rulebook.class_of(record.event))
        for source, count in Counter(map(_source, batch.records)).items():
            changes.tally(source).accepted += count
        self.newest = max(self.newest, max(map(_time, batch.records), default=0))
        late: list[Record] = []
        if loose := [record for record in batch.records if record.event.type == "order"]:
            late += self._take_orders(loose, changes)
        for each in batch.orders:
            changes.tally(each.source).accepted += len(each)
            self.newest = max(self.newest, int(each.orders.ts.max()))
            late += self._take_orders(each, changes)
        for record in (*(r for r in batch.records if r.event.type != "order"), *late):
            self._take(record, changes)

    def _take_orders(self, records: list[Record] | OrderRecords, changes: Changes) -> list[Record]:
        """Returns the late ones, which are to be taken in last."""
        left, up_to = [records[row] for row in self._add_to_table(records)], self.late.late_up_to
        for record in sorted((record for record in left if record.event.ts > up_to), key=_time):
            self._take(record, changes)
        return [record for record in left if record.event.ts <= up_to]

    def _add_to_table(self, records: list[Record] | OrderRecords) -> Iterable[int]:
        """Nearly all orders are taken in as columns. Returns the indexes of those that were not."""
        market, every = self.world.market, range(len(records))
        if len(records) < _WORTH_COLUMNS or not self.orders.in_bulk:
            return every
        try:
            if isinstance(records, list):
                orders = Orders.of(cast(list[Order], [record.event for record in records]))
            else:
                orders = records.orders
            market.saw_orders(orders)
        except Exception:
            return every  # one by one, only the record that raises is set aside
        return list(market.orders.add_to_table(orders, records, self.late.late_up_to).tolist())

    def _take(self, record: Record, changes: Changes) -> None:
        event = record.event
        try:
            if event.type == "order":
                self._add_order(record, event)
            else:
                self._add_other(record, changes)
        except Repeat:
            changes.tally(record.place.source).add(Tally(accepted=-1, duplicate=1))
        except Exception as fault:
            set_aside(record, "taking it in", fault, changes)
            # An earlier revision's findings stand.
            if not (isinstance(event, Trade) and event.revision):
                self._leave_undetermined(record, fault, changes)

    def _withhold(self, record: Record, fault: Unstored, at: int, changes: Changes) -> None:
        """No verdict may stand on a record that the archive lacks."""
        event, world = record.event, self.world
        option_class = world.rulebook.class_of(event)
        if event.type == "order":
            if file := world.market.orders.find(key_of(event)):
                self.orders.withhold(file, event, record, fault, at, changes)
                return
        elif isinstance(event, Trade) and (
            entry := world.ledger.find(option_class, trading_day(event.ts), trade_id(event))
        ):
            if entry.trade == event:
                self.trades.withhold(entry, fault)
            return
        self._leave_undetermined(record, fault, changes)

    def _leave_undetermined(self, record: Record, fault: Exception, changes: Changes) -> None:
        """Findings for a record of which the engine holds nothing."""
        event = record.event
        # The same fault may recur here, and the reject reports it already.
        with suppress(Exception):
            if event.type == "order" or isinstance(event, Trade):
                state = SubjectState(subject_of(event, self.world.rulebook.class_of(event)))
                if state.subject.key not in self.orders.alerted:
                    findings = unjudged(self.world, state, catalogue.checks_of(event), fault)
                    state.update(findings, (), 0, changes)

    def _add_quotes(self, quotes: Quotes, changes: Changes) -> None:
        try:
            self.world.market.add_quotes(quotes)
            self.late.quotes(quotes)
            self.newest = max(self.newest, int(quotes.ts.max()))
        except Exception as fault:
            if half := len(quotes) // 2:
                for rows in (slice(half), slice(half, None)):
                    self._add_quotes(quotes.take(rows).compacted(), changes)
            else:
                # Columns do not say where a row was read.
                raw = next(quotes.events()).to_json()
                place = Place(quotes.feed, int(quotes.ts[0]))
                changes.refuse(Reject.of_fault(place, raw, "taking it in", fault))

    def _add_order(self, record: Record, order: Order, *, recalled: bool = False) -> None:
        market, key = self.world.market, key_of(order)
        option_class, file = key[0], market.orders.add(key, order)
        if file is None:
            known = market.orders.find(key)
            if recalled or not (known and known.life and known.life.set_aside):
                raise Repeat
            known.life.set_aside = False
            self.late.ask_about_orders(option_class, known.life.first.ts)
            return
        market.saw_orders_feed(option_class, order.venue, order.ts)
        if order.ts <= self.late.late_up_to:
            self.late.order(order, file, recalled=recalled)
        if recalled:
            self.orders.recall(file, order, record)
        else:
            market.orders.waiting.append(Waiting(order.ts, order, file, record))

    def _add_other(self, record: Record, changes: Changes, *, as_late: bool = True) -> None:
        event, market = record.event, self.world.market
        if event.type == "heartbeat":
            market.add_heartbeat(event)
            self.late.heartbeat(event)
        elif event.type == "cross" or event.type == "futures":
            # The loser of a conflict may be this record, or one that was accepted earlier.
            if refused := self._add_trade(record, event):
                changes.refuse(refused)
        elif event.type == "listing" or event.type == "position_list":
            if event.type == "listing":
                fresh = market.listings.add(event.option_class, record)
            else:
                fresh = market.position_lists.add(event.firm.upper(), record)
            if not fresh:
                raise Repeat
            if as_late:
                self.late.reference(event)

    def _add_trade(self, record: Record, trade: Trade) -> Reject | None:
        option_class, refused = self.world.rulebook.class_of(trade), None
        if self.late.belongs_in_ledger(trade, option_class):
            sheet = self.world.ledger.sheet(option_class, trading_day(trade.ts))
            entry, before, refused = sheet.enter(record, trade)
            if entry.trade is not before:
                self.trades.revised(entry)
                self.late.trade(entry, before)
        self._supersede(trade, option_class)
        return refused

    def _supersede(self, trade: Trade, option_class: str) -> None:
        for entry in self.world.ledger.supersede(trade, option_class):
            self.trades.revised(entry)
            self.late.trade(entry, None)

    def _recall(self, packed: PackedRecord, *, as_late: bool = True) -> None:
        """Take in an archived record, which was counted when it first came."""
        try:
            record = unpack_record(packed)
            if record.event.type == "order":
                self._add_order(record, record.event, recalled=True)
            else:
                self._add_other(record, Changes(), as_late=as_late)
        except Repeat:
            pass
        except Exception:
            log.exception("an archived record could not be taken in")

    def _take_rejudge_result(self, result: RejudgeResult, at: int, changes: Changes) -> None:
        asked = self.rejudge_requests.answered(result)
        if asked is None:
            return
        for rejudged in result.subjects:
            if rejudged.subject.key in asked.changed:
                continue
            if rejudged.subject.subject_type != "order":
                self.trades.take_rejudge_result(rejudged, at, changes)
            elif self.orders.take_rejudge_result(rejudged, at, changes):
                # A failure that the withdrawn one had masked may have come since we asked.
                self.rejudge_requests.ask_again(asked.request)
        for reject in result.rejects:
            changes.refuse(reject)
        changes.passes += result.passes
        for body in result.order_events:
            self._recall(PackedRecord(body, "archive", 0, None))

    def _forget(self, watermark: int) -> None:
        if watermark <= 0:
            return
        policy, market, ledger = self.world.policy, self.world.market, self.world.ledger
        needs = self._needs
        # A cross is priced a tolerance after its time, and looks a tolerance back.
        needed_from = watermark - 2 * policy.clock_tolerance - policy.cancel_grace - 1
        market.forget(watermark, needed_from, self.look_back)
        # A day stays open while any of its futures windows is.
        settled_to = min(needed_from, self.trades.first_unsettled)
        if ledger.close_days(max(settled_to, 0), self.look_back.days):
            market.forget_days(min(ledger.open_from, market.horizon), needs.lists_back)
            self.trades.forget_days(ledger.open_from)
            self.orders.forget_days(ledger.open_from)
            self.gaps.forget(ledger.open_from - max(needs.furthest_back, policy.futures_window))
