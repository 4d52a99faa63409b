"""Planted scenes. Each is played twice: as a breach of one check, and as a near miss."""

from datetime import date

from cleancross.simulator.day import OPEN
from cleancross.simulator.planted import Plant
from cleancross.simulator.scenes import (
    books,
    compression,
    every_cross,
    floor_closed,
    increments,
    orders,
    rfc,
)
from cleancross.simulator.scenes.stage import Stage
from cleancross.simulator.script import Script

FLOOR_CLOSED_DAY = date(2020, 4, 30)

_LEAD_IN = 90  # seconds that a scene may reach back
_LONGEST = 400  # and forward
_NEAR_MISS_AFTER = 20


def play_scenes(script: Script, quotes_a_day: int) -> list[Plant]:
    day = script.day
    if day.date == FLOOR_CLOSED_DAY:
        scenes = list(floor_closed.SCENES)
    else:
        families = (every_cross, books, rfc, compression, increments, orders)
        scenes = [scene for family in families for scene in family.SCENES]
    scenes = [scene for scene in scenes if day.date < scene.before]
    stage = Stage(script, quotes_a_day)
    first, last = OPEN + _LEAD_IN, day.close - _LONGEST
    seconds = stage.random.sample(range(first, last), len(scenes))
    planted = []
    for scene, second in zip(scenes, seconds, strict=True):
        for breach in (True, False):
            stage.move_to(second if breach else second + _NEAR_MISS_AFTER)
            plant = Plant(
                subject=scene.play(stage, breach),
                subject_type=scene.subject_type,
                check=scene.check,
                kind="breach" if breach else "near_miss",
                trading_day=day.date.isoformat(),
                description=scene.breach if breach else scene.near_miss,
            )
            planted.append(plant)
    return planted
