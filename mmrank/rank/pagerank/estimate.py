"""PageRank's current scores in float64, and the plain step that measures how far they are from the answer."""

import math
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Ints, Singles, kernel
from mmrank.rank.pagerank.relax import NOTHING, add_at_seeds
from mmrank.rank.pagerank.walk import Jumps
from mmrank.runtime.parallel import spans, zeros
from mmrank.sweep.graph import Part
from mmrank.sweep.steps import ToTargets
from mmrank.sweep.sweeper import Sweeper, Vector

# For each place in the core: its flow, its residual and its divisor.
BYTES = 8 + 4 + 4


class Outcome(NamedTuple):
    """Of a step: the L1 change of the nodes that do not dangle, the new scores of the others, and all new scores."""

    change: float
    dangling_mass: float
    scores: Floats | None


@kernel
def _find_residuals(new: Floats, flows: Floats, divisors: Ints, residuals: Singles, sizes: Floats) -> None:
    """Their `sizes` are left for NumPy to add, since the proof counts on the few roundings of its pairwise sums."""
    for i in range(len(new)):
        residual = (new[i] - flows[i] * divisors[i]) * (divisors[i] > 0)
        residuals[i], sizes[i] = residual, abs(residual)


@kernel
def _add_correction(correction: Singles, divisors: Ints, flows: Floats, scores: Floats) -> None:
    for i in range(len(flows)):
        flows[i] = max(flows[i] + correction[i], 0.0)
        scores[i] = flows[i] * divisors[i]


class Estimate:
    """The scores of the nodes that do not dangle, held as flows. It starts as zero.

    `mass` is their sum, and `residuals` what the last step would add to each.
    """

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper
        self._places = sweeper.graph.places()
        self._stripes = self._places.grid.stripes(core_only=True)
        self._divisors = sweeper.graph.divisors()
        self._flows = sweeper.new_vector(self._places.grid.core_places)
        self.residuals: Singles = NOTHING
        self.mass = 0.0

    @property
    def any_dangles(self) -> bool:
        linking = self._sweeper.collect(lambda stripe: np.count_nonzero(self._divisors[slice(*stripe)]), self._stripes)
        return bool(sum(linking) < self._places.grid.nodes)

    def _room(self, count: int) -> Floats:
        """Valid until this thread's next call."""
        return self._sweeper.graph.buffers().get("scores", count, np.float64)

    def _to_flows(self, scores: Floats, flows: Vector, at: slice) -> float:
        divisors = self._divisors[at]
        np.divide(scores, divisors, out=flows[at], where=divisors > 0, casting="same_kind")
        return float(np.multiply(flows[at], divisors, out=self._room(len(divisors))).sum())

    def set_to(self, scores: Floats) -> None:
        """Take the scores from a vector that has one for each node."""

        def take(stripe: Part) -> float:
            blocks = self._places.blocks(*stripe)
            return math.fsum(self._to_flows(scores[nodes], self._flows, at) for at, nodes in blocks)

        self.mass = math.fsum(self._sweeper.collect(take, self._stripes))

    def spread(self, jumps: Jumps, flows: Vector) -> float:
        """Set other flows to those of these jumps alone. Returns the sum of their scores."""
        block = self._places.grid.block

        def fill(part: Part) -> float:
            scores = np.full(block, jumps.to_all)
            add_at_seeds(scores, part[0], self._places, jumps.seeds, jumps.to_seeds)
            return self._to_flows(scores, flows, slice(*part))

        return math.fsum(self._sweeper.collect(fill, spans(len(flows), block)))

    def add(self, correction: Vector) -> None:
        block = self._places.grid.block

        def add_block(part: Part) -> float:
            at, scores = slice(*part), self._room(block)
            _add_correction(correction[at], self._divisors[at], self._flows[at], scores)
            return float(scores.sum())

        self.mass = math.fsum(self._sweeper.collect(add_block, spans(len(correction), block)))

    def _finish_block(self, new: Floats, start: int, own_share: float, scores: Floats | None) -> tuple[float, float]:
        """Returns the block's terms of the change and of the dangling mass."""
        grid, at, change = self._places.grid, slice(start, start + len(new)), 0.0
        in_core = start < grid.core_places
        if in_core:
            sizes = self._room(len(new))
            _find_residuals(new, self._flows[at], self._divisors[at], self.residuals[at], sizes)
            change = float(sizes.sum())
        if scores is None:
            return change, 0.0
        occupied = self._places.count_of_nodes(start, len(new))
        # In the core, only a node whose weights are all zero dangles.
        dangles = np.flatnonzero(self._divisors[at][:occupied] == 0) if in_core else slice(occupied)
        if own_share:
            new[dangles] /= 1 + own_share
        self._places.move((at.start, at.stop), scores, new, to_places=False)
        return change, float(new[dangles].sum())

    def step(self, damping: float, jumps: Jumps, whole: bool, exactly: bool) -> Outcome:
        """Take one plain step, and keep its residuals. Only a `whole` one scores the dangling nodes too."""
        scores = self._sweeper.new_vector() if whole else None
        block = self._places.grid.block
        if len(self.residuals) < len(self._flows):
            self.residuals = zeros(len(self._flows), np.float32)

        def finish(stripe: Part, inflows: Vector) -> list[tuple[float, float]]:
            terms = []
            for start, new in zip(range(*stripe, block), inflows.reshape(-1, block), strict=True):
                new *= damping
                new += jumps.to_all
                add_at_seeds(new, start, self._places, jumps.seeds, jumps.to_seeds)
                terms.append(self._finish_block(new, start, jumps.own_share, scores))
            return terms

        by_stripe = self._sweeper.sweep(ToTargets(exactly=exactly, core_only=not whole), self._flows, None, finish)
        terms = [term for stripe in by_stripe for term in stripe]
        return Outcome(math.fsum(change for change, _ in terms), math.fsum(mass for _, mass in terms), scores)
