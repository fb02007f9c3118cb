"""Runs local searches, for one set of seeds or for many on threads. Nothing here may pass over the whole graph."""

from collections.abc import Iterable, Iterator

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.errors import system_failures
from mmrank.jobs.ranking.listing import ranks_needed
from mmrank.jobs.ranking.seeds import excluded_for
from mmrank.messages import log
from mmrank.native import Bytes
from mmrank.options.ranking import SolverOptions
from mmrank.options.resources import refuse_a_cluster
from mmrank.output.sheet import named
from mmrank.rank.pagerank import PageRankOptions, local
from mmrank.rank.run import Seeds
from mmrank.results.order import Listable, best
from mmrank.results.scores import SparseScores
from mmrank.results.solution import Solution
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order
from mmrank.spelling import option
from mmrank.store.reader import Store

# --only is tested on a top that grows by this factor until enough of its nodes match.
_WIDENING = 8
# With less room for each, threads would leave most searches to be done again alone.
_LEAST_NODES_FOR_A_THREAD = 1 << 17


class Nearby:
    """Searches `store`, which is already reversed if need be. --only is tested on just enough nodes for `top`."""

    def __init__(self, store: Store, options: PageRankOptions, budget: Budget, top: int | str) -> None:
        refuse_a_cluster("a local search", budget.resources.cluster)
        self._store, self._options, self._budget, self._top = store, options, budget, top
        # A search holds only the row offsets of the graph. Half the rest is for searches side by side.
        room = budget.work + budget.vector_bytes - 8 * store.nodes - 2 * budget.window_bytes()
        self._most_nodes = min(room // 2 // local.BYTES_FOR_A_NODE, budget.sizes.local_search)
        if options.tol != SolverOptions.tol or options.max_iterations is not None:
            log.info(
                f"{option('local', True)} goes as far as {option('epsilon')} says, whatever {option('tol')} and "
                f"{option('max_iterations')} are"
            )

    def _allowed(self, scores: SparseScores, wanted: int, pattern: str) -> Bytes:
        """Mark the best nodes that match the pattern, until `wanted` are marked or none is left."""
        from mmrank.store.matching import ids_match, labels_match

        allowed, looked_at = np.zeros(len(scores.nodes), np.bool_), wanted
        while True:
            looked_at *= _WIDENING
            leaders = (np.sort(found) for found in best(scores, min(looked_at, len(allowed)), self._budget))
            for nodes, names in named(self._store, leaders, self._budget):
                found = ids_match(names["node"], pattern)
                if isinstance(labels := names.get("label"), Strings):
                    found |= labels_match(labels, pattern)
                allowed[np.searchsorted(scores.nodes, nodes)] = found
            if looked_at >= len(allowed) or np.count_nonzero(allowed) >= wanted:
                return allowed.view(np.uint8)

    def _solved(self, seeds: Seeds, most_nodes: int, buffers: Buffers) -> Solution:
        store, options = self._store, self._options
        with system_failures(store.path):
            solution = local.solve(store, options, seeds, most_nodes, buffers)
            excluded = excluded_for(store, seeds, options.exclude, self._budget)
            solution.listable = Listable(excluded)
            if options.only is not None:
                scores = solution.scores["score"]
                assert isinstance(scores, SparseScores)
                wanted = ranks_needed(self._top, len(excluded)) or store.nodes
                solution.listable = Listable(excluded, self._allowed(scores, wanted, options.only))
        return solution

    def solve(self, seeds: Seeds) -> Solution:
        return self._solved(seeds, self._most_nodes, Buffers())

    def solved(self, sets: Iterable[Seeds]) -> Iterator[Solution]:
        """A search that outgrows its thread's share is done again alone, so the threads change no result."""
        # `in_order` keeps two more sets of buffers than it has workers.
        workers = max(1, min(self._budget.threads, self._most_nodes // _LEAST_NODES_FOR_A_THREAD - 2))
        share = self._most_nodes // (1 if workers == 1 else workers + 2)

        def search(seeds: Seeds, buffers: Buffers) -> tuple[Seeds, Solution]:
            return seeds, self._solved(seeds, share, buffers)

        for seeds, solution in in_order(search, sets, workers):
            yield self.solve(seeds) if solution.doubt and workers > 1 else solution
