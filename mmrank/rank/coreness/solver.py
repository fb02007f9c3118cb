"""Coreness (Seidman, 1983): the greatest k such that a node is in a part where every node has k neighbours.

A neighbour is another node with a link either way, counted once. The graph is peeled level by level (Kabir and
Madduri, 2017): nodes that have only k neighbours left are removed, which may leave others with only k, and so on. When
there is none, all that were removed have coreness k, and k rises to the least degree that is left.
"""

import numpy as np

from mmrank.messages import log
from mmrank.native import Ints, Longs, helper, kernel
from mmrank.native.primitives import prefetch
from mmrank.options.ranking import SolverOptions
from mmrank.rank.run import Run
from mmrank.results.solution import Solution
from mmrank.runtime.parallel import zeros
from mmrank.traversal.links import EDGES_TO_A_CALL, Links, expect_rows, neighbour, row_of, traversing

# A node has its degree, an entry in the queue, one among those that are left, and one in a list of neighbours.
_BYTES_PER_NODE = 4 * 4
# Where the peeling stands between two calls: k, the two ends of the queue, and how many nodes were left before k.
_LEVEL, _HEAD, _TAIL, _LEFT = range(4)


@helper
def _list_neighbours(node: int, out_links: Links, in_links: Links, neighbours: Ints) -> int:
    """Merge the node's two ascending rows, and return how many neighbours it has."""
    out_edge, out_stop = row_of(out_links, node)
    in_edge, in_stop = row_of(in_links, node)
    beyond, count = len(neighbours), 0
    while (out_edge < out_stop or in_edge < in_stop) and count < len(neighbours):
        target = neighbour(out_links, out_edge) if out_edge < out_stop else beyond
        source = neighbour(in_links, in_edge) if in_edge < in_stop else beyond
        neighbours[count] = least = min(source, target)
        count += least != node
        out_edge += target == least
        in_edge += source == least
    return count


@kernel
def _count_neighbours(first: int, out_links: Links, in_links: Links, neighbours: Ints, degrees: Ints) -> int:
    """Find the degrees of some nodes from `first` on, and return the node to go on with."""
    node, work = first, 0
    while node < len(degrees) and work < EDGES_TO_A_CALL:
        degrees[node] = _list_neighbours(node, out_links, in_links, neighbours)
        node, work = node + 1, work + degrees[node] + 1
    return node


@helper
def _begin_a_level(degrees: Ints, left: Ints, queue: Ints, state: Longs) -> None:
    """Drop the removed nodes from those that are `left`, and queue those of the others that have the least degree."""
    count, least = 0, len(degrees)
    for at in range(state[_LEFT]):
        if degrees[left[at]] > state[_LEVEL]:
            left[count], least = left[at], min(least, degrees[left[at]])
            count += 1
    state[_LEVEL], state[_LEFT] = least, count
    for at in range(count):
        if degrees[left[at]] == least:
            queue[state[_TAIL]] = left[at]
            state[_TAIL] += 1


@kernel
def _peel(
    out_links: Links, in_links: Links, neighbours: Ints, degrees: Ints, left: Ints, queue: Ints, state: Longs
) -> None:
    """Go on removing nodes for a while. No degree falls below the level, so it ends as the node's coreness."""
    work = 0
    while state[_HEAD] < len(degrees) and work < EDGES_TO_A_CALL:
        if state[_HEAD] == state[_TAIL]:
            _begin_a_level(degrees, left, queue, state)
        level, head, tail = state[_LEVEL], state[_HEAD], state[_TAIL]
        for links in (out_links, in_links):
            expect_rows(links, queue, head, tail)
        count = _list_neighbours(queue[head], out_links, in_links, neighbours)
        for at in range(count):
            prefetch(degrees, neighbours[at])
        for at in range(count):
            other = neighbours[at]
            is_left = degrees[other] > level
            degrees[other] -= is_left
            if is_left & (degrees[other] == level):
                queue[tail] = other
                tail += 1
        state[_HEAD], state[_TAIL], work = head + 1, tail, work + count + 1


def solve(run: Run, options: SolverOptions) -> Solution:
    store, budget = run.sweeper.graph.store, run.sweeper.budget
    if store.weighted:
        log.info("coreness counts neighbours, so the weights are ignored")
    nodes, matrices = store.nodes, [store.out_links, store.in_links]
    degrees, neighbours, queue = (zeros(nodes, np.int32) for _ in range(3))
    left, state = np.arange(nodes, dtype=np.int32), np.array([-1, 0, 0, nodes])
    with traversing(matrices, budget.room_beside(_BYTES_PER_NODE), budget) as new_links:
        (out_links, in_links), node = new_links(), 0
        while node < nodes:
            node = _count_neighbours(node, out_links, in_links, neighbours, degrees)
        with budget.bar("coreness", nodes, "node") as advance:
            while (before := int(state[_HEAD])) < nodes:
                _peel(out_links, in_links, neighbours, degrees, left, queue, state)
                advance(int(state[_HEAD]) - before)
    deepest = int(state[_LEVEL])
    outcome = (
        f"the deepest core has {int(state[_LEFT]):,} of the {nodes:,} nodes, each with {deepest:,} neighbours or more"
    )
    return Solution({"score": degrees.astype(np.float64)}, [], exact=True, bound=0, outcome=outcome)
