"""The processor's checkpoints, kept on a topic so that any worker can take a partition over."""

import logging
import time
from collections import defaultdict

import msgspec
import pyarrow as pa
from confluent_kafka import KafkaException

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import PROCESSOR
from cleancross.live.kafka.tape import Foreign, decode, encode
from cleancross.live.kafka.topics import CHECKPOINTS
from cleancross.live.processor.partition_state import Checkpoint

log = logging.getLogger(__name__)

_PIECE_BYTES = 4 * 2**20


class Piece(msgspec.Struct):
    last: int  # the frame after which the checkpoint was taken
    taken_at: int  # tells two workers' checkpoints of one frame apart
    index: int
    count: int
    size: int  # of `data` once decompressed
    data: bytes  # Zstandard


def pieces_of(checkpoint: Checkpoint) -> list[Piece]:
    whole, taken_at = memoryview(encode(checkpoint)), time.time_ns()
    parts = [whole[start : start + _PIECE_BYTES] for start in range(0, len(whole), _PIECE_BYTES)]
    codec = pa.Codec("zstd", 1)
    return [
        Piece(checkpoint.last, taken_at, index, len(parts), len(part), codec.compress(part, True))
        for index, part in enumerate(parts)
    ]


def newest_whole(pieces: list[Piece]) -> Checkpoint | None:
    """A worker that died while writing leaves a checkpoint that lacks pieces."""
    found: dict[tuple[int, int], dict[int, Piece]] = defaultdict(dict)
    for piece in pieces:
        found[piece.last, piece.taken_at][piece.index] = piece
    for name in sorted(found, reverse=True):
        own = [piece for _, piece in sorted(found[name].items())]
        if len(own) == own[0].count:
            parts = (pa.decompress(piece.data, piece.size, "zstd", asbytes=True) for piece in own)
            return decode(b"".join(parts), Checkpoint)
    return None


class CheckpointTopic:
    def __init__(self, cluster: Cluster, outbox: Outbox, partition: int) -> None:
        self._cluster, self._outbox, self._slot = cluster, outbox, (CHECKPOINTS, partition)
        self._previous_start: int | None = None

    def load(self) -> Checkpoint | None:
        cluster, slot = self._cluster, self._slot
        first, end = cluster.offsets([slot], first=True)[slot], cluster.offsets([slot])[slot]
        if first == end:
            return None
        pieces = []
        with cluster.temporary_reader(PROCESSOR) as reader:
            for message in cluster.read(reader, slot, first, end):
                try:
                    pieces.append(decode(message.value(), Piece))
                except Foreign as reason:
                    log.warning(
                        "checkpoint offset %s was passed over: %s", message.offset(), reason
                    )
        self._previous_start = first
        return newest_whole(pieces)

    def save(self, checkpoint: Checkpoint) -> None:
        # State must never be ahead of the output that it has caused.
        self._outbox.flush()
        offsets: list[int] = []
        for piece in pieces_of(checkpoint):
            message = encode(piece)
            self._outbox.send(CHECKPOINTS, message, partition=self._slot[1], landed=offsets.append)
        self._outbox.flush()
        # The one before stays, in case another worker is reading it.
        if self._previous_start:
            self._delete_before(self._previous_start)
        self._previous_start = offsets[0]

    def _delete_before(self, offset: int) -> None:
        # An admin client that has outlived a broker's restart cannot be trusted.
        cluster = Cluster(self._cluster.kafka)
        futures = cluster.admin.delete_records(
            [cluster.at(self._slot, offset)], request_timeout=cluster.kafka.timeout_seconds
        )
        try:
            for future in futures.values():
                future.result()
        except KafkaException as failure:
            log.warning("old checkpoints could not be deleted: %s", failure.args[0].str())
