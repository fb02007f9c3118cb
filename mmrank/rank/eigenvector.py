"""Eigenvector centrality (Bonacich, 1972): the limit of x = (A^T + I) x from equal scores, scaled after each step.

That limit has A^T x = lambda x for the greatest eigenvalue, and is the same for any positive multiple of I. Plain steps
come first, since most social graphs need only a dozen. Where they gain too little, Arnoldi iteration takes over.
"""

from mmrank.errors import InputError
from mmrank.rank import limits
from mmrank.rank.arnoldi import LEAST_BASIS, Arnoldi
from mmrank.rank.run import Run
from mmrank.rank.table import EigenvectorOptions
from mmrank.results.solution import Progress, Solution
from mmrank.sweep import vectors
from mmrank.sweep.basis import Basis
from mmrank.sweep.cycles import has_cycle
from mmrank.sweep.operator import Operator

# A step keeps this share of the last scores. It is enough to damp a periodic graph, and slows the others little.
_SHIFT = 0.1
# Plain steps go on while each leaves at most this share of the change, judging by so many of them.
_GOOD_GAIN, _STEPS_JUDGED = 0.5, 4
# They also carry scores down long chains of links to the last digit, which Arnoldi iteration cannot. So a small graph
# gets this many in any case.
_STEPS_ON_A_SMALL_GRAPH = 100
# A longer basis costs more in each step than it saves in steps.
_LARGEST_BASIS = 32
# So many tries in a row without progress, near the level of rounding errors, show that float64 can do no better.
_FRUITLESS_TRIES = 10
# On a small graph, up to so many further steps measure how far the result is from the limit.
_PROBE = 300


class _Iteration:
    """`x` has the scores of the core, which sum to 1."""

    def __init__(self, A: Operator) -> None:
        self._A, self.spare = A, A.core_vector()
        self._basis = Basis(A, max(min(A.room_for(self.spare) - 1, _LARGEST_BASIS), 2))
        self._arnoldi = Arnoldi(A, self._basis, self.spare)
        self.x, self._next = self._basis.vectors[:2]
        self._changes, self._is_slow = Progress(), False
        # In the operator's unit.
        self.eigenvalue = 0.0
        self.excess_growth = 0.0

    def _measure(self, tol: float) -> float:
        """The L1 change that a step with no shift would make. A step with one makes less."""
        A, x = self._A, self.x
        if not self.eigenvalue or not vectors.sums_of(A.slicer, x).total:
            A.apply(lambda part: part.fill(1), x)
        vectors.rescale(A.slicer, x, "sum")
        A.forward(x, self._next, A.unit, self.spare)
        self.eigenvalue = vectors.sums_of(A.slicer, self._next).total
        vectors.rescale(A.slicer, self._next, "sum")
        self._changes.add(change := vectors.distance(A.slicer, self._next, x, "l1"))
        self.excess_growth = limits.excess_growth(A.slicer, x, self._next, change, tol) if change <= tol else 0
        return change

    @property
    def is_at_the_floor(self) -> bool:
        return self._changes.errors[-1] < limits.NO_GHOSTS and self._changes.gain(_FRUITLESS_TRIES) >= 1

    @property
    def distance(self) -> float:
        """An estimate of how far the scores are from the limit. A step covers only the gap's share of that."""
        gap = self._arnoldi.gap if self._is_slow else 1 - self._changes.gain(1)
        by_the_gap = min(self._changes.errors[-1] / max(gap, limits.ROUNDING), 2)
        # Where rounding has split one eigenvalue into several, it has moved the vector about as far.
        return max(by_the_gap, gap) if self._arnoldi.is_defective else by_the_gap

    def approach(self, tol: float, progress: Progress, limit: int, least_steps: int) -> None:
        A, target = self._A, tol
        while True:
            progress.add(change := self._measure(tol))
            if (change <= tol and self.excess_growth <= 1) or self.is_at_the_floor or len(progress) >= limit:
                return
            vectors.blend(A.slicer, 1 - _SHIFT, self._next, _SHIFT, self.x, out=self.x)
            gains_little = self._changes.gain(_STEPS_JUDGED) > _GOOD_GAIN**_STEPS_JUDGED
            has_room = len(self._basis.vectors) >= LEAST_BASIS
            self._is_slow |= gains_little and has_room and len(progress) >= least_steps
            if self._is_slow and len(progress) + 1 < limit:
                target = min(target, change) / (2 * self.excess_growth) if self.excess_growth else target
                self._arnoldi.improve(max(target, limits.ROUNDING), progress, limit - 1)
                vectors.clear_negatives(A.slicer, self.x)
                target /= 2 if progress.errors[-1] <= target else 1


def solve(run: Run, options: EigenvectorOptions) -> Solution:
    if not has_cycle(run.sweeper.graph):
        raise InputError(
            "the graph has no cycle, so every walk ends and eigenvector centrality is not defined. Use katz, which "
            "counts the walks that there are."
        )
    A, progress, tol = Operator(run.sweeper), run.progress, options.tol
    iteration = _Iteration(A)
    iteration.approach(tol, progress, options.iteration_limit, _STEPS_ON_A_SMALL_GRAPH * A.is_small)
    solution = Solution({}, progress.errors, progress.errors[-1] <= tol)
    solution.floor = solution.error if iteration.is_at_the_floor else None
    eigenvalue, excess, distance = iteration.eigenvalue, iteration.excess_growth, iteration.distance
    # The spare vector is free now, unless a probe follows.
    x = A.core_vector() if A.is_small else iteration.spare
    vectors.blend(A.slicer, 1, iteration.x, 0, iteration.x, out=x)
    if solution.converged and A.is_small:
        iteration.approach(limits.ROUNDING, Progress(), _PROBE, 0)
        distance = max(vectors.distance(A.slicer, iteration.x, x, "l1"), iteration.distance)
    del iteration

    A.forward(x, whole := A.whole_vector(), A.unit, spare=x)
    vectors.rescale(A.slicer, whole, "l2")
    solution.scores["score"], solution.scale = A.in_node_order(whole), "l2"
    solution.facts["eigenvalue"] = eigenvalue / A.unit
    solution.doubt = limits.doubt("eigenvector", "eigenvalues", excess, distance, tol) if solution.converged else None
    return solution
