import random

import pytest

from cleancross.simulator import TINY, simulate
from tests.support.fixtures import make_pipeline, pipeline, receiver
from tests.support.pipeline import events_of
from tests.support.services import ServiceMissing
from tests.support.services.kafka import three_brokers
from tests.support.stores import modern_server

__all__ = ["make_pipeline", "pipeline", "receiver"]


@pytest.fixture
def dice(request):
    return random.Random(getattr(request, "param", 0))


@pytest.fixture
def day(dice):
    """Several classes, and a breach of every check."""
    return events_of(simulate(seed=dice.randrange(10**6), **TINY | {"quotes": 5_000}))


@pytest.fixture(scope="session")
def server():
    with modern_server() as running:
        yield running


@pytest.fixture
def brokers(kafka):
    try:
        with three_brokers() as running:
            yield running
    except ServiceMissing as missing:
        pytest.skip(str(missing))


def pytest_terminal_summary(terminalreporter):
    reports = terminalreporter.stats.get("passed", ())
    runs = [
        value for report in reports for name, value in report.user_properties if name == "faults"
    ]
    if runs:
        kinds = sorted({kind for run in runs for kind in run})
        counts = ", ".join(f"{kind} {sum(run.count(kind) for run in runs)}" for kind in kinds)
        total = f"{sum(map(len, runs))} injected faults in {len(runs)} run(s)"
        terminalreporter.write_line(f"{total} changed no finding: {counts}")
