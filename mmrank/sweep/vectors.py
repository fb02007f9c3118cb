"""Work on whole vectors, fused into few passes and spread over threads in slices of a fixed size."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, kernel, summing_helper
from mmrank.options.ranking import Norm, Scale
from mmrank.runtime.parallel import spans
from mmrank.sweep.sweeper import Slicer

NOWHERE = np.empty(0)
# So many elements of each of a few vectors stay in the first-level cache.
_CHUNK = 1024


class Sums(NamedTuple):
    total: float
    absolute: float
    squares: float


def sliced(slicer: Slicer, length: int, count: int, work: Callable[[slice, Floats], object]) -> Floats:
    """Run `work` on each slice, with `count` sums to fill in. Returns those added up over the slices."""

    def run(span: tuple[int, int]) -> Floats:
        sums = np.zeros(count)
        work(slice(*span), sums)
        return sums

    if not count:
        slicer.each(run, spans(length, slicer.step))
        return NOWHERE
    parts = np.array(slicer.collect(run, spans(length, slicer.step)))
    return np.array([math.fsum(column) if np.isfinite(column).all() else math.inf for column in parts.T])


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


def blend(slicer: Slicer, a: float, x: Floats, b: float, y: Floats, out: Floats = NOWHERE) -> Sums:
    """The sums of `a * x + b * y`, which is also stored if there is an `out`."""
    found = sliced(slicer, len(x), 3, lambda at, sums: _blend(a, x[at], b, y[at], out[at], np.empty(_CHUNK), sums))
    return Sums(*found.tolist())


def combine(slicer: Slicer, amounts: Sequence[float], terms: Sequence[Floats], out: Floats) -> Sums:
    """As `blend`, for two terms or more. `out` may be the first, and each slice of it stays in the cache."""

    def add_terms(at: slice, sums: Floats) -> None:
        amount, so_far, chunk = amounts[0], terms[0], np.empty(_CHUNK)
        for next_amount, term in zip(amounts[1:], terms[1:], strict=True):
            sums.fill(0)
            _blend(amount, so_far[at], next_amount, term[at], out[at], chunk, sums)
            amount, so_far = 1, out

    return Sums(*sliced(slicer, len(out), 3, add_terms).tolist())


def sums_of(slicer: Slicer, x: Floats) -> Sums:
    return blend(slicer, 1.0, x, 0.0, x)


def clear_negatives(slicer: Slicer, x: Floats) -> None:
    sliced(slicer, len(x), 0, lambda at, _: np.maximum(x[at], 0, out=x[at]))


def _greatest(slicer: Slicer, length: int, values: Callable[[slice], Floats]) -> float:
    return float(np.max(slicer.collect(lambda span: values(slice(*span)).max(), spans(length, slicer.step))))


def _divide(slicer: Slicer, x: Floats, divisor: float) -> None:
    sliced(slicer, len(x), 0, lambda at, _: np.divide(x[at], divisor, out=x[at]))


def distance(slicer: Slicer, x: Floats, y: Floats, norm: Norm) -> float:
    if norm == "max":
        return _greatest(slicer, len(x), lambda at: np.abs(x[at] - y[at]))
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
    """The greatest element of `x - subtracted * scale`, in size, as a share of that of `scale` plus `floor`."""

    def greatest_in(span: tuple[int, int]) -> float:
        return float(_greatest_share(x[slice(*span)], subtracted, scale[slice(*span)], floor))

    return float(max(slicer.collect(greatest_in, spans(len(x), slicer.step))))


def rescale(slicer: Slicer, x: Floats, how: Scale) -> float:
    """Scale a vector with no negative element in place, and return the factor. Zeros stay zeros."""
    if how == "none" or not (greatest := _greatest(slicer, len(x), x.__getitem__)):
        return 1.0
    factor = 1.0
    if not 1e-100 < greatest < 1e100 or how == "max":
        _divide(slicer, x, greatest)
        factor /= greatest
    if how != "max":
        sums = sums_of(slicer, x)
        size = {"sum": sums.total, "mean": sums.total / len(x), "l2": math.sqrt(sums.squares)}[how]
        _divide(slicer, x, size)
        factor /= size
    return factor
