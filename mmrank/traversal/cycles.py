"""Finds whether a graph has a cycle, with only a window of its rows mapped at a time.

A depth-first search within a window either meets a cycle, or removes the nodes whose links all lead to removed nodes.
If passes over all the windows remove every node, there is no cycle. If one removes none, the rest have one among them.
"""

import numpy as np

from mmrank.native import Bytes, Floats, Ints, Longs, kernel
from mmrank.runtime.parallel import zeros
from mmrank.sweep.graph import SweptGraph, once

# A node is blocked if it leads to one that is neither removed nor within reach of this search.
_UNSEEN, _REMOVED, _BLOCKED, _ON_PATH, _BLOCKED_ON_PATH = range(5)
_FOUND = -1
# For a unit of a matrix's cost: an edge with its weight, or an eighth of a row with its entry on the path.
_BYTES_FOR_A_COST = 16
# Larger windows would only help graphs that have no cycle, and would take longer to check.
_MOST_PIECES = 16


@kernel
def _search(
    offsets: Longs, first_row: int, columns: Ints, weights: Floats, states: Bytes, path: Ints, next_edges: Longs
) -> int:
    """Returns how many nodes it removed, or `_FOUND`. An edge that weighs nothing does not count."""
    removed = 0
    for root in range(len(offsets) - 1):
        depth = 0 if states[first_row + root] == _UNSEEN else -1
        path[0], next_edges[0] = root, offsets[root]
        while depth >= 0:
            node, edge = first_row + path[depth], next_edges[depth] - offsets[0]
            states[node] = max(states[node], _ON_PATH)
            if next_edges[depth] == offsets[path[depth] + 1]:
                removed += states[node] == _ON_PATH
                states[node] = _REMOVED if states[node] == _ON_PATH else _BLOCKED
                depth -= 1
                continue
            state, row = states[columns[edge]], columns[edge] - first_row
            if state == _REMOVED or (len(weights) and not weights[edge]):
                next_edges[depth] += 1
            elif state >= _ON_PATH:
                return _FOUND
            elif state == _UNSEEN and 0 <= row < len(offsets) - 1:
                depth += 1
                path[depth], next_edges[depth] = row, offsets[row]
            else:
                states[node] = _BLOCKED_ON_PATH
                next_edges[depth] += 1
    return removed


@once
def has_cycle(graph: SweptGraph) -> bool:
    matrix, budget = graph.store.out_links, graph.budget
    windows = matrix.whole_rows(min(budget.spare_bytes() // _BYTES_FOR_A_COST, _MOST_PIECES * budget.sizes.piece))
    states, left = zeros(matrix.nodes, np.uint8), matrix.nodes
    longest = max(window.stop_row - window.first_row for window in windows)
    path, next_edges = zeros(longest, np.int32), zeros(longest, np.int64)
    while left:
        before = left
        for window in windows:
            with matrix.rows(window) as (offsets, columns, weights):
                removed = _search(offsets, window.first_row, columns, weights, states, path, next_edges)
            if removed == _FOUND:
                return True
            left -= removed
        if left == before:
            return True
        states[states == _BLOCKED] = _UNSEEN
        windows.reverse()  # links may mostly run to earlier nodes, or to later ones
    return False
