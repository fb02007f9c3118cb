"""Each node's sum of weights, and each edge's share of that, for any weights that a float64 can hold."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Longs, kernel
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.parallel import Buffers, zeros
from mmrank.store.manifest import extreme_weights
from mmrank.store.matrix import NO_WEIGHTS, Matrix, Piece, Rows, edges_in


@kernel
def _add_rows(rows: Rows, divisors: Floats, totals: Floats) -> None:
    """Add each row's weights to its total, with Kahan's compensation; divided first, if there are divisors."""
    for row in range(len(totals)):
        total, lost = totals[row], 0.0
        start, stop = edges_in(rows, row)
        for i in range(start, stop):
            term = (rows.weights[i] / divisors[row] if len(divisors) else rows.weights[i]) - lost
            lost = (total + term) - total - term
            total += term
        totals[row] = total


@kernel
def _divide_rows(rows: Rows, divisors: Floats, totals: Floats, out: Floats) -> None:
    for row in range(len(totals)):
        divisor = divisors[row] if len(divisors) else 1.0
        start, stop = edges_in(rows, row)
        for i in range(start, stop):
            out[i] = min(rows.weights[i] / divisor / totals[row], 1.0) if totals[row] else 0.0


def weight_unit(greatest: float) -> float:
    """A power of two that brings the greatest weight near 1, so that products of sums stay in range."""
    return math.ldexp(1, min(-math.frexp(greatest)[1], 1000))


class OutWeights(NamedTuple):
    """Each row's sum. Weights too extreme to add are first divided by their row's greatest, kept in `divisors`."""

    totals: Floats
    divisors: Floats
    greatest: float

    @classmethod
    def of(cls, out_links: Matrix, least: float, greatest: float, size: int) -> "OutWeights":
        totals, divisors = zeros(out_links.nodes, np.float64), NO_WEIGHTS
        if extreme_weights(least, greatest):
            divisors = np.full(out_links.nodes, np.finfo(np.float64).smallest_subnormal)
            for owners, rows in out_links.edges(size):
                np.maximum.at(divisors, owners, rows.weights)
        for piece in out_links.pieces(size):
            with out_links.rows(piece) as rows:
                span = slice(piece.first_row, piece.stop_row)
                _add_rows(rows, divisors[span], totals[span])
        return cls(totals, divisors, greatest)

    def shares(self, piece: Piece, rows: Rows, buffers: Buffers) -> Floats:
        shares, span = buffers.get("shares", len(rows.weights), np.float64), slice(piece.first_row, piece.stop_row)
        _divide_rows(rows, self.divisors[span], self.totals[span], shares)
        return shares

    def relative(self, nodes: Longs) -> Floats:
        """These nodes' sums, in the `weight_unit`."""
        divisors = self.divisors[nodes] if len(self.divisors) else 1.0
        return divisors * weight_unit(self.greatest) * self.totals[nodes]

    def write(self, create: Callable[[str, str], ArrayFile], in_links: Matrix | None, size: int) -> None:
        """Write each node's out-weight, which uses up the totals. Extreme weights are first turned into shares."""
        totals, divisors = self.totals, self.divisors
        if len(divisors):
            shares = create("Tshare", "<f8")
            for _, rows in in_links.edges(size) if in_links else ():
                shares.append(rows.weights / divisors[rows.columns] / np.maximum(totals[rows.columns], 1))
            np.sign(totals, out=totals)
        create("outweight", "<f8").append(totals)
