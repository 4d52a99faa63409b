"""A cross being drawn up, which a scene may alter before it is played."""

from dataclasses import dataclass

from cleancross.model.prices import CENT
from cleancross.simulator.pricing import CALL, PUT, Strike, Top
from cleancross.simulator.products import SPX, Product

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
    product: Product
    legs: list[TicketLeg]
    origin: TicketParty
    contras: list[TicketParty]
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
class Hedge:
    """The futures trade between a cross's origin and one contra."""

    ts: int
    product: Product
    root: str
    quantity: int
    buyer: str | None
    seller: str | None
    link_id: str | None


def combo_legs(strike: Strike, tops: tuple[Top, Top], *, long: bool) -> list[TicketLeg]:
    """Priced strictly inside the NBBO, on a nickel, as the net of an SPX combo must be."""
    sides = ("buy", "sell") if long else ("sell", "buy")
    step = strike.product.ticks[0] * CENT
    return [
        TicketLeg(strike.symbol(right), sides[right], tops[right].inside(step), tops[right])
        for right in (CALL, PUT)
    ]


def hedges(rfc: Ticket, ts: int, *, small: bool = False) -> list[Hedge]:
    """Futures that offset the combos exactly: whoever is long the combo sells them."""
    root, multiplier = (("ES", 50), ("MES", 5))[small]
    if rfc.product is not SPX:
        root, multiplier = (("VX", 1000), ("VXM", 100))[small]
    call, origin = rfc.legs[CALL], rfc.origin.firm
    trades = []
    for contra in rfc.contras:
        buyer, seller = (contra.firm, origin) if call.side == "buy" else (origin, contra.firm)
        contracts = contra.quantity * call.ratio * 100 // multiplier
        trades.append(Hedge(ts, rfc.product, root, contracts, buyer, seller, rfc.link_id))
    return trades
