"""Makes an undirected graph of edges that are in order, by merging them with their transpose. No row needs sorting."""

from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from mmrank.arrays.strings import offsets_of
from mmrank.assemble.keys import COLUMN
from mmrank.assemble.sorter import SortedRun
from mmrank.assemble.weights import add_fixed, unit_for
from mmrank.native import Floats, Ints, Longs, helper, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, buffer_ring, in_order
from mmrank.store.matrix import NO_WEIGHTS, Matrix

_NO_KEY = 2**63 - 1


class _Segment(NamedTuple):
    """Consecutive edges in CSR form: those of `columns` from the first of the `offsets` up to the last."""

    first_row: int
    offsets: Longs
    columns: Ints
    weights: Floats

    @property
    def edges(self) -> int:
        return int(self.offsets[-1] - self.offsets[0])

    def last_key_among(self, most: int) -> int:
        """The key of the last of the first `most` edges."""
        if not self.edges:
            return _NO_KEY
        stop = self.offsets[0] + min(self.edges, most)
        row = self.first_row + int(np.searchsorted(self.offsets, stop)) - 1
        return row << 32 | int(self.columns[stop - 1])

    def copied(self, name: str, buffers: Buffers) -> "_Segment":
        """A copy that stays valid when its stream moves on."""
        span = slice(self.offsets[0], self.offsets[-1])
        columns = buffers.get(f"{name} columns", self.edges, np.int32)
        weights = buffers.get(f"{name} weights", len(self.weights[span]), np.float64)
        columns[:], weights[:] = self.columns[span], self.weights[span]
        return _Segment(self.first_row, self.offsets - span.start, columns, weights)

    def cut_after(self, key: int) -> tuple["_Segment", "_Segment"]:
        row = (key >> 32) - self.first_row
        if row < 0 or row + 1 >= len(self.offsets):
            nothing = self._replace(first_row=key >> 32, offsets=self.offsets[:1])
            return (nothing, self) if row < 0 else (self, nothing)
        start, stop = self.offsets[row : row + 2]
        edge = start + np.searchsorted(self.columns[start:stop], np.int32(key & COLUMN), "right")
        head, tail = np.append(self.offsets[: row + 1], edge), np.append(edge, self.offsets[row + 1 :])
        return self._replace(offsets=head), self._replace(first_row=key >> 32, offsets=tail)


_NOTHING = _Segment(0, np.zeros(1, np.int64), np.empty(0, np.int32), NO_WEIGHTS)
# The edges of the matrix and of its transpose in one range of keys, and the last row of that range.
_Task = tuple[_Segment, _Segment, int]


@helper
def _row(offsets: Longs, row: int) -> tuple[int, int]:
    """The range of a row's edges, which is empty if the row lies outside the offsets."""
    last = len(offsets) - 1
    return offsets[min(max(row, 0), last)], offsets[min(max(row + 1, 0), last)]


@helper
def _sum_of_two(one: float, other: float, pair: Floats, limbs: Longs) -> float:
    """Add two weights, with the very bits that the sorter gives a repeated edge."""
    pair[0], pair[1] = one, other
    limbs[0] = limbs[1] = limbs[2] = 0
    return add_fixed(pair, 0, 2, unit_for(max(one, other)), limbs)


@kernel
def _merge(
    one: _Segment,
    other: _Segment,
    first_row: int,
    lengths: Ints,
    columns: Ints,
    weights: Floats,
    pair: Floats,
    limbs: Longs,
) -> int:
    """Merge two segments row by row, and return the number of self-loops. Each is in both, but counts once."""
    first_a, offsets_a, columns_a, weights_a = one
    first_b, offsets_b, columns_b, weights_b = other
    kept = loops = 0
    for row in range(first_row, first_row + len(lengths)):
        (a, stop_a), (b, stop_b), row_start = _row(offsets_a, row - first_a), _row(offsets_b, row - first_b), kept
        while a < stop_a and b < stop_b:
            from_a, from_b = columns_a[a], columns_b[b]
            columns[kept], is_loop = min(from_a, from_b), (from_a == row) & (from_b == row)
            if len(weights) and from_a == from_b and not is_loop:
                weights[kept] = _sum_of_two(weights_a[a], weights_b[b], pair, limbs)
            elif len(weights):
                weights[kept] = weights_a[a] if from_a < from_b else weights_b[b]
            a, b, kept, loops = a + (from_a <= from_b), b + (from_b <= from_a), kept + 1, loops + is_loop
        for rest in range(stop_a - a):
            columns[kept + rest] = columns_a[a + rest]
        for rest in range(stop_b - b):
            columns[kept + rest] = columns_b[b + rest]
        for rest in range(stop_a - a + stop_b - b if len(weights) else 0):
            weights[kept + rest] = weights_a[a + rest] if a < stop_a else weights_b[b + rest]
        kept += stop_a - a + stop_b - b
        lengths[row - first_row] = kept - row_start
    return loops


def _merged(weighted: bool, task: _Task, buffers: Buffers) -> SortedRun:
    one, other, last_row = task
    first_row = min(segment.first_row for segment in (one, other) if segment.edges)
    total = one.edges + other.edges
    lengths = buffers.get("lengths", last_row + 1 - first_row, np.int32)
    columns = buffers.get("columns", total, np.int32)
    weights = buffers.get("weights", total * weighted, np.float64)
    loops = _merge(one, other, first_row, lengths, columns, weights, np.empty(2), np.empty(3, np.int64))
    kept = int(lengths.sum())
    return SortedRun(first_row, lengths, columns[:kept], weights[:kept], loops, total - kept - loops)


def _segments_of(matrix: Matrix, size: int) -> Iterator[_Segment]:
    for piece in matrix.pieces(size):
        with matrix.rows(piece, check=False) as rows:
            yield _Segment(piece.first_row, rows.own_offsets(), rows.columns, rows.weights)


def _tasks(matrix: Matrix, transposed: Iterable[SortedRun], size: int, ring: Iterator[Buffers]) -> Iterator[_Task]:
    """Cut both matrices at the same keys, so that a task has at most `size` edges of each."""
    backward = (_Segment(run.first_row, offsets_of(run.lengths), run.columns, run.weights) for run in transposed)
    streams = [(one for one in stream if one.edges) for stream in (_segments_of(matrix, size), backward)]
    waiting = [_NOTHING, _NOTHING]
    for buffers in ring:
        waiting = [one if one.edges else next(stream, _NOTHING) for one, stream in zip(waiting, streams, strict=True)]
        # Every edge up to this one is in view.
        last_key = min(one.last_key_among(size) for one in waiting)
        if last_key == _NO_KEY:
            return
        (forward_head, forward_tail), (backward_head, backward_tail) = (one.cut_after(last_key) for one in waiting)
        yield forward_head.copied("forward", buffers), backward_head.copied("backward", buffers), last_key >> 32
        waiting = [forward_tail, backward_tail]


def with_its_transpose(matrix: Matrix, transposed: Iterable[SortedRun], budget: Budget) -> Iterator[SortedRun]:
    """The edges of a matrix merged with those of its transpose. Each run is valid until the next."""
    workers, size = budget.mirroring()
    tasks = _tasks(matrix, transposed, size, buffer_ring(workers))
    return in_order(partial(_merged, matrix.weights is not None), tasks, workers)
