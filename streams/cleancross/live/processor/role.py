"""The processor role: a Faust app that shares out the tape's partitions and runs their engines.

Faust's own offsets are only a hint of where to start delivering. What counts is the checkpoint.
"""

import asyncio
import logging
import tempfile
from collections.abc import Callable
from typing import Any

from cleancross.errors import BrokerUnavailable
from cleancross.live.context import Context
from cleancross.live.kafka.producer import Stopped
from cleancross.live.kafka.progress import PROCESSOR
from cleancross.live.kafka.topics import TAPE
from cleancross.live.processor.faust_app import faust_app
from cleancross.live.processor.tape_reader import TapeReader

log = logging.getLogger(__name__)

_TEND_EVERY = 0.2
_LEAVE_WITHIN = 5


class Processor:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._outbox = context.outbox(PROCESSOR)
        self._reader = context.cluster.reader(PROCESSOR)
        self._tapes: dict[int, TapeReader] = {}
        self._assigned: set[int] = set()
        self._behind: set[int] = set()
        self._failure: Exception | None = None

    def run(self) -> None:
        try:
            with tempfile.TemporaryDirectory(prefix="cleancross-") as folder:
                asyncio.run(self._serve(folder))
        finally:
            self._outbox.discard()
            self._context.cluster.close(self._reader)

    async def _serve(self, folder: str) -> None:
        stop = self._context.stop
        while not stop.is_set() and self._failure is None:
            app = self._app(folder)
            starting = asyncio.create_task(app.start())
            while not (stop.is_set() or self._failure or _has_failed(app, starting)):
                self._context.beat(PROCESSOR)
                self._guarded(self._tend)
                await asyncio.sleep(_TEND_EVERY)
            if stop.is_set():
                self._guarded(self._finish)
            elif self._failure is None:
                log.warning("Faust lost its connection to Kafka, and starts again")
            await asyncio.wait([asyncio.create_task(app.stop())], timeout=_LEAVE_WITHIN)
            starting.cancel()
            await asyncio.sleep(0 if stop.is_set() else 1)
        if self._failure is not None:
            raise self._failure

    def _app(self, folder: str) -> Any:
        kafka = self._context.cluster.kafka
        app = faust_app(kafka, f"{PROCESSOR}-workers", folder)
        tape = app.topic(kafka.topic(TAPE), key_serializer="raw", value_serializer="raw")

        async def judge_frames(stream: Any) -> None:
            async for event in stream.events():
                self._guarded(self._deliver, event.message)

        async def on_assigned(_: Any, assigned: Any, **__: Any) -> None:
            partitions = {place.partition for place in assigned}
            if partitions != self._assigned:
                log.info("the processor now has partitions %s", sorted(partitions))
            self._assigned, self._behind = partitions, set(partitions)

        app.agent(tape, name="judge_frames")(judge_frames)
        app.on_partitions_assigned.connect(on_assigned)
        return app

    def _guarded(self, work: Callable[..., None], *arguments: Any) -> None:
        """Faust would log an exception and pass over the frame. Here it ends the process."""
        if self._failure is not None:
            return
        try:
            work(*arguments)
        except BrokerUnavailable as trouble:
            log.debug("the processor waits for Kafka: %s", trouble)
            self._behind = set(self._assigned)
        except Stopped:
            pass
        except Exception as failure:
            self._failure = failure

    def _deliver(self, message: Any) -> None:
        if message.partition in self._assigned and not self._context.stop.is_set():
            self._tape(message.partition).deliver(message.offset, message.value)

    def _tend(self) -> None:
        for partition in self._tapes.keys() - self._assigned:
            self._tapes.pop(partition).close()
        for partition in sorted(self._behind):
            self._tape(partition).catch_up()
            self._behind.remove(partition)
        for tape in self._tapes.values():
            tape.tend()

    def _finish(self) -> None:
        while self._tapes:
            _, tape = self._tapes.popitem()
            tape.close()

    def _tape(self, partition: int) -> TapeReader:
        if partition not in self._tapes:
            tape = TapeReader(self._context, partition, self._reader, self._outbox)
            self._tapes[partition] = tape
        return self._tapes[partition]


def _has_failed(app: Any, starting: asyncio.Task[Any]) -> bool:
    return bool(app.should_stop or (starting.done() and starting.exception()))
