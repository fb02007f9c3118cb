"""HITS: authorities a = A^T h and hubs h = A a, in the limit of those steps from uniform hubs.

That limit is the projection of the start on the top eigenspace of A A^T. Lanczos iteration from the same start stays
in the span of the plain iterates, so it has the same limit even when the top eigenvalue repeats, and gets there in
far fewer rounds. A plain round comes last: it gives the authorities, and measures what a step does to the hubs.
"""

import math
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np

from mmrank.native import Floats
from mmrank.options import HitsOptions, Norm, Scale
from mmrank.rank.solution import Progress, Solution, textbook_loop
from mmrank.runtime.arrayfile import scratch_array
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Multiply, Side, Sweeper

_LARGEST_BASIS = 24
_ROUNDING = 1e-14


def weight_unit(sweeper: Sweeper) -> float:
    """A power of two that brings the greatest weight near 1, so that products of sums stay in range."""
    return math.ldexp(1, min(-math.frexp(sweeper.graph.store.manifest.greatest_weight)[1], 1000))


def _half_round(sweeper: Sweeper, side: Side, vector: Floats, out: Floats, scale: Scale) -> None:
    sweeper.sweep(Multiply(side, 1.0 if scale == "none" else weight_unit(sweeper)), vector, out)
    vectors.rescale(sweeper, out, scale)


def _lanczos(
    sweeper: Sweeper, basis: list[Floats], between: Floats, size: int, target: float, progress: Progress
) -> bool:
    """Improve the hubs in `basis[0]` by at most `size - 1` rounds. Returns whether they seem to meet `target`."""
    unit, first = weight_unit(sweeper), vectors.sums_of(sweeper, basis[0])
    # The basis is left unnormalised, which saves a pass over each vector.
    lengths, totals = [math.sqrt(first.squares)], [first.total]
    tridiagonal, amounts = np.zeros((size, size)), np.ones(1)
    since, met = len(progress), False
    for k in range(size - 1):
        if k + 1 == len(basis):
            basis.append(sweeper.new_vector())
        newest = basis[k + 1]
        sweeper.sweep(Multiply("in_links", unit), basis[k], between)
        sweeper.sweep(Multiply("out_links", unit), between, newest)
        tridiagonal[k, k] = alpha = vectors.sums_of(sweeper, between).squares / lengths[k] ** 2
        sums = vectors.blend(sweeper, 1 / lengths[k], newest, -alpha / lengths[k], basis[k], newest)
        if k:
            sums = vectors.blend(sweeper, 1, newest, -tridiagonal[k, k - 1] / lengths[k - 1], basis[k - 1], newest)
        values, eigenvectors = np.linalg.eigh(tridiagonal[: k + 1, : k + 1])
        amounts = eigenvectors[:, -1] / lengths
        amounts /= amounts @ totals
        # What a plain round would add to this estimate is a multiple of the newest vector, so it comes free.
        amounts = np.append(amounts, amounts[k] * lengths[k] / values[-1])
        progress.add(abs(amounts[-1]) * sums.absolute)
        # The plain round that follows gains about as much as this one did.
        if met := progress.errors[-1] * min(2 * progress.gain(1, since) + 0.03 if k else 1, 1) <= target:
            break
        tridiagonal[k + 1, k] = math.sqrt(sums.squares)
        lengths.append(tridiagonal[k + 1, k])
        totals.append(sums.total)
    for k in range(1, len(amounts)):
        vectors.blend(sweeper, amounts[0] if k == 1 else 1, basis[0], amounts[k], basis[k], basis[0])
    np.maximum(basis[0], 0, out=basis[0])
    vectors.rescale(sweeper, basis[0], "sum")
    return met


def _accelerate(
    sweeper: Sweeper, hub: Floats, free: list[Floats], target: float, most: int, progress: Progress
) -> None:
    """Restart Lanczos, with as large a basis as fits, until it meets `target` or `most` rounds have been made."""
    spare, vector = sweeper.budget.spare_bytes(), hub.nbytes
    largest, basis = min(_LARGEST_BASIS, 2 + spare // vector), [hub, free[0]]
    sweeper.graph.keep_mapped(["in_links", "out_links"], spare - (largest - 2) * vector)
    while (size := min(largest, most - len(progress) + 1)) > 2:
        if _lanczos(sweeper, basis, free[1], size, target, progress):
            return


def _limit(sweeper: Sweeper, options: HitsOptions, progress: Progress) -> Solution:
    hub, authority, spare = (sweeper.new_vector() for _ in range(3))
    store = sweeper.graph.store
    if not store.edges or (store.weighted and not store.manifest.greatest_weight):
        return Solution({"authority": authority, "hub": hub}, [], exact=True)

    # Nodes with no out-weight add nothing to the first authorities. Leaving them out keeps their scores exactly 0.
    store.out_weights(hub, sweeper.budget.sizes.piece)
    vectors.rescale(sweeper, np.sign(hub, out=hub), "sum")
    target, checks = options.tol, Progress()
    while True:
        _accelerate(sweeper, hub, [spare, authority], max(target, _ROUNDING), options.max_iterations - 1, progress)
        _half_round(sweeper, "in_links", hub, authority, "sum")
        _half_round(sweeper, "out_links", authority, spare, "sum")
        progress.add(error := vectors.distance(sweeper, spare, hub, "l1"))
        checks.add(error)
        at_floor = error < 10 * _ROUNDING and checks.gain(20) >= 1
        if error <= options.tol or at_floor or len(progress) >= options.max_iterations:
            scores = {"authority": authority, "hub": hub}
            return Solution(scores, progress.errors, error <= options.tol, error if at_floor else None)
        hub, spare, target = spare, hub, target * min(0.5, options.tol / error)


def _stepwise(
    sweeper: Sweeper, pair: list[Floats], options: HitsOptions, progress: Progress, folder: Path | None
) -> Solution:
    spare, update = [sweeper.new_vector()], partial(_half_round, sweeper, scale=options.scale)
    saved = scratch_array(folder, np.float64) if folder and options.update == "simultaneous" else None

    def step(norm: Norm) -> float:
        authority, hub = pair
        update("in_links", hub, new_authority := spare.pop())
        change = vectors.distance(sweeper, new_authority, authority, norm)
        if saved is None:
            update("out_links", new_authority, new_hub := authority)
            spare.append(hub)
        else:  # a fourth vector would not fit the least budget, so the old hubs wait in a file
            saved.write(0, hub)
            update("out_links", authority, new_hub := hub)
            spare.append(saved.read(0, len(hub), authority))
        pair[:] = new_authority, new_hub
        return max(change, vectors.distance(sweeper, new_hub, spare[0], norm))

    converged = textbook_loop(options, progress, step, lambda: pair)
    return Solution({"authority": pair[0], "hub": pair[1]}, progress.errors, converged)


def hits(
    sweeper: Sweeper, start: Callable[[str], Floats], options: HitsOptions, progress: Progress, folder: Path | None
) -> Solution:
    if options.textbook:
        return _stepwise(sweeper, [start("authority"), start("hub")], options, progress, folder)
    solution = _limit(sweeper, options, progress)
    if options.scale != "sum":
        for scores in solution.scores.values():
            vectors.rescale(sweeper, scores, options.scale)
    return solution
