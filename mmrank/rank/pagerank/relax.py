"""One Gauss-Seidel sweep in float32: the step that PageRank's search for a correction repeats."""

from dataclasses import dataclass

import numpy as np

from mmrank.native import Floats, Singles
from mmrank.rank.pagerank import kernels
from mmrank.rank.pagerank.walk import Jumps
from mmrank.runtime.parallel import clear
from mmrank.store.tiles.format import Stretch
from mmrank.store.tiles.positions import MOST_STRIPE_BITS
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Reads, Vector

NOTHING = np.empty(0, np.float32)
_NO_EDGES = Stretch(np.empty(0, np.int64), 0, 0, 0, np.empty(0, np.int32), np.empty(0))
# A sum of so many average contributions is moved to float64. That is too seldom to cost time, and often enough that
# even equal terms, whose roundings all go one way, lose only a few millionths.
_MOST_CONTRIBUTIONS_IN_FLOAT32 = 128


@dataclass(eq=False, repr=False)
class Relax:
    """A float32 step on the non-dangling nodes' contributions, towards scores = residuals + jumps + damping * inflow.

    With `gauss_seidel`, a stripe uses its own results as they come. `size` is roughly the L1 norm of the vector's
    scores. If it is 0, so is the vector, and most edges need not be read. `residuals` may be empty.
    """

    damping: float
    jumps: Jumps
    residuals: Singles
    gauss_seidel: bool
    solves_loops: bool
    size: float

    def parts(self, graph: SweptGraph) -> list[Part]:
        return graph.positions().grid.stripes(non_dangling_only=True)

    @property
    def reads(self) -> Reads:
        return "sources" if self.size else "nothing"

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.positions().grid
        sums = graph.buffers.get("sums", len(out), np.float64)
        clear(sums)
        if self.size:
            # The float64 sums of the widest stripes crowd the cache. For the others, float32 gains nothing.
            has_far = grid.stripe_bits == MOST_STRIPE_BITS and not graph.store.weighted
            if has_far:
                self._add_far_contributions(graph, part, vector, sums)
            self._add_old_contributions(graph, part, part if has_far else (0, len(vector)), vector, sums)
        self._finish(graph, part, vector, sums, out)

    def _add_old_contributions(
        self, graph: SweptGraph, stripe: Part, sources: Part, vector: Vector, sums: Floats
    ) -> None:
        grid = graph.positions().grid
        first_own = (stripe[0] - sources[0]) // grid.block if self.gauss_seidel else -1
        for stretch in graph.stretches_between(sources, stripe):
            kernels.add_old_contributions(*stretch, grid.block_bits, first_own, vector[slice(*sources)], sums)

    def _add_far_contributions(self, graph: SweptGraph, stripe: Part, vector: Vector, sums: Floats) -> None:
        """Add the contributions from all the other stripes."""
        block_bits = graph.positions().grid.block_bits
        recent = graph.buffers.get("result", len(sums), np.float32)  # idle, since this step has an `out`
        clear(recent)
        limit = _MOST_CONTRIBUTIONS_IN_FLOAT32 * self.size / graph.store.edges
        for sources in ((0, stripe[0]), (stripe[1], len(vector))):
            for offsets, stride, first, stop, edges, _ in graph.stretches_between(sources, stripe):
                contributions = vector[slice(*sources)]
                kernels.add_far_contributions(
                    offsets, stride, first, stop, edges, block_bits, contributions, sums, recent, limit
                )
        sums += recent

    def _finish(self, graph: SweptGraph, stripe: Part, vector: Vector, sums: Floats, out: Vector) -> None:
        grid, jumps, at = graph.positions().grid, self.jumps, slice(*stripe)
        occupied = min(len(out), -(-(grid.non_dangling - stripe[0]) // grid.block) * grid.block)
        out[occupied:] = 0
        seeds, amounts = jumps.to_seeds_among(graph.positions(), stripe[0], len(out))
        teleport = self.damping, jumps.to_all, seeds, amounts
        given = self.residuals[at], graph.divisors()[at], graph.loops_in(stripe) if self.solves_loops else NOTHING
        room = graph.buffers.get("to contribution", grid.block, np.float32), sums, out[:occupied]
        stage = 0
        for stretch in graph.stretches_between(stripe, stripe) if self.gauss_seidel else [_NO_EDGES]:
            stage = kernels.finish_stripe(*stretch, *teleport, *given, vector[at], *room, stage)
