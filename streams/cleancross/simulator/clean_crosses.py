"""The day's ordinary crosses, which break no rule however many there are."""

from datetime import timedelta
from random import Random

from cleancross.model.prices import CENT
from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.chain import Chain, moments
from cleancross.simulator.dates import MINI_VIX_FROM
from cleancross.simulator.day import Stretch
from cleancross.simulator.pricing import CALL, PUT
from cleancross.simulator.products import (
    BROKERS,
    BROKERS_WITHOUT_LINKS,
    MARKET_MAKERS,
    QCC_VENUES,
    SPIKE,
    SPX,
    SPY,
    VIX,
    Product,
)
from cleancross.simulator.script import Script
from cleancross.simulator.tickets import Ticket, TicketParty, combo_legs, hedges

_LEAD = 3  # seconds before a cross in which its futures may already trade
_UNLINKED_GAP = 180  # seconds: wider than two futures windows, so no future fits two crosses
_LISTED_STRIKES = 24
_FURTHEST_EXPIRY = timedelta(180)  # volatility futures are not listed much further out
_LONG_COMBOS, _SHORT_COMBOS = MARKET_MAKERS[:2], MARKET_MAKERS[2:4]  # who holds what to compress
_SIZES = (10, 20, 50, 50, 100, 100, 150, 200, 250, 500)


class CleanCrosses:
    def __init__(self, script: Script, chain: Chain, total: int) -> None:
        self._script, self._chain, self._day = script, chain, script.day
        self._random = Random(int(self._day.rng.integers(2**63)))
        self._last_unlinked = dict.fromkeys(BROKERS_WITHOUT_LINKS, -_UNLINKED_GAP)
        self._listed = sorted({self._draw(SPX) for _ in range(_LISTED_STRIKES)})
        self._left_to_close: dict[tuple[str, int], int] = {}
        self._submit_lists(typical_size=1_000 + total)

    def play(self, stretch: Stretch, count: int) -> None:
        """Crosses of the kinds that the day and the session allow. None is before the stretch."""
        day = self._day
        ends = day.close if stretch.first >= day.open else day.overnight_close
        compresses = day.has_compression or (day.has_forum and stretch.regular)
        for offset in moments(day, stretch, count).tolist():
            second = min(offset // SECOND + _LEAD, ends - 1)
            kind = self._random.random()
            if kind < 0.2 and compresses and self._compression(second, regular=stretch.regular):
                continue
            if stretch.regular and kind > 0.97 and SPIKE in stretch.products:
                self._rfc(second, SPIKE, earliest=offset, floor=False)
            elif stretch.regular and (kind > 0.89 or not day.has_rfc):
                self._qcc(second)
            else:
                floor = stretch.regular and day.has_floor and self._random.random() < 0.15
                self._rfc(second, VIX if kind > 0.68 else SPX, earliest=offset, floor=floor)

    def _rfc(self, second: int, product: Product, earliest: int, *, floor: bool) -> None:
        random = self._random
        broker = random.choice(BROKERS + BROKERS_WITHOUT_LINKS)
        if broker in self._last_unlinked:
            if second - self._last_unlinked[broker] < _UNLINKED_GAP:
                broker = random.choice(BROKERS)
            else:
                self._last_unlinked[broker] = second
        strike = self._draw(product)
        # A broker keeps to one side of each combo, so nothing looks like a round trip.
        long = (strike + ord(broker[0]) // 2) % 2 == 0
        contras = [
            TicketParty(firm, "M", random.choice(_SIZES))
            for firm in random.sample(MARKET_MAKERS, random.choice((1, 1, 1, 2, 3)))
        ]
        origin = TicketParty(broker, random.choice("CCFBU"), sum(c.quantity for c in contras))
        rfc = self._ticket("rfc", second, strike, origin, contras, long=long)
        if floor:
            rfc.channel = "floor"
        if random.random() < 0.03:
            rfc.status = "proposed"
        elif broker in BROKERS:
            rfc.link_id = self._script.new_id("L")
        self._script.cross(rfc)
        if rfc.status == "executed":
            ts = self._day.start + earliest + int(random.triangular(0, 40, 4) * SECOND)
            small = random.random() < 0.1 and self._day.date >= MINI_VIX_FROM
            for hedge in hedges(rfc, ts, product.futures[-1 if small else 0]):
                if product is not SPIKE and random.random() < 0.5:
                    hedge.reported_at = ts + random.randrange(5, 1_500) * SECOND
                self._script.futures(hedge)

    def _compression(self, second: int, *, regular: bool) -> bool:
        """False if the firms that it chose have too little left on their lists."""
        day, random = self._day, self._random
        strike, size = random.choice(self._listed), random.choice(_SIZES)
        firms = random.choice(_SHORT_COMBOS), random.choice(_LONG_COMBOS)
        if any(self._left_to_close[firm, strike] < size for firm in firms):
            return False
        for firm in firms:
            self._left_to_close[firm, strike] -= size
        buyer, seller = (TicketParty(firm, "M", size) for firm in firms)
        ticket = self._ticket("compression", second, strike, buyer, [seller], long=True)
        if day.has_forum and regular and (not day.has_compression or random.random() < 0.5):
            ticket.kind = "compression_forum"
            ticket.channel = "floor" if day.has_floor else "electronic"
        if not day.floor_closed:  # the electronic forum kept the standard increments
            for leg in ticket.legs:
                leg.price += random.randint(-2, 2) * CENT
            if random.random() < 0.25:
                del ticket.legs[random.choice((CALL, PUT))]
        ticket.mark_closing()
        self._script.cross(ticket)
        return True

    def _qcc(self, second: int) -> None:
        random = self._random
        size = random.randrange(1_000, 5_001, 250)
        origin = TicketParty(random.choice(BROKERS), "C", size)
        contra = TicketParty(random.choice(MARKET_MAKERS), "F", size)
        strike, venue = self._draw(SPY), random.choice(QCC_VENUES)
        ticket = self._ticket("qcc", second, strike, origin, [contra], long=True, venue=venue)
        if random.random() < 0.7:
            del ticket.legs[random.choice((CALL, PUT))]
        self._script.cross(ticket)

    def _ticket(
        self,
        kind: str,
        second: int,
        number: int,
        origin: TicketParty,
        contras: list[TicketParty],
        *,
        long: bool,
        venue: str | None = None,
    ) -> Ticket:
        """A combo, with its legs freshly quoted in the same second."""
        strike = self._chain.strikes[number]
        venue = venue or strike.product.venues[0]
        legs = combo_legs(strike, self._day.tops(strike, [second])[0], long=long)
        quoted = self._day.ts(second) + self._random.randrange(400 * MILLISECOND)
        for leg in legs:
            self._script.nbbo(quoted, leg.series, leg.top)
            self._script.book(quoted, venue, leg.series, leg.top)
        ts = quoted + self._random.randrange(60 * MILLISECOND, 590 * MILLISECOND)
        return Ticket(ts, kind, strike, legs, origin, contras, venue)

    def _submit_lists(self, typical_size: int) -> None:
        ts = self._day.ts(self._day.stretches[0].first)
        for firm in _LONG_COMBOS + _SHORT_COMBOS:
            sign = 1 if firm in _LONG_COMBOS else -1
            positions = {}
            for number in self._listed:
                size = self._random.randrange(typical_size // 2, typical_size * 2) // 50 * 50
                self._left_to_close[firm, number] = size
                positions[self._chain.symbols[2 * number + CALL]] = sign * size
                positions[self._chain.symbols[2 * number + PUT]] = -sign * size
            self._script.position_list(ts, firm, positions)

    def _draw(self, product: Product) -> int:
        draws = self._chain.draws_among(product)
        while True:
            number = int(draws[self._random.randrange(len(draws))])
            if self._chain.strikes[number].expiry - self._day.date <= _FURTHEST_EXPIRY:
                return number
