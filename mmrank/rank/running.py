"""Runs the solver that some options belong to on a sweeper: this machine's, or a worker's."""

from collections.abc import Callable

import numpy as np

from mmrank.errors import StoreError
from mmrank.native import Floats
from mmrank.options.ranking import SolverOptions
from mmrank.rank.run import Run, Seeds
from mmrank.rank.table import algorithm_for
from mmrank.results.solution import Progress, Solution
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Sweeper


def run(
    sweeper: Sweeper,
    options: SolverOptions,
    seeds: Seeds,
    advance: Callable[[float], object],
    start: Callable[[str], Floats],
) -> Solution:
    """`advance` is given the error after each iteration. `start` gives the first scores for a column of the result."""
    store = sweeper.graph.store

    def overflowed() -> None:
        if not options.may_overflow:
            raise StoreError(f"{store.path}: its weights are inconsistent, so it is damaged. Run 'mmrank verify'.")

    given = Run(sweeper, Progress(advance, overflowed), start, seeds)
    with np.errstate(all="ignore"):
        solution: Solution = algorithm_for(options).solver()(given, options)
        for column in solution.scores if options.scale != solution.scale else ():
            sweeper.complete(scores := solution.vector(column))
            solution.bound *= vectors.rescale(sweeper.by_node, scores, options.scale)
    return solution
