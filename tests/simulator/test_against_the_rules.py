"""The simulator and the rules were written apart, so each checks the other."""

import tomllib
from datetime import date

import msgspec
import pytest

from cleancross.judging.batch import judge
from cleancross.model.policy import Policy
from cleancross.rules.catalogue import ALL_CHECKS
from cleancross.rules.rulebook import Rulebook
from cleancross.settings import Settings
from cleancross.simulator import TINY, simulate

SMALL = simulate(**TINY)


def findings_of(simulation):
    policy = Settings(tomllib.loads(simulation.config)).section("policy", Policy)
    with judge(simulation.batches(), policy, Rulebook()) as results:
        assert results.tally.accepted == results.tally.read
        return list(results.findings())


@pytest.fixture(scope="module")
def findings():
    return findings_of(SMALL)


@pytest.mark.slow
@pytest.mark.parametrize(
    "plan",
    [
        *({"seed": seed, "quotes": 200_000} for seed in (2, 3, 4)),  # the scenes' quotes move
        {"minutes": 15, "crosses": 500, "orders": 1_500, "series": 20},
        {"minutes": 15, "crosses": 500, "orders": 500, "series": 20, "member": True},
        {"minutes": 390, "crosses": 150, "series": 2_000, "quotes": 70_000},
        {"quotes": 0, "crosses": 0, "orders": 0},
        {"day": date(2020, 3, 19), "days": 2},  # the temporary RFC rule begins
        {"day": date(2020, 6, 12), "days": 2},  # and ends, as the floor reopens
        {"day": date(2020, 10, 23), "crosses": 100},  # both forums and Compression orders
        {"day": date(2020, 11, 27), "minutes": 390},  # an early close
        {"day": date(2021, 3, 12), "days": 2},  # the clocks change
        {"day": date(2022, 2, 8), "days": 3},  # the limit on ratios ends
        {"day": date(2022, 11, 28), "days": 2},  # VIX joins the Penny Program
        {"day": date(2025, 6, 18), "days": 3},  # a holiday session on the eve of an expiry
    ],
    ids=str,
)
def test_exactly_what_was_planted_is_found(plan):
    simulation = simulate(**TINY | plan)
    comparison = simulation.compare(findings_of(simulation))
    assert (comparison.missed, comparison.unplanted) == ([], [])
    assert comparison.confirmed == simulation.planted


@pytest.mark.parametrize("check", ALL_CHECKS, ids=lambda check: check.judge.__name__)
def test_every_check_has_a_planted_breach_and_a_near_miss(check, findings):
    """Some checks share a name, so each is known by the paragraph that it cites as well."""
    failed = {
        finding.subject
        for finding in findings
        if (finding.check, finding.outcome) == (check.name, "fail")
        and (check.advisory or finding.rule in check.paragraphs.values())
        and (finding.subject_type == "cross") == (check.subject.__name__ == "Cross")
    }
    scenes = zip(SMALL.planted[::2], SMALL.planted[1::2], strict=True)
    assert ("breach", check.name, "near_miss", check.name) in {
        (breach.kind, breach.check, other.kind, other.check)
        for breach, other in scenes
        if breach.subject in failed
    }


def test_every_planted_subject_is_among_the_events():
    """An order's pass is not listed, so a near miss that was never played would seem to pass."""
    events = [record.event for batch in SMALL.batches() for record in batch.records]
    ids = {"cross": "cross_id", "order": "order_id", "futures": "trade_id"}
    played = {(e.type, getattr(e, ids[e.type])) for e in events if e.type in ids}
    assert {(plant.subject_type, plant.subject) for plant in SMALL.planted} <= played


@pytest.mark.parametrize(
    ("role", "outcome", "missed", "unplanted"),
    [
        ("breach", "pass", 1, 0),
        ("breach", "undetermined", 1, 0),
        ("breach", None, 1, 0),
        ("near_miss", "fail", 1, 0),
        ("near_miss", "undetermined", 1, 0),
        ("near_miss", None, 1, 0),
        ("clean", "fail", 0, 1),
        ("clean", "undetermined", 0, 1),
    ],
)
def test_one_wrong_finding_is_noticed(findings, role, outcome, missed, unplanted):
    roles = {(plant.subject, plant.check): plant.kind for plant in SMALL.planted}
    victim = next(f for f in findings if roles.get((f.subject, f.check), "clean") == role)
    altered = [finding for finding in findings if finding is not victim]
    if outcome:
        altered.append(msgspec.structs.replace(victim, outcome=outcome))
    comparison = SMALL.compare(altered)
    assert not comparison.agrees
    assert (len(comparison.missed), len(comparison.unplanted)) == (missed, unplanted)


def test_a_member_may_be_blind_to_a_breach_but_must_not_fail_it():
    simulation = simulate(**TINY, member=True)
    findings = findings_of(simulation)
    assert simulation.compare(findings).agrees
    unseen = {(p.subject, p.check) for p in simulation.planted if p.kind == "unseen"}
    accusing = [
        msgspec.structs.replace(f, outcome="fail") if (f.subject, f.check) in unseen else f
        for f in findings
    ]
    assert len(simulation.compare(accusing).missed) == len(unseen) > 0


def test_a_members_view_judged_as_an_exchanges_accuses_other_firms():
    """So the view really lacks their lists and futures."""
    simulation = simulate(**TINY, member=True)
    with judge(simulation.batches(), Policy(), Rulebook()) as results:
        unplanted = simulation.compare(results.findings()).unplanted
    assert "compression_list" in {f.check for f in unplanted if f.outcome == "fail"}
