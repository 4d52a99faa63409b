"""Events written ahead of their time, and handed out in order."""

from collections import Counter, defaultdict
from heapq import heappop, heappush
from itertools import count
from typing import Any

from cleancross.model.events import EVENT_MODELS, Book, Nbbo, SparseEvent, event_of
from cleancross.model.prices import CENT, format_price
from cleancross.model.quotes import NBBO, Quotes, quotes_of_rows
from cleancross.model.times import SECOND
from cleancross.simulator.day import Day
from cleancross.simulator.pricing import Top
from cleancross.simulator.products import SPX
from cleancross.simulator.tickets import Hedge, Ticket

_PRICES = ("price", "ranked_price", "display_price", "executed_price", "remove_fee", "add_rebate")


class Script:
    """Prices given to it are integers, as inside the models."""

    def __init__(self, day: Day, symbols: list[str]) -> None:
        """New series are added to `symbols`, which every batch of the day shares."""
        self.day = day
        self._symbols = symbols
        self._positions = {symbol: position for position, symbol in enumerate(symbols)}
        self._events: list[tuple[int, bool, int, SparseEvent]] = []
        self._quotes: defaultdict[str, list[tuple[int, ...]]] = defaultdict(list)
        self._written = count()
        self._ids: Counter[str] = Counter()
        self._id_date = f"{day.date:%y%m%d}"

    def new_id(self, letter: str) -> str:
        self._ids[letter] += 1
        return f"{letter}{self._id_date}-{self._ids[letter]:04d}"

    def event(self, kind: str, ts: int, /, **fields: Any) -> None:
        for name in _PRICES:
            if name in fields:
                fields[name] = format_price(fields[name])
        event = event_of(EVENT_MODELS[kind].model_validate({"ts": ts, **fields}))
        assert not isinstance(event, Nbbo | Book)
        # A heartbeat says that its feed is complete, so it comes last among equal times.
        heappush(self._events, (ts, kind == "heartbeat", next(self._written), event))

    def nbbo(self, ts: int, series: str, top: Top) -> None:
        size = 10 + ts // 1000 % 190
        self._quote(NBBO, ts, series, top, size if top.bid else 0, 210 - size)

    def book(self, ts: int, venue: str, series: str, top: Top, customers_bid: int = 0) -> None:
        self._quote(venue, ts, series, top, customers_bid, 0)

    def order(self, ts: int, *, cancel_at: int | None = None, **fields: Any) -> str:
        fields["order_id"] = order_id = self.new_id("O")
        self.event("order", ts, **fields)
        if cancel_at is not None:
            self.event("order", cancel_at, **fields | {"status": "cancelled", "quantity": 0})
        return order_id

    def cross(self, ticket: Ticket, *, corrects: str | None = None) -> str:
        cross_id = corrects or self.new_id("X")
        self.event(
            "cross",
            ticket.ts,
            cross_id=cross_id,
            kind=ticket.kind,
            venue="CBOE",
            channel=ticket.channel,
            status=ticket.status,
            revision=1 if corrects else 0,
            link_id=ticket.link_id,
            legs=[vars(leg) | {"price": format_price(leg.price)} for leg in ticket.legs],
            origin=vars(ticket.origin),
            contras=[vars(contra) for contra in ticket.contras],
        )
        return cross_id

    def futures(self, hedge: Hedge, *, busted: bool = False) -> str:
        day, tick = self.day, 25 if hedge.product is SPX else 5
        level = day.level(hedge.product, (hedge.ts - day.start) // SECOND)
        trade_id = self.new_id("F")
        fields = {
            "trade_id": trade_id,
            "symbol": hedge.root + day.front_months[hedge.product],
            "quantity": hedge.quantity,
            "price": round(level / tick) * tick * CENT,
            "buyer": hedge.buyer,
            "seller": hedge.seller,
            "link_id": hedge.link_id,
        }
        self.event("futures", hedge.ts, **fields)
        if busted:
            self.event("futures", hedge.ts, **fields, status="busted", revision=1)
        return trade_id

    def position_list(self, firm: str, positions: dict[str, int]) -> None:
        listed = [{"series": series, "quantity": size} for series, size in positions.items()]
        self.event("position_list", self.day.start, firm=firm, positions=listed)

    def take_before(self, ts: int) -> tuple[list[SparseEvent], list[Quotes]]:
        events = []
        while self._events and self._events[0][0] < ts:
            events.append(heappop(self._events)[-1])
        quotes = []
        for venue, rows in self._quotes.items():
            if due := [row for row in rows if row[1] < ts]:
                quotes.append(quotes_of_rows(venue, self._symbols, due))
                rows[:] = [row for row in rows if row[1] >= ts]
        return events, quotes

    def _quote(self, venue: str, ts: int, series: str, top: Top, *sizes: int) -> None:
        if series not in self._positions:
            self._positions[series] = len(self._symbols)
            self._symbols.append(series)
        self._quotes[venue].append((self._positions[series], ts, *top, *sizes))
