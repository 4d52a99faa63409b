"""Databento's DBN files. Their library decodes the metadata; quotes are taken as columns."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import databento_dbn as dbn

from cleancross.feeds.blobs import Blob, Stream, Unusable
from cleancross.feeds.databento_records import HEADER_BYTES, Records
from cleancross.feeds.source import Format, Reading, ignored
from cleancross.model.records import Batch
from cleancross.model.series import parse_series

MAX_METADATA_BYTES = 2**30
_READ_BYTES = 4 * 2**20
_SCHEMAS = ("cmbp-1", "cbbo-1s", "cbbo-1m", "tcbbo", "mbp-1", "tbbo", "bbo-1s", "bbo-1m")


def recognise(blob: Blob) -> Format:
    with blob.open() as stream:
        metadata, _ = _metadata(stream)
    what = f"Databento {metadata.dataset} {metadata.schema or 'records'}"
    if str(metadata.schema) == "trades":
        return ignored(f"{what}, which name no firms, so they cannot back a cross")
    if metadata.schema is not None and str(metadata.schema) not in _SCHEMAS:
        return ignored(f"{what}, which is not a schema of best bids and offers")
    if not metadata.dataset.startswith("OPRA") and not any(map(_is_series, metadata.mappings)):
        return ignored(f"{what}, whose symbols are not option series")
    return Format(f"{what} quotes", _read)


def _is_series(symbol: str) -> bool:
    with suppress(ValueError):
        return bool(parse_series(symbol))
    return False


def _metadata(stream: Stream) -> tuple[Any, Any]:
    start = stream.read(8)
    size = int.from_bytes(start[4:], "little")
    if size > MAX_METADATA_BYTES:
        raise Unusable("its DBN metadata is over the limit of 1 GB, or corrupt")
    decoder = dbn.DBNDecoder(
        upgrade_policy=dbn.VersionUpgradePolicy(dbn.VersionUpgradePolicy.AS_IS)
    )
    try:
        decoder.write(start + stream.read(size))
        return decoder.decode()[0], decoder
    except (dbn.DBNError, IndexError, ValueError) as error:
        cause = "is truncated" if isinstance(error, IndexError) else f"cannot be decoded ({error})"
        raise Unusable(f"its DBN metadata {cause}") from None


def _read(reading: Reading) -> Iterator[Batch]:
    with reading.open() as stream:
        reader = Records(reading, *_metadata(stream))
        rest = b""
        try:
            while piece := stream.read(_READ_BYTES):
                batch, rest = reader.read(rest + piece)
                yield batch
                if rest and rest[0] * 4 < HEADER_BYTES:
                    raise Unusable("a DBN record has an impossible length")
            if rest:
                raise Unusable("the DBN file is truncated")
        except Unusable as damage:
            reason = f"{damage}; nothing from this record on could be read"
            raise Unusable(reason, reader.count + 1, rest[:1024]) from None
