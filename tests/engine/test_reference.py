"""Speed never changes a finding."""

import random
from itertools import pairwise

import pytest

from cleancross.judging.batch import judge
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from tests.engine.reference_judge import reference_outcomes
from tests.store.tangled_days import tangled_days
from tests.support.events import PUT, batch_of, cross, nbbo


def random_days(seed):
    """Tangled days, and one series quoted densely enough to fill and fold the history."""
    dice, events = random.Random(seed), tangled_days(seed, days=1 + seed % 3)
    for _ in range(1_500):
        bid, ask = (f"{dice.choice((50, 50.5, 51, 51.5)):.2f}" for _ in "ba")
        events.append(nbbo(dice.randrange(7_000) / 10, PUT, bid, ask))
    events.append(cross(350, "DENSE", put="50.50", link_id=None))
    return sorted(events, key=lambda event: event["ts"])


@pytest.mark.parametrize("seed", range(12))
def test_the_engine_agrees_with_the_slow_judge(seed):
    events = random_days(seed)
    cuts = sorted(random.Random(seed).sample(range(1, len(events)), (1, 5, 60)[seed % 3]))
    batches = (batch_of(events[start:end]) for start, end in pairwise([0, *cuts, len(events)]))
    with judge(batches, Policy(), Rulebook()) as results:
        found = {
            (f.trading_day, f.venue, f.subject, f.check): f.outcome for f in results.findings()
        }
    expected = reference_outcomes(events)
    assert set(expected.values()) == {"pass", "fail", "undetermined"}
    assert {name: found.get(name) for name in expected} == expected
    compared = {"nbbo", "priority_customer", "futures_orphan"}
    assert {n for n in found if n[3] in compared} <= expected.keys()
