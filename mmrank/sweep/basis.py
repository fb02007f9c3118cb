"""Holds the basis vectors of Arnoldi iteration in one array, and computes with all of them at once."""

from collections.abc import Sequence

import numpy as np

from mmrank.native import Floats, Longs, kernel, summing_helper
from mmrank.sweep.operator import Operator
from mmrank.sweep.sweeper import Vector
from mmrank.sweep.vectors import Sums, add_up

# So many elements of each of thirty vectors stay in the second-level cache between two uses.
_CHUNK = 512
_SUMS = len(Sums._fields)


@summing_helper
def _product(chunk: Floats, rows: Floats, at: int, count: int) -> float:
    total = 0.0
    for i in range(count):
        total += chunk[i] * rows[at + i]
    return total


@kernel
def _subtract_and_project(
    rows: Floats, starts: Longs, amounts: Floats, x: Floats, scale: Floats, floor: float, chunk: Floats, sums: Floats
) -> None:
    for start in range(0, len(x), _CHUNK):
        count = min(_CHUNK, len(x) - start)
        for i in range(count):
            chunk[i] = x[start + i]
        for row in range(len(amounts)):
            at, amount = starts[row] + start, amounts[row]
            for i in range(count):
                chunk[i] -= amount * rows[at + i]
        for i in range(count if len(amounts) else 0):
            x[start + i] = chunk[i]
        total, absolute, _ = add_up(chunk, count)
        for i in range(count):
            weight = 1 / (abs(scale[start + i]) + floor)
            chunk[i] = chunk[i] * weight * weight
        sums[0], sums[1], sums[2] = sums[0] + total, sums[1] + absolute, sums[2] + _product(chunk, x, start, count)
        for row in range(len(starts)):
            sums[_SUMS + row] += _product(chunk, rows, starts[row] + start, count)


@kernel
def _recombine(rows: Floats, starts: Longs, length: int, amounts: Floats, chunks: Floats) -> None:
    results = len(amounts) // len(starts)
    for start in range(0, length, _CHUNK):
        count = min(_CHUNK, length - start)
        for result in range(results):
            to = result * _CHUNK
            for i in range(count):
                chunks[to + i] = 0.0
            for row in range(len(starts)):
                at, amount = starts[row] + start, amounts[result * len(starts) + row]
                for i in range(count):
                    chunks[to + i] += amount * rows[at + i]
        for result in range(results):
            at, to = starts[result] + start, result * _CHUNK
            for i in range(count):
                rows[at + i] = chunks[to + i]


class Basis:
    """Holds `size` vectors, each of which takes no memory until it is used.

    Inner products and sums of squares are weighted: each element is divided by `|scale| + floor`.
    """

    def __init__(self, operator: Operator, size: int, scale: Vector) -> None:
        self.slicer, self._length = operator.slicer, len(scale)
        self._rows = operator.sweeper.new_vector(size * self._length)
        self.vectors: Sequence[Vector] = list(self._rows.reshape(size, self._length))
        self._scale, self.floor = scale, 1.0

    def _starts(self, count: int, at: slice) -> Longs:
        starts: Longs = np.arange(count) * self._length + at.start
        return starts

    def project(self, x: Vector, count: int, subtracted: Floats | None = None) -> tuple[Floats, Sums]:
        """Subtract these multiples of the vectors from x. Return its products with the first `count`, and its sums."""
        amounts = np.empty(0) if subtracted is None else subtracted

        def work(at: slice) -> Floats:
            starts, chunk, sums = self._starts(count, at), np.empty(_CHUNK), np.zeros(_SUMS + count)
            _subtract_and_project(self._rows, starts, amounts, x[at], self._scale[at], self.floor, chunk, sums)
            return sums

        found = self.slicer.add_up(self._length, work)
        return np.array(found[_SUMS:]), Sums(*found[:_SUMS])

    def recombine(self, amounts: Floats) -> None:
        """Vector i becomes the sum over j of `amounts[i, j]` times what vector j was."""
        results, terms = amounts.shape
        flat = np.ascontiguousarray(amounts).ravel()

        def work(at: slice) -> None:
            _recombine(self._rows, self._starts(terms, at), at.stop - at.start, flat, np.empty(results * _CHUNK))

        self.slicer.each(self._length, work)
