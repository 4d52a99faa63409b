"""A file's bytes, unpacked from any compression or zip archive."""

import bz2
import gzip
import io
import lzma
import tempfile
import zipfile
import zlib
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Self

MAX_LAYERS = 4
FREE_EXPANSION = 128 * 2**20  # up to here, any ratio is allowed
_PIECE = 2**16  # small reads, since a decompressor that meets damage loses the whole read


class Unusable(Exception):
    """A file cannot be read, or no further. `position` is the line or record reached."""

    def __init__(
        self, reason: str, position: int = 1, raw: bytes = b"", headings: Sequence[str] = ()
    ) -> None:
        super().__init__(reason)
        self.position = position
        self.raw = raw
        self.headings = headings  # of a table that a mapping would make readable


def _zstd(stream: Any) -> Any:
    import pyarrow as pa

    return pa.CompressedInputStream(stream, "zstd")


_COMPRESSIONS: dict[str, tuple[tuple[bytes, ...], Callable[[Any], Any]]] = {
    "gzip": ((b"\x1f\x8b",), gzip.open),
    "zstd": ((b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), _zstd),
    "bzip2": (tuple(b"BZh%d1AY" % level for level in range(1, 10)), bz2.open),
    "xz": ((b"\xfd7zXZ\x00",), lzma.open),
}
_DAMAGE = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, RuntimeError)


def check_expansion(packed: int, unpacked: int, limit: int) -> None:
    if unpacked > max(FREE_EXPANSION, packed * limit):
        raise Unusable(
            f"it unpacks to over {limit} times its size, the limit; "
            "if it is genuine, unpack it first or raise max_expansion under [files]"
        )


class Stream:
    """Unpacked bytes. It gives all that it can before it reports damage."""

    def __init__(self, blob: "Blob", disk: io.BufferedReader, unpacked: Any) -> None:
        self._blob = blob
        self._disk = disk
        self._unpacked = unpacked
        self._produced = 0
        self._damage: Unusable | None = None
        self.consumed = 0  # of the blob's size

    def read(self, size: int) -> bytes:
        """Fewer bytes than asked for means that the end, or damage, comes next."""
        pieces: list[bytes] = []
        packed = self._unpacked is not self._disk
        read = getattr(self._unpacked, "read1" if packed else "read")
        try:
            while (
                size and not self._damage and (piece := read(min(size, _PIECE) if packed else size))
            ):
                pieces.append(piece)
                size -= len(piece)
        except _DAMAGE as error:
            self._damage = self._blob.failure(error)
        if self._damage and not pieces:
            raise self._damage
        data = b"".join(pieces)
        self._produced += len(data)
        start = self._blob.member.header_offset if self._blob.member else 0
        self.consumed = min(self._disk.tell() - start, self._blob.size)
        if packed:
            check_expansion(self.consumed, self._produced, self._blob.max_expansion)
        return data


@dataclass(frozen=True)
class Blob:
    """A file on disk, or a member of a zip archive. It can be opened again and again."""

    name: str
    path: Path
    size: int  # as stored
    max_expansion: int
    member: zipfile.ZipInfo | None = None
    sheet: str | None = None  # of a workbook
    compressions: tuple[str, ...] = ()  # outermost first
    temporary: object = field(default=None, repr=False)  # keeps a temporary `path` in being

    @property
    def packing(self) -> tuple[str, ...]:
        return ("zip",) * bool(self.member) + self.compressions

    @contextmanager
    def open(self) -> Iterator[Stream]:
        with ExitStack() as stack:
            try:
                disk = stack.enter_context(self.path.open("rb"))
                unpacked: Any = disk
                if self.member:
                    unpacked = stack.enter_context(zipfile.ZipFile(disk).open(self.member))
                for name in self.compressions:
                    unpacked = stack.enter_context(_COMPRESSIONS[name][1](unpacked))
            except _DAMAGE as error:
                raise self.failure(error) from None
            yield Stream(self, disk, unpacked)

    def failure(self, error: Exception) -> Unusable:
        if isinstance(error, OSError) and error.strerror:
            return Unusable(f"cannot be read: {error.strerror}")
        if isinstance(error, RuntimeError):
            cause = "it has a password" if "password" in str(error) else error
            return Unusable(f"the zip archive cannot be unpacked: {cause}; unpack it first")
        packing = " or ".join(self.packing) or "zip"
        return Unusable(f"the {packing} archive is truncated or corrupt ({error})")

    def head(self, size: int) -> bytes:
        with self.open() as stream:
            return stream.read(size)

    def decompressed(self) -> Self:
        """The same blob, with its compression recognised."""
        blob = self
        for _ in range(MAX_LAYERS + 1):
            head = blob.head(8)
            found = [name for name, (magic, _) in _COMPRESSIONS.items() if head.startswith(magic)]
            if not found:
                return blob
            blob = replace(blob, compressions=(*blob.compressions, *found))
        raise Unusable(f"compressed more than {MAX_LAYERS} times over, the limit")

    def on_disk(self) -> Self:
        """As a plain file, for formats that are read from the end."""
        if not self.packing:
            return self
        with self.open() as stream:
            return self.copy_of(stream.read)

    def copy_of(self, read: Callable[[int], bytes]) -> Self:
        copy = tempfile.NamedTemporaryFile(prefix="cleancross-")  # noqa: SIM115
        while data := read(2**20):
            copy.write(data)
        copy.flush()
        path, size = Path(copy.name), copy.tell()
        return replace(self, path=path, size=size, member=None, compressions=(), temporary=copy)

    def members(self) -> list[Self]:
        """The files in this zip archive, by name."""
        plain = self.on_disk()
        try:
            with zipfile.ZipFile(plain.path) as archive:
                entries = [entry for entry in archive.infolist() if not entry.is_dir()]
        except (*_DAMAGE, ValueError) as error:
            raise plain.failure(error) from None
        check_expansion(self.size, sum(entry.file_size for entry in entries), self.max_expansion)
        return [
            replace(
                plain, name=f"{self.name}/{entry.filename}", size=entry.compress_size, member=entry
            )
            for entry in sorted(entries, key=lambda entry: entry.filename)
        ]
