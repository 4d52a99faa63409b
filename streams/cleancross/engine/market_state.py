"""The market's recent past: quotes, orders, signs of life and reference data."""

from bisect import bisect_left, bisect_right, insort

import numpy as np

from cleancross.engine.clock import LookBack
from cleancross.engine.order_book import OrderBook
from cleancross.engine.quote_history import QuoteHistory
from cleancross.model.events import Heartbeat
from cleancross.model.order_columns import Orders
from cleancross.model.quotes import Quotes
from cleancross.model.records import Record
from cleancross.model.times import SECOND, day_start, trading_day

ANY_VENUE = ""
FeedKey = tuple[str, str, str]  # feed, class, venue


def event_time(record: Record) -> int:
    return record.event.ts


class Timelines:
    """Events by name, each name's in time order."""

    def __init__(self) -> None:
        self.records: dict[str, list[Record]] = {}

    def add(self, name: str, record: Record) -> bool:
        """False for an exact repeat."""
        records = self.records.setdefault(name, [])
        end = bisect_right(records, record.event.ts, key=event_time)
        first = bisect_left(records, record.event.ts, key=event_time)
        if any(known.event == record.event for known in records[first:end]):
            return False
        records.insert(end, record)
        return True

    def latest(self, name: str, at: int) -> Record | None:
        records = self.records.get(name)
        if not records or records[0].event.ts > at:
            return None
        if records[-1].event.ts <= at:
            return records[-1]
        return records[bisect_right(records, at, key=event_time) - 1]

    def between(self, name: str, since: int, until: int) -> list[Record]:
        records = self.records.get(name, [])
        first = bisect_left(records, since, key=event_time)
        return records[first : bisect_right(records, until, key=event_time)]

    def forget(self, before: int) -> None:
        for records in self.records.values():
            if len(records) > 1 and (last := bisect_right(records, before, key=event_time)):
                del records[: bisect_left(records, records[last - 1].event.ts, key=event_time)]


class MarketState:
    def __init__(self) -> None:
        self.horizon = 0  # quotes, orders and heartbeats are exact from here on
        self.quotes: dict[str, QuoteHistory] = {}
        self.orders = OrderBook()
        self.heartbeats: dict[FeedKey, list[int]] = {}
        # A sign of life found earlier, which usually answers the next question too.
        self.witnesses: dict[FeedKey, int] = {}
        self.listings = Timelines()
        self.position_lists = Timelines()

    def add_quotes(self, quotes: Quotes) -> None:
        history = self.quotes.get(quotes.venue)
        if history is None:
            history = self.quotes[quotes.venue] = QuoteHistory(quotes.venue)
            history.horizon = self.horizon
        history.add(quotes)

    def add_heartbeat(self, beat: Heartbeat) -> None:
        venue = beat.venue or ANY_VENUE if beat.feed in ("book", "orders") else ANY_VENUE
        if beat.feed == "orders":
            self.saw_orders_feed(beat.option_class, venue, beat.ts)
        else:
            self._add_sign_of_life((beat.feed, beat.option_class, venue), beat.ts)

    def saw_orders_feed(self, option_class: str, venue: str, ts: int) -> None:
        """Of the signs within one second, the first and the last are enough."""
        key = ("orders", option_class, venue)
        times = self.heartbeats.get(key, [])
        if len(times) > 1 and times[-1] <= ts and times[-2] // SECOND == ts // SECOND:
            times[-1] = ts
        else:
            self._add_sign_of_life(key, ts)

    def saw_orders(self, orders: Orders) -> None:
        """Each is a sign of its feed's life."""
        by_book = np.lexsort((orders.ts, orders.books.codes))
        ts, codes = orders.ts[by_book], orders.books.codes[by_book]
        breaks = np.flatnonzero(np.diff(codes) | np.diff(ts // SECOND))
        for row in np.unique([0, *breaks, *(breaks + 1), len(ts) - 1]).tolist():
            option_class, venue = orders.books.values[codes.item(row)]
            self.saw_orders_feed(option_class, venue, ts.item(row))

    def _add_sign_of_life(self, key: FeedKey, ts: int) -> None:
        times = self.heartbeats.setdefault(key, [])
        insort(times, ts)
        del times[: max(0, bisect_right(times, self.horizon) - 1)]

    def last_heartbeat(self, key: FeedKey, at: int) -> int:
        times = self.heartbeats.get(key, ())
        index = bisect_right(times, at)
        return times[index - 1] if index else 0

    def forget(self, watermark: int, needed_from: int, limits: LookBack) -> None:
        """Move the horizon up to the limits, but never past what is still to be judged."""
        oldest = watermark - limits.duration
        wanted = max(
            oldest,
            self.orders.horizon_to_keep(limits.events, watermark),
            *(history.horizon_to_keep(limits.quotes) for history in self.quotes.values()),
        )
        previous, self.horizon = self.horizon, max(self.horizon, min(wanted, needed_from))
        for history in self.quotes.values():
            history.forget(self.horizon)
        self.orders.forget(self.horizon, oldest, limits.events, watermark)
        if trading_day(self.horizon) != trading_day(previous):
            self._start_day(day_start(trading_day(self.horizon)))

    def forget_days(self, before: int, list_valid_for: int) -> None:
        """Drop what only crosses before that time could need."""
        self.listings.forget(before)
        self.position_lists.records = {
            firm: records[bisect_left(records, before - list_valid_for, key=event_time) :]
            for firm, records in self.position_lists.records.items()
            if records[-1].event.ts >= before - list_valid_for
        }
        self.heartbeats = {k: times for k, times in self.heartbeats.items() if times[-1] >= before}

    def _start_day(self, start: int) -> None:
        self.orders.forget_expired(self.horizon)
        self.witnesses.clear()
        self.quotes = {
            venue: history.without_series_before(start) for venue, history in self.quotes.items()
        }
