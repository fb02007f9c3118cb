"""The interface that a ranking is written against: vectors, products with the matrix, and work on vectors.

A is the matrix of weights, with a row for each source. Only the nodes that have out-links, the *non-dangling* ones, can
change the scores of others. So an iteration works on *non-dangling vectors*, and one last product into a *whole vector*
scores the rest.

Every sum has a fixed order, so the results have the same bytes on any threads or cluster. For that to hold, a ranking
never indexes a vector. It calls `apply` and `greatest`, or gives `slicer` to the functions in `vectors`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Floats, Ints
from mmrank.runtime.parallel import spans, zeros
from mmrank.store import kernels
from mmrank.store.manifest import damaged
from mmrank.store.mapped import MappedArray
from mmrank.store.outweights import weight_unit
from mmrank.store.tiles.positions import Grid
from mmrank.sweep.graph import Part, SweptGraph
from mmrank.sweep.steps import ToSources, ToTargets
from mmrank.sweep.sweeper import Slicer, Sweeper, Vector


@dataclass(eq=False, repr=False)
class Operator:
    """With `stochastic`, each row of A is divided by its sum. The tiles hold such shares, if there are weights."""

    sweeper: Sweeper
    stochastic: bool = False

    @property
    def graph(self) -> SweptGraph:
        return self.sweeper.graph

    @property
    def _grid(self) -> Grid:
        return self.graph.positions().grid

    @property
    def slicer(self) -> Slicer:
        return self.sweeper.by_position

    @property
    def greatest_weight(self) -> float:
        """The greatest entry of A, before any row is divided by its sum."""
        store = self.graph.store
        return store.manifest.greatest_weight if store.weighted else float(store.edges > 0)

    @property
    def unit(self) -> float:
        """A factor that keeps products in range whatever the weights, and that takes no time to apply."""
        return weight_unit(self.greatest_weight) if self.graph.store.weighted and not self.stochastic else 1.0

    def fill(self, vector: Vector, value: float) -> None:
        self.apply(lambda part: part.fill(value), vector)

    def non_dangling_vector(self, value: float = 0) -> Vector:
        vector = self.sweeper.new_vector(self._grid.non_dangling_stop)
        if value:
            self.fill(vector, value)
        return vector

    def whole_vector(self) -> Vector:
        return self.sweeper.new_vector(self._grid.positions)

    def room_for(self, vector: Vector, held: int = 0) -> int:
        """How many such vectors the budget holds, beside `held` bytes of others. Three of any kind always fit."""
        graph = self.graph
        return (graph.spare_bytes() + graph.budget.vector_bytes - held) // vector.nbytes

    def _on_blocks(self, function: Callable[..., Any], vectors: tuple[Vector, ...], stripe: Part) -> list[Any]:
        """Call `function` on each block of a stripe, leaving out the positions that hold no node. Those stay 0."""
        first, stop = stripe
        occupied = self.graph.positions().count_of_nodes(first, stop - first)
        blocks = spans(first + occupied, self._grid.block, first)
        return [function(*(vector[start:stop] for vector in vectors)) for start, stop in blocks]

    def apply(self, function: Callable[..., object], *vectors: Vector) -> None:
        """Call `function` on matching parts of the vectors, which it may change."""
        stripes = spans(min(map(len, vectors)), self._grid.stripe)
        self.sweeper.each(lambda stripe: self._on_blocks(function, vectors, stripe), stripes)

    def collect(self, function: Callable[..., Any], *vectors: Vector) -> list[Any]:
        """As `apply`, and gives what `function` returns for each part."""
        stripes = spans(min(map(len, vectors)), self._grid.stripe)
        found = self.sweeper.collect(lambda stripe: self._on_blocks(function, vectors, stripe), stripes)
        return [value for values in found for value in values]

    def greatest(self, function: Callable[..., Any], *vectors: Vector) -> float:
        """As `apply`, for a function that returns a number. Gives the greatest, or NaN if one is."""
        return float(np.max(self.collect(function, *vectors)))

    def spread_evenly(self, sources: Vector) -> float:
        """Share 1 among the sources that have some out-weight, and return what each gets."""
        divisors = self.graph.find_divisors()
        each = 1 / sum(self.collect(np.count_nonzero, divisors))
        self.apply(lambda part, own: np.multiply(own > 0, each, out=part), sources, divisors)
        return float(each)

    def _times_totals(self, sources: Vector, out: Vector | None) -> Vector:
        """Scale each source so that its edges in the tiles act as those of A. `out` is unused if they already do."""
        graph = self.graph
        if graph.store.weighted == self.stochastic:
            return sources
        out = self.non_dangling_vector() if out is None else out
        if self.stochastic:
            self.apply(np.divide, sources, graph.divisors(), out)
            return out
        totals = graph.tiles().totals
        assert totals is not None

        def multiply(stripe: Part) -> None:
            at = slice(*stripe)
            if isinstance(totals, MappedArray) and kernels.any_bad_weight(totals.whole[at], graph.store.nodes):
                raise damaged(totals.file.path, "a total is out of range")
            np.multiply(sources[at], totals.whole[at], out=out[at])
            totals.release(*stripe)

        self.sweeper.each(multiply, self._grid.stripes(non_dangling_only=True))
        return out

    def forward(
        self,
        x: Vector,
        out: Vector,
        factor: float = 1,
        spare: Vector | None = None,
        exactly: bool = False,
        within: Ints | None = None,
    ) -> None:
        """out = factor * A^T x, for a non-dangling vector x. `out` may be of either kind.

        Weights take a further non-dangling vector, unless there is a `spare` to write over. That may be x itself. A sum
        that is made `exactly` has a few roundings in all, and otherwise one for each term. With labels for the
        non-dangling nodes, only the links `within` each label count.
        """
        non_dangling_only = len(out) < self._grid.positions
        step = ToTargets(exactly, non_dangling_only, labels=within, factor=factor / self.unit)
        self.sweeper.sweep(step, self.sweeper.sweepable(self._times_totals(x, spare)), out)

    def forward_from_even(self, sources: Vector, each: float, targets: Vector, spare: Vector) -> None:
        """As `forward`, for sources that `spread_evenly` filled. With no weights, the in-degrees replace the sweep."""
        graph = self.graph
        if graph.store.weighted:
            self.forward(sources, targets, self.unit, spare)
            return

        def fill(stripe: Part) -> None:
            for at, nodes in graph.positions().blocks(*stripe):
                np.multiply(graph.store.in_links.degrees_of(nodes, graph.budget.sizes.piece), each, out=targets[at])

        self.sweeper.each(fill, self._grid.stripes())

    def backward(self, x: Vector, out: Vector, factor: float = 1) -> None:
        """out = factor * A x, for a whole vector x and a non-dangling vector `out`."""
        self.sweeper.sweep(ToSources(), x, out)
        self._times_totals(out, out)
        if factor != self.unit:
            self.apply(lambda part: np.multiply(part, factor / self.unit, out=part), out)

    def _move(self, by_node: Floats, by_position: Vector, to_positions: bool) -> None:
        positions, stripes = self.graph.positions(), spans(len(by_position), self._grid.stripe)
        self.sweeper.each(lambda part: positions.move(part, by_node, by_position[slice(*part)], to_positions), stripes)

    def from_node_order(self, values: Floats, out: Vector) -> None:
        self._move(values, out, to_positions=True)

    def of_non_dangling(self, values: NDArray[Any]) -> NDArray[Any]:
        """Reorder a value for each node as a non-dangling vector, which is whole in every process of a cluster."""
        found = zeros(self._grid.non_dangling_stop, values.dtype)
        for at, nodes in self.graph.positions().blocks(0, len(found)):
            found[at] = values[nodes]
        return found

    def in_node_order(self, vector: Vector) -> Floats:
        scores = self.sweeper.new_vector()
        self._move(scores, vector, to_positions=False)
        return scores
