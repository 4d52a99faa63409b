"""A run of one input's messages, read and waiting for its turn on the tape."""

from dataclasses import dataclass, field

from cleancross.live.kafka.tape import LastSeen, Notice, ReroutedBatch
from cleancross.model.changes import RejudgeResult
from cleancross.model.records import Batch

_QUOTE_BYTES, _RECORD_BYTES, _REJECT_BYTES = 40, 1_500, 300


@dataclass(eq=False)
class Chunk:
    positions: dict[str, int]  # what the frame that carries it must record
    batch: Batch = field(default_factory=Batch)
    source: str = ""  # the topic under which its records are counted
    # The last event times that it shows, in ascending order: none, one or two.
    tail: tuple[int, ...] = ()
    # The input is complete no further than this, whatever the tail says.
    complete_to: int | None = None
    last_seen: list[LastSeen] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    rejudge_results: list[RejudgeResult] = field(default_factory=list)
    rerouted_batches: dict[int, ReroutedBatch] = field(default_factory=dict)  # by destination
    weight: int = 0  # roughly the memory that it holds

    def weigh(self, other_bytes: int = 0) -> None:
        batch = self.batch
        self.weight = (
            other_bytes
            + batch.quote_count * _QUOTE_BYTES
            + sum(len(record.body) + _RECORD_BYTES for record in batch.records)
            + sum(len(reject.raw) + _REJECT_BYTES for reject in batch.rejects)
        )


def tail_of(batch: Batch) -> tuple[int, ...]:
    times = [record.event.ts for record in batch.records[-2:]]
    for quotes in batch.quotes[-4:]:
        times += quotes.ts[-2:].tolist()
    return tuple(sorted(times)[-2:])


def position_name(topic: str, partition: int) -> str:
    return f"{topic}:{partition}"
