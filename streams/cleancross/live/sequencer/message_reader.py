"""Kafka messages to batches: one event a message, in JSON or framed for a schema registry, or many
quotes in an Arrow stream."""

from collections.abc import Sequence
from itertools import compress, groupby
from typing import TYPE_CHECKING, cast

import numpy as np

from cleancross.live.kafka.schema_registry import SchemaRegistry, is_framed, read_framed
from cleancross.model.json_batches import JsonReader
from cleancross.model.order_columns import Orders
from cleancross.model.orders import Order
from cleancross.model.parsing import MAX_RECORD_BYTES, Unreadable, latest_plausible_time
from cleancross.model.quick_orders import quick_orders
from cleancross.model.records import Batch, OrderRecords, Place, Record, Reject

if TYPE_CHECKING:
    from cleancross.model.arrow_quotes import ArrowQuoteReader

_ARROW = b"\xff\xff\xff\xff"
_MAX_KEPT_BYTES = 2 * MAX_RECORD_BYTES


def is_arrow(raw: bytes) -> bool:
    return raw.startswith(_ARROW)


def _encoding(raw: bytes) -> str:
    return "arrow" if is_arrow(raw) else "framed" if is_framed(raw) else "json"


class MessageReader:
    """Reads one partition of one topic."""

    def __init__(
        self, feed: str, topic: str, partition: int, registry: SchemaRegistry | None = None
    ) -> None:
        self._registry = registry
        self._feed, self._topic, self._partition = feed, topic, partition
        self._json = JsonReader()
        self._arrow: ArrowQuoteReader | None = None

    def read(self, raws: Sequence[bytes], offsets: Sequence[int]) -> Batch:
        """Raises `RegistryUnavailable`."""
        if _encoding(raws[0]) == "json":
            # Looking at each message first would cost more than the rare second reading.
            batch = self._read_json(raws, offsets)
            if all(_encoding(reject.raw) == "json" for reject in batch.rejects):
                batch.rejects = list(map(shortened, batch.rejects))
                return batch
        batch = Batch()
        for encoding, run in groupby(zip(raws, offsets, strict=True), lambda m: _encoding(m[0])):
            own, at = zip(*run, strict=True)
            if encoding == "arrow":
                for raw, offset in zip(own, at, strict=True):
                    batch.extend(self._read_arrow(raw, offset))
            elif encoding == "framed":
                batch.extend(read_framed(self._registry, own, at, self._place, self._read_json))
            else:
                batch.extend(self._read_json(own, at))
        batch.rejects = list(map(shortened, batch.rejects))
        return batch

    def _place(self, offset: int, row: int | None = None) -> Place:
        return Place(self._topic, offset, self._partition, row)

    def _read_json(self, raws: Sequence[bytes], offsets: Sequence[int]) -> Batch:
        """All its orders are put in columns, in the order of their offsets."""
        quick = []
        if self._feed == "orders":
            taken, orders = quick_orders(raws, latest_plausible_time())
            is_taken = np.zeros(len(raws), np.bool_)
            is_taken[taken] = True
            positions = np.fromiter(offsets, np.int64, len(raws))
            bodies = list(compress(raws, is_taken.tolist()))
            quick = [OrderRecords(self._topic, self._partition, positions[taken], bodies, orders)]
            raws = [raws[row] for row in np.flatnonzero(~is_taken).tolist()]
            offsets = positions[~is_taken].tolist()
        batch = self._json.read(raws, lambda index: self._place(offsets[index]))
        batch.read += sum(map(len, quick))
        if others := [record for record in batch.records if record.event.type == "order"]:
            batch.records = [record for record in batch.records if record.event.type != "order"]
            joined = OrderRecords.joined([*quick, self._in_columns(others)])
            quick = [joined.take(np.argsort(joined.positions))]
        batch.orders = list(filter(len, quick))
        return batch

    def _in_columns(self, records: list[Record]) -> OrderRecords:
        positions = np.array([record.place.position for record in records])
        orders = Orders.of(cast(list[Order], [record.event for record in records]))
        bodies = [record.body for record in records]
        return OrderRecords(self._topic, self._partition, positions, bodies, orders)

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
            return Batch(rejects=[Reject(self._place(offset), str(reason), raw)], read=1)
        return batch


def shortened(reject: Reject) -> Reject:
    """Kafka's compression lets through a message of any size, and a reason may quote half of a
    surrogate pair, which MessagePack refuses."""
    reason = reject.reason.encode(errors="backslashreplace").decode()
    if len(reject.raw) > _MAX_KEPT_BYTES:
        reason += f"; the first {_MAX_KEPT_BYTES:,} bytes are kept here"
    return Reject(reject.place, reason, reject.raw[:_MAX_KEPT_BYTES])
