"""One open file, read from its cursor in whole lines."""

import os
import re
import time
import zlib
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import cache
from hashlib import blake2b

from cleancross.feeds.blobs import Blob
from cleancross.feeds.follow.state import Cursor
from cleancross.feeds.text import LINES_IN_A_CELL, end_of_rows
from cleancross.model.parsing import MAX_RECORD_BYTES, Unreadable, decode_json

CHUNK_BYTES = 2**20
QUIET_SECONDS = 10.0  # after which a file that is not being written is taken to be finished

_START_BYTES = 512
_WINDOW_BYTES = 2**16
_WRAPPER = (b"<RTRF>", b"</RTRF>")
_END_OF_FIX = re.compile(rb"(\x01|\||\^A)10=\d{3}\1")


class Tail:
    def __init__(self, blob: Blob, stream: str) -> None:
        self.name = blob.name
        self.descriptor = os.open(blob.path, os.O_RDONLY)
        self.is_unpacked_copy = blob.temporary is not None
        self.is_rotated = self.is_unpacked_copy
        self.behind = False  # there is more to read at once
        status = os.fstat(self.descriptor)
        self.cursor = Cursor(None, stream, status.st_ino, status.st_size)
        self.size, self.modified = status.st_size, status.st_mtime_ns
        self._changed_at = time.monotonic()

    def close(self) -> None:
        os.close(self.descriptor)

    @property
    def quiet_for(self) -> float:
        return time.monotonic() - self._changed_at

    def bytes_at(self, start: int, end: int) -> bytes:
        return os.pread(self.descriptor, end - start, start)

    def digest_to(self, offset: int) -> bytes:
        """Of the first and last bytes before `offset`, which is enough to know a log by."""
        first, last = min(offset, _WINDOW_BYTES), max(offset - _WINDOW_BYTES, 0)
        return blake2b(self.bytes_at(0, first) + self.bytes_at(last, offset)).digest()[:16]

    def resume(self, cursors: Iterable[Cursor]) -> bool:
        """Go on from the furthest cursor whose bytes this file has too. False if none fits."""
        start = self.bytes_at(0, _START_BYTES)
        crc_of = cache(lambda length: zlib.crc32(start[:length]))
        for cursor in sorted(cursors, key=lambda c: (-c.offset, c.inode != self.cursor.inode)):
            fits = 0 < cursor.offset <= self.size
            fits = fits and cursor.start_crc == crc_of(min(cursor.offset, _START_BYTES))
            if fits and cursor.digest == self.digest_to(cursor.offset):
                is_same_file = cursor.inode == self.cursor.inode
                own = replace(cursor, id=None, inode=self.cursor.inode, first_size=self.size)
                self.cursor = cursor if is_same_file else own
                return True
        return False

    def is_start_of(self, other: "Tail") -> bool:
        """As a copy is, while the log that it copies is not yet truncated."""
        fits = 0 < self.size <= os.fstat(other.descriptor).st_size
        fits = fits and self.bytes_at(0, 64) == other.bytes_at(0, min(64, self.size))
        return fits and self.digest_to(self.size) == other.digest_to(self.size)

    def skip_to_the_end(self) -> None:
        """Past its whole lines."""
        while data := self.bytes_at(self.cursor.offset, self.cursor.offset + MAX_RECORD_BYTES):
            if not (end := data.rfind(b"\n") + 1):
                return
            self._advance(data[:end])

    def is_intact(self) -> bool:
        """False once the file has been truncated or written anew."""
        status = os.fstat(self.descriptor)
        if (status.st_size, status.st_mtime_ns) != (self.size, self.modified):
            self.size, self.modified = status.st_size, status.st_mtime_ns
            self._changed_at = time.monotonic()
            offset = self.cursor.offset
            return not offset or self.digest_to(offset) == self.cursor.digest
        return True

    def read(self, form: str) -> tuple[int, bytes]:
        """The next whole lines, and the number of the first. A half-written line waits."""
        offset, line, self.behind = self.cursor.offset, self.cursor.line, False
        for limit in (CHUNK_BYTES, MAX_RECORD_BYTES + 1) if offset < self.size else ():
            data = self.bytes_at(offset, min(offset + limit, self.size))
            self.behind = offset + limit < self.size
            end = self.whole_part(data, form, at_end=not self.behind)
            if end or not self.behind or limit > MAX_RECORD_BYTES:
                data = data[:end] if end or not self.behind else data
                # The file may have been truncated since it was last looked at.
                if not data or (offset and self.digest_to(offset) != self.cursor.digest):
                    break
                self._advance(data)
                return line, data
        return line, b""

    def whole_part(self, data: bytes, form: str, *, at_end: bool) -> int:
        """How many of these bytes are surely whole records."""
        is_quiet = self.quiet_for >= QUIET_SECONDS
        # A table that was dropped in whole may lack its last line feed. One that grows may pause
        # in the middle of a price.
        was_dropped_in = form == "table" and self.size == self.cursor.first_size
        if at_end and (self.is_unpacked_copy or (is_quiet and (self.is_rotated or was_dropped_in))):
            return len(data)
        end = data.rfind(b"\n") + 1
        if form == "fix":
            # A log may have no line ends. The checksum inside CME's wrapper ends no message.
            for match in reversed(list(_END_OF_FIX.finditer(data, end))):
                opened, closed = (data.rfind(mark, end, match.end()) for mark in _WRAPPER)
                if opened <= closed:
                    return match.end()
        if form == "json" and at_end:
            with suppress(Unreadable):
                decode_json(data[end:])
                return len(data)
        if form == "table" and b'"' in data:
            end = end_of_rows(data)
            is_open = data.count(b'"', 0, end) % 2 and data.count(b"\n") < LINES_IN_A_CELL
            return 0 if is_open and not is_quiet else end
        return end

    def _advance(self, data: bytes) -> None:
        cursor = self.cursor
        cursor.offset += len(data)
        cursor.line += data.count(b"\n")
        cursor.start_crc = zlib.crc32(self.bytes_at(0, min(cursor.offset, _START_BYTES)))
        cursor.digest = self.digest_to(cursor.offset)
