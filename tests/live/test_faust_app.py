"""What we change in Faust. Some of it rests on private names, which a new release could move."""

import asyncio
import logging

import pytest

from cleancross.live.kafka.topics import TAPE
from cleancross.live.processor.faust_app import FETCH_WAIT_MS, faust_app


async def drain(stream):
    async for _ in stream:
        pass


@pytest.mark.logs_errors
def test_partitions_are_shared_out_soon_after_the_broker_knows_the_tape(make_pipeline, tmp_path):
    """A broker that has just restarted may answer that it has no such topic."""
    pipeline = make_pipeline()

    async def assignments():
        app, seen = faust_app(pipeline.kafka, "probe", str(tmp_path / "faust")), asyncio.Queue()

        async def on_assigned(_, assigned, **__):
            seen.put_nowait(len(assigned))

        app.agent(app.topic(pipeline.kafka.topic(TAPE)), name="drain")(drain)
        app.on_partitions_assigned.connect(on_assigned)
        starting = asyncio.create_task(app.start())
        try:
            before = await asyncio.wait_for(seen.get(), 120)
            await asyncio.to_thread(pipeline.create_topics)
            while not (after := await asyncio.wait_for(seen.get(), 60)):
                pass
            await starting
        finally:
            await app.stop()
        return before, after

    assert asyncio.run(assignments()) == (0, 2)


def test_the_running_consumer_does_not_wait_long_on_quiet_partitions(pipeline, tmp_path, caplog):
    caplog.set_level(logging.INFO)

    async def wait_in_use():
        app = faust_app(pipeline.kafka, "probe", str(tmp_path / "faust"))
        assigned = asyncio.Event()

        async def on_assigned(*_, **__):
            assigned.set()

        app.agent(app.topic(pipeline.kafka.topic(TAPE)), name="drain")(drain)
        app.on_partitions_assigned.connect(on_assigned)
        starting = asyncio.create_task(app.start())
        await asyncio.wait_for(assigned.wait(), 120)
        await starting
        wait = app.consumer._thread._consumer._fetcher._fetch_max_wait_ms
        await app.stop()
        return wait

    assert asyncio.run(wait_in_use()) == FETCH_WAIT_MS
    loggers = {record.name.partition(".")[0] for record in caplog.records}
    assert "faust" in loggers and "cleancross" not in loggers
