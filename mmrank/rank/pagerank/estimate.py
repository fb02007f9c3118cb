"""PageRank's current scores in float64, and the plain step that measures how far they are from the answer."""

import math
from typing import NamedTuple

import numpy as np

from mmrank.native import Floats, Ints, Singles, kernel
from mmrank.rank.pagerank.relax import NOTHING
from mmrank.rank.pagerank.walk import Jumps
from mmrank.runtime.parallel import spans, zeros
from mmrank.sweep.graph import Part
from mmrank.sweep.steps import ToTargets
from mmrank.sweep.sweeper import Sweeper, Vector

# For each non-dangling node: its contribution, its residual and its divisor.
BYTES = 8 + 4 + 4


class StepOutcome(NamedTuple):
    """A step's L1 change over the non-dangling nodes, its dangling mass, and its scores if it was a whole step."""

    change: float
    dangling_mass: float
    scores: Floats | None


@kernel
def _find_residuals(new: Floats, contributions: Floats, divisors: Ints, residuals: Singles, sizes: Floats) -> None:
    """The residuals' `sizes` are left for NumPy to add, since the proof counts on its pairwise sums."""
    for i in range(len(new)):
        residual = (new[i] - contributions[i] * divisors[i]) * (divisors[i] > 0)
        residuals[i], sizes[i] = residual, abs(residual)


@kernel
def _add_correction(correction: Singles, divisors: Ints, contributions: Floats, scores: Floats) -> None:
    for i in range(len(contributions)):
        contributions[i] = max(contributions[i] + correction[i], 0.0)
        scores[i] = contributions[i] * divisors[i]


class Estimate:
    """The scores of the nodes that do not dangle, held as contributions. It starts as zero.

    `mass` is their sum, and `residuals` what the last step would add to each.
    """

    def __init__(self, sweeper: Sweeper) -> None:
        self._sweeper = sweeper
        self._positions = sweeper.graph.positions()
        self._stripes = self._positions.grid.stripes(non_dangling_only=True)
        self._divisors = sweeper.graph.divisors()
        self._contributions = sweeper.new_vector(self._positions.grid.non_dangling_stop)
        self.residuals: Singles = NOTHING
        self.mass = 0.0

    @property
    def any_dangles(self) -> bool:
        linking = self._sweeper.collect(lambda stripe: np.count_nonzero(self._divisors[slice(*stripe)]), self._stripes)
        return bool(sum(linking) < self._positions.grid.nodes)

    def _room(self, count: int) -> Floats:
        """Return a scratch array, which is valid until this thread's next call."""
        return self._sweeper.graph.buffers.get("scores", count, np.float64)

    def _to_contributions(self, scores: Floats, contributions: Vector, at: slice) -> float:
        divisors = self._divisors[at]
        np.divide(scores, divisors, out=contributions[at], where=divisors > 0, casting="same_kind")
        return float(np.multiply(contributions[at], divisors, out=self._room(len(divisors))).sum())

    def set_to(self, scores: Floats) -> None:
        """Take the scores from a vector that has one for each node."""

        def take(stripe: Part) -> float:
            blocks = self._positions.blocks(*stripe)
            return math.fsum(self._to_contributions(scores[nodes], self._contributions, at) for at, nodes in blocks)

        self.mass = math.fsum(self._sweeper.collect(take, self._stripes))

    def _add_jumps(self, jumps: Jumps, scores: Floats, start: int) -> None:
        """Add what the jumps bring to the scores of the block at `start`."""
        scores += jumps.to_all
        if jumps.to_seeds:
            seeds, amounts = jumps.to_seeds_among(self._positions, start, len(scores))
            scores[seeds] += amounts

    def spread(self, jumps: Jumps, contributions: Vector) -> float:
        """Fill another vector with the contributions of these jumps alone. Returns the sum of their scores."""
        block = self._positions.grid.block

        def fill(part: Part) -> float:
            scores = np.zeros(block)
            self._add_jumps(jumps, scores, part[0])
            return self._to_contributions(scores, contributions, slice(*part))

        return math.fsum(self._sweeper.collect(fill, spans(len(contributions), block)))

    def add(self, correction: Vector) -> None:
        block = self._positions.grid.block

        def add_block(part: Part) -> float:
            at, scores = slice(*part), self._room(block)
            _add_correction(correction[at], self._divisors[at], self._contributions[at], scores)
            return float(scores.sum())

        self.mass = math.fsum(self._sweeper.collect(add_block, spans(len(correction), block)))

    def _finish_block(self, new: Floats, start: int, own_share: float, scores: Floats | None) -> tuple[float, float]:
        """Returns the block's terms of the change and of the dangling mass."""
        grid, at, change = self._positions.grid, slice(start, start + len(new)), 0.0
        is_non_dangling = start < grid.non_dangling_stop
        if is_non_dangling:
            sizes = self._room(len(new))
            _find_residuals(new, self._contributions[at], self._divisors[at], self.residuals[at], sizes)
            change = float(sizes.sum())
        if scores is None:
            return change, 0.0
        occupied = self._positions.count_of_nodes(start, len(new))
        # A node that has out-links still dangles if their weights are all zero.
        dangles = np.flatnonzero(self._divisors[at][:occupied] == 0) if is_non_dangling else slice(occupied)
        if own_share:
            new[dangles] /= 1 + own_share
        self._positions.move((at.start, at.stop), scores, new, to_positions=False)
        return change, float(new[dangles].sum())

    def step(self, damping: float, jumps: Jumps, whole: bool, exactly: bool) -> StepOutcome:
        """Take one plain step, and keep its residuals. Only a `whole` one scores the dangling nodes too."""
        scores = self._sweeper.new_vector() if whole else None
        block = self._positions.grid.block
        if len(self.residuals) < len(self._contributions):
            self.residuals = zeros(len(self._contributions), np.float32)

        def finish(stripe: Part, inflows: Vector) -> list[tuple[float, float]]:
            terms = []
            for start, new in zip(range(*stripe, block), inflows.reshape(-1, block), strict=True):
                new *= damping
                self._add_jumps(jumps, new, start)
                terms.append(self._finish_block(new, start, jumps.own_share, scores))
            return terms

        step = ToTargets(exactly, non_dangling_only=not whole)
        by_stripe = self._sweeper.sweep(step, self._contributions, None, finish)
        terms = [term for stripe in by_stripe for term in stripe]
        return StepOutcome(math.fsum(change for change, _ in terms), math.fsum(mass for _, mass in terms), scores)
