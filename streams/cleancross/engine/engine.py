"""One step: take in facts, judge what is due or disturbed, forget what is old."""

from collections.abc import Iterable

from cleancross.engine.clock import Clock, LookBack
from cleancross.engine.ledger import Ledger, Repeat
from cleancross.engine.market_state import MarketState
from cleancross.engine.order_book import OrderFile, order_key
from cleancross.engine.order_judge import OrderJudge
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.trade_judge import TradeJudge
from cleancross.engine.view import World
from cleancross.model.changes import Changes, RejudgeResult
from cleancross.model.events import Order
from cleancross.model.parsing import restore_event
from cleancross.model.policy import Policy
from cleancross.model.quotes import Quotes
from cleancross.model.records import Batch, Place, Record, Reject, Tally
from cleancross.model.times import FOREVER, day_end, trading_day
from cleancross.rules.rulebook import Rulebook

_RECALLED = Place("archive", 0)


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
        self.trades = TradeJudge(self.world, self.rejudge_requests)
        self.orders = OrderJudge(self.world, self.rejudge_requests)
        self.newest = 0
        # By class: the span of time that this step's late market facts bear on.
        self._disturbed: dict[str, tuple[int, int]] = {}
        self._late_up_to = 0

    def step(
        self, batch: Batch, clock: Clock, at: int = 0, rejudge_results: Iterable[RejudgeResult] = ()
    ) -> Changes:
        """`at` is the recorded wall time, which only stamps alerts and rejudge requests.

        The tallies returned count the batch's records and rejects, not its quotes.
        """
        changes = Changes()
        world = self.world
        self._late_up_to = max(self.trades.judged_to, self.orders.judged_to, world.ledger.open_from)
        for rejudge_result in rejudge_results:
            self._take_rejudge_result(rejudge_result, at, changes)
        for reject in batch.rejects:
            self._reject(reject, changes)
        for quotes in batch.quotes:
            if len(quotes):
                self._add_quotes(quotes)
        for record in batch.records:
            self._add_record(record, changes)
        for option_class, (since, until) in sorted(self._disturbed.items()):
            self._disturb(option_class, since, until)
        self._disturbed.clear()
        self.trades.judge(clock, at, changes)
        self.orders.judge(clock, at, changes)
        self._forget(clock.watermark)
        judged_to = max(self.trades.judged_to, self.orders.judged_to)
        changes.rejudge_requests = self.rejudge_requests.issue(at, judged_to, self.newest)
        return changes

    def _add_quotes(self, quotes: Quotes) -> None:
        self.world.market.add_quotes(quotes)
        self.newest = max(self.newest, int(quotes.ts.max()))
        if quotes.ts.min() <= self._late_up_to:
            late = quotes.take(quotes.ts <= self._late_up_to)
            for option_class, own in late.by_class().items():
                self._note_late(option_class, int(own.ts.min()))
                self._note_late(option_class, int(own.ts.max()))

    def _add_record(self, record: Record, changes: Changes) -> None:
        event, market = record.event, self.world.market
        tally = changes.tallies.get(record.place.source) or _tally(changes, record.place)
        if event.ts > self.newest:
            self.newest = event.ts
        fresh = True
        if event.type == "order":
            file = self._add_order(record, event, doubting=True)
            fresh = file is not None
            if file is not None:
                self.orders.waiting.append((event.ts, file, event))
        elif event.type == "heartbeat":
            market.add_heartbeat(event)
            if event.feed != "futures":
                self._note_late(event.option_class, event.ts)
        elif event.type == "listing":
            if fresh := market.listings.add(event.option_class, record):
                self._reference_changed(event.option_class, event.ts)
                if event.ts <= self.orders.read_listing_to.get(event.option_class, 0):
                    self.orders.refer(event.option_class, event.ts, lasting=True)
        elif event.type == "position_list":
            if fresh := market.position_lists.add(event.firm.upper(), record):
                self._reference_changed(event.option_class, event.ts)
        else:
            try:
                if refused := self.trades.add(record, event, self.world.rulebook.class_of(event)):
                    # The loser may be this record, or one that was accepted earlier.
                    _tally(changes, refused.place).accepted -= 1
                    self._reject(refused, changes)
            except Repeat:
                fresh = False
        if fresh:
            tally.accepted += 1
        else:
            tally.duplicate += 1

    def _add_order(self, record: Record, order: Order, *, doubting: bool) -> OrderFile | None:
        market, key = self.world.market, order_key(order)
        book, option_class = market.orders, key[0]
        forgotten = order.ts <= book.forgotten_to and (
            key not in book.files or order.ts >= book.files[key].records[-1].event.ts
        )
        file = book.add(key, record, order)
        if file is None:
            return None
        market.saw_orders_feed(option_class, order.venue, order.ts)
        if order.ts <= self._late_up_to:
            lasting = any(file.order(i).time_in_force == "gtc" for i in range(len(file.records)))
            self._note_late(option_class, order.ts, lasting=lasting)
            if forgotten or not doubting or order.ts < self.world.ledger.open_from:
                self.orders.refer(option_class, order.ts, lasting=lasting)
            if forgotten and doubting:
                self.rejudge_requests.doubts[option_class].doubted_orders.append(key[1:])
        return file

    def _note_late(self, option_class: str, ts: int, *, lasting: bool = False) -> None:
        if ts <= self._late_up_to:
            # Quotes and day orders end with their day; a cross may look a tolerance ahead.
            until = FOREVER if lasting else day_end(trading_day(ts))
            since, latest = self._disturbed.get(option_class, (ts, until))
            self._disturbed[option_class] = (min(since, ts), max(latest, until))

    def _disturb(self, option_class: str, since: int, until: int) -> None:
        self.trades.market_changed(option_class, since, until)
        archived = since < self.world.ledger.open_from
        if archived or since <= self.orders.read_history_to.get(option_class, 0):
            self.orders.refer(option_class, since)
            self.rejudge_requests.doubt(option_class, since, until)

    def _reference_changed(self, option_class: str, ts: int) -> None:
        if ts < self.world.ledger.open_from:
            self.rejudge_requests.doubt(option_class, ts, self.world.ledger.open_from)
        self.trades.reconsider(option_class, ts)

    def _take_rejudge_result(
        self, rejudge_result: RejudgeResult, at: int, changes: Changes
    ) -> None:
        asked = self.rejudge_requests.answered(rejudge_result)
        if asked is None:
            return
        for rejudged in rejudge_result.subjects:
            if rejudged.subject.key in asked.changed:
                continue
            if rejudged.subject.subject_type != "order":
                self.trades.take_rejudge_result(rejudged, at, changes)
            elif self.orders.take_rejudge_result(rejudged, at, changes):
                # A failure that the withdrawn one had masked may have come since we asked.
                self.rejudge_requests.ask_again(rejudge_result.request)
        for body in rejudge_result.order_events:
            order = restore_event(body)
            assert order.type == "order"
            file = self._add_order(Record(order, body, _RECALLED), order, doubting=False)
            if file is not None:
                self.orders.recall(file, order)

    @staticmethod
    def _reject(reject: Reject, changes: Changes) -> None:
        changes.rejects.append(reject)
        _tally(changes, reject.place).rejected += 1

    def _forget(self, watermark: int) -> None:
        if watermark <= 0:
            return
        policy, market, ledger = self.world.policy, self.world.market, self.world.ledger
        needed_from = watermark - 2 * policy.clock_tolerance - policy.cancel_grace - 1
        market.forget(watermark, needed_from, self.look_back)
        # A day stays open while any of its futures windows is.
        settled_to = min(needed_from, self.trades.first_unsettled - policy.round_trip_window)
        if ledger.close_days(max(settled_to, 0), self.look_back.days):
            market.forget_days(min(ledger.open_from, market.horizon), policy.list_valid_for)
            self.orders.forget_days(ledger.open_from)


def _tally(changes: Changes, place: Place) -> Tally:
    return changes.tallies.setdefault(place.source, Tally())
