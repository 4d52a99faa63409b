"""Kafka messages to batches: one JSON event a message, or many quotes in an Arrow stream."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING

from cleancross.model.json_batches import JsonReader
from cleancross.model.parsing import MAX_RECORD_BYTES, Unreadable
from cleancross.model.records import Batch, Place, Reject

if TYPE_CHECKING:
    from cleancross.model.arrow_quotes import ArrowQuoteReader

_ARROW = b"\xff\xff\xff\xff"
_MAX_KEPT_BYTES = 2 * MAX_RECORD_BYTES


def is_arrow(raw: bytes) -> bool:
    return raw.startswith(_ARROW)


class MessageReader:
    """Reads one partition of one topic."""

    def __init__(self, feed: str, topic: str, partition: int) -> None:
        self._feed, self._topic, self._partition = feed, topic, partition
        self._json = JsonReader()
        self._arrow: ArrowQuoteReader | None = None

    def read(self, raws: Sequence[bytes], offsets: Sequence[int]) -> Batch:
        if not is_arrow(raws[0]):
            batch = self._read_json(raws, offsets)
            if not any(is_arrow(reject.raw) for reject in batch.rejects):
                return batch
        batch = Batch()
        for arrow, group in groupby(zip(raws, offsets, strict=True), lambda m: is_arrow(m[0])):
            if arrow:
                for raw, offset in group:
                    batch.extend(self._read_arrow(raw, offset))
            else:
                batch.extend(self._read_json(*zip(*group, strict=True)))
        return batch

    def _place(self, offset: int, row: int | None = None) -> Place:
        return Place(self._topic, offset, self._partition, row)

    def _read_json(self, raws: Sequence[bytes], offsets: Sequence[int]) -> Batch:
        batch = self._json.read(raws, lambda index: self._place(offsets[index]))
        batch.rejects = list(map(shortened, batch.rejects))
        return batch

    def _read_arrow(self, raw: bytes, offset: int) -> Batch:
        from cleancross.live.kafka.arrow_messages import decode_tables
        from cleancross.model.arrow_quotes import ArrowQuoteReader

        self._arrow = self._arrow or ArrowQuoteReader()
        batch = Batch()

        def place_of(row: int) -> Place:
            return self._place(offset, batch.read + row)

        try:
            if self._feed not in ("nbbo", "book"):
                raise Unreadable("only the nbbo and book topics take Arrow streams")
            for table in decode_tables(raw):
                batch.extend(self._arrow.read(table, self._feed, place_of))
            if sum(len(r.raw) + len(r.reason) for r in batch.rejects) > _MAX_KEPT_BYTES:
                first = batch.rejects[0]
                raise Unreadable(f"{len(batch.rejects):,} bad rows; the first: {first.reason}")
        except Exception as reason:  # damaged columns fail in many ways, and none may stop us
            return Batch(rejects=[shortened(Reject(self._place(offset), str(reason), raw))], read=1)
        return batch


def shortened(reject: Reject) -> Reject:
    """Kafka's compression lets through a message larger than any that we could pass on."""
    if len(reject.raw) <= _MAX_KEPT_BYTES:
        return reject
    reason = f"{reject.reason}; the first {_MAX_KEPT_BYTES:,} bytes are kept here"
    return Reject(reject.place, reason, reject.raw[:_MAX_KEPT_BYTES])
