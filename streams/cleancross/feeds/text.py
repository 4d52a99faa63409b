"""Text in any usual encoding and line ending, as blocks of whole lines."""

import codecs
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from cleancross.feeds.blobs import Stream, Unusable
from cleancross.model.parsing import MAX_RECORD_BYTES

BLOCK_BYTES = MAX_RECORD_BYTES  # so a line over the limit always spans two reads
KEPT_BYTES = 2**16  # of a line or file that is too large to keep whole
LINES_IN_A_CELL = 50
LEGACY_TEXT = "text that is not UTF-8 was read as Windows-1252; if it is not, give --encoding"
TOO_LONG = f"the line is longer than the limit of {MAX_RECORD_BYTES:,} bytes; its start is kept"

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class Block(NamedTuple):
    """Whole lines. Only a file's last line may lack its line feed."""

    data: bytes
    first_line: int
    line_count: int
    too_long: bool = False  # then `data` is the start of one line

    def lines(self) -> list[bytes]:
        return self.data.split(b"\n")[: self.line_count]


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return bytes(error.object[error.start : error.end]).decode("cp1252", "replace"), error.end


codecs.register_error("cleancross-1252", _as_windows_1252)


def decode(line: bytes) -> str:
    """UTF-8, or else Windows-1252, whose accents are almost never valid UTF-8."""
    return line.decode(errors="cleancross-1252")


def is_utf8(data: bytes) -> bool:
    return data.isascii() or data.decode(errors="ignore").encode() == data


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, from the byte-order mark or else from where the zero bytes fall."""
    sample = head[:512]
    if b"\0" not in sample:
        return None
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = sample[::2].count(0), sample[1::2].count(0)
    if max(even, odd) > 0.4 * len(sample) and not min(even, odd):
        return "utf-16-be" if even else "utf-16-le"
    return None


def utf8_pieces(stream: Stream, encoding: str | None, size: int) -> Iterator[bytes]:
    data = stream.read(size)
    if data.startswith(codecs.BOM_UTF8):
        data, encoding = data[3:], None
    else:
        encoding = wide_encoding(data) or encoding
    convert: Callable[[bytes], bytes] = bytes
    if encoding and encoding != "utf-8":
        decoder = codecs.getincrementaldecoder(encoding)("replace")
        convert = lambda data: decoder.decode(data).encode()  # noqa: E731
    data = convert(data)
    old_mac = b"\n" not in data and b"\r" in data[:-1]
    while data:
        yield data.replace(b"\r", b"\n") if old_mac else data
        data = convert(stream.read(size))


def end_of_rows(data: bytes) -> int:
    """Just past the last line feed, or past an earlier one if that is inside a quoted cell."""
    end = cut = data.rfind(b"\n") + 1
    quotes = data.count(b'"', 0, end)
    for _ in range(LINES_IN_A_CELL):
        if cut and not quotes % 2:
            return cut
        previous = data.rfind(b"\n", 0, max(cut - 1, 0)) + 1
        quotes -= data.count(b'"', previous, cut)
        cut = previous
    return end


def blocks(
    stream: Stream, encoding: str | None, *, quoted_cells: bool = False, size: int | None = None
) -> Iterator[Block]:
    line, rest, skipping = 1, b"", False
    try:
        for piece in utf8_pieces(stream, encoding, size or BLOCK_BYTES):
            first_end = piece.find(b"\n")
            first_length = len(piece) if first_end < 0 else first_end
            if not skipping and b"\n" not in rest and len(rest) + first_length > MAX_RECORD_BYTES:
                yield Block((rest + piece)[:KEPT_BYTES], line, 1, too_long=True)
                line, rest, skipping = line + 1, b"", True
            if skipping:
                piece, skipping = piece[first_length + 1 :], first_end < 0
            if quoted_cells and b'"' in piece:
                piece, rest = rest + piece, b""
                end = end_of_rows(piece)
            else:
                end = piece.rfind(b"\n") + 1
            data = b"".join((rest, memoryview(piece)[:end])) if end else b""
            rest = piece[end:] if end else rest + piece
            if data:
                count = int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))
                yield Block(data, line, count)
                line += count
    except Unusable as damage:
        reason = f"{damage}; nothing from this line on could be read"
        raise Unusable(reason, line, rest[:KEPT_BYTES]) from None
    if rest := rest.removesuffix(b"\x1a"):
        yield Block(rest, line, rest.count(b"\n") + (not rest.endswith(b"\n")))


def first_lines(stream: Stream, encoding: str | None, size: int = 2**18) -> list[bytes]:
    """Enough to tell what a file is. Damage further on is met again when the file is read."""
    lines: list[bytes] = []
    seen = 0
    with suppress(Unusable):
        for block in blocks(stream, encoding, size=size):
            lines += block.lines()
            seen += len(block.data)
            if seen > size // 2 or block.too_long:
                break
    return lines
