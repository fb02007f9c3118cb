"""Distances in links from a set of seeds, by breadth-first search (Moore, 1959).

The *frontier* has the nodes at the greatest distance so far. The nodes that they link to, and that have no distance
yet, are the next frontier.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from mmrank.arrays.bits import has_bit, set_bit
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.store.matrix import Matrix
from mmrank.traversal.links import EDGES_TO_A_CALL, Links, expect_rows, neighbour, row_of, traversing

UNREACHED = -1
# A node has its distance, its entry in the queue, and a bit.
BYTES_PER_NODE = 4 + 4 + 1
# A frontier with one node in so many is put in order of node, by a scan, so that its rows are read in order.
_DENSE = 64
# Where the search stands between two calls: the next node in the queue, and the ends of the frontier and the queue.
_HEAD, _FRONTIER_STOP, _TAIL = range(3)


class _Reached(NamedTuple):
    """`bits` says the same as `distances` about which nodes were reached, but fits the processor's cache."""

    distances: Ints
    bits: Bytes
    queue: Ints


@helper
def _reach_neighbours(links: Links, node: int, reached: _Reached, tail: int) -> tuple[int, int]:
    """Returns the new end of the queue, and the number of edges."""
    start, stop = row_of(links, node)
    further = reached.distances[node] + 1
    for edge in range(start, stop):
        other = neighbour(links, edge)
        if not has_bit(reached.bits, other):
            set_bit(reached.bits, other)
            reached.distances[other], reached.queue[tail] = further, other
            tail += 1
    return tail, stop - start


@helper
def _put_in_order(distances: Ints, queue: Ints, first: int) -> None:
    distance = distances[queue[first]]
    for node in range(len(distances)):
        if distances[node] == distance:
            queue[first] = node
            first += 1


@kernel
def _search(links: Links, more_links: Links, has_more: bool, most: int, reached: _Reached, state: Longs) -> None:
    distances, queue = reached.distances, reached.queue
    head, frontier_stop, tail, work = state[_HEAD], state[_FRONTIER_STOP], state[_TAIL], 0
    while head < tail and work < EDGES_TO_A_CALL:
        if head == frontier_stop:
            frontier_stop = tail
            if distances[queue[head]] >= most:
                head = tail
                break
            if (tail - head) * _DENSE > len(distances):
                _put_in_order(distances, queue, head)
        expect_rows(links, queue, head, tail)
        tail, edges = _reach_neighbours(links, queue[head], reached, tail)
        work += edges + 1
        if has_more:
            tail, edges = _reach_neighbours(more_links, queue[head], reached, tail)
            work += edges
        head += 1
    state[_HEAD], state[_FRONTIER_STOP], state[_TAIL] = head, frontier_stop, tail


def distances_from(
    seeds: Longs, matrices: Sequence[Matrix], budget: Budget, room: int | None = None, most: int | None = None
) -> Ints:
    """The fewest links of one or two matrices from any of the distinct seeds to each node, up to `most`.

    `room` is for the rows that stay mapped. By default it is all that the search leaves of the budget.
    """
    nodes = matrices[0].nodes
    distances, queue = zeros(nodes, np.int32), zeros(nodes, np.int32)
    distances[:] = UNREACHED
    distances[seeds], queue[: len(seeds)] = 0, seeds
    reached = _Reached(distances, np.packbits(distances != UNREACHED, bitorder="little"), queue)
    state, most = np.array([0, 0, len(seeds)]), nodes if most is None else min(most, nodes)
    room = budget.room_beside(BYTES_PER_NODE) if room is None else room
    with traversing(matrices, room, budget) as new_links, budget.bar("searching", nodes, "node") as advance:
        links = new_links()
        while (before := int(state[_HEAD])) < state[_TAIL]:
            _search(links[0], links[-1], len(links) > 1, most, reached, state)
            advance(int(state[_HEAD]) - before)
    return distances
