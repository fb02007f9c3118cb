"""The seam between solvers and machines: run one step over all blocks of a matrix's rows.

Block borders, and the order of every sum, follow from the graph alone. So threads or a cluster may run the blocks in
any order and at once, and the result has the same bits.
"""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import partial
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from mmrank.native import Floats, Longs
from mmrank.runtime.budget import Budget, Sizes
from mmrank.runtime.parallel import share_out, thread_pool, zeros
from mmrank.store.matrix import Matrix, Piece, Rows
from mmrank.store.reader import Store
from mmrank.sweep import kernels

Side = Literal["in_links", "out_links", "walk"]
Block = tuple[int, int]
Mapper = Callable[[Callable[[Any], Any], Iterable[Any]], Iterable[Any]]


class Seeds(NamedTuple):
    """Ascending node indices, and an amount for each."""

    nodes: Longs
    shares: Floats

    def within(self, first: int, stop: int) -> "Seeds":
        if not len(self.nodes):
            return self
        span = slice(*np.searchsorted(self.nodes, (first, stop)))
        return Seeds(self.nodes[span], self.shares[span])


NO_SEEDS = Seeds(np.empty(0, np.int64), np.empty(0))


@dataclass(frozen=True)
class Multiply:
    """The product of the matrix, with its weights times `unit`, and the vector."""

    side: Side
    unit: float = 1.0

    def within(self, block: Block) -> "Multiply":
        return self

    def apply(
        self, graph: "SweptGraph", first: int, piece: Piece, rows: Rows, vector: Floats, out: Floats, sums: Floats
    ) -> None:
        own = out[piece.first_row - first : piece.stop_row - first]
        kernels.multiply(rows.offsets, piece.first_edge, rows.columns, rows.weights, self.unit, vector, own, sums)


@dataclass(frozen=True)
class Relax:
    """A Gauss-Seidel step of PageRank. Every node gets `inflow`, and each seed its share of `seed_inflow` too."""

    damping: float
    inflow: float
    seed_inflow: float
    own_share: float
    seeds: Seeds
    side: Side = "walk"

    def within(self, block: Block) -> "Relax":
        return replace(self, seeds=self.seeds.within(*block))

    def apply(
        self, graph: "SweptGraph", first: int, piece: Piece, rows: Rows, vector: Floats, out: Floats, sums: Floats
    ) -> None:
        seeds, has_loops = self.seeds.within(piece.first_row, piece.stop_row), graph.store.manifest.self_loops > 0
        links = (rows.offsets, piece.first_row, piece.first_edge, rows.columns, rows.weights, graph.out_weights())
        terms = (seeds.nodes, seeds.shares * self.seed_inflow, self.damping, self.inflow, self.own_share)
        kernels.relax(*links, vector, out, first, *terms, has_loops, sums)


Step = Multiply | Relax


class SweptGraph:
    """A store as one process sweeps it."""

    def __init__(self, store: Store, sizes: Sizes) -> None:
        self.store = store
        self._sizes = sizes
        self._blocks: dict[Side, list[Block]] = {}
        self._checked: dict[tuple[Side, Block], list[Piece]] = {}
        self._out_weights: Floats | None = None
        self._kept: set[Side] = set()

    def _matrix(self, side: Side) -> Matrix:
        matrix: Matrix = getattr(self.store, side)
        return matrix

    def keep_mapped(self, sides: Iterable[Side], room: int) -> None:
        """Spare these matrices the cost of being mapped anew in every sweep, as far as `room` bytes allow."""
        for side in sides:
            if (room := room - self._matrix(side).size) >= 0:
                self._kept.add(side)

    def close(self) -> None:
        for matrix in map(self._matrix, self._kept):
            matrix.release(Piece(0, matrix.nodes, 0, len(matrix.columns)))

    def out_weights(self) -> Floats:
        if self._out_weights is None:
            found = zeros(self.store.nodes, np.float64)
            self.store.out_weights(found, self._sizes.piece)
            self._out_weights = found
        return self._out_weights

    def blocks(self, side: Side) -> list[Block]:
        """Ranges of rows of about equal cost. More would keep more threads busy, but slow Gauss-Seidel down."""
        if side not in self._blocks:
            matrix = self._matrix(side)
            units = matrix.cost // self._sizes.least_block
            count = max(1, min(units, 2), min(1 << units.bit_length() >> 3, 16), min(units // 32, 1024))
            borders = {0, matrix.nodes, *(matrix.row_at(matrix.cost * at // count) for at in range(count))}
            self._blocks[side] = list(pairwise(sorted(borders)))
        return self._blocks[side]

    def run(self, step: Step, block: Block, vector: Floats, out: Floats) -> float:
        """Fill `out` with the block's rows, and return the step's total over them."""
        matrix, sums = self._matrix(step.side), np.zeros(3)
        checked = self._checked.get((step.side, block))
        pieces = checked or list(matrix.pieces(self._sizes.piece, *block))
        for piece in pieces:
            with matrix.rows(piece, check=not checked, keep=step.side in self._kept) as rows:
                step.apply(self, block[0], piece, rows, vector, out, sums)
        self._checked[step.side, block] = pieces
        return float(sums[kernels.TOTAL])


@dataclass
class Sweeper:
    """Runs sweeps, and work on vectors, on this machine's threads."""

    graph: SweptGraph
    budget: Budget
    map: Mapper

    def totals(self, step: Step, vector: Floats, out: Floats) -> Iterable[float]:
        def run(block: Block) -> float:
            return self.graph.run(step, block, vector, out[block[0] : block[1]])

        return self.map(run, self.graph.blocks(step.side))

    def sweep(self, step: Step, vector: Floats, out: Floats) -> float:
        return sum(self.totals(step, vector, out))

    def new_vector(self) -> Floats:
        return zeros(self.graph.store.nodes, np.float64)


@contextmanager
def local_sweeper(store: Store, budget: Budget) -> Iterator[Sweeper]:
    graph = SweptGraph(store, budget.sizes)
    workers = min(budget.sweep_workers(store.weighted), len(graph.blocks("in_links")))
    with closing(graph), thread_pool(workers) as pool:
        yield Sweeper(graph, budget, partial(share_out, pool, workers - 1))
