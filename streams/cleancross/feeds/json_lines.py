"""Events as JSON: one a line, or an array or series of indented objects."""

import json
import re
from collections.abc import Iterator, Sequence

from cleancross.feeds.blobs import Unusable
from cleancross.feeds.source import Format, Reading
from cleancross.feeds.text import (
    KEPT_BYTES,
    LEGACY_TEXT,
    TOO_LONG,
    Block,
    blocks,
    decode,
    is_utf8,
    utf8_pieces,
)
from cleancross.model.json_batches import JsonReader
from cleancross.model.records import Batch, Reject

MAX_DOCUMENT_BYTES = 256 * 2**20
_BATCH_RECORDS = 20_000
_BYTE_ORDER_MARK = "\ufeff".encode()
_DOCUMENT = re.compile(rb'\s*(\[\s*\{|\{\s*\n\s*")')
_EVENT_KEY = re.compile(rb'"(type|ts)"\s*:', re.IGNORECASE)
_EVENT = re.compile(rb"\s*\{.*" + _EVENT_KEY.pattern, re.IGNORECASE)
_ANY_JSON = re.compile(rb'\s*((\[\s*)*\{\s*"|\[\s*\[)')
_BETWEEN_OBJECTS = re.compile(r"[\s,\[\]]*")


def recognise(name: str, lines: list[bytes]) -> Format | None:
    start = b"\n".join(line[:200] for line in lines[:50])
    if _DOCUMENT.match(start) and not any(line.startswith(b'{"') for line in lines[1:3]):
        has_events = any(map(_EVENT_KEY.search, lines))
        return Format("events in a JSON document", _read_document) if has_events else None
    named_so = re.search(r"\.(jsonl|ndjson)(\.\w+)?$", name, re.IGNORECASE)
    if any(_EVENT.match(line[:KEPT_BYTES]) for line in lines[:200]) or named_so:
        return Format("events in JSON Lines", read_lines, form="json")
    return None


def is_json(lines: list[bytes]) -> bool:
    return bool(_ANY_JSON.match(b"".join(line[:200] for line in lines[:50])))


def reader_for(reading: Reading) -> JsonReader:
    return JsonReader(reading.settings.zone, reading.settings.epoch_unit)


def read_lines(reading: Reading) -> Iterator[Batch]:
    reader = reader_for(reading)
    with reading.open() as stream:
        for block in blocks(stream, reading.settings.encoding):
            yield read_block(reader, reading, block)


def read_block(reader: JsonReader, reading: Reading, block: Block) -> Batch:
    if block.too_long:
        return reading.rejected(block.first_line, TOO_LONG, block.data)
    lines = block.lines()
    if b"\r" in block.data:
        lines = [line.rstrip(b"\r") for line in lines]
    numbers: Sequence[int] = range(block.first_line, block.first_line + len(lines))
    if not all(map(bytes.strip, lines)):
        numbers = [n for n, line in zip(numbers, lines, strict=True) if line.strip()]
        lines = [line for line in lines if line.strip()]
    read = _read if block.data.isascii() else _read_non_ascii
    return read(reader, reading, lines, numbers)


def _read(reader: JsonReader, reading: Reading, raws: list[bytes], lines: Sequence[int]) -> Batch:
    return reader.read(raws, lambda index: reading.place(lines[index]))


def _read_non_ascii(
    reader: JsonReader, reading: Reading, raws: list[bytes], lines: Sequence[int]
) -> Batch:
    """Lines in Windows-1252, or from files with byte-order marks that were joined."""
    mended = [decode(raw.removeprefix(_BYTE_ORDER_MARK)).encode() for raw in raws]
    batch = _read(reader, reading, mended, lines)
    if not all(map(is_utf8, raws)):
        reading.note(LEGACY_TEXT)
    originals = {n: raw for n, raw, new in zip(lines, raws, mended, strict=True) if raw != new}
    for record in batch.records:
        record.raw = originals.get(record.place.position, record.raw)
    batch.rejects = [
        Reject(reject.place, reject.reason, originals.get(reject.place.position, reject.raw))
        for reject in batch.rejects
    ]
    return batch


def _read_document(reading: Reading) -> Iterator[Batch]:
    reader = reader_for(reading)
    raws: list[bytes] = []
    lines: list[int] = []
    try:
        for line, raw in _objects(_whole_text(reading)):
            raws.append(raw)
            lines.append(line)
            if len(raws) == _BATCH_RECORDS:
                yield _read(reader, reading, raws, lines)
                raws, lines = [], []
    except Unusable:
        yield _read(reader, reading, raws, lines)
        raise
    yield _read(reader, reading, raws, lines)


def _whole_text(reading: Reading) -> str:
    data = bytearray()
    with reading.open() as stream:
        for piece in utf8_pieces(stream, reading.settings.encoding, 2**20):
            data += piece
            if len(data) > MAX_DOCUMENT_BYTES:
                reason = "the JSON document is over the limit of 256 MiB; write one event a line"
                raise Unusable(reason, 1, bytes(data[:KEPT_BYTES]))
    return decode(bytes(data))


def _objects(text: str) -> Iterator[tuple[int, bytes]]:
    decoder = json.JSONDecoder()
    line, start, end = 1, 0, 0
    while (gap := _BETWEEN_OBJECTS.match(text, end)) and gap.end() < len(text):
        line += text.count("\n", start, gap.end())
        start = gap.end()
        try:
            end = decoder.raw_decode(text, start)[1]
        except (ValueError, RecursionError) as error:
            reason = f"not JSON ({error}); nothing from this line on could be read"
            raise Unusable(reason, line, text[start : start + KEPT_BYTES].encode()) from None
        yield line, text[start:end].encode()
    if text.lstrip().startswith("[") and not text.rstrip().endswith("]"):
        raise Unusable("the JSON array is never closed, so the file is truncated", line)
