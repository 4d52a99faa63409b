"""Ten times the crosses take about ten times the work. It is counted in calls, not timed."""

import cProfile
import pstats

import pytest

from cleancross.engine.clock import Clock
from cleancross.engine.engine import Engine
from cleancross.judging.batch import judge
from cleancross.model.policy import Policy
from cleancross.rules.rulebook import Rulebook
from tests.rules.builders import compression, position_list
from tests.support.events import at, batch_of, cross, futures, party


def on_one_link(number):
    return [cross(number / 100, f"X{number}"), futures(number / 100 + 2, f"F{number}")]


def between_two_firms(number):
    long, short = ("ALFA", "BRVO") if number % 2 else ("BRVO", "ALFA")
    crossed, future = on_one_link(number)
    return [
        crossed | {"link_id": None, "origin": party(long), "contras": [party(short)]},
        future | {"link_id": None, "seller": long, "buyer": short},
    ]


def against_one_list(number):
    lists = [position_list("ALFA", -(10**9), 10**9), position_list("BRVO", 10**9, -(10**9))]
    return [*(() if number else lists), compression(ts=number / 100, cross_id=f"X{number}")]


def calls(make, crosses):
    batch = batch_of([event for number in range(crosses) for event in make(number)])
    with cProfile.Profile() as profile:
        judge([batch], Policy(), Rulebook()).close()
    return pstats.Stats(profile).total_calls


@pytest.mark.slow
@pytest.mark.parametrize("make", [on_one_link, between_two_firms, against_one_list])
def test_work_grows_in_step_with_the_crosses(make):
    calls(make, 1)  # fills the caches
    assert calls(make, 600) < 11 * calls(make, 60)


def calls_one_at_a_time(make, crosses):
    engine = Engine(Policy(), Rulebook())
    batches = [batch_of(make(100 * number)) for number in range(crosses)]
    with cProfile.Profile() as profile:
        for number, batch in enumerate(batches):
            engine.step(batch, Clock.at(at(number - 1)))
    return pstats.Stats(profile).total_calls


def among_many_unlinked_futures(number):
    rfc = between_two_firms(number) if number % 15_000 == 0 else []
    return [*rfc, futures(number / 100, f"U{number}", link_id=None, buyer="CHLI", seller="DLTA")]


@pytest.mark.slow
@pytest.mark.parametrize("make", [on_one_link, among_many_unlinked_futures, against_one_list])
def test_so_it_does_when_they_come_one_at_a_time(make):
    calls_one_at_a_time(make, 1)
    few, more, many = (calls_one_at_a_time(make, crosses) for crosses in (150, 450, 750))
    assert many - more < 1.1 * (more - few)
