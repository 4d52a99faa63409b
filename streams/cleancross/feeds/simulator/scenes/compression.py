"""Scenes for Compression and QCC crosses."""

from cleancross.feeds.simulator.pricing import PUT
from cleancross.feeds.simulator.products import SPY
from cleancross.feeds.simulator.scenes.stage import Scenes, Stage
from cleancross.feeds.simulator.tickets import Ticket

SCENES = Scenes()


def _listed_compression(stage: Stage, origin: str, contra: str, origin_lists: int = 100) -> Ticket:
    """Both firms close 100 combos. A firm has one list, so each play needs firms of its own."""
    ticket = stage.ticket("compression")
    ticket.origin.firm, ticket.origin.capacity, ticket.contras[0].firm = origin, "M", contra
    ticket.mark_closing()
    for firm, held in ((origin, -origin_lists), (contra, 100)):
        stage.script.position_list(firm, {leg.series: leg.sign * held for leg in ticket.legs})
    return ticket


@SCENES.add(
    "net_closing",
    breach="the contra opens both legs of a Compression cross",
    near_miss="the contra closes one leg of a Compression cross and opens the other",
)
def contra_opens(stage: Stage, breach: bool) -> str:
    ticket = _listed_compression(stage, *(("LIMA", "MIKE") if breach else ("NOVR", "PAPA")))
    ticket.contras[0].effects = ["open" if breach else "close", "open"]
    return stage.script.cross(ticket)


@SCENES.add(
    "compression_list",
    breach="a firm closes 100 combos, having listed 99",
    near_miss="a firm closes all 100 combos that it listed",
)
def more_than_listed(stage: Stage, breach: bool) -> str:
    firms = ("ROMO", "TNGO") if breach else ("UNFM", "VCTR")
    return stage.script.cross(_listed_compression(stage, *firms, 99 if breach else 100))


@SCENES.add(
    "minimum_size",
    breach="a QCC for 999 contracts",
    near_miss="a QCC for exactly 1,000 contracts",
)
def small_qcc(stage: Stage, breach: bool) -> str:
    ticket = stage.ticket("qcc", stage.fresh_strike(SPY), 999 if breach else 1_000)
    del ticket.legs[PUT]
    return stage.script.cross(ticket)
