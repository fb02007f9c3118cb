"""Multiplies a vector by the matrix or by its transpose, reading the edges from the tiles."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from mmrank.native import Ints
from mmrank.runtime.parallel import clear, spans
from mmrank.sweep import tile_kernels as kernels
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.sweeper import Reads, Vector

# Each part of a backward sweep visits every stripe, so there are only enough of them to keep all threads busy.
_PARTS_FOR_EACH_THREAD = 2


@dataclass(eq=False, repr=False)
class ToTargets:
    """Each position gets the sum of the vector over its in-links, times their shares if there are weights."""

    exactly: bool = False
    non_dangling_only: bool = False
    # If there is one for each non-dangling node, only links between equal labels count.
    labels: Ints | None = None
    factor: float = 1
    reads: ClassVar[Reads] = "sources"

    def parts(self, graph: SweptGraph) -> list[Part]:
        return graph.positions().grid.stripes(self.non_dangling_only)

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.positions().grid
        sums = graph.buffers.get("sums", 2 * len(out), np.float64) if self.exactly else out
        clear(sums)
        add = kernels.add_to_targets_exactly if self.exactly else kernels.add_to_targets
        for stretch in graph.stretches_between((0, grid.non_dangling_stop), part):
            if self.labels is None:
                add(stretch, grid.block_bits, vector, sums)
            else:
                kernels.add_within_labels(stretch, grid.block_bits, vector, sums, self.labels, part[0])
        if self.exactly:
            out[:] = sums[::2]
        if self.factor != 1:
            out *= self.factor


@dataclass(eq=False, repr=False)
class ToSources:
    """Each non-dangling node gets the sum of the vector over its out-links, times their shares."""

    reads: ClassVar[Reads] = "targets"

    def parts(self, graph: SweptGraph) -> list[Part]:
        grid = graph.positions().grid
        stripes = grid.non_dangling_stop // grid.stripe
        width = max(stripes // (_PARTS_FOR_EACH_THREAD * graph.budget.threads), 1)
        return list(spans(grid.non_dangling_stop, width * grid.stripe))

    def run(self, graph: SweptGraph, part: Part, vector: Vector, out: Vector) -> None:
        grid = graph.positions().grid
        clear(out)
        for stripe in grid.stripes():
            for stretch in graph.stretches_between(part, stripe):
                kernels.add_to_sources(stretch, grid.block_bits, vector[slice(*stripe)], out)
