"""Finds whether a graph has a cycle: it has if a depth-first search meets a node that is on its own path."""

import numpy as np

from mmrank.native import Bytes, Ints, Longs, kernel
from mmrank.runtime.parallel import zeros
from mmrank.sweep.graph import SweptGraph, once
from mmrank.traversal.links import EDGES_TO_A_CALL, Links, neighbour, row_of, traversing, without_zero_weights

_UNSEEN, _ON_PATH, _DONE = range(3)
# A node has its mark, and at most one entry on the path.
_BYTES_PER_NODE = 1 + 2 * 4
# Where the search stands between two calls.
_ROOT, _DEPTH = range(2)


@kernel
def _meets_a_cycle(links: Links, marks: Bytes, path: Ints, edges_done: Ints, state: Longs) -> int:
    root, depth, work = state[_ROOT], state[_DEPTH], 0
    while root < len(marks) and work < EDGES_TO_A_CALL:
        entered = -1
        if depth < 0:
            entered = root if marks[root] == _UNSEEN else -1
            root += entered < 0
        else:
            start, stop = row_of(links, path[depth])
            edge = start + edges_done[depth]
            while edge < stop and marks[neighbour(links, edge)] == _DONE:
                edge, work = edge + 1, work + 1
            edges_done[depth] = edge - start
            if edge >= stop:
                marks[path[depth]] = _DONE
                depth -= 1
            else:
                entered = neighbour(links, edge)
        if entered >= 0:
            if marks[entered] == _ON_PATH:
                return 1
            depth += 1
            marks[entered], path[depth], edges_done[depth] = _ON_PATH, entered, 0
        work += 1
    state[_ROOT], state[_DEPTH] = root, depth
    return 0


@once
def has_cycle(graph: SweptGraph) -> bool:
    """An edge that weighs nothing does not count."""
    matrix, nodes = without_zero_weights(graph.store.out_links, graph.budget), graph.store.nodes
    marks, path, edges_done = zeros(nodes, np.uint8), zeros(nodes, np.int32), zeros(nodes, np.int32)
    state = np.array([0, -1])
    with traversing([matrix], graph.spare_bytes() - _BYTES_PER_NODE * nodes, graph.budget) as new_links:
        (links,) = new_links()
        while state[_ROOT] < nodes:
            if _meets_a_cycle(links, marks, path, edges_done, state):
                return True
    return False
