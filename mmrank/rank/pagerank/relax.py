"""One Gauss-Seidel sweep in float32: the step that PageRank's search for a correction repeats."""

from dataclasses import dataclass

import numpy as np

from mmrank.native import Floats, Singles
from mmrank.rank.pagerank import kernels
from mmrank.rank.pagerank.walk import Jumps
from mmrank.runtime.parallel import clear
from mmrank.store.tiles.format import Stretch
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Reads, Vector

NOTHING = np.empty(0, np.float32)
_NO_EDGES = Stretch(np.empty(0, np.int64), 0, 0, 0, np.empty(0, np.int32), np.empty(0))


@dataclass(eq=False, repr=False)
class Relax:
    """A float32 step on the non-dangling nodes' contributions, towards scores = residuals + jumps + damping * inflow.

    With `gauss_seidel`, a stripe uses its own results as they come. If the vector `is_zero`, most edges need not be
    read. `residuals` may be empty.
    """

    damping: float
    jumps: Jumps
    residuals: Singles
    gauss_seidel: bool
    solves_loops: bool
    is_zero: bool

    def parts(self, graph: SweptGraph) -> list[Part]:
        return graph.positions().grid.stripes(non_dangling_only=True)

    @property
    def reads(self) -> Reads:
        return "nothing" if self.is_zero else "sources"

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.positions().grid
        sums = graph.buffers.get("sums", len(out), np.float64)
        clear(sums)
        first_own = part[0] // grid.block if self.gauss_seidel else -1
        for stretch in () if self.is_zero else graph.stretches_between((0, len(vector)), part):
            kernels.add_old_contributions(stretch, grid.block_bits, first_own, vector, sums)
        self._finish(graph, part, vector, sums, out)

    def _finish(self, graph: SweptGraph, stripe: Part, vector: Vector, sums: Floats, out: Vector) -> None:
        grid, jumps, at = graph.positions().grid, self.jumps, slice(*stripe)
        occupied = min(len(out), -(-(grid.non_dangling - stripe[0]) // grid.block) * grid.block)
        out[occupied:] = 0
        seeds, amounts = jumps.to_seeds_among(graph.positions(), stripe[0], len(out))
        loops = graph.loops_in(stripe) if self.solves_loops else NOTHING
        terms = kernels.Terms(
            self.damping, jumps.to_all, seeds, amounts, self.residuals[at], graph.divisors()[at], loops, vector[at]
        )
        room = graph.buffers.get("to contribution", grid.block, np.float32), sums, out[:occupied]
        stage = 0
        for stretch in graph.stretches_between(stripe, stripe) if self.gauss_seidel else [_NO_EDGES]:
            stage = kernels.finish_stripe(stretch, terms, *room, stage)
