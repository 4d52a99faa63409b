"""Scenes for Compression crosses, the floor's compression forum, and QCCs."""

from dataclasses import replace

from cleancross.model.times import SECOND
from cleancross.simulator.day import Day
from cleancross.simulator.pricing import PUT, Strike
from cleancross.simulator.products import SPY, VIX
from cleancross.simulator.scenes.stage import Scenes, Stage, in_regular_hours
from cleancross.simulator.tickets import Ticket, TicketParty

SCENES = Scenes()


def has_compression(day: Day) -> bool:
    return day.has_compression


def has_floor_forum(day: Day) -> bool:
    return day.has_forum and day.has_floor


def _submit_list(stage: Stage, ticket: Ticket, firm: str, combos: int, seconds_before: int) -> None:
    positions = {leg.series: leg.sign * combos for leg in ticket.legs}
    stage.script.position_list(ticket.ts - seconds_before * SECOND, firm, positions)


def listed_compression(
    stage: Stage, origin_lists: int = -100, contra_lists: int = 200, strike: Strike | None = None
) -> Ticket:
    """Both firms close 100 combos. They have listed so many combos, negative if short."""
    ticket = stage.ticket("compression", strike)
    ticket.origin.firm = stage.member_or_fresh_firm()
    ticket.contras = [TicketParty(stage.fresh_firm(), "M", 100)]
    ticket.mark_closing()
    _submit_list(stage, ticket, ticket.origin.firm, origin_lists, 60)
    _submit_list(stage, ticket, ticket.contras[0].firm, contra_lists, 60)
    return ticket


def floor_forum(stage: Stage, strike: Strike | None = None) -> Ticket:
    ticket = stage.ticket("compression_forum", strike)
    ticket.channel = "floor"
    ticket.mark_closing()
    return ticket


@SCENES.add(
    "net_closing",
    when=has_compression,
    breach="the contra opens both legs of a Compression cross",
    near_miss="the contra closes one leg of a Compression cross and opens the other",
)
def contra_opens(stage: Stage, breach: bool) -> str:
    ticket = listed_compression(stage)
    ticket.contras[0].effects = ["open" if breach else "close", "open"]
    return stage.script.cross(ticket)


@SCENES.add(
    "compression_list",
    when=has_compression,
    breach="a firm closes 100 combos, having listed 99",
    near_miss="a firm closes all 100 combos that it listed",
)
def more_than_listed(stage: Stage, breach: bool) -> str:
    return stage.script.cross(listed_compression(stage, -99 if breach else -100))


@SCENES.add(
    "compression_list",
    when=has_compression,
    breach="a firm closes 100 combos twice, having listed 199",
    near_miss="a firm closes 100 combos twice, having listed 200",
)
def list_used_up(stage: Stage, breach: bool) -> str:
    ticket = listed_compression(stage, -199 if breach else -200)
    stage.script.cross(ticket)
    return stage.script.cross(replace(ticket, ts=ticket.ts + 2 * SECOND))


@SCENES.add(
    "compression_list",
    when=has_compression,
    member_sees=False,
    breach="the contra closes a long position, having listed a short one",
    near_miss="the contra closes the long position that it listed",
)
def contra_lists_the_other_side(stage: Stage, breach: bool) -> str:
    return stage.script.cross(listed_compression(stage, contra_lists=-100 if breach else 100))


@SCENES.add(
    "compression_list",
    when=has_compression,
    breach="a firm closes 100 combos, though its later list cut them to 99",
    near_miss="a firm closes 100 listed combos, and its later list names only other series",
)
def later_list(stage: Stage, breach: bool) -> str:
    ticket = listed_compression(stage)
    named = ticket if breach else stage.ticket("compression")
    _submit_list(stage, named, ticket.origin.firm, -99, 30)
    return stage.script.cross(ticket)


@SCENES.add(
    "forum_closing",
    when=has_floor_forum,
    breach="in the floor forum, one leg opens on both sides",
    near_miss="in the floor forum, each side opens one leg, against a leg that closes",
)
def opening_on_the_floor(stage: Stage, breach: bool) -> str:
    ticket = floor_forum(stage)
    ticket.origin.effects = ["open", "close"]
    ticket.contras[0].effects = ["open", "close"] if breach else ["close", "open"]
    return stage.script.cross(ticket)


@SCENES.add(
    "eligible",
    when=has_floor_forum,
    breach="VIX options in the floor forum",
    near_miss="SPX options in the floor forum",
)
def class_in_the_forum(stage: Stage, breach: bool) -> str:
    return stage.script.cross(floor_forum(stage, stage.fresh_strike(VIX) if breach else None))


@SCENES.add(
    "eligible",
    when=lambda day: day.has_floor and not day.has_forum,
    breach="a floor forum cross on a day with no forum",
    near_miss="the same combo crossed as a QCC",
)
def no_forum_today(stage: Stage, breach: bool) -> str:
    return stage.script.cross(floor_forum(stage) if breach else stage.ticket("qcc", size=1_000))


@SCENES.add(
    "eligible",
    when=has_compression,
    breach="an RFC in FLEX series",
    near_miss="a Compression cross in FLEX series",
)
def flex(stage: Stage, breach: bool) -> str:
    strike = replace(stage.fresh_strike(), root="4SPX")
    if breach:
        return stage.execute(stage.ticket("rfc", strike))
    return stage.script.cross(listed_compression(stage, strike=strike))


def _qcc(stage: Stage, size: int, root: str = "SPY") -> Ticket:
    return stage.ticket("qcc", replace(stage.fresh_strike(SPY), root=root), size)


@SCENES.add(
    "minimum_size",
    when=in_regular_hours,
    breach="a QCC for 999 contracts",
    near_miss="a QCC for exactly 1,000 contracts",
)
def small_qcc(stage: Stage, breach: bool) -> str:
    ticket = _qcc(stage, 999 if breach else 1_000)
    del ticket.legs[PUT]
    return stage.script.cross(ticket)


@SCENES.add(
    "minimum_size",
    when=in_regular_hours,
    breach="a QCC for 9,999 minis",
    near_miss="a QCC for exactly 10,000 minis",
)
def small_qcc_in_minis(stage: Stage, breach: bool) -> str:
    ticket = _qcc(stage, 9_999 if breach else 10_000, "SPY7")
    del ticket.legs[PUT]
    return stage.script.cross(ticket)


@SCENES.add(
    "minimum_size",
    when=in_regular_hours,
    breach="a QCC for 500 units of 1:3, so one leg is 500 contracts",
    near_miss="a QCC for 500 units of 2:3, so the smaller leg is 1,000 contracts",
)
def small_leg(stage: Stage, breach: bool) -> str:
    ticket = _qcc(stage, 500)
    for leg, ratio in zip(ticket.legs, (1 if breach else 2, 3), strict=True):
        leg.ratio = ratio
    return stage.script.cross(ticket)
