"""Weak components by union-find, in memory that grows only with the nodes. A component's label is its least node.

As in Afforest (Sutton, Ben-Nun and Barak, 2018), a few links of each node first join most of the giant component, whose
other links then need no look.
"""

import numpy as np

from mmrank.native import Ints, helper, kernel
from mmrank.native.primitives import prefetch
from mmrank.runtime.budget import Budget
from mmrank.store.matrix import Matrix, Rows, edges_in
from mmrank.store.reader import Store

# A parent is asked for this many edges before it is needed.
_AHEAD = 32
# So many links of each node already join most of a giant component, which so many nodes are enough to find.
_FIRST_LINKS, _SAMPLE = 2, 1024


@helper
def _root_of(parents: Ints, node: int) -> int:
    while parents[node] != node:
        parents[node] = parents[parents[node]]
        node = parents[node]
    return node


@kernel
def _unite(rows: Rows, most: int, skipped: int, parents: Ints) -> None:
    """Join trees along the first `most` links of each node whose parent is not the `skipped` one.

    A parent is never greater than its child, so each root is the least node of its tree.
    """
    first_row, columns = rows.first_row, rows.columns
    for row in range(len(rows.offsets) - 1):
        if parents[first_row + row] == skipped:
            continue
        start, stop = edges_in(rows, row)
        root = _root_of(parents, first_row + row)
        for edge in range(start, min(stop, start + most)):
            prefetch(parents, columns[min(edge + _AHEAD, len(columns) - 1)])
            if parents[columns[edge]] != root:
                other = _root_of(parents, columns[edge])
                parents[max(root, other)] = parents[columns[edge]] = min(root, other)
                root = min(root, other)


@kernel
def _point_at_roots(parents: Ints) -> None:
    for node in range(len(parents)):
        parents[node] = parents[parents[node]]


def weak_labels(store: Store, budget: Budget) -> Ints:
    parents = np.arange(store.nodes, dtype=np.int32)

    def unite_by(links: Matrix, most: int, skipped: int = -1, check: bool = True) -> None:
        with budget.bar("components", store.edges, "edge") as advance:
            for piece in links.pieces(budget.sizes.piece):
                with links.rows(piece, check) as rows:
                    _unite(rows, most, skipped, parents)
                advance(len(rows.columns))
        _point_at_roots(parents)

    if not store.has_in_links:
        unite_by(store.out_links, store.nodes)
        return parents
    unite_by(store.out_links, _FIRST_LINKS)
    labels, counts = np.unique(parents[:: store.nodes // _SAMPLE + 1], return_counts=True)
    giant = int(labels[counts.argmax()])
    # A link from the giant to another node is seen from its other endpoint.
    unite_by(store.out_links, store.nodes, skipped=giant, check=False)
    unite_by(store.in_links, store.nodes, skipped=int(parents[giant]))
    return parents
