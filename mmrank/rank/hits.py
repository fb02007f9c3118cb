"""HITS (Kleinberg, 1999): authorities a = A^T h and hubs h = A a, in the limit from uniform hubs.

That limit is the projection of the start on the top eigenspace of A A^T. Lanczos iteration from the same start stays
in the span of the plain iterates, so it has the same limit even when the top eigenvalue repeats, and gets there in
far fewer rounds. A plain round comes last: it gives the authorities, and measures what a step does to the hubs.
"""

import math

import numpy as np

from mmrank.native import Floats, cache
from mmrank.options import Norm
from mmrank.rank import limits
from mmrank.rank.run import Run
from mmrank.rank.table import HitsOptions
from mmrank.rank.textbook import take_steps
from mmrank.records import dataclass
from mmrank.results.scores import Scores
from mmrank.results.solution import Progress, Solution
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.outweights import weight_unit
from mmrank.sweep import vectors
from mmrank.sweep.graph import Side
from mmrank.sweep.operator import Operator
from mmrank.sweep.rows import Multiply
from mmrank.sweep.sweeper import Vector

# Few graphs need more rounds than this, and a longer basis loses its orthogonality.
_LARGEST_BASIS = 24
# So many plain rounds in a row without progress show that float64 can do no better.
_FRUITLESS_ROUNDS = 20
# Above this change, rounds without progress are a slow start, and not the fault of rounding errors.
_NEAR_THE_FLOOR = 1000 * limits.ROUNDING
# On real and generated graphs, the last plain round leaves 1 to 2.5 times the change that the round before foretells.
_CAUTION = 1.5
# After so few rounds the second eigenvalue has had no chance to show, and a short probe costs little.
_FEW_ROUNDS = 3
_SHORT_PROBE = 6
# A probe of a small graph takes milliseconds, so it may go on until nothing is left to find.
_LONG_PROBE = 4 * _LARGEST_BASIS

cache.expect("backward")


class _Lanczos:
    """Grows a basis of hub vectors, in which A A^T is tridiagonal. They are left unnormalised, which saves a pass.

    `even` is the score of every hub in the first, or 0 if they differ.
    """

    def __init__(self, operator: Operator, basis: list[Vector], authority: Vector, even: float) -> None:
        self._operator = operator
        self._even = even
        self._basis = basis
        self._authority = authority
        first = vectors.sums_of(operator.sweeper.by_place, basis[0])
        self._lengths = [math.sqrt(first.squares)]
        self._totals = [first.total]
        self._diagonal: list[float] = []
        self._amounts = np.ones(1)
        # The second eigenvalue over the first, as far as they have shown themselves.
        self.ratio = 0.0

    def _extend(self) -> vectors.Sums:
        """Add the part of A A^T times the last vector that is not in the span so far."""
        operator, basis, lengths = self._operator, self._basis, self._lengths
        places = operator.sweeper.by_place
        last = len(self._diagonal)
        if last + 1 == len(basis):
            basis.append(operator.core_vector())
        new = basis[last + 1]
        if self._even and not last:
            operator.forward_from_even(basis[0], self._even, self._authority, spare=new)
        else:
            operator.forward(basis[last], self._authority, operator.unit, spare=new)
        operator.backward(self._authority, new, operator.unit)
        along_last = vectors.sums_of(places, self._authority).squares / lengths[last] ** 2
        self._diagonal.append(along_last)
        amounts, terms = [1 / lengths[last], -along_last / lengths[last]], [new, basis[last]]
        if last:
            amounts.append(-lengths[last] / lengths[last - 1])
            terms.append(basis[last - 1])
        return vectors.combine(places, amounts, terms, out=new)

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
        change = float(abs(of_the_new) * new.absolute)
        if len(values) > 1 and change > limits.NO_GHOSTS:
            self.ratio = float(values[-2] / values[-1])
        return change

    def put_the_best_first(self) -> None:
        places, hub = self._operator.sweeper.by_place, self._basis[0]
        vectors.combine(places, self._amounts.tolist(), self._basis[: len(self._amounts)], out=hub)
        vectors.clear_negatives(places, hub)
        vectors.rescale(places, hub, "sum")


def _likely_change(progress: Progress, since: int) -> float:
    """The plain round that follows gains about as much as the last round did."""
    gain = progress.gain(1, since) if len(progress) > since + 1 else 1
    return progress.errors[-1] * min(_CAUTION * gain, 1)


@dataclass
class _Accelerator:
    """Runs Lanczos iteration in as much memory as there is. `held` is the bytes of all vectors but its basis."""

    operator: Operator
    authority: Vector
    held: int
    progress: Progress
    # As for `_Lanczos`, until the hubs first change.
    even: float = 0.0
    # The greatest ratio of eigenvalues that was seen.
    ratio: float = 0.0

    def improve(self, basis: list[Vector], target: float, last: int) -> None:
        """Improve the hubs in `basis[0]` until they seem to meet `target`, or until iteration `last`."""
        progress, largest = self.progress, min(_LARGEST_BASIS, self.operator.room_for(basis[0], self.held))
        is_met = False
        # With only two vectors, Lanczos would be no better than plain rounds.
        while not is_met and (size := min(largest, last - len(progress) + 1)) > 2:
            lanczos, since = _Lanczos(self.operator, basis, self.authority, self.even), len(progress)
            while not is_met and len(progress) - since < size - 1:
                progress.add(lanczos.take_a_round())
                is_met = _likely_change(progress, since) <= target
            lanczos.put_the_best_first()
            self.ratio, self.even = max(self.ratio, lanczos.ratio), 0.0
        self.even = 0.0


def _distance_from_the_limit(operator: Operator, solution: Solution, spare: Vector, ratio: float, tol: float) -> float:
    """A round moves the hubs by only 1 - `ratio` of that distance. If there is a doubt, further rounds measure it."""
    sweeper, hub, authority = operator.sweeper, solution.vector("hub"), solution.vector("authority")
    places = sweeper.by_place
    by_the_gap = min(solution.error / max(1 - ratio, limits.ROUNDING), 2)
    is_small = operator.is_small
    is_doubtful = by_the_gap > limits.FAR * tol
    held = hub.nbytes + 2 * authority.nbytes
    if not (is_small or is_doubtful or len(solution.errors) <= _FEW_ROUNDS) or operator.room_for(hub, held) < 3:
        return by_the_gap
    vectors.blend(places, 1, hub, 0, hub, spare)
    rounds = _LONG_PROBE if is_small else _LARGEST_BASIS if is_doubtful else _SHORT_PROBE
    _Accelerator(operator, operator.whole_vector(), held, Progress()).improve([spare], limits.ROUNDING, rounds)
    return vectors.distance(places, spare, hub, "l1")


def _limit(operator: Operator, options: HitsOptions, progress: Progress) -> Solution:
    """The scores are still in the order of the places."""
    places = operator.sweeper.by_place
    hub, next_hub, authority = operator.core_vector(), operator.core_vector(), operator.whole_vector()
    # Nodes with no out-weight add nothing to the first authorities. Leaving them out keeps their scores exactly 0.
    accelerator = _Accelerator(operator, authority, authority.nbytes, progress, even=operator.spread_evenly(hub))
    target, plain_rounds, is_near_miss = options.tol, Progress(), False
    while True:
        if not is_near_miss:
            accelerator.improve([hub, next_hub], max(target, limits.ROUNDING), last=options.iteration_limit - 1)
        lanczos_has_run = len(progress) > len(plain_rounds)
        # Plain rounds alone show the ratio of the eigenvalues as the rate at which they converge.
        ratio = accelerator.ratio if lanczos_has_run else plain_rounds.gain(1)
        operator.forward(hub, authority, operator.unit, spare=next_hub)
        vectors.rescale(places, authority, "sum")
        operator.backward(authority, next_hub, operator.unit)
        vectors.rescale(places, next_hub, "sum")
        progress.add(error := vectors.distance(places, next_hub, hub, "l1"))
        plain_rounds.add(error)
        at_floor = error < _NEAR_THE_FLOOR and plain_rounds.gain(_FRUITLESS_ROUNDS) >= 1
        excess = limits.excess_growth(places, hub, next_hub, error, options.tol) if error <= options.tol else 0
        if (error <= options.tol and excess <= 1) or at_floor or len(progress) >= options.iteration_limit:
            scores: dict[str, Scores] = {"authority": authority, "hub": hub}
            solution = Solution(scores, progress.errors, error <= options.tol, error if at_floor else None)
            solution.scale = "sum"
            if solution.converged and error > limits.ROUNDING:
                distance = _distance_from_the_limit(operator, solution, next_hub, ratio, options.tol)
                solution.doubt = limits.doubt("hits", "singular values", excess, distance, options.tol)
            return solution
        hub, next_hub = next_hub, hub
        # One plain round may then do, where Lanczos would take at least two.
        is_near_miss = not is_near_miss and not excess and 0 < error * ratio <= options.tol
        target = min(target, error) / (2 * excess) if excess else target * min(0.5, options.tol / error)


def _textbook(run: Run, options: HitsOptions) -> Solution:
    sweeper, progress = run.sweeper, run.progress
    pair, spare = [run.start("authority"), run.start("hub")], [sweeper.new_vector()]
    unit = 1.0 if options.scale == "none" else weight_unit(sweeper.graph.store.manifest.greatest_weight)
    saved = None
    if options.update == "simultaneous":
        saved = scratch_array(scratch_parent(sweeper.budget.resources.tmp), np.float64)

    def update(side: Side, vector: Floats, out: Floats) -> None:
        sweeper.sweep(Multiply(side, unit), vector, out)
        vectors.rescale(sweeper.by_node, out, options.scale)

    def step(norm: Norm) -> float:
        authority, hub = pair
        update("in_links", hub, new_authority := spare.pop())
        change = vectors.distance(sweeper.by_node, new_authority, authority, norm)
        if saved is None:
            update("out_links", new_authority, new_hub := authority)
            spare.append(hub)
        else:  # a fourth vector would not fit the least budget, so the old hubs wait in a file
            saved.write(0, hub)
            update("out_links", authority, new_hub := hub)
            spare.append(saved.read(0, len(hub), authority))
        pair[:] = new_authority, new_hub
        return max(change, vectors.distance(sweeper.by_node, new_hub, spare[0], norm))

    converged = take_steps(options, progress, step, lambda: pair)
    return Solution({"authority": pair[0], "hub": pair[1]}, progress.errors, converged, scale=options.scale)


def solve(run: Run, options: HitsOptions) -> Solution:
    sweeper, store = run.sweeper, run.sweeper.graph.store
    if options.textbook:
        return _textbook(run, options)
    if not store.edges or (store.weighted and not store.manifest.greatest_weight):
        return Solution({"authority": sweeper.new_vector(), "hub": sweeper.new_vector()}, [], exact=True)
    operator = Operator(sweeper)
    solution = _limit(operator, options, run.progress)
    for name in solution.scores:
        solution.scores[name] = operator.in_node_order(solution.vector(name))
    return solution
