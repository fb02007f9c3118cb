"""Moves arrays between NumPy and Arrow by their buffers. PyArrow's own converters import pandas if it is there."""

from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mmrank.arrays.strings import Strings


def to_arrow(values: NDArray[Any] | Strings) -> Any:
    if isinstance(values, Strings):
        data, offsets = values.packed()
        return pa.Array.from_buffers(pa.large_string(), len(values), [None, pa.py_buffer(offsets), pa.py_buffer(data)])
    values = np.ascontiguousarray(values, values.dtype.newbyteorder("="))
    return pa.Array.from_buffers(pa.from_numpy_dtype(values.dtype), len(values), [None, pa.py_buffer(values)])


def text_scalar(text: str) -> Any:
    return to_arrow(Strings.of([text.encode()]))[0]


def _buffer(array: Any, number: int, dtype: Any, count: int = -1, skip: int = 0) -> NDArray[Any]:
    return np.frombuffer(array.buffers()[number] or b"", dtype, count, skip * np.dtype(dtype).itemsize)


def to_numbers(array: Any, dtype: Any) -> NDArray[Any]:
    """The values of an array of that type. Those of nulls are arbitrary."""
    return _buffer(array, 1, dtype, len(array), array.offset)


def to_strings(array: Any) -> Strings:
    """The values of a large_string array."""
    return Strings.from_offsets(_buffer(array, 2, np.uint8), _buffer(array, 1, np.int64, len(array) + 1, array.offset))


def nulls(array: Any) -> NDArray[np.bool_]:
    if array.null_count in (0, len(array)):
        return np.full(len(array), array.null_count > 0)
    valid = _buffer(array, 0, np.uint8)[array.offset // 8 : (array.offset + len(array) + 7) // 8]
    return np.equal(np.unpackbits(valid, bitorder="little")[array.offset % 8 :][: len(array)], 0)
