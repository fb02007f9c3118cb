"""A stable radix sort of non-negative keys. Unlike `numpy.sort`, it carries a payload, and kernels can call it."""

import numpy as np

from mmrank.arrays.bits import LOW_HALF
from mmrank.native import Ints, Longs, helper, kernel
from mmrank.native.primitives import leading_zeros, trailing_zeros
from mmrank.runtime.parallel import Buffers

NO_PAYLOAD = np.empty(0, np.int64)
# The counts of a digit this wide fit the nearest cache. In a short range, clearing them would cost more than it saves.
DIGIT_BITS, _SHORT_DIGIT_BITS, _SHORT_RANGE = 12, 8, 8192
# Fewer keys than this are sorted by insertion, which has no counts to clear.
_FEW_KEYS = 48


@helper
def _insertion_sort(keys: Longs, payload: Longs, start: int, stop: int) -> None:
    for i in range(start + 1, stop):
        key, carried, at = keys[i], payload[i] if len(payload) else 0, i
        while at > start and keys[at - 1] > key:
            keys[at] = keys[at - 1]
            if len(payload):
                payload[at] = payload[at - 1]
            at -= 1
        keys[at] = key
        if len(payload):
            payload[at] = carried


@helper
def _squeezed(key: int, low_bits: int) -> int:
    """The key with only so many bits of its low half. Between an edge's two indices, that often saves a digit."""
    low = (1 << low_bits) - 1
    return key >> 32 - low_bits & ~low | key & low


@helper
def sort_range(
    keys: Longs, payload: Longs, spare: Longs, spare_payload: Longs, counts: Ints, start: int, stop: int
) -> int:
    """Sort by the bits in which the keys differ. Returns 1 if the result is in the spare arrays, and 0 if in place."""
    if stop - start < _FEW_KEYS:
        _insertion_sort(keys, payload, start, stop)
        return 0
    varying = descents = 0
    first = keys[start]
    for i in range(start + 1, stop):
        varying |= keys[i] ^ first
        descents |= keys[i] - keys[i - 1]
    if descents >= 0:  # sorted already
        return 0
    digit = (1 << (DIGIT_BITS if stop - start > _SHORT_RANGE else _SHORT_DIGIT_BITS)) - 1
    low_bits = 64 - leading_zeros(varying & LOW_HALF)
    varying, swapped = _squeezed(varying, low_bits), 0
    while varying:
        shift = trailing_zeros(varying)
        varying = (varying >> shift & ~digit) << shift
        for value in range(digit + 1):
            counts[value] = 0
        for i in range(start, stop):
            counts[_squeezed(keys[i], low_bits) >> shift & digit] += 1
        at = start
        for value in range(digit + 1):
            counts[value], at = at, at + counts[value]
        for i in range(start, stop):
            key = keys[i]
            value = _squeezed(key, low_bits) >> shift & digit
            at = counts[value]
            counts[value] = at + 1
            spare[at] = key
            if len(payload):
                spare_payload[at] = payload[i]
        keys, spare, payload, spare_payload, swapped = spare, keys, spare_payload, payload, 1 - swapped
    return swapped


@kernel
def _sort(keys: Longs, payload: Longs, spare: Longs, spare_payload: Longs, counts: Ints) -> int:
    return sort_range(keys, payload, spare, spare_payload, counts, 0, len(keys))


def sort(keys: Longs, payload: Longs, buffers: Buffers) -> tuple[Longs, Longs]:
    """Sorted keys and their payload, in the given arrays or in `buffers`."""
    spare, spare_payload = buffers.get("spare", len(keys), np.int64), buffers.get("spare2", len(payload), np.int64)
    swapped = _sort(keys, payload, spare, spare_payload, np.empty(1 << DIGIT_BITS, np.int32))
    return (spare, spare_payload) if swapped else (keys, payload)
