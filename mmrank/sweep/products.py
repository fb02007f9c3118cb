"""Products with the matrix of weights and with its transpose, on vectors in the order of the places."""

import numpy as np

from mmrank.native import Floats
from mmrank.records import dataclass
from mmrank.store import kernels
from mmrank.store.manifest import damaged
from mmrank.store.mapped import MappedArray
from mmrank.sweep.graph import Part
from mmrank.sweep.steps import ToSources, ToTargets
from mmrank.sweep.sweeper import Sweeper, Vector


@dataclass(frozen=True)
class Products:
    """A vector of sources has a value for each place in the core, and one of targets for each place.

    The weights are in the `weight_unit`. The tiles hold them as shares, so each source's total is applied apart.
    """

    sweeper: Sweeper

    def new_sources(self) -> Vector:
        return self.sweeper.new_vector(self.sweeper.graph.places().grid.core_places)

    def new_targets(self) -> Vector:
        return self.sweeper.new_vector(self.sweeper.graph.places().grid.places)

    def spread_evenly(self, sources: Vector) -> float:
        """Share 1 among the sources that have some out-weight, and return what each gets."""
        divisors = self.sweeper.graph.find_divisors()
        stripes = self.sweeper.graph.places().grid.stripes(core_only=True)
        each = 1 / sum(self.sweeper.collect(lambda stripe: np.count_nonzero(divisors[slice(*stripe)]), stripes))

        def fill(stripe: Part) -> None:
            np.multiply(divisors[slice(*stripe)] > 0, each, out=sources[slice(*stripe)])

        self.sweeper.each(fill, stripes)
        return float(each)

    def _times_totals(self, sources: Vector, out: Vector) -> Vector:
        """The vector times each source's total: in `out` if there are weights, and otherwise as it is."""
        graph = self.sweeper.graph
        if not graph.store.weighted:
            return sources
        totals = graph.tiles().totals
        assert totals is not None

        def multiply(stripe: Part) -> None:
            at = slice(*stripe)
            if isinstance(totals, MappedArray) and kernels.any_bad_weight(totals.whole[at], graph.store.nodes):
                raise damaged(totals.file.place, "a total is out of range")
            np.multiply(sources[at], totals.whole[at], out=out[at])
            totals.release(*stripe)

        self.sweeper.each(multiply, graph.places().grid.stripes(core_only=True))
        return out

    def forward(self, sources: Vector, targets: Vector, spare: Vector) -> None:
        """targets = A^T sources. `spare` is a vector of sources that may be written over."""
        self.sweeper.sweep(ToTargets(), self.sweeper.lent(self._times_totals(sources, spare)), targets)

    def forward_from_even(self, sources: Vector, each: float, targets: Vector, spare: Vector) -> None:
        """`forward`, for sources that have `each` wherever there is some out-weight. In-degrees can spare its sweep."""
        graph = self.sweeper.graph
        if graph.store.weighted:
            self.forward(sources, targets, spare)
            return

        def fill(stripe: Part) -> None:
            for at, nodes in graph.places().blocks(*stripe):
                np.multiply(graph.store.in_links.degrees_of(nodes, graph.budget.sizes.piece), each, out=targets[at])

        self.sweeper.each(fill, graph.places().grid.stripes())

    def backward(self, targets: Vector, sources: Vector) -> None:
        """sources = A targets."""
        self.sweeper.sweep(ToSources(), targets, sources)
        self._times_totals(sources, out=sources)

    def in_node_order(self, vector: Vector) -> Floats:
        places, scores = self.sweeper.graph.places(), self.sweeper.new_vector()

        def place(stripe: Part) -> None:
            for at, nodes in places.blocks(*stripe):
                scores[nodes] = vector[at]

        self.sweeper.each(place, places.grid.stripes(core_only=len(vector) < places.grid.places))
        return scores
