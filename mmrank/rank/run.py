"""One run of a solver: the graph, any seeds, the scores that it starts from, and somewhere to report its progress."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mmrank.errors import StoreError
from mmrank.native import Floats, Longs
from mmrank.options.ranking import SolverOptions
from mmrank.rank.table import algorithm_for
from mmrank.results.solution import Progress, Solution
from mmrank.runtime.parallel import zeros
from mmrank.sweep import vectors
from mmrank.sweep.sweeper import Sweeper


class Seeds(NamedTuple):
    """Ascending node indices, and an amount for each."""

    nodes: Longs
    shares: Floats

    def within(self, first: int, stop: int) -> "Seeds":
        span = slice(*np.searchsorted(self.nodes, (first, stop)))
        return Seeds(self.nodes[span], self.shares[span])


NO_SEEDS = Seeds(np.empty(0, np.int64), np.empty(0))


class Run(NamedTuple):
    """`start` gives the first score of each node, for a column of the result. The solver may keep that vector."""

    sweeper: Sweeper
    progress: Progress
    start: Callable[[str], Floats]
    seeds: Seeds = NO_SEEDS


def run_solver(
    sweeper: Sweeper,
    options: SolverOptions,
    seeds: Seeds,
    advance: Callable[[float], object],
    start: Callable[[str], Floats],
) -> Solution:
    """Run the solver that the options belong to, on this machine's sweeper or a worker's.

    `advance` is given the error after each iteration. `start` gives the first scores for a column of the result.
    """
    store = sweeper.graph.store

    def overflowed() -> None:
        if not options.may_overflow:
            raise StoreError(f"{store.path}: its weights are inconsistent, so it is damaged. Run 'mmrank verify'.")

    given = Run(sweeper, Progress(advance, overflowed), start, seeds)
    with np.errstate(all="ignore"):
        solution: Solution = algorithm_for(options).solver()(given, options)
        if options.scale != solution.scale:
            for column in solution.scores:
                scores = solution.vector(column)
                sweeper.complete(scores)
                solution.bound *= vectors.rescale(sweeper.by_node, scores, options.scale)
    return solution


def named_start(name: str, nodes: int) -> Floats:
    vector = zeros(nodes, np.float64)
    vector[:] = {"uniform": 1 / nodes, "ones": 1, "zeros": 0, "sqrt": nodes**-0.5}[name]
    return vector


class StartVector:
    """Gathers a saved ranking's scores in batches. A node of -1 stands for an id that the graph lacks."""

    def __init__(self, nodes: int) -> None:
        self._vector, self._least = zeros(nodes, np.float64), math.inf
        self._vector[:] = -1

    def add(self, nodes: Longs, scores: Floats) -> None:
        self._vector[nodes[nodes >= 0]] = scores[nodes >= 0]
        self._least = min(self._least, scores.min(initial=math.inf))

    def finished(self) -> Floats:
        # A node that is new, or was below the saved top, is most likely among the least.
        self._vector[self._vector < 0] = self._least if self._least < math.inf else 1 / len(self._vector)
        return self._vector
