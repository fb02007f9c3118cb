"""Kernels over windows of a store's arrays."""

from typing import Any

from numpy.typing import NDArray

from mmrank.arrays.strings import compare
from mmrank.native import Bytes, Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import prefetch

# About as many reads as a processor can wait for at once.
_AHEAD = 16


@helper
def count_each(values: Ints, start: int, stop: int, mask: int, counts: NDArray[Any], base: int) -> None:
    """Count each masked value at `counts[base + value]`. Reading four first spares a wait to see if they collide."""
    fours = max(stop - start, 0) // 4
    for four in range(fours):
        at = start + 4 * four
        a, b, c, d = values[at], values[at + 1], values[at + 2], values[at + 3]
        counts[base + (a & mask)] += 1
        counts[base + (b & mask)] += 1
        counts[base + (c & mask)] += 1
        counts[base + (d & mask)] += 1
    for at in range(start + 4 * fours, stop):
        counts[base + (values[at] & mask)] += 1


@helper
def advance_two(cursors: NDArray[Any], one: int, other: int) -> tuple[int, int]:
    """Move on the cursors of two bins, which may be the same, and return where each was.

    That is twice as fast as one after the other, where each waits for the cursor that the last has moved.
    """
    at_one, at_other = cursors[one], cursors[other] + (one == other)
    cursors[one], cursors[other] = at_one + 1, at_other + 1
    return at_one, at_other


@kernel
def any_descent(offsets: Longs, limit: int) -> int:
    """Whether the offsets fall anywhere, or leave 0..limit."""
    wrong = (offsets[0] < 0) | (offsets[len(offsets) - 1] > limit)
    for i in range(1, len(offsets)):
        wrong |= offsets[i] < offsets[i - 1]
    return int(wrong)


@kernel
def any_outside(columns: Ints, nodes: int) -> int:
    signs = 0
    for i in range(len(columns)):
        signs |= columns[i] | nodes - 1 - columns[i]
    return int(signs < 0)


@kernel
def any_bad_weight(weights: Floats, greatest: float) -> int:
    wrong = False
    for i in range(len(weights)):
        wrong |= not 0.0 <= weights[i] <= greatest
    return int(wrong)


@kernel
def take_from(window: Longs, first: int, wanted: Longs, found: Longs) -> None:
    """Fill in those of the `wanted` elements that lie in `window`, which starts at element `first`."""
    for i in range(len(wanted)):
        if i + _AHEAD < len(wanted):
            prefetch(window, wanted[i + _AHEAD] - first)
        if 0 <= wanted[i] - first < len(window):
            found[i] = window[wanted[i] - first]


@kernel
def match_sorted(
    names: Bytes, offsets: Longs, first: int, data: Bytes, starts: Longs, stops: Longs, done: int, found: Longs
) -> int:
    """Merge sorted queries, from number `done` on, with a window of sorted names. Returns how many are done.

    A query that is no name gets the complement of the index that it would have.
    """
    at = 0
    while done < len(starts) and at < len(offsets) - 1:
        order = compare(names, offsets[at], offsets[at + 1], data, starts[done], stops[done])
        if order < 0:
            at += 1
        else:
            found[done] = ~(first + at) if order else first + at
            done += 1
    return done
