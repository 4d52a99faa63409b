"""Fixtures that the live and the fault tests share."""

import pytest

from tests.support.pipeline import Pipeline
from tests.support.webhooks import Receiver


@pytest.fixture
def make_pipeline(kafka, tmp_path):
    made = []

    def make(store=tmp_path / "store", address=kafka.address, **settings):
        made.append(
            Pipeline(address, tmp_path / str(len(made)) if made else tmp_path, store, **settings)
        )
        return made[-1]

    yield make
    for pipeline in made:
        pipeline.close()


@pytest.fixture
def pipeline(make_pipeline):
    pipeline = make_pipeline()
    pipeline.create_topics()
    return pipeline


@pytest.fixture
def receiver():
    with Receiver() as server:
        yield server
