"""The processor's checkpoints, kept on a topic so that any worker can take a partition over."""

import logging
import time
from collections import defaultdict
from contextlib import suppress

import msgspec
import pyarrow as pa
from confluent_kafka import KafkaError, KafkaException

from cleancross.live.kafka.cluster import Cluster
from cleancross.live.kafka.producer import Outbox
from cleancross.live.kafka.progress import PROCESSOR
from cleancross.live.kafka.tape import Foreign, decode, encode, encode_to_buffer
from cleancross.live.kafka.topics import CHECKPOINTS
from cleancross.live.processor.partition_state import Checkpoint

log = logging.getLogger(__name__)

_PIECE_BYTES = 4 * 2**20
_READ_FIRST = 4  # messages
_FORBIDDEN = (KafkaError.TOPIC_AUTHORIZATION_FAILED, KafkaError.POLICY_VIOLATION)


class Piece(msgspec.Struct):
    last: int  # the frame after which the checkpoint was taken
    taken_at: int  # tells two workers' checkpoints of one frame apart
    index: int
    count: int
    size: int  # of `data` once decompressed
    data: bytes  # Zstandard


def pieces_of(checkpoint: Checkpoint) -> list[Piece]:
    whole, taken_at = memoryview(encode_to_buffer(checkpoint)), time.time_ns()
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
    # By the time taken, since offsets start again on a recreated tape.
    for name in sorted(found, key=lambda name: name[1], reverse=True):
        own = [piece for _, piece in sorted(found[name].items())]
        if len(own) == own[0].count:
            parts = (pa.decompress(piece.data, piece.size, "zstd", asbytes=True) for piece in own)
            return decode(b"".join(parts), Checkpoint)
    return None


class CheckpointTopic:
    def __init__(self, cluster: Cluster, outbox: Outbox, partition: int) -> None:
        self._cluster, self._outbox, self._slot = cluster, outbox, (CHECKPOINTS, partition)
        self._previous_start: int | None = None
        self._may_delete = True

    def load(self) -> Checkpoint | None:
        """Reads from the end: where we may not delete old checkpoints, there are very many."""
        cluster, slot = self._cluster, self._slot
        first, end = cluster.extent(slot)
        pieces: list[Piece] = []
        count = _READ_FIRST
        while end > first:
            start = max(first, end - count)
            joiner = cluster.joiner(PROCESSOR, slot)
            with cluster.temporary_reader(PROCESSOR) as reader:
                for message in cluster.read(reader, slot, start, end):
                    if (whole := joiner.whole(message.value(), message.offset())) is not None:
                        with suppress(Foreign):
                            pieces.append(decode(whole, Piece))
            if saved := newest_whole(pieces):
                self._previous_start = first
                return saved
            end, count = start, 2 * count
        return None

    def save(self, pieces: list[Piece]) -> None:
        # State must never be ahead of the output that it has caused.
        self._outbox.flush()
        start = self._cluster.offsets([self._slot])[self._slot]
        for piece in pieces:
            self._outbox.send(CHECKPOINTS, encode(piece), partition=self._slot[1])
        self._outbox.flush()
        # The one before stays, in case another worker is reading it.
        if self._previous_start and self._may_delete:
            self._delete_before(self._previous_start)
        self._previous_start = start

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
            error = failure.args[0]
            if error.code() in _FORBIDDEN:  # after any other error, the next checkpoint tries again
                self._may_delete = False
                log.warning("old checkpoints are left to the topic's retention: %s", error.str())
