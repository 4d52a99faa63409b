"""Arrow arrays to and from NumPy.

Arrow's own conversions import pandas, which costs half a second and 60 MB, so the buffers are
read directly.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from cleancross.model.quotes import Int32s, Int64s
from cleancross.model.tokens import PADDING


def array_of(values: NDArray[Any]) -> Any:
    """A NumPy column of numbers as an Arrow array, without a copy."""
    buffer = pa.py_buffer(np.ascontiguousarray(values))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, buffer])


def text_array(texts: Sequence[str]) -> Any:
    data = "".join(texts).encode()
    pieces: Sequence[str | bytes] = texts if data.isascii() else [t.encode() for t in texts]
    offsets = np.zeros(len(texts) + 1, np.int32)
    np.cumsum(np.fromiter(map(len, pieces), np.int32, len(texts)), out=offsets[1:])
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(data)]
    return pa.Array.from_buffers(pa.string(), len(texts), buffers)


def cut_out(text: NDArray[np.uint8], starts: Int64s, ends: Int64s) -> Any:
    """Each `text[start:end]`, from left to right, as binary."""
    offsets = np.empty(2 * len(starts), np.int64)
    offsets[::2], offsets[1::2] = starts, ends
    buffers = [None, pa.py_buffer(offsets), pa.py_buffer(text)]
    with_gaps = pa.Array.from_buffers(pa.large_binary(), len(offsets) - 1, buffers)
    return with_gaps.take(array_of(np.arange(0, len(offsets), 2)))


def bytes_of(array: Any) -> tuple[bytes, Int64s, Int64s]:
    """The padded text of an array, and where each value starts and ends. A null is empty."""
    array = plain(array)
    if not len(array) or not array.buffers()[2]:
        return PADDING, np.zeros(len(array), np.int64), np.zeros(len(array), np.int64)
    _, bounds, text = array.buffers()
    width = np.int32 if array.type == pa.string() else np.int64
    offsets = np.frombuffer(bounds, width, array.offset + len(array) + 1)[array.offset :]
    data = b"".join((memoryview(text)[offsets[0] : offsets[-1]], PADDING))
    offsets = offsets.astype(np.int64) - offsets[0]
    starts, ends = offsets[:-1], offsets[1:]
    return (
        data,
        starts,
        np.where(mask_of(array.is_null()), starts, ends) if array.null_count else ends,
    )


def values_of(array: Any, dtype: type, null: int = 0) -> NDArray[Any]:
    """The numbers of an array whose values are laid out as `dtype`, with `null` for nulls."""
    if not len(array):
        return np.empty(0, dtype)
    values: NDArray[Any] = np.frombuffer(array.buffers()[1], dtype, array.offset + len(array))
    values = values[array.offset :]
    return np.where(mask_of(array.is_null()), dtype(null), values) if array.null_count else values


def mask_of(booleans: Any) -> NDArray[np.bool_]:
    """Null counts as false."""
    return values_of(booleans.cast(pa.uint8()), np.uint8).view(np.bool_)


def is_text(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.string_view())


def looked_up(array: Any, parsed: dict[Any, int], dtype: type) -> NDArray[Any]:
    """Parse each distinct value once."""
    encoded = array if pa.types.is_dictionary(array.type) else array.dictionary_encode()
    distinct = [*encoded.dictionary.to_pylist(), None]
    table: NDArray[Any] = np.fromiter(map(parsed.__getitem__, distinct), dtype, len(distinct))
    return table.take(positions_of(encoded))


def positions_of(encoded: Any) -> Int32s:
    """Each row's place in the dictionary. A null's is just past the end."""
    return values_of(encoded.indices.cast(pa.int32()), np.int32, len(encoded.dictionary))


def plain(array: Any) -> Any:
    if not pa.types.is_dictionary(array.type):
        return array.cast(pa.large_string()) if pa.types.is_string_view(array.type) else array
    return plain(array.dictionary).take(array.indices)


def holds_text(array: Any) -> bool:
    return is_text(array.type.value_type if pa.types.is_dictionary(array.type) else array.type)
