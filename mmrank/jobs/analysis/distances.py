"""Lists how many links each node is from the seeds."""

from collections.abc import Iterator

import numpy as np

from mmrank.errors import UsageError, system_failures
from mmrank.jobs.ranking.listing import row_count
from mmrank.jobs.ranking.seeds import seeds_for
from mmrank.messages import counted, log
from mmrank.native import Ints, Longs
from mmrank.output.sheet import Column, Columns, Sheet, named, node_kinds
from mmrank.rank.pagerank import PageRankOptions
from mmrank.results.order import best
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.runtime.system import mapping
from mmrank.spelling import option
from mmrank.store.reader import Store
from mmrank.traversal.distances import UNREACHED, distances_from


def require_seeds(options: PageRankOptions) -> None:
    if options.seeds is None:
        raise UsageError(f"a distance is counted from seeds, and there are none. Give {option('seeds')}.")


def with_gaps(distances: Ints) -> Column:
    """A column in which an unreached node has no value."""
    is_unreached = distances == UNREACHED
    return np.ma.array(distances, np.int64, mask=is_unreached) if is_unreached.any() else distances.astype(np.int64)


class Distances:
    def __init__(self, store: Store, seeds: Longs, reverse: bool, budget: Budget) -> None:
        self._store, self._budget = store, budget
        if store.weighted:
            log.info("a distance counts links, so the weights are ignored")
        mapping.trim_heap()
        with system_failures(store.path):
            self.by_node = distances_from(seeds, [store.in_links if reverse else store.out_links], budget)
        self.reached = int(np.count_nonzero(self.by_node != UNREACHED))
        self.furthest = int(self.by_node.max())
        links = counted(self.furthest, "link")
        log.info(f"distance: reached {self.reached:,} of {counted(store.nodes, 'node')}, within {links}")

    @classmethod
    def from_the_seeds(cls, store: Store, options: PageRankOptions, budget: Budget) -> "Distances":
        return cls(store, seeds_for(store, options, budget).nodes, options.reverse, budget)

    def sheet(self, top: int | str) -> Sheet:
        store, rows = self._store, row_count(top, self._store.nodes)
        nearness = zeros(store.nodes, np.float64)
        np.subtract(store.nodes, self.by_node, out=nearness, where=self.by_node != UNREACHED)

        def batches() -> Iterator[Columns]:
            for nodes, names in named(store, best(nearness, rows, self._budget), self._budget):
                yield {**names, "distance": with_gaps(self.by_node[nodes])}

        return Sheet({**node_kinds(store), "distance": int}, batches(), rows=rows)
