"""The limit of power steps with a matrix M that has no negative entry: its Perron vector, if there is only one.

Plain steps come first, since most social graphs need only a dozen. Where they gain too little, Arnoldi iteration takes
over. It takes the growth along a long path for an eigenvalue, so where it shows signs of that, plain steps go on, which
carry scores down any path to the last digit.
"""

import math

import numpy as np

from mmrank.rank.convergence import LEAST_KRYLOV_CHANGE, UNSEEN_GAP, Convergence
from mmrank.rank.eigenvector.arnoldi import LEAST_BASIS, Arnoldi, Product
from mmrank.results.solution import Progress
from mmrank.sweep import vectors
from mmrank.sweep.basis import Basis
from mmrank.sweep.operator import Operator
from mmrank.sweep.sweeper import Vector

# Plain steps go on while each leaves at most this share of the change, judging by so many of them.
_GOOD_GAIN, _RECENT_STEPS = 0.5, 4
# After that, a step keeps this share of the last scores. It damps a periodic graph, and slows the others little.
_SHIFT = 0.1
# A longer basis costs more in each step than it saves in steps.
_LARGEST_BASIS = 32
# One may divide by this, and still multiply the result a few times.
_SMALLEST = 1e-280


class PerronIteration:
    """Improves `x`, a non-dangling vector that starts with at least 1 in each entry that counts, and then sums to 1.

    `held` is the bytes that the caller holds beside x, and beside the spare vector that weights need.
    """

    def __init__(self, A: Operator, multiply: Product, x: Vector, tol: float, held: int = 0) -> None:
        self._A, self._multiply, self.x = A, multiply, x
        others = 2 if A.graph.store.weighted else 1
        self._basis = Basis(A, max(min(A.room_for(x, held) - others, _LARGEST_BASIS), 1), x)
        self._next = self._basis.vectors[0]
        self.convergence = Convergence(tol, A.graph.greatest_degree("in_links"))
        self._start_total = vectors.sums_of(A.slicer, x).total
        vectors.rescale(A.slicer, x, "sum")
        # For each plain step from the start: by what factor the scores grew, and what multiple of them it kept.
        self._history: list[tuple[float, float]] = []
        # In the operator's unit.
        self.eigenvalue = 0.0

    @property
    def least_leader(self) -> float:
        """What an entry of 1 in the start is worth now, at the least, had it grown by the eigenvalue in each step.

        It also shows by how much the links can multiply an error, including a last link to a dangling node.
        """
        growths, shifts = np.array(self._history).reshape(-1, 2).T
        greatest_excess = np.cumsum(np.log((growths + shifts) / (self.eigenvalue + shifts))).max(initial=0)
        last_link = max(self._A.greatest_weight * self._A.unit / self.eigenvalue, 1)
        return max(math.exp(-greatest_excess) / self._start_total / last_link, _SMALLEST)

    def _measure(self, progress: Progress) -> bool:
        """Make the next vector. False if nothing is left of the scores, since they spanned too many magnitudes."""
        slicer = self._A.slicer
        self._multiply(self.x, self._next)
        growth = vectors.sums_of(slicer, self._next).total
        if not growth > _SMALLEST:
            progress.add(self.convergence.error if math.isfinite(growth) else growth)
            return False
        self.eigenvalue = growth
        vectors.blend(slicer, 1 / growth, self._next, 0, self._next, out=self._next)
        self.convergence.measure(slicer, self.x, self._next, self.least_leader)
        return True

    def approach(
        self, progress: Progress, last_iteration: int, gives_way: bool = False, radius: float = math.inf
    ) -> bool:
        """Iterate, and return whether that converged or ran out of iterations. `radius` is the eigenvalue, if known.

        If it `gives_way`, it stops at a near tie, and where Arnoldi iteration is misled or stalls.
        """
        convergence, shift, is_from_the_start = self.convergence, 0.0, True
        plain_steps, pause = 0, 0
        while len(progress) < last_iteration and self._measure(progress):
            convergence.infer_gap(min(plain_steps, _RECENT_STEPS))
            progress.add(convergence.error)
            if convergence.is_finished or len(progress) >= last_iteration:
                return True
            if is_from_the_start:
                self._history.append((self.eigenvalue, self.eigenvalue * shift / (1 - shift)))
            vectors.blend(self._A.slicer, 1 - shift, self._next, shift, self.x, out=self.x)
            plain_steps += 1
            if convergence.gain(_RECENT_STEPS) > _GOOD_GAIN**_RECENT_STEPS:
                shift = _SHIFT
            has_room = len(self._basis.vectors) >= LEAST_BASIS and len(progress) + 1 < last_iteration
            if shift and has_room and plain_steps > pause and convergence.relative_change > LEAST_KRYLOV_CHANGE:
                self._basis.floor, convergence.plain_gap = self.least_leader, 1.0
                arnoldi = Arnoldi(self._multiply, self._basis, radius)
                is_improved = arnoldi.improve(self.x, convergence, progress, last_iteration - 1, not gives_way)
                if gives_way and (not is_improved or convergence.krylov_gap < UNSEEN_GAP):
                    return False
                plain_steps = 0
                if is_improved:
                    is_from_the_start = False
                else:  # take more plain steps before the next try
                    pause = 2 * max(pause, len(self._basis.vectors))
        return len(progress) >= last_iteration
