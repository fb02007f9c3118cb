"""Several rankings of one graph, and how far their tops agree."""

from collections.abc import Callable, Iterator, Sequence
from functools import cached_property
from itertools import combinations

import numpy as np

from mmrank.errors import UsageError
from mmrank.jobs.ranking.solving import report_or_raise, solve
from mmrank.native import Bytes, Floats, Ints
from mmrank.options.output import Measure
from mmrank.options.ranking import USUAL_ITERATIONS, SolverOptions
from mmrank.output.plots import SHORT_RANGE, Curves
from mmrank.output.sheet import Sheet, texts
from mmrank.rank.algorithm import Algorithm
from mmrank.rank.pagerank import PageRankOptions
from mmrank.rank.run import Seeds
from mmrank.rank.table import algorithms_of
from mmrank.results import correlation
from mmrank.results.scores import in_memory
from mmrank.results.similarity import cuts_for, first_cuts, jaccard_at, ranks_of
from mmrank.results.solution import Solution
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans
from mmrank.runtime.scratch import scratch_parent
from mmrank.spelling import option
from mmrank.store.reader import Store

# Values of k on a plot's logarithmic axis, which are enough for a smooth curve.
_CURVE_POINTS = 200
# An unused start is not refused, since it would only have saved time.
_ONLY_FOR_PAGERANK = ("damping", "dangling", "seeds", "tol", "scale", "iterations", "stop")


def put_in_file(values: Floats | Ints | Bytes, budget: Budget) -> ArrayFile:
    """Copy a vector to a scratch file, so that the next solver can have its memory."""
    file = scratch_array(scratch_parent(budget.resources.tmp), values.dtype)
    file.append(values)
    return file


def changed(options: PageRankOptions, keywords: Sequence[str]) -> list[str]:
    """Those of the options that are not at their defaults. Seeds may be an array, which `!=` cannot compare."""
    return [name for name in keywords if repr(getattr(options, name)) != repr(getattr(PageRankOptions, name))]


def options_for(algorithm: Algorithm, given: PageRankOptions) -> SolverOptions:
    """The options of a comparison are PageRank's. The others have their defaults, but may take as long."""
    if algorithm.options is PageRankOptions:
        return given
    most = given.max_iterations and max(given.max_iterations, USUAL_ITERATIONS)
    return algorithm.options(max_iterations=most, allow_unconverged=given.allow_unconverged)


def refuse_unused(options: PageRankOptions, rankings: Sequence[str], chosen_by: str) -> None:
    if "pagerank" not in rankings and (unused := changed(options, _ONLY_FOR_PAGERANK)):
        raise UsageError(f"{option(unused[0])} is for pagerank, which {option(chosen_by)} leaves out. Drop one.")


def each_ranking(
    store: Store, names: Sequence[str], given: PageRankOptions, budget: Budget, seeds: Seeds | None = None
) -> Iterator[tuple[str, Floats, Solution]]:
    """Solve the rankings one at a time. The caller must drop each one's scores before it asks for the next."""
    algorithms = algorithms_of(names)
    for algorithm in algorithms:
        budget.require_room_for(algorithm.name, algorithm.bytes_per_node)
    for algorithm in algorithms:
        options = options_for(algorithm, given)
        solution = solve(store, options, budget, seeds if options is given else None)
        report_or_raise(solution, options, takes_tol=options is given)
        for score in algorithm.scores:
            if score.name in names:
                yield score.name, in_memory(solution.scores.pop(score.column)), solution
        solution.scores.clear()


class Agreement:
    """How far each pair of rankings agrees on the top k, for the ascending values of k that are called *cuts*.

    Of each ranking, a scratch file keeps the ranks. A correlation needs the scores too.
    """

    def __init__(
        self, names: Sequence[str], ks: Sequence[int], with_curves: bool, budget: Budget, measure: Measure = "jaccard"
    ) -> None:
        nodes = budget.nodes
        along = [*range(1, SHORT_RANGE + 1), *np.geomspace(1, nodes, _CURVE_POINTS).round().astype(int).tolist()]
        self._ks = list(dict.fromkeys(min(k, nodes) for k in ks))
        self._cuts = cuts_for([*ks, *(along if with_curves else ())], nodes)
        self._names, self._measure, self._budget = names, measure, budget
        self._ranks: dict[str, ArrayFile] = {}
        self._scores: dict[str, ArrayFile] = {}
        if measure != "jaccard":
            in_either = min(2 * int(self._cuts[-1]), nodes)
            beyond_the_spare = correlation.BYTES * in_either - budget.least().spare_bytes()
            budget.require_room_for(f"{measure} at k = {self._cuts[-1]:,}", -(-beyond_the_spare // nodes))

    def add(self, name: str, scores: Floats, is_seeded: bool, ranks: Ints | None = None) -> None:
        """A node that no seed reaches is in no top. `ranks` spares a sort if they are known, and is written over."""
        ranks = ranks_of(scores, self._budget, int(self._cuts[-1])) if ranks is None else ranks
        if is_seeded:
            ranks[scores == 0] = 0
        self._ranks[name] = put_in_file(ranks, self._budget)
        if self._measure != "jaccard":
            self._scores[name] = put_in_file(scores, self._budget)

    def _correlations(self, a: str, b: str) -> Floats:
        """For each cut, the correlation of the two scores of the nodes that are in either top."""
        parts = []
        for span in spans(self._budget.nodes, self._budget.sizes.vector_slice):
            entering = np.minimum(*(first_cuts(self._ranks[name].read(*span), self._cuts) for name in (a, b)))
            if len(wanted := np.flatnonzero(entering < len(self._cuts))):
                parts.append((entering[wanted], *(self._scores[name].read(*span)[wanted] for name in (a, b))))
        entering, x, y = map(np.concatenate, zip(*parts, strict=True))
        del parts
        correlate = correlation.CORRELATIONS[self._measure]
        return np.array([correlate(x[entering <= cut], y[entering <= cut]) for cut in range(len(self._cuts))])

    def _similarities(self, a: str, b: str) -> Floats:
        if self._measure == "jaccard":
            return jaccard_at(self._cuts, self._ranks[a], self._ranks[b], self._budget)
        return self._correlations(a, b)

    @cached_property
    def _pairs(self) -> dict[tuple[str, str], Floats]:
        return {pair: self._similarities(*pair) for pair in combinations(self._names, 2)}

    def curves(self, title: Callable[[str], str] = str) -> Curves:
        return {f"{title(a)}, {title(b)}": (self._cuts, values) for (a, b), values in self._pairs.items()}

    def values(self) -> Iterator[tuple[int, dict[tuple[str, str], float]]]:
        for k in self._ks:
            yield k, {pair: float(values[np.searchsorted(self._cuts, k)]) for pair, values in self._pairs.items()}

    def sheet(self) -> Sheet:
        batches = [
            {
                "k": np.full(len(pairs), k),
                "a": texts(*(a for a, _ in pairs)),
                "b": texts(*(b for _, b in pairs)),
                self._measure: np.ma.masked_invalid(list(pairs.values())),
            }
            for k, pairs in self.values()
        ]
        return Sheet({"k": int, "a": str, "b": str, self._measure: float}, batches)  # type: ignore[arg-type]


def compare(
    store: Store,
    names: Sequence[str],
    options: PageRankOptions,
    ks: Sequence[int],
    measure: Measure,
    with_curves: bool,
    budget: Budget,
) -> Agreement:
    refuse_unused(options, names, "rankings")
    budget = budget.for_nodes(store.nodes)  # even beside a cluster, whole vectors are compared here
    agreement = Agreement(names, ks, with_curves, budget, measure)
    for name, scores, solution in each_ranking(store, names, options, budget):
        agreement.add(name, scores, solution.listable.seeded)
        del scores  # or it would still be held while the next solver runs
    return agreement
