"""Textbook mode: synchronous steps from the start that was asked for, with nothing to speed them up."""

import math
from collections.abc import Callable
from pathlib import Path

import numpy as np

from mmrank.native import Floats
from mmrank.options import HitsOptions, Norm, SolverOptions
from mmrank.rank.solution import Progress, Solution
from mmrank.rank.walk import Walk
from mmrank.runtime.arrayfile import scratch_array
from mmrank.store.outweights import weight_unit
from mmrank.sweep import vectors
from mmrank.sweep.graph import Side
from mmrank.sweep.plain import PlainSteps
from mmrank.sweep.rows import Multiply
from mmrank.sweep.sweeper import Sweeper


def _take_steps(
    options: SolverOptions, progress: Progress, step: Callable[[Norm], float], current: Callable[[], list[Floats]]
) -> bool:
    """Each step returns its change. Returns whether the stopping rule was met."""
    steps = options.iteration_limit if options.iterations is None else options.iterations
    while True:
        if options.trace:
            options.trace(len(progress), *(vector.copy() for vector in current()))
        if options.stop is not None and progress.errors and progress.errors[-1] < options.tol:
            return True
        if progress.errors and not math.isfinite(progress.errors[-1]):
            return False
        if len(progress) == steps:
            return options.stop is None
        progress.add(step(options.stop or "l1"))


def pagerank(sweeper: Sweeper, walk: Walk, start: Floats, options: SolverOptions, progress: Progress) -> Solution:
    plain, pair = PlainSteps(sweeper), [start, sweeper.new_vector()]

    def step(norm: Norm) -> float:
        pair.reverse()
        new, old = pair
        plain.convert(old, to_flow=True)
        plain.step(old, new, walk.damping, walk.jumps(1 - walk.damping, plain.dangling_mass(old)))
        plain.convert(old, to_flow=False)
        return vectors.distance(sweeper.by_node, new, old, norm)

    converged = _take_steps(options, progress, step, lambda: pair[:1])
    return Solution({"score": pair[0]}, progress.errors, converged)


def hits(
    sweeper: Sweeper, pair: list[Floats], options: HitsOptions, progress: Progress, folder: Path | None
) -> Solution:
    """`pair` has the authorities and the hubs to start from."""
    spare = [sweeper.new_vector()]
    unit = 1.0 if options.scale == "none" else weight_unit(sweeper.graph.store.manifest.greatest_weight)
    saved = scratch_array(folder, np.float64) if folder and options.update == "simultaneous" else None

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

    converged = _take_steps(options, progress, step, lambda: pair)
    return Solution({"authority": pair[0], "hub": pair[1]}, progress.errors, converged)
