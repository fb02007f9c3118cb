"""The search for a correction to an estimate of PageRank, by cheap float32 sweeps. Nothing here needs a proof.

If a step would add the residuals r to the estimate, then the correction e that makes it exact has

    e = r + d * (P^T e + m * dangling jumps),    m = -sum(e),

where m is what the dangling mass gains, since all scores add up to 1. From an estimate of zero, r is the teleport.
"""

from typing import NamedTuple

import numpy as np

from mmrank.rank.pagerank import correction, estimate
from mmrank.rank.pagerank.anderson import Anderson
from mmrank.rank.pagerank.correction import Correction, Measures
from mmrank.rank.pagerank.estimate import Estimate
from mmrank.rank.pagerank.relax import NOTHING, Relax
from mmrank.rank.pagerank.walk import Walk
from mmrank.results.solution import Progress
from mmrank.sweep.sweeper import Sweeper, Vector

# Each level adds a fiftieth to the time of a sweep. Beyond this depth, it saves less than that on web graphs.
_DEPTH = 5
# A change below this share of the correction is mostly float32's rounding, as mixing magnifies it.
_FLOAT32_NOISE = 1e-6
# If another round is needed anyway, it begins here, while what mixing has learnt is still true.
_CLEAR_OF_THE_NOISE = 3e-5
# Below this share, slow sweeps are blamed on float32 and not on the method.
_NEAR_THE_NOISE = 1e-4
# A method has this many sweeps to gain half the digits that plain steps are sure to.
_PATIENCE = 12
# Near a damping of 1, mixing stalls for longer and still wins. So it also gets this share of 1 / (1 - d) sweeps.
_PATIENCE_NEAR_ONE = 0.5
# Mixing and a plain step leave about half the change that the last sweep measured, or less when sweeps gain quickly.
_MOST_CHANGE_LEFT = 0.5
# A proof that fails costs more than a sweep too many.
_CAUTION = 1.5
_BYTES_PER_SEED = 16
_BYTES_FOR_LOOPS = 4


class Method(NamedTuple):
    """How a search sweeps. `depth` is the number of earlier results that Anderson mixing blends in."""

    gauss_seidel: bool
    depth: int
    solves_loops: bool = False

    @property
    def is_plain(self) -> bool:
        """Whether its sweeps are plain steps, which never fail to gain a factor of d."""
        return not (self.gauss_seidel or self.depth)

    def simpler(self) -> "Method":
        return Method(True, 0, self.solves_loops) if self.gauss_seidel and self.depth else Method(False, 0)


def best_method(sweeper: Sweeper, walk: Walk) -> Method:
    """Choose the fastest method that the budget holds. What that leaves goes to keeping tiles in memory."""
    graph, positions = sweeper.graph, max(sweeper.graph.positions().grid.non_dangling_stop, 1)
    room = graph.spare_bytes() + graph.budget.vector_bytes - _BYTES_PER_SEED * len(walk.seeds.nodes)
    room -= positions * (estimate.BYTES + correction.BYTES)
    # On a small graph time is no object, and plain steps keep every symmetry of the graph in the scores.
    gauss_seidel = graph.store.out_links.cost > graph.budget.sizes.least_block
    solves_loops = gauss_seidel and graph.store.manifest.self_loops > 0 and room >= positions * _BYTES_FOR_LOOPS
    room -= positions * _BYTES_FOR_LOOPS * solves_loops
    depth = min(max(room // (positions * correction.BYTES_PER_LEVEL), 0), _DEPTH)
    room -= positions * correction.BYTES_PER_LEVEL * depth
    graph.spend_the_spare_on_tiles(kept_back=max(graph.spare_bytes() - room, 0))
    return Method(gauss_seidel, depth, solves_loops)


class Search:
    """One search finds several corrections in turn, since what mixing has learnt holds for them all."""

    def __init__(self, sweeper: Sweeper, walk: Walk, method: Method, progress: Progress) -> None:
        self.method = method
        self._walk = walk
        self._progress = progress
        self._vectors = Correction(sweeper, method.depth)
        self._anderson = Anderson(method.depth)
        self._correction_is_zero = True
        # The m that goes with the current correction, and with each of the last results.
        self._mass_gain = 0.0
        self._mass_gains = np.zeros(method.depth + 1)
        self._feedback = self._safe_feedback()

    @property
    def correction(self) -> Vector:
        return self._vectors.current

    def _relax(self, residuals: Vector, teleported: float, mass_gain: float) -> Measures:
        walk, method = self._walk, self.method
        jumps = walk.jumps(teleported, mass_gain)
        step = Relax(walk.damping, jumps, residuals, method.gauss_seidel, method.solves_loops, self._correction_is_zero)
        return self._vectors.relax(step, self._anderson.remembered)

    def _safe_feedback(self) -> float:
        """How much of a shortfall of mass to hand out at once. Gauss-Seidel magnifies it, and must not overshoot."""
        if not (self.method.gauss_seidel and self._walk.keeps_mass):
            return 1.0
        return 1 / max(self._relax(NOTHING, teleported=0, mass_gain=1).mass, 1)

    def start_at_the_teleport(self, x: Estimate) -> None:
        self._mass_gain = 1 - x.spread(self._walk.jumps(1, 0), self.correction)
        self._correction_is_zero = False

    def go_on_after_a_step(self, mass_gain: float) -> None:
        """Begin the next correction, after the last was applied and the dangling mass gained this much."""
        self._vectors.rebase()
        self._mass_gains -= mass_gain
        self._mass_gain, self._correction_is_zero = 0.0, True

    def _sweep(self, x: Estimate, missing_mass: float) -> Measures:
        teleported = 0 if len(x.residuals) else 1 - self._walk.damping
        measures = self._relax(x.residuals, teleported, self._mass_gain)
        shortfall = missing_mass - measures.mass - self._mass_gain
        self._mass_gains = np.append(self._mass_gain + self._feedback * shortfall, self._mass_gains[:-1])
        weights = self._anderson.weights(measures.products, measures.change, shortfall)
        self._vectors.mix(weights)
        self._mass_gain = float(weights @ self._mass_gains[: len(weights)])
        self._correction_is_zero = not (measures.size or measures.change)
        return measures

    def _simplify(self) -> None:
        self.method = self.method.simpler()
        self._anderson = Anderson(self.method.depth)
        self._feedback = self._feedback if self.method.gauss_seidel else 1.0

    def _is_slow(self, sweeps: int, since: int) -> bool:
        return bool(self._progress.gain(sweeps, since) > self._walk.damping ** (sweeps / 2))

    def run(self, x: Estimate, missing_mass: float, target: float, last_iteration: int) -> bool:
        """Sweep until the error is likely to be at most `target`, and return True; or until float32 can do no more.

        `missing_mass` is what the estimate and its dangling mass lack of 1.
        """
        progress, damping, since = self._progress, self._walk.damping, len(self._progress)
        while len(progress) < last_iteration:
            measures = self._sweep(x, missing_mass)
            progress.add(measures.change * damping / (1 - damping))
            recent_gain = progress.gain(2, since) ** 0.5 or 1
            if progress.errors[-1] * min(_CAUTION * recent_gain, _MOST_CHANGE_LEFT) <= target:
                return True
            is_within_reach = target * (1 - damping) / damping > _FLOAT32_NOISE * measures.size
            if measures.change <= (_FLOAT32_NOISE if is_within_reach else _CLEAR_OF_THE_NOISE) * measures.size:
                return False
            is_last_resort = self.method.is_plain or measures.change <= _NEAR_THE_NOISE * measures.size
            if self._is_slow(_PATIENCE, since) and is_last_resort:
                return False
            if self._is_slow(max(_PATIENCE, int(_PATIENCE_NEAR_ONE / (1 - damping))), since):
                self._simplify()
                since = len(progress)
        return True
