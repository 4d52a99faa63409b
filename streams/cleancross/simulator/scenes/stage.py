"""What a scene is played with.

Each scene has strikes of its own, in an expiry that the rest of the day leaves alone. It starts
from a clean ticket and alters one thing.
"""

from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from datetime import date
from random import Random

from cleancross.model.findings import SubjectType
from cleancross.model.times import MILLISECOND, SECOND
from cleancross.simulator.day import OPEN
from cleancross.simulator.pricing import CALL, PUT, Strike, Top
from cleancross.simulator.products import BROKERS, MARKET_MAKERS, SPX, Product
from cleancross.simulator.script import Script
from cleancross.simulator.tickets import Hedge, Ticket, TicketParty, combo_legs, hedges

STILL = 6  # seconds either side of a scene's moment in which its quotes do not move
_QUOTED_FOR = 55  # seconds either side in which they do

Play = Callable[["Stage", bool], str]


@dataclass(frozen=True)
class Scene:
    check: str
    breach: str
    near_miss: str
    subject_type: SubjectType
    before: date
    play: Play  # takes whether to breach, and gives the subject's id


class Scenes(list[Scene]):
    def add(
        self,
        check: str,
        *,
        breach: str,
        near_miss: str,
        on: SubjectType = "cross",
        before: date = date.max,
    ) -> Callable[[Play], Play]:
        def register(play: Play) -> Play:
            self.append(Scene(check, breach, near_miss, on, before, play))
            return play

        return register


class Stage:
    def __init__(self, script: Script, quotes_a_day: int) -> None:
        self.script, self.day = script, script.day
        self.random = Random(int(self.day.rng.integers(2**63)))
        self._moves = min(40, 2 + quotes_a_day // 5_000)
        self._strikes_used: Counter[Product] = Counter()
        self._firms_used = 0
        self.move_to(OPEN)

    def move_to(self, second: int) -> None:
        self.second = second
        self.ts = self.day.ts(second) + self.random.randrange(100, 900) * MILLISECOND

    def fresh_strike(self, product: Product = SPX) -> Strike:
        """Each is the next nearest to the money."""
        self._strikes_used[product] += 1
        steps, above = divmod(self._strikes_used[product], 2)
        return self.day.scene_strike(product, steps if above else -steps)

    def fresh_firm(self) -> str:
        """One that takes part in nothing else that day."""
        self._firms_used += 1
        return f"TP{self._firms_used:02d}"

    def quote(self, strike: Strike, venue: str | None = "CBOE") -> tuple[Top, Top]:
        """Quote the strike around now, and give its NBBO now. The venue's book matches it."""
        around = [s for s in range(-_QUOTED_FOR, _QUOTED_FOR) if abs(s) > STILL]
        moves = [self.second + offset for offset in self.random.sample(around, self._moves)]
        moves = [second for second in moves if second >= OPEN]
        now, *others = self.day.tops(strike, [self.second, *moves])
        if strike.root[0].isdigit():
            return now  # a FLEX series has a fair price but no quotes
        for second, tops in [(self.second - STILL, now), *zip(moves, others, strict=True)]:
            ts = self.day.ts(second) + self.random.randrange(SECOND)
            for right in (CALL, PUT):
                self.script.nbbo(ts, strike.symbol(right), tops[right])
                if venue:
                    self.script.book(ts, venue, strike.symbol(right), tops[right])
        return now

    def ticket(self, kind: str, strike: Strike | None = None, size: int = 100) -> Ticket:
        """A broker buys combos from a market maker, inside the NBBO."""
        strike = strike or self.fresh_strike()
        legs = combo_legs(strike, self.quote(strike), long=True)
        origin = TicketParty(self.random.choice(BROKERS), "F", size)
        contra = TicketParty(self.random.choice(MARKET_MAKERS), "M", size)
        link_id = self.script.new_id("L") if kind == "rfc" else None
        return Ticket(self.ts, kind, strike.product, legs, origin, [contra], link_id=link_id)

    def rfc(self, product: Product = SPX) -> Ticket:
        return self.ticket("rfc", self.fresh_strike(product))

    def hedge(self, rfc: Ticket) -> Hedge:
        """The future for an RFC with one contra."""
        (hedge,) = self._hedges(rfc)
        return hedge

    def execute(self, rfc: Ticket, hedge: Hedge | None = None) -> str:
        """Play an RFC with the given future, or with those that it should have."""
        for trade in [hedge] if hedge else self._hedges(rfc):
            self.script.futures(trade)
        return self.script.cross(rfc)

    def _hedges(self, rfc: Ticket) -> list[Hedge]:
        return hedges(rfc, rfc.ts + self.random.randrange(500, 9_000) * MILLISECOND)
