"""The dictionary of attributes that NetworkX writes after each edge, as in `1 2 {'weight': 0.5}`."""

import re
from collections.abc import Sequence

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.native import Bytes, Longs, helper, kernel
from mmrank.read.text.fields import BLANKS, ends_line, skip_blanks
from mmrank.read.text.splitting import Row

_BEGINNING = re.compile(r"\{('|\}$)")
_KEY = re.compile(r"(?:^\{|, ?|^)'([^'\\]+)':")
_APOSTROPHE, _QUOTE, _BACKSLASH, _COMMA, _COLON = b"'\"\\,:"
_OPEN_ROUND, _OPEN_SQUARE, _OPEN_CURLY, _CLOSE_ROUND, _CLOSE_SQUARE, _CLOSE_CURLY = b"([{)]}"


def keys_in(rows: Sequence[Row]) -> list[str]:
    """List the keys, if every row has a dictionary. `weight` comes first, since NetworkX gives every edge one."""
    if not rows or not all(len(row.fields) > 2 and _BEGINNING.match(row.fields[2]) for row in rows):
        return []
    found = (key for row in rows for field in row.fields[2:] for key in _KEY.findall(field))
    return list(dict.fromkeys(["weight", *found]))


@helper
def _end_of_item(data: Bytes, at: int) -> int:
    """The comma, colon or bracket that ends the key or value at `at`, or else the end of the line."""
    depth = quote = 0
    while not ends_line(data[at]):
        byte = data[at]
        if quote:
            quote = 0 if byte == quote else quote
            at += byte == _BACKSLASH and not ends_line(data[at + 1])
        elif (byte == _APOSTROPHE) | (byte == _QUOTE):
            quote = byte
        elif (byte == _OPEN_ROUND) | (byte == _OPEN_SQUARE) | (byte == _OPEN_CURLY):
            depth += 1
        elif (byte == _CLOSE_ROUND) | (byte == _CLOSE_SQUARE) | (byte == _CLOSE_CURLY):
            if not depth:
                break
            depth -= 1
        elif not depth and (byte == _COMMA) | (byte == _COLON):
            break
        at += 1
    return at


@helper
def _equals(data: Bytes, start: int, stop: int, key: Bytes) -> bool:
    is_same = stop - start == len(key)
    for i in range(len(key) if is_same else 0):
        is_same &= data[start + i] == key[i]
    return is_same


@helper
def _unwrapped(data: Bytes, start: int, stop: int) -> tuple[int, int]:
    """The bounds of a value without its quotes, and without NumPy's name for its type, as in `np.float64(0.5)`."""
    if stop > start and data[stop - 1] == _CLOSE_ROUND and data[start] != _OPEN_ROUND:
        while start < stop - 1 and data[start - 1] != _OPEN_ROUND:
            start += 1
        stop -= 1
    is_quoted = stop - start > 1 and (data[start] == _APOSTROPHE) | (data[start] == _QUOTE)
    return (start + 1, stop - 1) if is_quoted else (start, stop)


@kernel
def _find_values(data: Bytes, fields: Longs, key: Bytes, starts: Longs, stops: Longs, whole: Bytes) -> None:
    """`fields` has the start of each dictionary. A value that is not there keeps its start and stop."""
    for row in range(len(fields)):
        at = fields[row]
        whole[row] = 0
        if at and data[at] == _OPEN_CURLY:
            is_wanted = False
            while data[at] != _CLOSE_CURLY and not ends_line(data[at]):
                start = skip_blanks(data, at + 1, BLANKS)
                at = _end_of_item(data, start)
                if is_wanted:
                    starts[row], stops[row] = _unwrapped(data, start, at)
                is_wanted = data[at] == _COLON and _equals(data, start, at, key)
            whole[row] = data[at] == _CLOSE_CURLY


def values_of(key: str, fields: Strings, is_the_weight: bool) -> tuple[Strings, Bytes]:
    """Returns the value of `key` in each dictionary, and whether each dictionary is closed."""
    # As in NetworkX, an edge with no weight weighs 1. Each value starts as this default, which is put after the text.
    default = np.frombuffer(b"1" if is_the_weight and key == "weight" else b"", np.uint8)
    data, whole = np.concatenate([fields.data, default]), np.empty(len(fields), np.uint8)
    starts, stops = np.full(len(fields), len(fields.data)), np.full(len(fields), len(data))
    written_key = np.frombuffer(repr(key).encode(), np.uint8)
    _find_values(data, np.ascontiguousarray(fields.starts), written_key, starts, stops, whole)
    return Strings(data, starts, stops), whole
