"""Work on whole vectors, fused into few passes and spread over threads in slices of a fixed size."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, kernel, summing_helper
from mmrank.options.ranking import Norm, Scale
from mmrank.sweep.sweeper import Slicer

# The greatest relative error of one rounding in float64.
UNIT_ROUNDOFF = 2.0**-53
NOWHERE = np.empty(0)
# Between these, the squares of a vector's greatest elements neither overflow nor vanish.
_LEAST_SAFE, _GREATEST_SAFE = 1e-100, 1e100
# So many elements of each of a few vectors stay in the first-level cache.
_CHUNK = 1024


class Sums(NamedTuple):
    """The sums of a vector's elements, of their absolute values and of their squares."""

    total: float
    absolute: float
    squares: float


@summing_helper
def add_up(chunk: Floats, count: int) -> tuple[float, float, float]:
    total = absolute = squares = 0.0
    for i in range(count):
        total += chunk[i]
        absolute += abs(chunk[i])
        squares += chunk[i] * chunk[i]
    return total, absolute, squares


@kernel
def _blend(a: float, x: Floats, b: float, y: Floats, out: Floats, chunk: Floats, sums: Floats) -> None:
    for start in range(0, len(x), _CHUNK):
        count = min(_CHUNK, len(x) - start)
        for i in range(count):
            chunk[i] = a * x[start + i] + b * y[start + i]
        for i in range(count if len(out) else 0):  # apart, since SIMD is off in a loop whose arrays overlap
            out[start + i] = chunk[i]
        total, absolute, squares = add_up(chunk, count)
        sums[0], sums[1], sums[2] = sums[0] + total, sums[1] + absolute, sums[2] + squares


def _blended(a: float, x: Floats, b: float, y: Floats, out: Floats) -> Floats:
    sums = np.zeros(len(Sums._fields))
    _blend(a, x, b, y, out, np.empty(_CHUNK), sums)
    return sums


def blend(slicer: Slicer, a: float, x: Floats, b: float, y: Floats, out: Floats = NOWHERE) -> Sums:
    """Return the sums of `a * x + b * y`, and store that vector too if there is an `out`."""
    return Sums(*slicer.add_up(len(x), lambda at: _blended(a, x[at], b, y[at], out[at])))


def combine(slicer: Slicer, amounts: Sequence[float], terms: Sequence[Floats], out: Floats) -> Sums:
    """As `blend`, for two terms or more. `out` may be the first, and each slice of it stays in the cache."""

    def add_terms(at: slice) -> Floats:
        sums = _blended(amounts[0], terms[0][at], amounts[1], terms[1][at], out[at])
        for amount, term in zip(amounts[2:], terms[2:], strict=True):
            sums = _blended(1, out[at], amount, term[at], out[at])
        return sums

    return Sums(*slicer.add_up(len(out), add_terms))


def sums_of(slicer: Slicer, x: Floats) -> Sums:
    return blend(slicer, 1.0, x, 0.0, x)


def clear_negatives(slicer: Slicer, x: Floats) -> None:
    slicer.each(len(x), lambda at: np.maximum(x[at], 0, out=x[at]))


def _divide(slicer: Slicer, x: Floats, divisor: float) -> None:
    slicer.each(len(x), lambda at: np.divide(x[at], divisor, out=x[at]))


def distance(slicer: Slicer, x: Floats, y: Floats, norm: Norm) -> float:
    if norm == "max":
        return slicer.greatest(len(x), lambda at: np.abs(x[at] - y[at]).max())
    sums = blend(slicer, 1.0, x, -1.0, y)
    return sums.absolute if norm == "l1" else math.sqrt(sums.squares)


@kernel
def _greatest_share(x: Floats, subtracted: float, scale: Floats, floor: float) -> float:
    greatest = 0.0
    for i in range(len(x)):
        part, whole = abs(x[i] - subtracted * scale[i]), abs(scale[i]) + floor
        if part > greatest * whole:
            greatest = part / whole
    return greatest


def greatest_share(slicer: Slicer, x: Floats, scale: Floats, floor: float, subtracted: float = 0) -> float:
    """Return the greatest element of `|x - subtracted * scale| / (|scale| + floor)`."""
    return slicer.greatest(len(x), lambda at: _greatest_share(x[at], subtracted, scale[at], floor))


def rescale(slicer: Slicer, x: Floats, how: Scale) -> float:
    """Scale a vector with no negative element in place, and return the factor. Zeros stay zeros."""
    if how == "none" or not (greatest := slicer.greatest(len(x), lambda at: x[at].max())):
        return 1.0
    factor = 1.0
    if not _LEAST_SAFE < greatest < _GREATEST_SAFE or how == "max":
        _divide(slicer, x, greatest)
        factor /= greatest
    if how != "max":
        sums = sums_of(slicer, x)
        size = {"sum": sums.total, "mean": sums.total / len(x), "l2": math.sqrt(sums.squares)}[how]
        _divide(slicer, x, size)
        factor /= size
    return factor
