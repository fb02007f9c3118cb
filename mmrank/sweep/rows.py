"""Sweeps that add up the rows of a CSR matrix in their usual order, so as to match a textbook to the last bit."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmrank.native import Floats, Ints, Longs, kernel
from mmrank.native.primitives import prefetch
from mmrank.sweep.graph import Part, Side, SweptGraph
from mmrank.sweep.sweeper import Reads, Vector

# Terms are added plainly in runs of this many, and the runs with Kahan's compensation.
RUN = 32
# A gathered value is asked for this many edges before it is needed.
_AHEAD = 160
# The running sums that carry an unfinished row into the next piece.
_CARRY, _LOST = range(2)


@kernel
def _multiply(
    offsets: Longs,
    first_edge: int,
    columns: Ints,
    weights: Floats,
    unit: float,
    vector: Floats,
    out: Floats,
    sums: Floats,
) -> None:
    """`out[row]` is the sum over the row's edges of `weight * unit * vector[column]`."""
    total, lost, at = sums[_CARRY], sums[_LOST], 0
    for row in range(len(out)):
        stop = min(offsets[row + 1] - first_edge, len(columns))
        while at < stop:
            run, end = 0.0, min(at + RUN, stop)
            ahead = min(_AHEAD, len(columns) - end)
            if len(weights):
                for edge in range(at, end):
                    prefetch(vector, columns[edge + ahead])
                    run += weights[edge] * unit * vector[columns[edge]]
            else:
                for edge in range(at, end):
                    prefetch(vector, columns[edge + ahead])
                    run += vector[columns[edge]]
            run -= lost
            lost = (total + run) - total - run
            total += run
            at = end
        if offsets[row + 1] - first_edge <= len(columns):
            out[row], total, lost = total, 0.0, 0.0
    sums[_CARRY], sums[_LOST] = total, lost


@dataclass(eq=False, repr=False)
class Multiply:
    """The product of the matrix, with its weights times `unit`, and the vector."""

    side: Side
    unit: float = 1.0
    reads: ClassVar[Reads] = "nodes"

    def parts(self, graph: SweptGraph) -> list[Part]:
        return graph.row_parts(self.side)

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        matrix, sums = graph.matrix(self.side), np.zeros(2)
        checked = graph.checked_pieces.get((self.side, part))
        pieces = checked or list(matrix.pieces(graph.budget.sizes.piece, *part))
        for piece in pieces:
            with matrix.rows(piece, check=not checked) as rows:
                own = out[piece.first_row - part[0] : piece.stop_row - part[0]]
                _multiply(rows.offsets, piece.first_edge, rows.columns, rows.weights, self.unit, vector, own, sums)
        graph.checked_pieces[self.side, part] = pieces
