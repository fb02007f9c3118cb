"""Nodes from the highest score down, ties by ascending index, in bounded memory."""

from collections.abc import Iterator

import numpy as np

from mmrank.arrays import sorting
from mmrank.native import Floats, Longs, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, zeros

# Floats that are not negative are in the order of their bits, so this less the bits ascends as the score falls.
_HIGHEST = 2**63 - 1
_FILLED, _NEXT = 0, 1


@kernel
def _collect(bits: Longs, last_key: int, last_node: int, cutoff: int, keys: Longs, nodes: Longs, state: Longs) -> None:
    """Gather the nodes after the last one given out, with keys up to `cutoff`, until the arrays are full."""
    filled, node = state[_FILLED], state[_NEXT]
    while node < len(bits) and filled < len(keys):
        key = _HIGHEST - (bits[node] & _HIGHEST)
        if key <= cutoff and bits[node] >= 0 and (key > last_key or (key == last_key and node > last_node)):
            keys[filled], nodes[filled] = key, node
            filled += 1
        node += 1
    state[_FILLED], state[_NEXT] = filled, node


def best(scores: Floats, count: int, budget: Budget) -> Iterator[Longs]:
    """The first `count` nodes, in batches, each valid until the next. Nodes with negative scores are left out."""
    room = min(max(2 * count, budget.sizes.table_rows), budget.ordered_rows(), len(scores)) + 1
    keys, nodes, buffers = zeros(room, np.int64), zeros(room, np.int64), Buffers()
    last_key = last_node = -1
    while count > 0:
        wanted, cutoff, state = min(count, room // 2 if room <= len(scores) else room), _HIGHEST, np.zeros(2, np.int64)
        while state[_NEXT] < len(scores):
            _collect(scores.view(np.int64), last_key, last_node, cutoff, keys, nodes, state)
            ordered = sorting.sort(keys[: state[_FILLED]], nodes[: state[_FILLED]], buffers)
            kept = state[_FILLED] = min(wanted, state[_FILLED])
            keys[:kept], nodes[:kept] = ordered[0][:kept], ordered[1][:kept]
            cutoff = keys[kept - 1] - 1 if kept == wanted else cutoff
        if not state[_FILLED]:
            return
        last_key, last_node, count = keys[kept - 1], nodes[kept - 1], count - kept if kept == wanted else 0
        yield nodes[:kept]
