"""Sweeps that add up the rows of a CSR matrix in their usual order, so as to match a textbook to the last bit."""

import numpy as np

from mmrank.native import Floats, kernel
from mmrank.native.primitives import prefetch
from mmrank.store.matrix import Rows
from mmrank.sweep.graph import Part, Side
from mmrank.sweep.sweeper import Sweeper

# Terms are added plainly in runs of this many, and the runs with Kahan's compensation.
RUN = 32
# A gathered value is asked for this many edges before it is needed.
_AHEAD = 160
# The running sums that carry an unfinished row into the next piece.
_CARRY, _LOST = range(2)


@kernel
def _multiply(rows: Rows, unit: float, vector: Floats, out: Floats, sums: Floats) -> None:
    """`out[row]` is the sum over the row's edges of `weight * unit * vector[column]`."""
    _, first_edge, offsets, columns, weights = rows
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


def multiply(sweeper: Sweeper, side: Side, vector: Floats, out: Floats, unit: float = 1) -> None:
    """The product of the matrix, with its weights times `unit`, and the vector."""
    graph = sweeper.graph

    def multiply_rows(part: Part) -> None:
        matrix, sums = graph.matrix(side), np.zeros(2)
        checked = graph.checked_pieces.get((side, part))
        pieces = checked or list(matrix.pieces(graph.budget.sizes.piece, *part))
        for piece in pieces:
            with matrix.rows(piece, check=not checked) as rows:
                _multiply(rows, unit, vector, out[piece.first_row : piece.stop_row], sums)
        graph.checked_pieces[side, part] = pieces

    sweeper.fill_rows(multiply_rows, graph.row_parts(side), out)
