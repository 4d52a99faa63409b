"""The one place that decides what a late event leads to.

| An event that is                                    | Is                                  |
|-----------------------------------------------------|-------------------------------------|
| Later than all that has been judged                 | On time: nothing more is done       |
| Read by crosses whose market is still in memory     | Revised by judging those again      |
| Older than that, or read by an order already judged | Left to the archive, which is asked |

Which checks an event bears on follows from what each declares that it reads. The judges never
call back: this tells them what to judge again, and puts the rest into rejudge requests.
"""

from bisect import bisect_left
from dataclasses import dataclass, field
from typing import Any

from cleancross.engine.clock import Clock
from cleancross.engine.ledger import Entry
from cleancross.engine.order_file import OrderFile
from cleancross.engine.order_judge import OrderJudge
from cleancross.engine.rejudge_requests import RejudgeRequests
from cleancross.engine.trade_judge import TradeJudge
from cleancross.engine.trades import Trade, trade_id
from cleancross.engine.view import World
from cleancross.model.events import Heartbeat, Listing, Order, PositionList
from cleancross.model.quotes import Quotes
from cleancross.model.records import Gap
from cleancross.model.times import FOREVER, SECOND, day_end, day_start, trading_day
from cleancross.rules import catalogue
from cleancross.rules.check import Check
from cleancross.rules.reads import Reads

_READ_AS = {"nbbo": Reads.NBBO, "book": Reads.BOOK, "orders": Reads.ORDERS}
# In a silence the clock runs on, but only a misdated event takes it this far past the watermark.
_LONGEST_SILENCE = 3_600 * SECOND


@dataclass
class _Disturbance:
    """The crosses of one class that this step's late events of one sort may bear on."""

    since: int
    until: int
    series: set[str] | None = field(default_factory=set)  # None: any


class LateEvents:
    def __init__(
        self, world: World, trades: TradeJudge, orders: OrderJudge, requests: RejudgeRequests
    ) -> None:
        self._world, self._trades, self._orders, self._requests = world, trades, orders, requests
        self.late_up_to = 0
        # By class: when to ask about orders that were judged ahead of the clock, and from when.
        self.postponed: dict[str, tuple[int, int]] = {}
        # By class, and by what the events are read as: a `Reads`, or a kind of cross.
        self._disturbed: dict[tuple[str, Reads | str], _Disturbance] = {}
        self._arrived: list[Entry] = []
        order_checks: list[Check[Any]] = [*catalogue.ORDER_CHECKS, *catalogue.QUOTE_MOVE_CHECKS]
        self._orders_read = catalogue.needs_of_checks(order_checks, world.policy).reads

    def begin(self) -> None:
        judged_to = max(self._trades.judged_to, self._orders.judged_to)
        self.late_up_to = max(judged_to, self._world.ledger.open_from, self._world.market.horizon)

    def quotes(self, quotes: Quotes) -> None:
        if quotes.ts.min() <= self.late_up_to:
            late = quotes.take(quotes.ts <= self.late_up_to).compacted()
            for option_class, own in late.by_class().items():
                span = int(own.ts.min()), int(own.ts.max())
                series = set(own.compacted().symbols)
                self._market_changed(option_class, quotes.feed, *span, series)

    def heartbeat(self, beat: Heartbeat) -> None:
        if beat.feed in _READ_AS and beat.ts <= self.late_up_to:
            self._market_changed(beat.option_class, beat.feed, beat.ts, beat.ts, None)

    def order(self, order: Order, file: OrderFile, *, recalled: bool = False) -> None:
        """For an event up to `late_up_to` that is in the book but has not been judged."""
        world, life, ts = self._world, file.life, order.ts
        lasting = any(event.time_in_force == "gtc" for event in file.events)
        until = FOREVER if lasting else ts
        self._market_changed(file.option_class, "orders", ts, until, set(order.all_series))
        # It may be the repeat of an event that has been forgotten, or have been overtaken by one.
        doubted = ts <= world.market.orders.forgotten_to and file.events[-1] is order
        watched = catalogue.watches(order) or (life is not None and life.watched)
        if (
            recalled
            or doubted
            or ts < world.ledger.open_from
            or (ts <= world.market.horizon and catalogue.reads_quotes(order))
        ):
            self.ask_about_orders(file.option_class, ts, lasting=lasting)
        if (life is not None and ts < life.last.ts) or (
            watched and ts <= self._orders.moves_judged_to + world.policy.cancel_grace
        ):
            self.ask_about_orders(file.option_class, ts)
            self.ask_about_orders(file.option_class, life.first.ts if life else ts)
        if doubted and not recalled:
            doubt = self._requests.doubts[file.option_class]
            doubt.doubted_orders.append((order.venue, order.order_id))

    def reference(self, event: Listing | PositionList) -> None:
        option_class, ts, open_from = event.option_class, event.ts, self._world.ledger.open_from
        reads = Reads.LISTING if event.type == "listing" else Reads.POSITION_LISTS
        if ts < open_from:
            self._requests.doubt(option_class, ts, open_from)
        if reads & self._orders_read and ts <= self._orders.read_listing_to.get(option_class, 0):
            self.ask_about_orders(option_class, ts, lasting=True)
        self._disturb(option_class, reads, ts, FOREVER, None)

    def belongs_in_ledger(self, trade: Trade, option_class: str) -> bool:
        """A trade of a closed day is the archive's, though later crosses may still read it."""
        ledger, day = self._world.ledger, trading_day(trade.ts)
        if trade.ts >= ledger.open_from:
            return True
        known = ledger.find(option_class, day, trade_id(trade))
        trades = (trade, known.trade) if known else (trade,)
        kinds = [each.kind for each in trades if each.type == "cross"]
        if kinds and trade.revision:  # the revision that it replaces may be of any kind
            kinds += [each.kind for each in catalogue.EARLIER_CROSSES]
        reach = max((catalogue.bears_for(kind, self._world.policy) for kind in kinds), default=0)
        self._requests.doubt(option_class, day_start(day), day_end(day) + reach)
        return bool(known) or not ledger.kinds_carried_from(day).isdisjoint(kinds)

    def trade(self, entry: Entry, before: Trade | None) -> None:
        """For a revision that now stands. The matcher itself finds the futures that it affects."""
        self._arrived.append(entry)
        for cross in (before, entry.trade):
            if cross is not None and cross.type == "cross":
                reach = catalogue.bears_for(cross.kind, self._world.policy)
                if reach and cross.ts <= self.late_up_to:
                    option_class = entry.sheet.option_class
                    self._disturb(option_class, cross.kind, cross.ts, cross.ts + reach, None)

    def gap(self, gap: Gap, clock: Clock) -> None:
        """A gap has opened, or has been filled: any check of any class may read it."""
        policy, ledger = self._world.policy, self._world.ledger
        since = max(0, gap.since - policy.futures_window)
        furthest = catalogue.needs_of_checks(catalogue.ALL_CHECKS, policy).furthest_back
        until = day_end(trading_day(gap.until + policy.futures_window))
        until += furthest if gap.feed in ("orders", "reference") else 0
        every_check = {check.name for check in catalogue.ALL_CHECKS}
        for option_class in sorted(ledger.sheets):
            if since < ledger.open_from:
                self._requests.doubt(option_class, since, min(until, ledger.open_from))
            for entry in ledger.crosses(option_class, max(since, ledger.open_from), until):
                if entry.priced and self._trades.beyond_look_back(entry):
                    self._requests.doubt(option_class, entry.trade.ts, entry.trade.ts)
        for entry in ledger.entries():
            if max(since, ledger.open_from) <= entry.trade.ts <= until:
                self._trades.reconsider(entry, every_check, clock)
        if gap.feed in ("nbbo", "book", "reference"):
            read = self._orders.read_history_to
            read = self._orders.read_listing_to if gap.feed == "reference" else read
            for option_class, read_to in sorted(read.items()):
                if gap.since <= read_to:
                    self.ask_about_orders(option_class, gap.since)
                    self.ask_about_orders(option_class, min(gap.until, read_to))

    def horizon_raised(self) -> None:
        """What was still to be judged may now be beyond the look-back."""
        self._arrived += self._world.ledger.entries()
        market = self._world.market
        market.orders.open_waiting(market.horizon)
        for waiting in market.orders.waiting:
            if waiting.ts <= market.horizon:
                self.ask_about_orders(waiting.file.option_class, waiting.ts)

    def ask_about_orders(self, option_class: str, ts: int, *, lasting: bool = False) -> None:
        """About those of that day; if the event is `lasting`, of all days since."""
        watched = self._orders.watched.items()
        # An order from an earlier day is still judged against each quote while it is watched.
        older = (life.first.ts for life, (file, _) in watched if file.option_class == option_class)
        since = min([ts, *older])
        self._requests.doubt(option_class, since, FOREVER if lasting else ts, orders=True)

    def end(self, clock: Clock) -> None:
        """Hand this step's late events on, each sort of each class at once."""
        for (option_class, sort), disturbance in self._disturbed.items():
            self._revise_crosses(option_class, sort, disturbance, clock)
        self._disturbed.clear()
        for entry in self._arrived:
            unpriced = entry.trade.type == "cross" and not (entry.priced or entry.void)
            if unpriced and self._trades.beyond_look_back(entry):
                self._requests.doubt(entry.sheet.option_class, entry.trade.ts, entry.trade.ts)
        self._arrived.clear()
        now = clock.market
        if now != FOREVER:
            now = min(now, clock.watermark + _LONGEST_SILENCE)
        for option_class, (due, since) in list(self.postponed.items()):
            if due <= now:
                del self.postponed[option_class]
                self.ask_about_orders(option_class, since)
                self.ask_about_orders(option_class, due)

    def _market_changed(
        self, option_class: str, feed: str, first: int, last: int, series: set[str] | None
    ) -> None:
        # Quotes and day orders end with their day.
        until = FOREVER if last == FOREVER else day_end(trading_day(last))
        reads, orders = _READ_AS[feed], self._orders
        self._disturb(option_class, reads, first, until, series)
        archived = first < self._world.ledger.open_from
        if archived:
            self._requests.doubt(option_class, first, until)
        if not reads & self._orders_read:
            return
        if archived or first <= orders.read_history_to.get(option_class, 0):
            self.ask_about_orders(option_class, first)
            self._requests.doubt(option_class, first, until)
            return
        ahead = orders.read_history_ahead.get(option_class, [])
        if (index := bisect_left(ahead, first)) < len(ahead):
            # More such events are on their way, so ask once, when the clock gets there.
            due, since = self.postponed.get(option_class, (FOREVER, first))
            self.postponed[option_class] = (min(due, ahead[index]), min(since, first))

    def _disturb(
        self, option_class: str, sort: Reads | str, since: int, until: int, series: set[str] | None
    ) -> None:
        known = self._disturbed.setdefault((option_class, sort), _Disturbance(since, until))
        known.since, known.until = min(known.since, since), max(known.until, until)
        if series is None or known.series is None:
            known.series = None
        else:
            known.series |= series

    def _revise_crosses(
        self, option_class: str, sort: Reads | str, disturbance: _Disturbance, clock: Clock
    ) -> None:
        world, trades = self._world, self._trades
        if isinstance(sort, Reads):
            checks = [check for check in catalogue.CROSS_CHECKS if sort in check.reads]
        else:
            checks = [c for c in catalogue.CROSS_CHECKS if c.earlier and c.earlier.kind == sort]
        names = {check.name for check in checks}
        of_market = isinstance(sort, Reads) and sort in Reads.MARKET
        needs_market = of_market or any(check.reads & Reads.MARKET for check in checks)
        since = disturbance.since - (world.policy.clock_tolerance if of_market else 0)
        since, series = max(since, world.ledger.open_from), disturbance.series
        for entry in world.ledger.crosses(option_class, since, disturbance.until):
            cross = entry.trade
            if not entry.priced or entry.void or cross.type != "cross":
                continue
            # Judging again is harmless, unless the rules have changed since.
            other_rules = entry.rulebook != world.rulebook.version
            if other_rules and series is not None and series.isdisjoint(cross.all_series):
                continue
            # The answer to a proposal rests on all its checks.
            if (needs_market or cross.status == "proposed") and trades.beyond_look_back(entry):
                self._requests.doubt(option_class, cross.ts, cross.ts)
            else:
                trades.reconsider(entry, names, clock)
