"""Planted scenes. Each is played twice: as a breach of one check, and as a near miss."""

from collections.abc import Sequence

from cleancross.simulator.plan import Plan
from cleancross.simulator.planted import BLIND_AS_MEMBER, Kind, Plant
from cleancross.simulator.scenes import (
    books,
    compression,
    every_cross,
    floor_closed,
    hours,
    increments,
    orders,
    rfc,
)
from cleancross.simulator.scenes.stage import Scene, Stage
from cleancross.simulator.script import Script

_FAMILIES = (every_cross, hours, books, rfc, compression, increments, orders, floor_closed)
SCENES = [scene for family in _FAMILIES for scene in family.SCENES]
FLOOR_CLOSED_SCENES = floor_closed.SCENES

_LEAD_IN = 90  # seconds that a scene may reach back
_LONGEST = 120  # and forward
_NEAR_MISS_AFTER = 20


def play_scenes(scenes: Sequence[Scene], script: Script, plan: Plan) -> list[Plant]:
    """Play those that the day allows."""
    day, stage = script.day, Stage(script, plan)
    scenes = [s for s in scenes if s.when(day) and (plan.owners or not s.needs_owners)]
    seconds = stage.random.sample(range(day.open + _LEAD_IN, day.close - _LONGEST), len(scenes))
    planted = []
    for scene, second in zip(scenes, seconds, strict=True):
        for breach in (True, False):
            stage.move_to(second if breach else second + _NEAR_MISS_AFTER)
            plant = Plant(
                subject=scene.play(stage, breach),
                subject_type=scene.subject_type,
                check=scene.check,
                kind=_kind(scene, breach, member=plan.member),
                trading_day=day.date.isoformat(),
                description=scene.breach if breach else scene.near_miss,
            )
            planted.append(plant)
    return planted


def _kind(scene: Scene, breach: bool, *, member: bool) -> Kind:
    if breach:
        return "unseen" if member and not scene.member_sees else "breach"
    return "unseen" if member and scene.check == BLIND_AS_MEMBER else "near_miss"
