"""Textbook mode: plain power steps from the start that the user asked for, with no shortcuts."""

import math
from collections.abc import Callable

from mmrank.native import Floats
from mmrank.options.ranking import Norm, SolverOptions
from mmrank.results.solution import Progress


def take_steps(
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
