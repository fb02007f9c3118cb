"""One of a store's two CSR matrices, cut into pieces of bounded size."""

import sys
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Ints, Longs, helper
from mmrank.runtime.parallel import Mapper, spans
from mmrank.store import kernels
from mmrank.store.manifest import damaged
from mmrank.store.mapped import MappedArray, require_offsets

NO_WEIGHTS = np.empty(0, np.float64)
# A row takes about as long to sweep as this many edges.
ROW_COST = 8


class Piece(NamedTuple):
    """A range of edges and the rows that they touch. A long row runs on from one piece into the next."""

    first_row: int
    stop_row: int
    first_edge: int
    stop_edge: int


class Rows(NamedTuple):
    """A piece's arrays. The offsets count from the start of the whole matrix."""

    first_row: int
    first_edge: int
    offsets: Longs
    columns: Ints
    weights: Floats

    def own_offsets(self) -> Longs:
        """The offsets within the piece."""
        return (self.offsets - self.first_edge).clip(0, len(self.columns))


@helper
def edges_in(rows: Rows, row: int) -> tuple[int, int]:
    """The range of `columns` that belongs to a row, which counts from the piece's first."""
    start, stop = rows.offsets[row] - rows.first_edge, rows.offsets[row + 1] - rows.first_edge
    return max(start, 0), min(stop, len(rows.columns))


class Matrix(NamedTuple):
    offsets: MappedArray
    columns: MappedArray
    weights: MappedArray | None
    greatest_weight: float = sys.float_info.max
    # In a scratch store, the tiles may have replaced the columns and the weights.
    is_hollow: bool = False

    @property
    def nodes(self) -> int:
        return len(self.offsets) - 1

    @property
    def cost(self) -> int:
        return len(self.columns) + ROW_COST * self.nodes

    def _check_columns(self, columns: Ints) -> None:
        if kernels.any_outside(columns, self.nodes):
            raise damaged(self.columns.file.path, "a node index is out of range")

    def row_at(self, cost: int, least: int = 0, most: int | None = None) -> int:
        """The last row, from `least` to `most`, that starts at or before this much of a sweep's cost."""

        def cost_before(row: int) -> int:
            return int(self.offsets.file[row] + ROW_COST * row)

        most = self.nodes if most is None else most
        if cost_before(most) <= cost:
            return most
        return max(least, bisect_right(range(most), cost, least, key=cost_before) - 1)

    def pieces(self, size: int, first_row: int = 0, stop_row: int | None = None) -> Iterator[Piece]:
        """Cut these rows so that no piece costs much more than `size`."""
        offsets = self.offsets.file
        stop_row = self.nodes if stop_row is None else stop_row
        row, edge = first_row, offsets[first_row]
        require_offsets(self.offsets, offsets[0] == 0 and offsets[self.nodes] == len(self.columns))
        while row < stop_row:
            stop = self.row_at(edge + ROW_COST * row + size, row + 1, stop_row)
            end = offsets[stop]
            require_offsets(self.offsets, 0 <= edge <= end <= len(self.columns))
            if end - edge > size:
                require_offsets(self.offsets, stop == row + 1)
                yield Piece(row, stop, edge, edge + size)
                edge += size
            else:
                yield Piece(row, stop, edge, end)
                row, edge = stop, end

    def whole_rows(self, size: int) -> list[Piece]:
        """Like `pieces`, but a long row is not cut."""
        offsets, borders = self.offsets.file, sorted({0, *(piece.stop_row for piece in self.pieces(size))})
        return [Piece(first, stop, offsets[first], offsets[stop]) for first, stop in pairwise(borders)]

    @contextmanager
    def rows(self, piece: Piece, check: bool = True) -> Iterator[Rows]:
        """Map a piece. Kernels trust their indices, so a piece must be checked at least once before they see it."""
        assert not self.is_hollow
        first_row, stop_row, first_edge, stop_edge = piece
        weights = NO_WEIGHTS if self.weights is None else self.weights.whole[first_edge:stop_edge]
        offsets, columns = self.offsets.whole[first_row : stop_row + 1], self.columns.whole[first_edge:stop_edge]
        try:
            if check:
                require_offsets(self.offsets, not kernels.any_descent(offsets, len(self.columns)))
                self._check_columns(columns)
                if self.weights is not None and kernels.any_bad_weight(weights, self.greatest_weight):
                    raise damaged(self.weights.file.path, "a weight is out of range")
            yield Rows(first_row, first_edge, offsets, columns, weights)
        finally:
            self.release(piece)

    def release(self, piece: Piece) -> None:
        self.offsets.release(piece.first_row, piece.stop_row + 1)
        self.columns.release(piece.first_edge, piece.stop_edge)
        if self.weights is not None:
            self.weights.release(piece.first_edge, piece.stop_edge)

    def edges(self, size: int, first_row: int = 0, stop_row: int | None = None) -> Iterator[tuple[Longs, Rows]]:
        """For each piece, the row of each of its edges, and its arrays."""
        for piece in self.pieces(size, first_row, stop_row):
            with self.rows(piece) as rows:
                yield np.repeat(np.arange(piece.first_row, piece.stop_row), np.diff(rows.own_offsets())), rows

    @contextmanager
    def checked_offsets(self, first_row: int, stop_row: int) -> Iterator[Longs]:
        with self.offsets.window(first_row, stop_row + 1) as offsets:
            require_offsets(self.offsets, not kernels.any_descent(offsets, len(self.columns)))
            yield offsets

    def check(self, size: int) -> None:
        for piece in self.pieces(size):
            with self.rows(piece):
                pass

    def row(self, node: int) -> Ints:
        """A copy of one row's columns, for which nothing is mapped."""
        assert not self.is_hollow
        start, stop = self.offsets.file.read(node, node + 2).tolist()
        require_offsets(self.offsets, 0 <= start <= stop <= len(self.columns))
        columns = self.columns.file.read(start, stop)
        self._check_columns(columns)
        return columns

    def degrees_of(self, rows: Longs, size: int) -> Longs:
        """The lengths of some ascending rows."""
        degrees: Longs = self.offsets.take_ascending(rows + 1, size) - self.offsets.take_ascending(rows, size)
        require_offsets(self.offsets, degrees.min(initial=0) >= 0)
        return degrees

    def longest_row(self, size: int, map: Mapper) -> int:
        def longest_in(span: tuple[int, int]) -> int:
            with self.offsets.window(span[0], span[1] + 1) as offsets:
                return int(np.diff(offsets).max())

        return int(max(map(longest_in, spans(self.nodes, size))))

    def all_degrees(self, into: Floats | Longs, size: int) -> None:
        for piece in self.pieces(size):
            with self.checked_offsets(piece.first_row, piece.stop_row) as offsets:
                np.subtract(offsets[1:], offsets[:-1], out=into[piece.first_row : piece.stop_row])
