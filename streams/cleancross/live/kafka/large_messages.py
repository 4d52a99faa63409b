"""A message of any size on a topic with a size limit: sent in parts, and joined by the reader.

Only the last part stands for the message. A reader that lacks the earlier ones, because it started
among them, fetches them from the topic, so no reader has to commit its offsets with care.
"""

import secrets
import struct
from collections import OrderedDict
from collections.abc import Callable, Iterable

_MAGIC = b"ccp"
_HEADER = struct.Struct("<3s8sII")  # the magic, the message's id, this part's index, the count
_UNFINISHED_KEPT = 8  # a writer that died leaves parts that nothing will finish

# The values from one offset up to another, as far as the topic still has them.
Fetch = Callable[[int, int], Iterable[bytes | None]]


def parts_needed(size: int, room: int) -> int:
    return 1 if size <= room else -(-size // (room - _HEADER.size))


def split(message: bytes, count: int) -> list[bytes]:
    if count == 1:
        return [message]
    name, size, view = secrets.token_bytes(8), -(-len(message) // count), memoryview(message)
    return [
        _HEADER.pack(_MAGIC, name, index, count) + view[index * size : (index + 1) * size]
        for index in range(count)
    ]


class Joiner:
    """Reads one partition. Parts of several writers may be interleaved."""

    def __init__(self, fetch: Fetch = lambda start, end: ()) -> None:
        self._fetch = fetch
        self._parts: OrderedDict[bytes, dict[int, memoryview]] = OrderedDict()

    def whole(self, raw: bytes | None, offset: int) -> bytes | None:
        """The message that ends at this offset; None for a part that is not the last.

        If its earlier parts have expired, the result is empty, which no reader accepts.
        """
        if raw is None or len(raw) < _HEADER.size or not raw.startswith(_MAGIC):
            return raw or b""
        _, name, index, count = _HEADER.unpack_from(raw)
        parts = self._parts.setdefault(name, {})
        parts[index] = memoryview(raw)[_HEADER.size :]
        if index < count - 1:
            if len(self._parts) > _UNFINISHED_KEPT:
                self._parts.popitem(last=False)
            return None
        self._fetch_missing(name, parts, count, offset)
        del self._parts[name]
        return b"".join(part for _, part in sorted(parts.items())) if len(parts) == count else b""

    def _fetch_missing(
        self, name: bytes, parts: dict[int, memoryview], count: int, end: int
    ) -> None:
        while len(parts) < count and end > 0:
            start = max(0, end - count)
            earlier = list(self._fetch(start, end))
            for raw in earlier:
                if raw and len(raw) >= _HEADER.size and raw.startswith(_MAGIC + name):
                    parts[_HEADER.unpack_from(raw)[2]] = memoryview(raw)[_HEADER.size :]
            end = start if earlier else 0
