"""Integer ids and their text, in both directions.

`12.0` is the integer 12 unless some other id is a name, and then it is the text `12.0`. So a parsed id keeps its
spelling: the number of zeros after the point.
"""

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.native import Bytes, Longs, kernel

NOT_AN_INTEGER = 255
_MINUS, _POINT, _ZERO = b"-.0"
_TENTH_OF_LARGEST = 2**63 // 10
_LONGEST = len(str(-(2**63)))


@kernel
def _parse(data: Bytes, starts: Longs, stops: Longs, values: Longs, spellings: Bytes, give_up: bool) -> int:
    for i in range(len(starts)):
        at, stop = starts[i], stops[i]
        negative = 1 if at < stop and data[at] == _MINUS else 0
        at += negative
        first, value = at, 0  # built up below zero, where there is room for -2**63
        while at < stop and 0 <= data[at] - _ZERO <= 9:
            digit = data[at] - _ZERO
            if value <= -_TENTH_OF_LARGEST and (value < -_TENTH_OF_LARGEST or digit > 7 + negative):
                break
            value = value * 10 - digit
            at += 1
        plain = at > first and (data[first] != _ZERO or (at == first + 1 and not negative))
        zeros = 0
        if at + 1 < stop and data[at] == _POINT:
            at += 1
            while at < stop and data[at] == _ZERO:
                at += 1
                zeros += 1
        values[i] = value if negative else -value
        spellings[i] = zeros if plain and at == stop and zeros < NOT_AN_INTEGER else NOT_AN_INTEGER
        if give_up and spellings[i] == NOT_AN_INTEGER:
            return 0
    return 1


@kernel
def _spell(values: Longs, spellings: Bytes, data: Bytes, starts: Longs, stops: Longs) -> None:
    at = len(data)
    for i in range(len(values) - 1, -1, -1):
        stops[i] = at
        if len(spellings) and spellings[i]:
            for _ in range(spellings[i]):
                at -= 1
                data[at] = _ZERO
            at -= 1
            data[at] = _POINT
        rest, last = values[i], at
        while rest or at == last:
            tens = rest // 10 if rest >= 0 else (rest + 9) // 10
            at -= 1
            data[at] = _ZERO + abs(rest - tens * 10)
            rest = tens
        if values[i] < 0:
            at -= 1
            data[at] = _MINUS
        starts[i] = at


def parse_each(texts: Strings) -> tuple[Longs, Bytes]:
    """Values and spellings, with NOT_AN_INTEGER for whatever is no plain decimal int64."""
    values, spellings = np.empty(len(texts), np.int64), np.empty(len(texts), np.uint8)
    _parse(texts.data, texts.starts, texts.stops, values, spellings, False)
    return values, spellings


def parse_all(texts: Strings) -> tuple[Longs, Bytes | None] | None:
    """Returns the values, and their spellings if any has a point. Gives up with None at a text that is no integer."""
    values, spellings = np.empty(len(texts), np.int64), np.empty(len(texts), np.uint8)
    if not _parse(texts.data, texts.starts, texts.stops, values, spellings, True):
        return None
    return values, spellings if spellings.any() else None


def spell(values: Longs, spellings: Bytes | None = None) -> Strings:
    if spellings is None:
        spellings = np.empty(0, np.uint8)
    data = np.empty(len(values) * (_LONGEST + 1) + int(spellings.sum()), np.uint8)
    starts, stops = np.empty((2, len(values)), np.int64)
    _spell(values, spellings, data, starts, stops)
    return Strings(data, starts, stops)
