"""Events written ahead of their time, and handed out in order."""

from collections import Counter, defaultdict
from heapq import heappop, heappush
from itertools import count
from typing import Any

from cleancross.model.events import EVENT_MODELS, Book, Nbbo, SparseEvent, event_of
from cleancross.model.prices import CENT, format_price
from cleancross.model.quotes import NBBO, Quotes, quotes_of_rows
from cleancross.model.series import MONTH_LETTERS
from cleancross.model.times import SECOND
from cleancross.simulator.day import Day
from cleancross.simulator.pricing import Top
from cleancross.simulator.products import SPX, Product
from cleancross.simulator.tickets import FuturesTicket, Ticket

_PRICES = ("price", "ranked_price", "display_price", "executed_price", "remove_fee", "add_rebate")
_HEARTBEAT_SECONDS = 60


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
        self._beaten: set[tuple[Product, int]] = set()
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

    def nbbo(self, ts: int, series: str, top: Top, *, sampled: bool = False) -> None:
        size = 10 + ts // 1000 % 190
        self._quote(NBBO, ts, series, top, size if top.bid else 0, 210 - size, sampled)

    def book(self, ts: int, venue: str, series: str, top: Top, customers_bid: int = 0) -> None:
        self._quote(venue, ts, series, top, customers_bid, 0, False)

    def order(
        self,
        ts: int,
        *,
        then: dict[int, dict[str, Any]] | None = None,
        cancel_at: int | None = None,
        **fields: Any,
    ) -> str:
        """A new order. `then` holds its later changes: the fields that change, by time."""
        changes = {ts: {"order_id": self.new_id("O")}} | (then or {})
        if cancel_at is not None:
            changes[cancel_at] = {"status": "cancelled", "quantity": 0}
        for moment, changed in changes.items():
            fields |= changed
            self.event("order", moment, **fields)
        return str(fields["order_id"])

    def cross(self, ticket: Ticket, *, corrects: str | None = None) -> str:
        cross_id = corrects or self.new_id("X")
        self.event(
            "cross",
            ticket.ts,
            cross_id=cross_id,
            kind=ticket.kind,
            venue=ticket.venue,
            channel=ticket.channel,
            status=ticket.status,
            revision=1 if corrects else 0,
            link_id=ticket.link_id,
            legs=[vars(leg) | {"price": format_price(leg.price)} for leg in ticket.legs],
            origin=vars(ticket.origin),
            contras=[vars(contra) for contra in ticket.contras],
        )
        return cross_id

    def futures(self, hedge: FuturesTicket, *, busted: bool = False) -> str:
        day, tick = self.day, (25 if hedge.product is SPX else 5) * CENT
        price = hedge.price or day.level(hedge.product, (hedge.ts - day.start) // SECOND) * CENT
        month = f"{MONTH_LETTERS[hedge.expires.month - 1]}{hedge.expires.year % 10}"
        trade_id = self.new_id("F")
        fields = {
            "trade_id": trade_id,
            "symbol": hedge.root + month,
            "quantity": hedge.quantity,
            "price": round(price / tick) * tick,
            "buyer": hedge.buyer,
            "seller": hedge.seller,
            "link_id": hedge.link_id,
            "reported_at": hedge.reported_at,
        }
        self.event("futures", hedge.ts, **fields)
        if busted:
            self.event("futures", hedge.ts, **fields, status="busted", revision=1)
        return trade_id

    def position_list(self, ts: int, firm: str, positions: dict[str, int]) -> None:
        listed = [{"series": series, "quantity": size} for series, size in positions.items()]
        self.event("position_list", ts, firm=firm, positions=listed)

    def heartbeats(self, product: Product, first: int, last: int) -> None:
        """On each of the class's feeds, from before second `first` until after `last`."""
        step = _HEARTBEAT_SECONDS
        feeds = ("orders", "nbbo", "book", *["futures"] * bool(product.futures))
        for second in range((first - 1) // step * step, last + step, step):
            if (product, second) not in self._beaten:
                self._beaten.add((product, second))
                for feed in feeds:
                    ts = self.day.ts(second)
                    self.event("heartbeat", ts, feed=feed, option_class=product.name)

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

    def _quote(self, venue: str, ts: int, series: str, top: Top, *rest: int) -> None:
        """`rest` is the two sizes, and whether the quote is sampled."""
        if series not in self._positions:
            self._positions[series] = len(self._symbols)
            self._symbols.append(series)
        self._quotes[venue].append((self._positions[series], ts, *top, *rest))
