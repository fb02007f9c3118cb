"""Betweenness (Freeman, 1977): the share of the shortest paths from s to t that pass through a node, averaged over the
(N - 1)(N - 2) ordered pairs of other nodes.

The exact method (Brandes, 2001) counts the shortest paths from each source, and then adds up each node's share of them
from the furthest nodes back.

The estimate (KADABRA; Borassi and Natale, 2016) draws a pair of nodes and one of its shortest paths, which it finds by
a search from both ends. The number of such paths through a node is binomial. So by Chernoff's bound, the share p of n
samples is further than e from its mean with a chance of at most 2 exp(-n e^2 / 2v), where v = min(p + e, 1/4) bounds
the variance on the way. The risk that is allowed is shared among the nodes, and among the times that this is checked.
"""

import math
import threading
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from itertools import count
from typing import Any

import numpy as np

from mmrank.messages import counted, log
from mmrank.native import Floats
from mmrank.rank.betweenness import (
    EXACT_BYTES,
    LEAST_USUAL_TOL,
    SCORE_BYTES,
    SEARCH_BYTES,
    SHARE_OF_THE_GREATEST,
    BetweennessOptions,
    paths,
)
from mmrank.rank.run import Run
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Mapper, shared_threads, spans, zeros
from mmrank.store.matrix import Matrix
from mmrank.store.reader import Store
from mmrank.traversal.links import traversing

# The exact method takes some seconds for so many nodes times edges.
_MOST_EXACT_WORK = 10**9
_RISK = 0.01
# The error is first checked after so many samples, and then whenever they have grown by a tenth.
_FEWEST_SAMPLES, _GROWTH = 1000, 1.1
# Fewer samples than this take only seconds on a graph that has fewer pairs of nodes.
_MANY_SAMPLES = 10**7
# Enough tasks for the threads to finish together.
_TASKS_FOR_EACH_THREAD = 32
# Each link of a path adds a few roundings to a dependency, and there are at most as many as nodes.
_ROUNDING = 2.0**-50


class _Threads:
    """Shares out numbered searches. Each thread has `Links`, a `PathSearch`, and what else `new_arguments` makes."""

    def __init__(self, map: Mapper, count: int, new_arguments: Callable[[], tuple[Any, ...]]) -> None:
        self._map, self._count, self._new_arguments = map, count, new_arguments
        self.arguments: dict[int, tuple[Any, ...]] = {}

    def run(self, kernel: Callable[..., int], first: int, stop: int, advance: Callable[[int], object]) -> None:
        has_stopped = threading.Event()

        def work(span: tuple[int, int]) -> None:
            number, thread = span[0], threading.get_ident()
            arguments = self.arguments[thread] = self.arguments.get(thread) or self._new_arguments()
            while number < span[1] and not has_stopped.is_set():
                before, number = number, kernel(number, span[1] - 1, *arguments)
                advance(number - before)

        try:
            self._map(work, spans(stop, (stop - first) // (_TASKS_FOR_EACH_THREAD * self._count) + 1, first))
        finally:
            has_stopped.set()  # after a signal, no other thread finishes its task


@contextmanager
def _threads(
    matrices: Sequence[Matrix], bytes_for_each: int, budget: Budget, more_arguments: Callable[[], tuple[Any, ...]]
) -> Iterator[_Threads]:
    """The threads take up to half of the room, and the rest keeps the matrices mapped."""
    nodes, room = matrices[0].nodes, budget.room_beside(SCORE_BYTES)
    bitmap_bytes = nodes // 8 + 1
    thread_bytes = bytes_for_each * nodes + bitmap_bytes
    workers = max(min(budget.threads, room // 2 // thread_bytes), 1)

    def new_search() -> paths.PathSearch:
        kinds = np.int32, np.int32, np.float64, np.int32, np.int32
        return paths.PathSearch(zeros(bitmap_bytes, np.uint8), *(zeros(nodes + 1, kind) for kind in kinds))

    with (
        traversing(matrices, room - workers * thread_bytes, budget) as new_links,
        shared_threads(workers) as map,
    ):
        yield _Threads(map, workers, lambda: (*new_links(), new_search(), *more_arguments()))


def _exactly(store: Store, budget: Budget) -> Solution:
    nodes = store.nodes
    unit = 2.0 ** (nodes.bit_length() - 62)  # so that a sum of N fractions fits an integer

    def new_sums() -> tuple[Floats, float, Any]:
        return zeros(nodes + 1, np.float64), unit, zeros(2 * nodes, np.int64)

    with _threads([store.out_links], EXACT_BYTES, budget, new_sums) as threads:
        with budget.bar("betweenness", nodes, "node") as advance:
            threads.run(paths.add_dependencies, 0, nodes, advance)
        totals, *others = (arguments[-1] for arguments in threads.arguments.values())
        threads.arguments.clear()
    for other in others:
        totals += other
    scores = totals[1::2] * unit
    scores += totals[::2]
    scores /= max((nodes - 1) * (nodes - 2), 1)
    bound = _ROUNDING * nodes * float(scores.max())
    return Solution({"score": scores}, [], exact=True, bound=bound, outcome="the scores are exact")


def _surprise(nodes: int, check: int) -> float:
    """The log of 1 / risk, for one node and one direction. The shares 1 / (check (check + 1)) add up to 1."""
    return math.log(2 * nodes * check * (check + 1) / _RISK)


def _error_after(samples: int, greatest_share: float, surprise: float) -> float:
    each = surprise / samples
    return min(each + math.sqrt(each * each + 2 * each * greatest_share), math.sqrt(each / 2))


def _samples_for(error: float, greatest_share: float, surprise: float) -> int:
    return math.ceil(2 * surprise * min(greatest_share + error, 1 / 4) / error / error)


def _by_sampling(store: Store, tol: float, budget: Budget) -> Solution:
    nodes, visits, errors = store.nodes, zeros(store.nodes, np.int64), []
    # A sample draws from all N (N - 1) pairs, and a score leaves out those that begin or end at the node.
    to_score = nodes / (nodes - 2)
    samples, next_check = 0, max(_samples_for((tol or 1) / to_score, 0, _surprise(nodes, 1)), _FEWEST_SAMPLES)
    foreseen = next_check
    with (
        _threads([store.out_links, store.in_links], SEARCH_BYTES, budget, lambda: (visits,)) as threads,
        budget.bar("betweenness", lambda: max(foreseen, next_check), "path") as advance,
    ):
        for check in count(1):
            threads.run(paths.sample_paths, samples, next_check, advance)
            samples, surprise = next_check, _surprise(nodes, check)
            greatest = int(visits.max()) / samples
            errors.append(_error_after(samples, greatest, surprise) * to_score)
            wanted = tol or max(SHARE_OF_THE_GREATEST * min(greatest * to_score, 1), LEAST_USUAL_TOL)
            if errors[-1] <= wanted:
                break
            foreseen = _samples_for(wanted / to_score, greatest, surprise)
            next_check = max(math.ceil(samples * _GROWTH), min(foreseen, 2 * samples))
        threads.arguments.clear()
    scores = visits * (to_score / samples)
    np.minimum(scores, 1, out=scores)
    outcome = (
        f"the scores are estimates from {counted(samples, 'sampled path')}; with 99% confidence, every one is within "
        f"{errors[-1]:.3g}"
    )
    return Solution({"score": scores}, errors, outcome=outcome)


def _is_exact(store: Store, options: BetweennessOptions) -> bool:
    if not options.tol:
        return options.exact or store.nodes * store.edges <= _MOST_EXACT_WORK or store.nodes < 3
    # A tolerance that takes more samples than there are pairs is met sooner by the exact scores.
    most_samples = max(store.nodes**2, _MANY_SAMPLES)
    return store.nodes < 3 or 2 * _surprise(store.nodes, 1) > options.tol * most_samples


def solve(run: Run, options: BetweennessOptions) -> Solution:
    store, budget = run.sweeper.graph.store, run.sweeper.budget
    if store.weighted:
        log.info("betweenness counts links, so the weights are ignored")
    return _exactly(store, budget) if _is_exact(store, options) else _by_sampling(store, options.tol, budget)
