"""HITS: authorities a = A^T h and hubs h = A a, in the limit of those steps from uniform hubs.

That limit is the projection of the start on the top eigenspace of A A^T. Lanczos iteration from the same start stays
in the span of the plain iterates, so it has the same limit even when the top eigenvalue repeats, and gets there in
far fewer rounds. A plain round comes last: it gives the authorities, and measures what a step does to the hubs.
"""

import math

import numpy as np

from mmrank.native import Floats
from mmrank.options import HitsOptions
from mmrank.rank.solution import Progress, Solution
from mmrank.records import dataclass
from mmrank.sweep import vectors
from mmrank.sweep.products import Products
from mmrank.sweep.scores import Scores
from mmrank.sweep.sweeper import Slicer, Sweeper, Vector

# Few graphs need more rounds than this, and a longer basis loses its orthogonality.
_LARGEST_BASIS = 24
# The least change that can be told from rounding errors.
_ROUNDING = 1e-14
# So many plain rounds in a row without progress show that float64 can do no better.
_FRUITLESS_ROUNDS = 20
# Above this change, rounds without progress are a slow start, and not the fault of rounding errors.
_NEAR_THE_FLOOR = 1000 * _ROUNDING
# Nearer to rounding errors than this, Lanczos finds copies of the top eigenvalue that are not there.
_NO_GHOSTS = 1e-11
# On real and generated graphs, the last plain round leaves 1 to 2.5 times the change that the round before foretells.
_CAUTION = 1.5
# A distance from the limit of so many tolerances is more than a user would allow for.
FAR = 100
# The growth in a round that is put down to the tolerance. A leader ahead by twice as much cannot stay hidden.
_LEAST_GROWTH, _MOST_GROWTH = 1e-4, 0.02
# After so few rounds the second eigenvalue has had no chance to show, and a short probe costs little.
_FEW_ROUNDS = 3
_SHORT_PROBE = 6
# A probe of a small graph takes milliseconds, so it may go on until nothing is left to find.
_LONG_PROBE = 4 * _LARGEST_BASIS


class _Lanczos:
    """Grows a basis of hub vectors, in which A A^T is tridiagonal. They are left unnormalised, which saves a pass.

    `even` is the score of every hub in the first, or 0 if they differ.
    """

    def __init__(self, products: Products, basis: list[Vector], authority: Vector, even: float) -> None:
        self._products = products
        self._even = even
        self._basis = basis
        self._authority = authority
        first = vectors.sums_of(products.sweeper.by_place, basis[0])
        self._lengths = [math.sqrt(first.squares)]
        self._totals = [first.total]
        self._diagonal: list[float] = []
        self._amounts = np.ones(1)
        # The second eigenvalue over the first, as far as they have shown themselves.
        self.ratio = 0.0

    def _extend(self) -> vectors.Sums:
        """Add the part of A A^T times the last vector that is not in the span so far."""
        products, basis, lengths = self._products, self._basis, self._lengths
        places = products.sweeper.by_place
        last = len(self._diagonal)
        if last + 1 == len(basis):
            basis.append(products.new_sources())
        new = basis[last + 1]
        if self._even and not last:
            products.forward_from_even(basis[0], self._even, self._authority, spare=new)
        else:
            products.forward(basis[last], self._authority, spare=new)
        products.backward(self._authority, new)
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
        if len(values) > 1 and change > _NO_GHOSTS:
            self.ratio = float(values[-2] / values[-1])
        return change

    def put_the_best_first(self) -> None:
        places, hub = self._products.sweeper.by_place, self._basis[0]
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

    products: Products
    authority: Vector
    held: int
    progress: Progress
    # As for `_Lanczos`, until the hubs first change.
    even: float = 0.0
    # The greatest ratio of eigenvalues that was seen.
    ratio: float = 0.0

    def improve(self, basis: list[Vector], target: float, last: int) -> None:
        """Improve the hubs in `basis[0]` until they seem to meet `target`, or until iteration `last`."""
        progress, largest = self.progress, min(_LARGEST_BASIS, _room_for(self.products, basis[0], self.held))
        is_met = False
        # With only two vectors, Lanczos would be no better than plain rounds.
        while not is_met and (size := min(largest, last - len(progress) + 1)) > 2:
            lanczos, since = _Lanczos(self.products, basis, self.authority, self.even), len(progress)
            while not is_met and len(progress) - since < size - 1:
                progress.add(lanczos.take_a_round())
                is_met = _likely_change(progress, since) <= target
            lanczos.put_the_best_first()
            self.ratio, self.even = max(self.ratio, lanczos.ratio), 0.0
        self.even = 0.0


def _room_for(products: Products, vector: Vector, held: int) -> int:
    graph = products.sweeper.graph
    return (graph.spare_bytes() + graph.budget.vector_bytes - held) // vector.nbytes


def _distance_from_the_limit(products: Products, solution: Solution, spare: Vector, ratio: float, tol: float) -> float:
    """A round moves the hubs by only 1 - `ratio` of that distance. If there is a doubt, further rounds measure it."""
    sweeper, hub, authority = products.sweeper, solution.vector("hub"), solution.vector("authority")
    places = sweeper.by_place
    by_the_gap = min(solution.error / max(1 - ratio, _ROUNDING), 2)
    is_small = sweeper.graph.store.out_links.cost <= sweeper.budget.sizes.least_block
    is_doubtful = by_the_gap > FAR * tol
    held = hub.nbytes + 2 * authority.nbytes
    if not (is_small or is_doubtful or len(solution.errors) <= _FEW_ROUNDS) or _room_for(products, hub, held) < 3:
        return by_the_gap
    vectors.blend(places, 1, hub, 0, hub, spare)
    rounds = _LONG_PROBE if is_small else _LARGEST_BASIS if is_doubtful else _SHORT_PROBE
    _Accelerator(products, products.new_targets(), held, Progress()).improve([spare], _ROUNDING, rounds)
    return vectors.distance(places, spare, hub, "l1")


def _excess_growth(slicer: Slicer, hub: Vector, next_hub: Vector, error: float, tol: float) -> float:
    """Above 1 if some hub grows so fast that a greater eigenvalue may hide behind it, however small its score.

    No eigenvalue exceeds the greatest growth of a score (Collatz and Wielandt). Scores that are only noise grow at any
    rate, so each is raised by a floor. A leader began with as much as every other hub, and so has at least that floor.
    """
    floor, allowed = vectors.sums_of(slicer, hub).squares, min(max(10 * tol, _LEAST_GROWTH), _MOST_GROWTH)
    return 0 if error <= allowed * floor else vectors.greatest_growth(slicer, hub, next_hub, floor) / allowed


def _limit(products: Products, options: HitsOptions, progress: Progress) -> Solution:
    """The scores are still in the order of the places."""
    places = products.sweeper.by_place
    hub, next_hub, authority = products.new_sources(), products.new_sources(), products.new_targets()
    # Nodes with no out-weight add nothing to the first authorities. Leaving them out keeps their scores exactly 0.
    accelerator = _Accelerator(products, authority, authority.nbytes, progress, even=products.spread_evenly(hub))
    target, plain_rounds, is_near_miss = options.tol, Progress(), False
    while True:
        if not is_near_miss:
            accelerator.improve([hub, next_hub], max(target, _ROUNDING), last=options.iteration_limit - 1)
        lanczos_has_run = len(progress) > len(plain_rounds)
        # Plain rounds alone show the ratio of the eigenvalues as the rate at which they converge.
        ratio = accelerator.ratio if lanczos_has_run else plain_rounds.gain(1)
        products.forward(hub, authority, spare=next_hub)
        vectors.rescale(places, authority, "sum")
        products.backward(authority, next_hub)
        vectors.rescale(places, next_hub, "sum")
        progress.add(error := vectors.distance(places, next_hub, hub, "l1"))
        plain_rounds.add(error)
        at_floor = error < _NEAR_THE_FLOOR and plain_rounds.gain(_FRUITLESS_ROUNDS) >= 1
        excess = _excess_growth(places, hub, next_hub, error, options.tol) if error <= options.tol else 0
        if (error <= options.tol and excess <= 1) or at_floor or len(progress) >= options.iteration_limit:
            scores: dict[str, Scores] = {"authority": authority, "hub": hub}
            solution = Solution(scores, progress.errors, error <= options.tol, error if at_floor else None)
            solution.may_miss_the_leader = excess > 1
            if solution.converged and error > _ROUNDING:
                solution.distance = _distance_from_the_limit(products, solution, next_hub, ratio, options.tol)
            return solution
        hub, next_hub = next_hub, hub
        # One plain round may then do, where Lanczos would take at least two.
        is_near_miss = not is_near_miss and not excess and 0 < error * ratio <= options.tol
        target = min(target, error) / (2 * excess) if excess else target * min(0.5, options.tol / error)


def hits(sweeper: Sweeper, options: HitsOptions, progress: Progress) -> Solution:
    store = sweeper.graph.store
    if not store.edges or (store.weighted and not store.manifest.greatest_weight):
        return Solution({"authority": sweeper.new_vector(), "hub": sweeper.new_vector()}, [], exact=True)
    products = Products(sweeper)
    solution = _limit(products, options, progress)
    for name in solution.scores:
        scores: Floats = products.in_node_order(solution.vector(name))
        if options.scale != "sum":
            sweeper.complete(scores)
            vectors.rescale(sweeper.by_node, scores, options.scale)
        solution.scores[name] = scores
    return solution
