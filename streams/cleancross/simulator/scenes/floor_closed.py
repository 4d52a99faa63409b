"""Scenes under the temporary rules of spring 2020, when Cboe's floor was closed."""

from cleancross.simulator.scenes.hours import move_to_open
from cleancross.simulator.scenes.orders import ratio_spread
from cleancross.simulator.scenes.stage import Scenes, Stage

SCENES = Scenes(when=lambda day: day.floor_closed)


@SCENES.add(
    "eligible",
    when=lambda day: day.has_temporary_rfc,
    breach="a floor RFC while the floor is closed",
    near_miss="an RFC through the Clearing Editor, under the temporary rule",
)
def temporary_channel(stage: Stage, breach: bool) -> str:
    rfc = stage.rfc()
    rfc.channel = "floor" if breach else "clearing_editor"
    return stage.execute(rfc)


@SCENES.add(
    "session",
    when=lambda day: day.has_temporary_rfc,
    breach="a temporary-rule RFC in the last second before the open",
    near_miss="a temporary-rule RFC in the first second after the open",
)
def electronic_at_the_open(stage: Stage, breach: bool) -> str:
    move_to_open(stage, stage.day.open, too_early=breach)
    return stage.execute(stage.rfc())


@SCENES.add(
    "forum_closing",
    when=lambda day: day.has_forum,
    breach="one leg opens in the electronic compression forum",
    near_miss="every leg closes in the electronic compression forum",
)
def forum(stage: Stage, breach: bool) -> str:
    ticket = stage.ticket("compression_forum")
    ticket.mark_closing()
    if breach:
        ticket.origin.effects = ["close", "open"]
    return stage.script.cross(ticket)


@SCENES.add(
    "complex_ratio",
    on="order",
    breach="an Electronic Only SPX spread of 1:26 while the floor is closed",
    near_miss="an Electronic Only SPX spread of 1:25 while the floor is closed",
)
def widest_ratio(stage: Stage, breach: bool) -> str:
    return ratio_spread(stage, 26 if breach else 25)
