"""HITS (Kleinberg, 1999): authorities a = A^T h and hubs h = A a, in the limit from uniform hubs.

That limit is the projection of the start on the top eigenspace of A A^T. Lanczos iteration from the same start stays
in the span of the plain iterates, so it has the same limit even when the top eigenvalue repeats, and gets there in
far fewer rounds. A plain round comes last: it gives the authorities, and measures what a step does to the hubs.
"""

import math

import numpy as np

from mmrank.native import Floats
from mmrank.options.ranking import Norm
from mmrank.rank.convergence import LEAST_KRYLOV_CHANGE, Convergence
from mmrank.rank.hits import HitsOptions
from mmrank.rank.run import Run
from mmrank.rank.textbook import take_steps
from mmrank.results.solution import Progress, Solution
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.outweights import weight_unit
from mmrank.sweep import vectors
from mmrank.sweep.graph import Side
from mmrank.sweep.operator import Operator
from mmrank.sweep.rows import multiply
from mmrank.sweep.sweeper import Vector

# Only grids and roads need so many rounds. With more, the eigenvalues of each round would take longer than its sweeps.
_LARGEST_BASIS = 128


class _Lanczos:
    """Grows a basis of hub vectors, in which A A^T is tridiagonal. They are left unnormalised, which saves a pass.

    `even` is the score of every hub in the first, or 0 if they differ.
    """

    def __init__(self, operator: Operator, basis: list[Vector], authority: Vector, even: float) -> None:
        self._operator = operator
        self._even = even
        self._basis = basis
        self._authority = authority
        first = vectors.sums_of(operator.slicer, basis[0])
        self._lengths = [math.sqrt(first.squares)]
        self._totals = [first.total]
        self._diagonal: list[float] = []
        self._amounts = np.ones(1)
        # From the first eigenvalue to the second, as a share of the first, as far as they have shown themselves.
        self.gap = 1.0

    def _extend(self) -> vectors.Sums:
        """Add the part of A A^T times the last vector that is not in the span so far."""
        operator, basis, lengths = self._operator, self._basis, self._lengths
        last = len(self._diagonal)
        if last + 1 == len(basis):
            basis.append(operator.non_dangling_vector())
        new = basis[last + 1]
        if self._even and not last:
            operator.forward_from_even(basis[0], self._even, self._authority, spare=new)
        else:
            operator.forward(basis[last], self._authority, operator.unit, spare=new)
        operator.backward(self._authority, new, operator.unit)
        along_last = vectors.sums_of(operator.slicer, self._authority).squares / lengths[last] ** 2
        self._diagonal.append(along_last)
        amounts, terms = [1 / lengths[last], -along_last / lengths[last]], [new, basis[last]]
        if last:
            amounts.append(-lengths[last] / lengths[last - 1])
            terms.append(basis[last - 1])
        return vectors.combine(operator.slicer, amounts, terms, out=new)

    def take_a_round(self) -> float:
        """Returns the L1 change that a plain round would make to the best hubs in the span before this round."""
        new = self._extend()
        tridiagonal = np.diag(self._diagonal) + np.diag(self._lengths[1:], -1)
        values, eigenvectors = np.linalg.eigh(tridiagonal)
        amounts = eigenvectors[:, -1] / self._lengths
        amounts /= amounts @ self._totals
        # What a plain round would add to those hubs is a multiple of the new vector, so it comes free.
        of_the_new = amounts[-1] * self._lengths[-1] / values[-1]
        self._amounts = np.append(amounts, of_the_new)
        self._lengths.append(math.sqrt(new.squares))
        self._totals.append(new.total)
        if len(values) > 1:
            self.gap = float(1 - values[-2] / values[-1])
        return float(abs(of_the_new) * new.absolute)

    def put_the_best_first(self) -> None:
        slicer, hub = self._operator.slicer, self._basis[0]
        vectors.combine(slicer, self._amounts.tolist(), self._basis[: len(self._amounts)], out=hub)
        vectors.rescale(slicer, hub, "sum")


def _accelerate(
    operator: Operator,
    basis: list[Vector],
    authority: Vector,
    even: float,
    convergence: Convergence,
    progress: Progress,
    last: int,
) -> bool:
    """Improve the hubs in `basis[0]` until they seem to meet the tolerance, or until iteration `last`.

    Returns whether there was the room and the time to try.
    """
    largest, changes = min(_LARGEST_BASIS, operator.room_for(basis[0], authority.nbytes)), Progress()
    enough = math.inf
    # If only small scores are left to settle, the change must fall by as much as theirs.
    if convergence.change <= convergence.target and convergence.relative_change > convergence.relative_target:
        enough = convergence.change * convergence.relative_target / convergence.relative_change / 2
    is_met = False
    # With only two vectors, Lanczos would be no better than plain rounds.
    while not is_met and (size := min(largest, last - len(progress) + 1)) > 2:
        lanczos, since = _Lanczos(operator, basis, authority, 0 if changes else even), len(changes)
        while not is_met and len(changes) - since < size - 1:
            changes.add(change := lanczos.take_a_round())
            convergence.krylov_gap = min(convergence.krylov_gap, lanczos.gap)
            progress.add(convergence.estimate(change))
            # The plain round that follows gains about as much as this one did.
            gain = changes.gain(1, since) if len(changes) > since + 1 else 1
            is_met = change * min(gain, 1) <= max(min(convergence.target, enough), LEAST_KRYLOV_CHANGE)
        lanczos.put_the_best_first()
    return bool(changes)


def _limit(operator: Operator, options: HitsOptions, progress: Progress) -> Solution:
    """Iterate to the limit, and return scores that are still indexed by position."""
    slicer, last = operator.slicer, options.iteration_limit
    hub, next_hub, authority = operator.non_dangling_vector(), operator.non_dangling_vector(), operator.whole_vector()
    longest_sum = operator.graph.greatest_degree("in_links") + operator.graph.greatest_degree("out_links")
    convergence = Convergence(options.tol, longest_sum)
    # Nodes with no out-weight add nothing to the first authorities. Leaving them out keeps their scores exactly 0.
    even, plain_rounds, is_near_miss = operator.spread_evenly(hub), 0, False
    while True:
        wants_lanczos = not is_near_miss and convergence.change > LEAST_KRYLOV_CHANGE
        if wants_lanczos and _accelerate(operator, [hub, next_hub], authority, even, convergence, progress, last - 1):
            plain_rounds, convergence.plain_gap = 0, 1.0
        operator.forward(hub, authority, operator.unit, spare=next_hub)
        vectors.rescale(slicer, authority, "sum")
        operator.backward(authority, next_hub, operator.unit)
        vectors.rescale(slicer, next_hub, "sum")
        # A part that leads began with as much as every other, and so has at least the sum of the squared scores.
        convergence.measure(slicer, hub, next_hub, least_leader=vectors.sums_of(slicer, hub).squares)
        convergence.infer_gap(min(plain_rounds, 1))
        progress.add(convergence.error)
        if convergence.is_finished or len(progress) >= last:
            break
        hub, next_hub, even, plain_rounds = next_hub, hub, 0, plain_rounds + 1
        # One plain round may then do, where Lanczos would take at least two.
        is_near_miss = not is_near_miss and convergence.error * (1 - convergence.gap) <= options.tol
    solution = convergence.solution(progress, "singular values")
    solution.scores, solution.scale = {"authority": authority, "hub": hub}, "sum"
    for scores in (authority, hub):
        vectors.clear_negatives(slicer, scores)
        if not solution.converged:
            vectors.rescale(slicer, scores, "sum")
    return solution


def _textbook(run: Run, options: HitsOptions) -> Solution:
    sweeper, progress = run.sweeper, run.progress
    authority, hub, spare = run.start("authority"), run.start("hub"), sweeper.new_vector()
    unit = 1.0 if options.scale == "none" else weight_unit(sweeper.graph.store.manifest.greatest_weight)
    saved = None
    if options.update == "simultaneous":
        saved = scratch_array(scratch_parent(sweeper.budget.resources.tmp), np.float64)

    def update(side: Side, vector: Floats, out: Floats) -> None:
        multiply(sweeper, side, vector, out, unit)
        vectors.rescale(sweeper.by_node, out, options.scale)

    def step(norm: Norm) -> float:
        """Each vector's old scores end up in `spare`, to be compared with the new."""
        nonlocal authority, hub, spare
        authority, spare = spare, authority
        update("in_links", hub, authority)
        change = vectors.distance(sweeper.by_node, authority, spare, norm)
        if saved is None:
            hub, spare = spare, hub
            update("out_links", authority, hub)
        else:  # a fourth vector would not fit the least budget, so the old hubs wait in a file
            saved.write(0, hub)
            update("out_links", spare, hub)
            spare = saved.read(0, len(hub), spare)
        return max(change, vectors.distance(sweeper.by_node, hub, spare, norm))

    converged = take_steps(options, progress, step, lambda: [authority, hub])
    return Solution({"authority": authority, "hub": hub}, progress.errors, converged, scale=options.scale)


def solve(run: Run, options: HitsOptions) -> Solution:
    if options.textbook:
        return _textbook(run, options)
    operator = Operator(run.sweeper)
    if not operator.greatest_weight:
        return Solution({"authority": run.sweeper.new_vector(), "hub": run.sweeper.new_vector()}, [], exact=True)
    solution = _limit(operator, options, run.progress)
    for name in solution.scores:
        solution.scores[name] = operator.in_node_order(solution.vector(name))
    return solution
