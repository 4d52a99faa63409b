"""What a scene is played with.

Each scene has strikes of its own, between those that the rest of the day trades. It starts from a
clean ticket and alters one thing.
"""

from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import timedelta
from itertools import cycle, islice
from random import Random
from typing import Any

from cleancross.model.findings import SubjectType
from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.dates import Expiry, expiries_trading
from cleancross.simulator.day import Day
from cleancross.simulator.plan import Plan
from cleancross.simulator.pricing import CALL, PUT, Strike, Top
from cleancross.simulator.products import BROKERS, MARKET_MAKERS, MEMBER_FIRMS, SPX, Product
from cleancross.simulator.script import Script
from cleancross.simulator.tickets import (
    FuturesTicket,
    Ticket,
    TicketLeg,
    TicketParty,
    combo_legs,
    hedges,
)

_STILL = 6  # seconds either side of a scene's moment in which its quotes do not move
_QUOTED_FOR = 55  # seconds either side in which they do
_FEEDS_LIVE_FOR = 65  # seconds after it, which outlasts the futures window
_SOONEST_EXPIRY = timedelta(7)
_EXPIRIES_USED = 3

Play = Callable[["Stage", bool], str]
When = Callable[[Day], object]


@dataclass(frozen=True, kw_only=True)
class Scene:
    check: str
    breach: str
    near_miss: str
    subject_type: SubjectType
    when: When  # whether the day's rules, hours and contracts allow it
    member_sees: bool  # whether a member's own records are enough to show the breach
    needs_owners: bool
    play: Play  # takes whether to breach, and gives the subject's id


class Scenes(list[Scene]):
    def __init__(self, when: When = lambda day: True) -> None:
        """`when` is a condition on all of these scenes."""
        self._when = when

    def add(
        self,
        check: str,
        *,
        breach: str,
        near_miss: str,
        on: SubjectType = "cross",
        when: When = lambda day: True,
        member_sees: bool = True,
        needs_owners: bool = False,
    ) -> Callable[[Play], Play]:
        def register(play: Play) -> Play:
            scene = Scene(
                check=check,
                breach=breach,
                near_miss=near_miss,
                subject_type=on,
                when=lambda day: self._when(day) and when(day),
                member_sees=member_sees,
                needs_owners=needs_owners,
                play=play,
            )
            self.append(scene)
            return play

        return register


def in_regular_hours(day: Day) -> bool:
    return day.has_regular_hours


class Stage:
    def __init__(self, script: Script, plan: Plan) -> None:
        self.script, self.day = script, script.day
        self.random = Random(int(self.day.rng.integers(2**63)))
        self._member = plan.member
        self._moves = min(40, plan.quotes // 5_000)
        self._expiries = {product: self._scene_expiries(product) for product in self.day.products}
        self._strikes_used: Counter[Expiry] = Counter()
        self._firms_used = 0
        self.move_to(self.day.open)

    def move_to(self, second: int) -> None:
        self.second = second
        self.ts = self.day.ts(second) + self.random.randrange(100, 900) * MILLISECOND

    def fresh_strike(self, product: Product = SPX, expiry: Expiry | None = None) -> Strike:
        """Each is the next nearest to the money in its expiry."""
        expiry = expiry or next(self._expiries[product])
        steps, above = divmod(self._strikes_used[expiry], 2)
        self._strikes_used[expiry] += 1
        away = (2 * steps + 1) * product.strike_step // 2
        cents = self.day.nearest_strike(product) + (away if above else -away)
        return Strike(product, *expiry, cents)

    def strike_beside(self, strike: Strike) -> Strike:
        """A fresh one in the same expiry."""
        return self.fresh_strike(strike.product, Expiry(strike.root, strike.expiry))

    def own(self, firms: tuple[str, ...] = BROKERS) -> str:
        """One of these firms: in a member's view, the member's."""
        return self.random.choice([f for f in firms if f in MEMBER_FIRMS or not self._member])

    def other(self, firms: tuple[str, ...] = MARKET_MAKERS) -> str:
        """One of these firms that is not the member's."""
        return self.random.choice([firm for firm in firms if firm not in MEMBER_FIRMS])

    def fresh_firm(self) -> str:
        """One that takes part in nothing else that day."""
        self._firms_used += 1
        return f"TP{self._firms_used:02d}"

    def member_or_fresh_firm(self) -> str:
        return self.own() if self._member else self.fresh_firm()

    def quote(self, strike: Strike, venue: str | None = "CBOE") -> tuple[Top, Top]:
        """Quote the strike around now, and give its NBBO now. The venue's book matches it."""
        day = self.day
        self.script.heartbeats(strike.product, self.second - _STILL, self.second + _FEEDS_LIVE_FOR)
        around = [s for s in range(-_QUOTED_FOR, _QUOTED_FOR) if abs(s) > _STILL]
        moves = [self.second + offset for offset in self.random.sample(around, self._moves)]
        moves = [second for second in moves if day.open <= second < day.close]
        now, *others = day.tops(strike, [self.second, *moves])
        if strike.root[0].isdigit():
            return now  # a FLEX series has a fair price but no quotes
        for second, tops in [(self.second - _STILL, now), *zip(moves, others, strict=True)]:
            ts = day.ts(second) + self.random.randrange(SECOND)
            for right in (CALL, PUT):
                self.script.nbbo(ts, strike.symbol(right), tops[right])
                if venue:
                    self.script.book(ts, venue, strike.symbol(right), tops[right])
        return now

    def ticket(
        self, kind: str, strike: Strike | None = None, size: int = 100, venue: str | None = None
    ) -> Ticket:
        """A broker buys combos from a market maker, inside the NBBO."""
        strike = strike or self.fresh_strike()
        venue = venue or strike.product.venues[0]
        legs = combo_legs(strike, self.quote(strike, venue), long=True)
        origin, contra = TicketParty(self.own(), "F", size), TicketParty(self.other(), "M", size)
        link_id = self.script.new_id("L") if kind == "rfc" else None
        return Ticket(self.ts, kind, strike, legs, origin, [contra], venue, link_id=link_id)

    def rfc(self, product: Product = SPX) -> Ticket:
        return self.ticket("rfc", self.fresh_strike(product))

    def combo(self, strike: Strike | None = None) -> Ticket:
        """An RFC, or a QCC on a day when there were no RFCs."""
        if self.day.has_rfc:
            return self.ticket("rfc", strike)
        return self.ticket("qcc", strike, 1_000)

    def hedge(self, rfc: Ticket, root: str | None = None) -> FuturesTicket:
        """The future for an RFC with one contra."""
        (hedge,) = self.hedges(rfc, root)
        return hedge

    def hedges(self, rfc: Ticket, root: str | None = None) -> list[FuturesTicket]:
        return hedges(rfc, rfc.ts + self.random.randrange(500, 9_000) * MILLISECOND, root)

    def execute(self, ticket: Ticket, *futures: FuturesTicket) -> str:
        """Play a cross. An RFC given no futures gets those that it should have."""
        if ticket.kind == "rfc":
            for trade in futures or self.hedges(ticket):
                self.script.futures(trade)
        return self.script.cross(ticket)

    def rest_bid(self, ticket: Ticket, leg: TicketLeg, price: int, **fields: Any) -> str:
        """A bid for the leg's series on the cross's venue, for a few seconds either side of it."""
        order: dict[str, Any]
        order = {"venue": ticket.venue, "firm": self.own(), "capacity": "C", "quantity": 10}
        order |= {"series": leg.series, "side": "buy", "cancel_at": ticket.ts + 4 * SECOND}
        return self.script.order(ticket.ts - 4 * SECOND, price=price, **order | fields)

    def _scene_expiries(self, product: Product) -> Iterator[Expiry]:
        listed = expiries_trading(product.name, self.day.date)
        later = (each for each in listed if each.expires - self.day.date >= _SOONEST_EXPIRY)
        return cycle(islice(later, _EXPIRIES_USED))
