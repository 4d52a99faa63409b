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

# Scenes whose checks are not judged yet.
WAITING: set[str] = {
    "through_an_order",
    "expired_last_week",
    "through_the_book",
    "price_adjust",
    "delisted_future",
    "vx_off_the_forward",
    "roll",
    "spxo_on_its_last_day",
    "expired_future",
    "shared_out",
    "late_report_to_cme",
    "sessions_of_an_order",
    "cancel_back",
    "through_a_customer",
    "complex_net",
    "late_report_to_cfe",
    "back_by_qcc",
    "oversized_unlinked",
    "es_off_the_forward",
    "replaced",
    "settled_in_the_morning",
    "never_slid",
    "weekly_on_its_last_day",
    "distant_spk",
    "vix_on_its_expiry_day",
    "equity_close",
    "large_contra",
    "floor_qcc",
    "es_on_its_last_day",
    "small_contra",
    "later_list",
    "account_at_another_firm",
    "two_firms_of_one_owner",
    "distant_vx",
    "vx_on_its_last_day",
    "anonymous_futures",
}


def play_scenes(scenes: Sequence[Scene], script: Script, plan: Plan) -> list[Plant]:
    """Play those that the day allows."""
    day, stage = script.day, Stage(script, plan)
    scenes = [s for s in scenes if s.when(day) and (plan.owners or not s.needs_owners)]
    scenes = [s for s in scenes if s.play.__name__ not in WAITING]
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
