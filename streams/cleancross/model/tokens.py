"""Many short pieces of text to numbers at once, through a cache held in NumPy."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cleancross.model.memo import Memo
from cleancross.model.quote_columns import INVALID
from cleancross.model.quotes import Int64s

MOST_WORDS = 6  # a longer token is not cached
PADDING = bytes(8 * MOST_WORDS)

_MIXERS = np.random.default_rng(0).integers(2**64, size=MOST_WORDS, dtype=np.uint64) | np.uint64(1)
# For each word of a token, and each length of token, the bits that belong to the token.
_MASKS = np.array(
    [
        [2 ** (8 * min(max(length - 8 * word, 0), 8)) - 1 for length in range(len(PADDING) + 1)]
        for word in range(MOST_WORDS)
    ],
    np.uint64,
)


def _words_at(data: bytes, starts: NDArray[Any], count: int) -> NDArray[np.uint64]:
    """A row of so many 8-byte words from each start."""
    # Overlapping windows, so that one look-up fetches a token wherever it starts.
    windows = np.ndarray(len(data) - 8 * count + 1, f"V{8 * count}", data, strides=(1,))
    words: NDArray[np.uint64] = windows[starts].view("<u8").reshape(-1, count)
    return words


def _each_byte(value: int) -> np.uint64:
    return np.uint64(value * 0x0101010101010101)


def nanoseconds_at(data: bytes, starts: NDArray[Any]) -> Int64s:
    """The 19 digits from each start, where the first is a 1; else INVALID. Eight at a time."""
    digits = _words_at(data, starts, 3) ^ _each_byte(ord("0"))
    digits[:, 2] <<= np.uint64(40)  # its three digits, behind five zeros
    odd = (digits | (digits + _each_byte(6))) & _each_byte(0xF0)
    valid = ((odd[:, 0] | odd[:, 1] | odd[:, 2]) == 0) & (digits[:, 0] & np.uint64(0xFF) == 1)
    for bits, mask in ((8, 0x00FF00FF00FF00FF), (16, 0x0000FFFF0000FFFF), (32, 0xFFFFFFFF)):
        digits *= np.uint64((10 ** (bits // 8) << bits) + 1)
        digits >>= np.uint64(bits)
        digits &= np.uint64(mask)
    parts = digits.view(np.int64)
    return np.where(valid, parts[:, 0] * 10**11 + parts[:, 1] * 1_000 + parts[:, 2], INVALID)


class TokenCache:
    """A hit is checked byte for byte, so `parse` alone decides what a token means."""

    def __init__(self, parse: Callable[[bytes], int], bits: int = 18) -> None:
        self._parsed = Memo(parse)
        self._bits = bits
        self._slots = np.zeros((0, 0), np.uint64)  # each: value, length + 1, the token's words

    def values(self, data: bytes, starts: NDArray[Any], ends: NDArray[Any]) -> Int64s:
        """Of each `data[start:end]`. `data` ends in PADDING."""
        lengths = ends - starts
        if not len(lengths):
            return np.empty(0, np.int64)
        shortest, longest = int(lengths.min()), int(lengths.max())
        if longest > len(PADDING) or shortest < 0:
            cached = (lengths <= len(PADDING)) & (lengths >= 0)
            values = np.full(len(starts), INVALID, np.int64)
            values[cached] = self.values(data, starts[cached], ends[cached])
            values[~cached] = self._parse(data, starts[~cached], ends[~cached])
            return values
        count = max(1, -(-longest // 8))
        if self._slots.shape[1] < count + 2:
            self._slots = np.zeros((2**self._bits, count + 2), np.uint64)
        words = _words_at(data, starts, count)
        mixed = np.zeros(len(starts), np.uint64)
        for index in range(count):
            word = words[:, index]
            if shortest < 8 * (index + 1):
                word &= _MASKS[index].take(lengths)
            mixed += (word ^ (word >> np.uint64(29))) * _MIXERS[index]
        places = (mixed >> np.uint64(64 - self._bits)).view(np.int64)
        sizes = (lengths + 1).astype(np.uint64)
        values, rows = self._found(places, sizes, words)
        if len(rows):
            # Two tokens with one slot would evict each other for ever, so each has a second.
            places[rows] ^= self._slots[places[rows], 1] != 0
            values[rows], missed = self._found(places[rows], sizes[rows], words[rows])
            rows = rows[missed]
        if len(rows):
            values[rows] = self._parse(data, starts[rows], ends[rows])
            entries = np.zeros((len(rows), self._slots.shape[1]), np.uint64)
            entries[:, 0], entries[:, 1] = values[rows], sizes[rows]
            entries[:, 2 : count + 2] = words[rows]
            self._slots[places[rows]] = entries
        return values

    def _found(self, places: Int64s, sizes: Any, words: Any) -> tuple[Int64s, Int64s]:
        """The values in those slots, and the rows whose slot holds another token."""
        found = self._slots.take(places, axis=0)
        missed = found[:, 1] != sizes
        for index in range(words.shape[1]):
            missed |= found[:, index + 2] != words[:, index]
        return found[:, 0].astype(np.int64), np.flatnonzero(missed)

    def _parse(self, data: bytes, starts: NDArray[Any], ends: NDArray[Any]) -> Int64s:
        tokens = [
            data[start:end] for start, end in zip(starts.tolist(), ends.tolist(), strict=True)
        ]
        return np.fromiter(map(self._parsed.__getitem__, tokens), np.int64, len(tokens))
