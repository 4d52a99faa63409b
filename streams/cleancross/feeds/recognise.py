"""What a file is, by its content."""

import re
from collections.abc import Iterator
from pathlib import PurePosixPath

from cleancross.feeds import ignored_files, json_lines
from cleancross.feeds.blobs import MAX_LAYERS, Blob, Unusable
from cleancross.feeds.settings import FileSettings
from cleancross.feeds.source import Format, ignored, refused
from cleancross.feeds.tables import delimited, flex
from cleancross.feeds.tables.reader import MAP_THEM
from cleancross.feeds.text import KEPT_BYTES, first_lines, wide_encoding

_ZIP = (b"PK\x03\x04", b"PK\x05\x06")
_FIX = re.compile(rb"8=FIXT?\.\d\.\d")
_NOT_READ = {
    b"\xd0\xcf\x11\xe0": "an old Excel workbook, or one with a password; save it as xlsx or CSV",
    b"%PDF": "a PDF document",
    b"7z\xbc\xaf": "a 7z archive; unpack it first",
    b"Rar!": "a RAR archive; unpack it first",
    b"ARROW1": "an Arrow file; save it as Parquet",
}
_LEAVE_IT_OUT = "if it holds no events, leave it out with --ignore"


def recognise(blob: Blob, settings: FileSettings, depth: int = 0) -> Iterator[tuple[Blob, Format]]:
    """One source for a file, or one for each member of an archive or sheet of a workbook."""
    head = b""
    try:
        blob = blob.decompressed()
        head = blob.head(KEPT_BYTES)
        if head.startswith(_ZIP):
            yield from _archive(blob, settings, depth)
        else:
            yield blob, _format(blob, head, settings)
    except Unusable as problem:
        problem.raw = problem.raw or head
        yield blob, refused(problem)


def _archive(blob: Blob, settings: FileSettings, depth: int) -> Iterator[tuple[Blob, Format]]:
    if depth == MAX_LAYERS:
        raise Unusable(f"archives are nested more than {MAX_LAYERS} deep, the limit")
    members = blob.members()
    if any(member.name == f"{blob.name}/xl/workbook.xml" for member in members):
        from cleancross.feeds.tables import workbook

        yield from workbook.recognise(blob.on_disk(), settings)
        return
    if not members:
        yield blob, ignored("an empty archive")
    for member in members:
        parts = PurePosixPath(member.name[len(blob.name) + 1 :]).parts
        what = ignored_files.by_pattern(member.name, settings.ignore)
        if what := what or next(filter(None, map(ignored_files.by_name, parts)), None):
            yield member, ignored(what)
        else:
            yield from recognise(member, settings, depth + 1)


def _format(blob: Blob, head: bytes, settings: FileSettings) -> Format:
    if head.startswith(b"PAR1"):
        from cleancross.feeds.tables import parquet

        return parquet.recognise(blob, settings)
    if head.startswith(b"DBN") and head[3:4] < b"\t":
        from cleancross.feeds import databento

        return databento.recognise(blob)
    for start, what in _NOT_READ.items():
        if head.startswith(start):
            raise Unusable(f"it is {what}; {_LEAVE_IT_OUT}")
    if head[257:262] == b"ustar":
        raise Unusable("it is a tar archive; unpack it first")
    with blob.open() as stream:
        lines = first_lines(stream, settings.encoding)
    if found := json_lines.recognise(blob.name, lines):
        return found
    if found := flex.recognise_xml(lines):
        return found
    is_fix = any(map(_FIX.search, lines))
    if json_lines.is_json(lines) and not is_fix:
        raise Unusable(
            "it is JSON, but not events, which each have a type and a ts. Mappings work only on "
            f"tables: convert it to events or save it as CSV. Or, {_LEAVE_IT_OUT}"
        )
    try:
        if found := delimited.recognise(lines, settings):
            return found
    except Unusable:
        if not is_fix:
            raise
    if is_fix:
        from cleancross.feeds.fix import log

        return Format("a FIX log", log.read, form="fix")
    with blob.open() as stream:
        whole = len(stream.read(KEPT_BYTES)) < KEPT_BYTES and not stream.read(1)
    if whole and not any(map(bytes.strip, lines)):
        return ignored("an empty file")
    if b"\0" in head[:512] and not wide_encoding(head):
        raise Unusable(f"it is not text, nor a binary format that we know; {_LEAVE_IT_OUT}")
    raise Unusable(
        "it is not JSON events, a FIX log, or a table with a header that we know. If it is a "
        f"table, {MAP_THEM}. Or, {_LEAVE_IT_OUT}"
    )
