"""The steps that sweep the tiles. Their vectors have a value for each place, or for each place in the core."""

from dataclasses import dataclass, replace

import numpy as np

from mmrank.native import Floats, Singles
from mmrank.runtime.parallel import spans
from mmrank.store.places import COLOURS, Places
from mmrank.sweep import tile_kernels as kernels
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Jumps, Seeds, Vector

NOTHING = np.empty(0, np.float32)
# Each part of a backward sweep visits every stripe, so there are only enough of them to keep the threads level.
_PARTS_FOR_EACH_THREAD = 8


def add_at_seeds(values: Floats, block_start: int, places: Places, seeds: Seeds, amount: float) -> None:
    """Share `amount` among the seeds, and add to `values` what falls to those in that block."""
    if len(seeds.nodes) and amount and len(nodes := places.nodes_in(block_start)):
        near = seeds.within(nodes[0], nodes[-1] + 1)
        at = places.of_nodes(near.nodes) - block_start
        inside = (at >= 0) & (at < len(values))
        values[at[inside]] += amount * near.shares[inside]


@dataclass(frozen=True)
class ToTargets:
    """Each place gets the sum of the vector over its in-links, times their shares if there are weights."""

    exactly: bool = False
    core_only: bool = False

    def parts(self, graph: SweptGraph) -> list[Part]:
        return graph.places().grid.stripes(self.core_only)

    def prepare(self, graph: SweptGraph) -> None:
        graph.tiles()

    def within(self, part: Part) -> "ToTargets":
        return self

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.places().grid
        sums = graph.buffers().get("sums", 2 * len(out), np.float64) if self.exactly else out
        sums.fill(0)
        add = kernels.add_to_targets_exactly if self.exactly else kernels.add_to_targets
        for stretch in graph.stretches(graph.tiles().first_tile(part[0]), grid.tiles_to_a_stripe):
            add(*stretch, grid.block_bits, vector, sums)
        if self.exactly:
            out[:] = sums[::2]


@dataclass(frozen=True)
class ToSources:
    """Each place in the core gets the sum of the vector over its out-links, times their shares."""

    def parts(self, graph: SweptGraph) -> list[Part]:
        grid = graph.places().grid
        stripes = grid.core_places // grid.stripe
        width = max(stripes // (_PARTS_FOR_EACH_THREAD * graph.budget.threads), 1)
        return list(spans(grid.core_places, width * grid.stripe))

    def prepare(self, graph: SweptGraph) -> None:
        graph.tiles()

    def within(self, part: Part) -> "ToSources":
        return self

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.places().grid
        out.fill(0)
        for start, stop in grid.stripes():
            for stretch in graph.stretches(
                graph.tiles().first_tile(start, part[0]), len(out) // grid.block * grid.slots
            ):
                kernels.add_to_sources(*stretch, grid.block_bits, vector[start:stop], out)


@dataclass(frozen=True)
class Relax:
    """A float32 step on the flows of the core, towards scores = residuals + jumps + damping * inflow.

    With `gauss_seidel`, a block uses its own results as they come. `from_zero` promises that the vector is zero, so
    that no edge between blocks need be read. `residuals` may be empty, and begins at the place `first`.
    """

    damping: float
    jumps: Jumps
    residuals: Singles
    gauss_seidel: bool
    solves_loops: bool
    from_zero: bool = False
    first: int = 0

    def parts(self, graph: SweptGraph) -> list[Part]:
        return graph.places().grid.stripes(core_only=True)

    def prepare(self, graph: SweptGraph) -> None:
        graph.tiles(), graph.divisors()
        if self.solves_loops:
            graph.loops()

    def within(self, part: Part) -> "Relax":
        return replace(self, residuals=self.residuals[slice(*part)], first=part[0])

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.places().grid
        sums = graph.buffers().get("sums", len(out), np.float64)
        sums.fill(0)
        if not self.from_zero:
            for stretch in graph.stretches(graph.tiles().first_tile(part[0]), grid.tiles_to_a_stripe):
                kernels.add_from_other_blocks(*stretch, grid.block_bits, vector, sums)
        for start, stop in spans(len(out), grid.block):
            self._finish_block(graph, part[0] + start, vector, sums[start:stop], out[start:stop])

    def _finish_block(self, graph: SweptGraph, start: int, vector: Vector, sums: Floats, new: Vector) -> None:
        block, jumps = slice(start, start + len(new)), self.jumps
        add_at_seeds(sums, start, graph.places(), jumps.seeds, jumps.to_seeds / self.damping)
        read = vector[block]
        if self.gauss_seidel:
            new[:] = read
            read = new
        residuals = self.residuals[start - self.first :][: len(new)]
        nodes = residuals, graph.divisors()[block], graph.loops()[block] if self.solves_loops else NOTHING
        colour, flows = 0, graph.buffers().get("flows", len(new) // COLOURS, np.float64)
        for stretch in graph.own_stretches(start):
            colour = kernels.relax_block(*stretch, colour, sums, *nodes, self.damping, jumps.to_all, read, new, flows)
