"""Eigenvector centrality (Bonacich, 1972): the limit of x = (A^T + I) x from equal scores, scaled after each step.

That limit has A^T x = lambda x for the greatest eigenvalue. Most graphs come to it by iteration alone. For the others,
strong components say where it lies (Rothblum, 1975). A component *leads* if lambda is its own eigenvalue. The *level*
of a node is the most leading components on a path that ends at it. Each level outgrows the one before by a factor of
the number of steps, so in the limit only the last one scores.
"""

import math

import numpy as np

from mmrank.errors import InputError
from mmrank.native import Ints
from mmrank.rank.convergence import GREATEST_DISTANCE, Convergence
from mmrank.rank.eigenvector import EigenvectorOptions
from mmrank.rank.eigenvector.arnoldi import Product
from mmrank.rank.eigenvector.perron import PerronIteration
from mmrank.rank.run import Run
from mmrank.results.solution import Progress, Solution
from mmrank.runtime.parallel import zeros
from mmrank.sweep import vectors
from mmrank.sweep.operator import Operator
from mmrank.sweep.sweeper import Vector
from mmrank.traversal.cycles import has_cycle
from mmrank.traversal.links import without_zero_weights
from mmrank.traversal.strong import levels_of, strong_labels

# Beside three vectors, a node has a label and a level, in both orders.
_BYTES_OF_VECTORS, _BYTES_OF_COMPONENTS = 3 * 8, 4 * 4
# A component that leads keeps about the least score of a leader. One that does not falls far below this share of it.
_STILL_LEADING = 1e-3
# The errors of the earlier levels add up, so each gets this share of the tolerance.
_MARGIN_OF_EARLIER_LEVELS = 1e-3


class _ByComponents:
    """Finds the limit in `x`. `spare` is a non-dangling vector to write over."""

    def __init__(self, A: Operator, x: Vector, spare: Vector, progress: Progress, options: EigenvectorOptions) -> None:
        self._A, self._x, self._spare, self._progress, self._options = A, x, spare, progress, options
        self._store, self._budget = A.graph.store, A.sweeper.budget
        self._held = _BYTES_OF_COMPONENTS * self._store.nodes
        if self._held > A.graph.spare_bytes():
            self._budget.require_room_for("eigenvector", _BYTES_OF_VECTORS + _BYTES_OF_COMPONENTS)
        self.eigenvalue = 0.0

    def _iterate(self, multiply: Product, tol: float) -> tuple[Convergence, float]:
        """Iterate on x. Returns how far that converged, and the least score that a leading component can have."""
        iteration = PerronIteration(self._A, multiply, self._x, tol, self._held)
        iteration.approach(self._progress, self._options.iteration_limit, radius=self.eigenvalue or math.inf)
        self.eigenvalue = iteration.eigenvalue or self.eigenvalue
        return iteration.convergence, iteration.least_leader if iteration.eigenvalue else 0

    def _leaders(self, labels: Ints) -> Ints | None:
        """Find the leading components, which alone keep a score once no links join components. None if unfinished."""
        A, by_position = self._A, self._A.of_non_dangling(labels)
        A.fill(self._x, 1)
        convergence, least_leader = self._iterate(
            lambda x, out: A.forward(x, out, A.unit, self._spare, within=by_position), EigenvectorOptions.tol
        )
        if not convergence.is_finished:
            return None
        least = _STILL_LEADING * least_leader
        found = A.collect(lambda scores, own: np.unique(own[np.abs(scores) >= least]), self._x, by_position)
        return np.unique(np.concatenate(found))

    def _levels(self) -> tuple[Ints, Vector, range] | None:
        """Each non-dangling node's level and whether it is in a leader, and then the levels that must be solved."""
        links = without_zero_weights(self._store.out_links, self._budget)
        held = self._A.graph.held_bytes() + self._x.nbytes + self._spare.nbytes
        labels = strong_labels(self._store, self._budget, links, held)
        if (leaders := self._leaders(labels)) is None:
            return None
        is_leading = zeros(len(labels), np.bool_)
        is_leading[leaders] = True
        is_leading = is_leading[labels]
        levels = levels_of(links, labels, is_leading, self._budget)
        last = int(levels.max())
        # The earlier levels only decide how the leaders of the last one share its scores.
        first = last
        if np.count_nonzero(levels[leaders] == last) > 1:
            first = 1
            np.maximum(levels, 1, out=levels)  # what leads to the first level counts too
        return self._A.of_non_dangling(levels), self._A.of_non_dangling(is_leading), range(first, last + 1)

    def _on_level(self, level: int, levels: Ints, tol: float) -> tuple[Convergence, float]:
        A = self._A

        def keep_the_level(x: Vector) -> None:
            A.apply(lambda part, own: np.multiply(part, own == level, out=part), x, levels)

        def multiply(x: Vector, out: Vector) -> None:
            A.forward(x, out, A.unit, self._spare)
            keep_the_level(out)

        keep_the_level(self._x)
        return self._iterate(multiply, tol)

    def _start_the_level(self, level: int, levels: Ints, is_leading: Vector) -> float:
        """Give the level's leaders what flows to them from the level before. Returns the most that any node gets."""
        A, inflow = self._A, self._A.non_dangling_vector()

        def keep_the_leaders(part: Vector, own: Ints, leads: Vector) -> float:
            part *= leads & (own == level)
            return float(part.max())

        def start(part: Vector, got: Vector, leads: Vector) -> None:
            part[:] = np.where(leads, got / greatest, 1)

        A.forward(self._x, inflow, A.unit, self._spare)
        if (greatest := A.greatest(keep_the_leaders, inflow, levels, is_leading)) > 0:
            A.apply(start, self._x, inflow, is_leading)
        return greatest

    def _unfinished(self) -> Solution:
        self._progress.errors[-1] = GREATEST_DISTANCE
        return Solution({}, self._progress.errors, converged=False)

    def solve(self) -> Solution:
        if (found := self._levels()) is None:
            return self._unfinished()
        (levels, is_leading, to_solve), tol, error = found, self._options.tol, 0.0
        self._A.fill(self._x, 1)
        for level in to_solve[:-1]:
            convergence, least_leader = self._on_level(level, levels, tol * _MARGIN_OF_EARLIER_LEVELS)
            if not convergence.is_finished or (inflow := self._start_the_level(level + 1, levels, is_leading)) <= 0:
                return self._unfinished()
            # A score below the least of a leader is known only as closely as that is.
            error += max(convergence.error, convergence.noise) * max(least_leader / inflow, 1)
        convergence, _ = self._on_level(to_solve[-1], levels, tol)
        solution = convergence.solution(self._progress, "eigenvalues")
        solution.errors[-1] = min(max(error, convergence.error), GREATEST_DISTANCE)
        if error > tol:
            solution.converged, solution.obstacle = False, "parts with the same eigenvalue are only weakly linked"
        return solution


def solve(run: Run, options: EigenvectorOptions) -> Solution:
    if not has_cycle(run.sweeper.graph):
        raise InputError(
            "the graph has no cycle, so every walk ends and eigenvector centrality is not defined. Use katz, which "
            "counts the walks that there are."
        )
    A, progress = Operator(run.sweeper), run.progress
    x, spare = A.non_dangling_vector(1), A.non_dangling_vector()
    iteration = PerronIteration(A, lambda x, out: A.forward(x, out, A.unit, spare), x, options.tol)
    has_ended = iteration.approach(progress, options.iteration_limit, gives_way=True)
    solution, eigenvalue = iteration.convergence.solution(progress, "eigenvalues"), iteration.eigenvalue
    del iteration
    if not has_ended:
        by_components = _ByComponents(A, x, spare, progress, options)
        solution, eigenvalue = by_components.solve(), by_components.eigenvalue
        del by_components

    vectors.clear_negatives(A.slicer, x)
    A.forward(x, whole := A.whole_vector(), A.unit, spare=x)
    spare = x = np.empty(0)  # the scores in node order need their memory
    vectors.rescale(A.slicer, whole, "l2")
    solution.scores["score"], solution.scale = A.in_node_order(whole), "l2"
    solution.facts["eigenvalue"] = eigenvalue / A.unit
    return solution
