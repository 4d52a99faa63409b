"""Tests that take `dice` run once for each of CHAOS_RUNS seeds."""

import os
import random

import pytest

from cleancross.simulator import TINY, simulate
from tests.support.fixtures import make_pipeline, pipeline
from tests.support.pipeline import events_of
from tests.support.stores import modern_server

__all__ = ["make_pipeline", "pipeline"]


@pytest.fixture(params=range(int(os.environ.get("CHAOS_RUNS", 1))), ids="seed{}".format)
def dice(request):
    return random.Random(request.param)


@pytest.fixture
def day(dice):
    """Five classes, and a breach of every check."""
    return events_of(simulate(seed=dice.randrange(10**6), **TINY | {"quotes": 5_000}))


@pytest.fixture(scope="session")
def server():
    with modern_server() as running:
        yield running
