"""The file in which rejected records are mended: JSON Lines, a reject's id and record on each."""

import base64
from collections.abc import Iterable, Iterator
from typing import Literal, NamedTuple

import msgspec

from cleancross.model.parsing import Unreadable, decode_json, parse_event
from cleancross.store.reject_queries import StoredReject


class _Line(msgspec.Struct, kw_only=True):
    format: Literal[1]
    reject_id: str
    place: str = ""
    reason: str = ""
    # A JSON object stays one, to be edited in place. Anything else is text.
    record: msgspec.Raw
    original_base64: str | msgspec.UnsetType = msgspec.UNSET  # only if it was not UTF-8


class Mended(NamedTuple):
    line: int
    reject_id: str
    record: bytes
    problem: str = ""  # why it cannot be sent


def exported(stored: StoredReject) -> bytes:
    reject = stored.reject
    text = reject.raw.decode(errors="replace")
    try:
        decode_json(reject.raw)
        record = reject.raw.strip().replace(b"\r", b" ").replace(b"\n", b" ")
    except Unreadable:
        record = msgspec.json.encode(text)
    line = _Line(
        format=1,
        reject_id=stored.reject_id,
        place=str(reject.place),
        reason=reject.reason,
        record=msgspec.Raw(record),
    )
    if text.encode() != reject.raw:
        line.original_base64 = base64.b64encode(reject.raw).decode()
    return msgspec.json.encode(line)


def read_mended(lines: Iterable[bytes]) -> Iterator[Mended]:
    for number, text in enumerate(lines, 1):
        if text := text.removeprefix(b"\xef\xbb\xbf").strip():
            yield _mended(number, text)


def _mended(number: int, text: bytes) -> Mended:
    try:
        line = msgspec.json.decode(text, type=_Line)
        record = bytes(line.record)
        if record.startswith(b'"'):
            record = msgspec.json.decode(record, type=str).encode()
    except (ValueError, msgspec.DecodeError, RecursionError) as error:
        return Mended(number, "", text, f"not a line of `cleancross rejects export`: {error}")
    try:
        parse_event(decode_json(record))
    except Unreadable as error:
        return Mended(number, line.reject_id, record, f"still cannot be read: {error}")
    return Mended(number, line.reject_id, record.replace(b"\r", b" ").replace(b"\n", b" "))
