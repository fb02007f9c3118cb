"""The float32 step with which PageRank looks for a correction."""

import numpy as np

from mmrank.native import Floats, Singles
from mmrank.rank.pagerank import kernels
from mmrank.rank.pagerank.walk import Jumps
from mmrank.rank.run import Seeds
from mmrank.records import dataclass
from mmrank.store.places import MOST_STRIPE_BITS, Places
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Reads, Vector

NOTHING = np.empty(0, np.float32)
# A sum of so many average flows is moved to float64. That is too seldom to cost time, and often enough that even equal
# terms, whose roundings all go one way, lose only a few millionths.
_MOST_FLOWS_IN_FLOAT32 = 128


def add_at_seeds(values: Floats, block_start: int, places: Places, seeds: Seeds, amount: float) -> None:
    """Share `amount` among the seeds, and add to `values` what falls to those in that block."""
    if len(seeds.nodes) and amount and len(nodes := places.nodes_in(block_start)):
        near = seeds.within(nodes[0], nodes[-1] + 1)
        at = places.of_nodes(near.nodes) - block_start
        inside = (at >= 0) & (at < len(values))
        values[at[inside]] += amount * near.shares[inside]


@dataclass(frozen=True)
class Relax:
    """A float32 step on the flows of the core, towards scores = residuals + jumps + damping * inflow.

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
        return graph.places().grid.stripes(core_only=True)

    def prepare(self, graph: SweptGraph) -> None:
        graph.tiles(), graph.divisors()

    @property
    def reads(self) -> Reads:
        return "sources" if self.size else "nothing"

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.places().grid
        sums = graph.buffers().get("sums", len(out), np.float64)
        sums.fill(0)
        if self.size:
            # The float64 sums of the widest stripes crowd the cache. For the others, float32 gains nothing.
            has_far = grid.stripe_bits == MOST_STRIPE_BITS and not graph.store.weighted
            if has_far:
                self._add_far_flows(graph, part, vector, sums)
            self._add_old_flows(graph, part, part if has_far else (0, len(vector)), vector, sums)
        occupied = range(0, min(len(out), grid.core - part[0]), grid.block)
        out[len(occupied) * grid.block :] = 0
        for start in occupied:
            self._finish_block(graph, part[0] + start, vector, sums[start:], out[start:])

    def _add_old_flows(self, graph: SweptGraph, stripe: Part, sources: Part, vector: Vector, sums: Floats) -> None:
        grid = graph.places().grid
        first_own = (stripe[0] - sources[0]) // grid.block if self.gauss_seidel else -1
        for stretch in graph.stretches_between(sources, stripe):
            kernels.add_old_flows(*stretch, grid.block_bits, first_own, vector[slice(*sources)], sums)

    def _add_far_flows(self, graph: SweptGraph, stripe: Part, vector: Vector, sums: Floats) -> None:
        """Those from all the other stripes."""
        block_bits = graph.places().grid.block_bits
        recent = graph.buffers().get("result", len(sums), np.float32)  # idle, since this step has an `out`
        recent.fill(0)
        limit = _MOST_FLOWS_IN_FLOAT32 * self.size / graph.store.edges
        for sources in ((0, stripe[0]), (stripe[1], len(vector))):
            for offsets, first, stop, edges, _ in graph.stretches_between(sources, stripe):
                flows = vector[slice(*sources)]
                kernels.add_far_flows(offsets, first, stop, edges, block_bits, flows, sums, recent, limit)
        sums += recent

    def _finish_block(self, graph: SweptGraph, start: int, vector: Vector, sums: Floats, new: Vector) -> None:
        """`sums` and `new` run from the block at `start` to the end of its stripe."""
        grid, jumps = graph.places().grid, self.jumps
        block = slice(start, start + grid.block)
        scores, to_flow = sums[: grid.block], graph.buffers().get("to flow", grid.block, np.float32)
        residuals = self.residuals[block]
        loops = graph.loops_in(start) if self.solves_loops else NOTHING
        kernels.begin_scores(
            scores, residuals, graph.divisors()[block], loops, vector[block], self.damping, jumps.to_all, to_flow
        )
        add_at_seeds(scores, start, graph.places(), jumps.seeds, jumps.to_seeds)

        forward_tile, later_blocks = graph.tiles().first_tile(start, start), len(sums) // grid.block - 1
        for stretch in graph.stretches(forward_tile, 1) if self.gauss_seidel else ():
            kernels.add_forward(*stretch, self.damping, to_flow, scores)
        kernels.end_scores(scores, to_flow, new)
        if self.gauss_seidel and later_blocks:
            for stretch in graph.stretches(forward_tile + grid.slots - later_blocks, later_blocks):
                kernels.add_new_flows(*stretch, grid.block_bits, new, sums[grid.block :])
