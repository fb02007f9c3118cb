"""Lists a graph's components, numbered from the largest down. A component's label is its least node."""

from collections.abc import Iterator

import numpy as np

from mmrank.errors import system_failures
from mmrank.jobs.ranking.listing import row_count
from mmrank.messages import counted, log
from mmrank.native import Floats, Ints, Longs, kernel
from mmrank.output.sheet import Columns, Sheet, named, node_kinds
from mmrank.results.order import best
from mmrank.results.similarity import ranks_of
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.runtime.system import mapping
from mmrank.store.reader import Store
from mmrank.traversal.strong import strong_labels
from mmrank.traversal.weak import weak_labels


@kernel
def _count_members(labels: Ints, sizes: Floats) -> int:
    """Put each component's size at its least node, and NaN at the others. Returns the number of components."""
    count = 0
    for node in range(len(labels)):
        is_least = labels[node] == node
        sizes[node] = 0.0 if is_least else np.nan
        sizes[labels[node]] += 1.0
        count += is_least
    return count


@kernel
def _scatter(labels: Ints, next_rows: Ints, order: Ints) -> None:
    for node in range(len(labels)):
        order[next_rows[labels[node]]] = node
        next_rows[labels[node]] += 1


class Components:
    def __init__(self, store: Store, strong: bool, budget: Budget) -> None:
        self._store, self._budget = store, budget
        mapping.trim_heap()
        with system_failures(store.path):
            self._labels = (strong_labels if strong else weak_labels)(store, budget)
        self._sizes = zeros(store.nodes, np.float64)
        self.count = _count_members(self._labels, self._sizes)
        largest = int(np.fmax.reduce(self._sizes))
        kind = f"{'strong' if strong else 'weak'} component"
        log.info(f"{counted(self.count, kind)}; the largest has {largest:,} of the {counted(store.nodes, 'node')}")

    def numbers(self) -> Ints:
        """The number of each node's component."""
        numbers = ranks_of(self._sizes, self._budget)
        for start, stop in spans(len(numbers), self._budget.sizes.vector_slice):
            numbers[start:stop] = numbers[self._labels[start:stop]]
        return numbers

    def _members(self, rows: int) -> Iterator[Longs]:
        """The first `rows` nodes in order of component, and then of id, by a counting sort."""
        next_rows, order, so_far = zeros(self._store.nodes, np.int32), zeros(self._store.nodes, np.int32), 0
        for leasts in best(self._sizes, self.count, self._budget):
            for start, stop in spans(len(leasts), self._budget.sizes.vector_slice):
                sizes = self._sizes[leasts[start:stop]]
                next_rows[leasts[start:stop]] = so_far + np.cumsum(sizes) - sizes
                so_far += int(sizes.sum())
        _scatter(self._labels, next_rows, order)
        return (order[start:stop].astype(np.int64) for start, stop in spans(rows, self._budget.output_rows()))

    def sheet(self, members: bool, top: int | str) -> Sheet:
        rows = row_count(top, self._store.nodes if members else self.count)

        def batches() -> Iterator[Columns]:
            order = self._members(rows) if members else best(self._sizes, rows, self._budget)
            so_far = 0
            for nodes, names in named(self._store, order, self._budget):
                leasts = self._labels[nodes]
                numbers = so_far + np.cumsum(leasts == nodes)  # each component begins with its least node
                yield {"component": numbers, "size": self._sizes[leasts].astype(np.int64), **names}
                so_far = int(numbers[-1])

        return Sheet({"component": int, "size": int, **node_kinds(self._store)}, batches(), rows=rows)
