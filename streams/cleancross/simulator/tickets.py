"""A cross being drawn up, which a scene may alter before it is played."""

from dataclasses import dataclass
from datetime import date

from cleancross.model.prices import CENT
from cleancross.model.times import trading_day
from cleancross.simulator.dates import hedging_future
from cleancross.simulator.pricing import CALL, PUT, Strike, Top
from cleancross.simulator.products import FUTURES_MULTIPLIERS, Product

NICKEL = 5 * CENT


@dataclass
class TicketLeg:
    series: str
    side: str
    price: int
    top: Top  # the NBBO as it trades
    ratio: int = 1

    @property
    def sign(self) -> int:
        return 1 if self.side == "buy" else -1


@dataclass
class TicketParty:
    firm: str
    capacity: str
    quantity: int
    account: str | None = None
    effects: list[str] | None = None


@dataclass
class Ticket:
    ts: int
    kind: str
    strike: Strike  # of its first leg
    legs: list[TicketLeg]
    origin: TicketParty
    contras: list[TicketParty]
    venue: str
    channel: str = "electronic"
    status: str = "executed"
    link_id: str | None = None

    @property
    def net(self) -> int:
        return sum(leg.sign * leg.ratio * leg.price for leg in self.legs)

    def mark_closing(self) -> None:
        for party in (self.origin, *self.contras):
            party.effects = ["close"] * len(self.legs)


@dataclass
class FuturesTicket:
    """The futures trade between a cross's origin and one contra."""

    ts: int
    product: Product
    root: str
    expires: date
    quantity: int
    buyer: str | None
    seller: str | None
    link_id: str | None
    price: int | None = None  # by default, the underlying's level
    reported_at: int | None = None


def combo_legs(strike: Strike, tops: tuple[Top, Top], *, long: bool) -> list[TicketLeg]:
    """Priced strictly inside the NBBO, on a nickel, as the net of an SPX combo must be."""
    sides = ("buy", "sell") if long else ("sell", "buy")
    step = strike.product.ticks[0] * CENT
    return [
        TicketLeg(strike.symbol(right), sides[right], tops[right].inside(step), tops[right])
        for right in (CALL, PUT)
    ]


def hedges(rfc: Ticket, ts: int, root: str | None = None) -> list[FuturesTicket]:
    """Futures that offset the combos exactly: whoever is long the combo sells them."""
    product = rfc.strike.product
    root = root or product.futures[0]
    expires = hedging_future(product.name, trading_day(rfc.ts), rfc.strike.expiry)
    call, origin = rfc.legs[CALL], rfc.origin.firm
    trades = []
    for contra in rfc.contras:
        buyer, seller = (contra.firm, origin) if call.side == "buy" else (origin, contra.firm)
        contracts = contra.quantity * call.ratio * 100 // FUTURES_MULTIPLIERS[root]
        trades.append(
            FuturesTicket(ts, product, root, expires, contracts, buyer, seller, rfc.link_id)
        )
    return trades
