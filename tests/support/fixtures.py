"""Fixtures that the live and the fault tests share."""

import pytest

from tests.support.pipeline import Pipeline


@pytest.fixture
def make_pipeline(kafka, tmp_path):
    made = []

    def make(store=tmp_path / "store", address=kafka.address, **settings):
        made.append(Pipeline(address, tmp_path, store, **settings))
        return made[-1]

    yield make
    for pipeline in made:
        pipeline.close()


@pytest.fixture
def pipeline(make_pipeline):
    pipeline = make_pipeline()
    pipeline.create_topics()
    return pipeline
