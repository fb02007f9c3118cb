"""The kernels that count shortest paths: from one node to all, and between one pair of nodes.

A search gives each node that it reaches an *entry*, numbered from 1 in the order of arrival. So the nodes at one
distance have a range of entries. An entry has `counts * _HUGE ** scales` shortest paths, which cannot overflow.
"""

from typing import NamedTuple

from mmrank.arrays.bits import clear_bit, has_bit, set_bit
from mmrank.arrays.hashing import hashed, uniform
from mmrank.native import Bytes, Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import count_atomically, prefetch
from mmrank.traversal.links import EDGES_TO_A_CALL, ROWS_AHEAD, Links, expect_rows, neighbour, row_of

# A product of two counts below this still fits a float64, and so does a sum of such products.
_HUGE = 2.0**400
# Three scales apart, even such a product is lost in the rounding of a sum.
_TOO_FAR_APART = 3
# This entry belongs to no node. It counts the paths on which two searches have met.
_MEETINGS = 0
_FORWARD, _BACKWARD = 1, -1


class PathSearch(NamedTuple):
    """`entries` has each reached node's entry, negated in a backward search. The arrays after it are by entry."""

    # A bit for each node that has an entry. Most have none, and these bits fit a cache where the entries do not.
    reached: Bytes
    entries: Ints
    nodes: Ints
    counts: Floats
    scales: Ints
    # In a sample, the entry before this one on a random shortest path. Otherwise, the first entry that is further.
    links_to: Ints


@helper
def _shrunk(count: float, scales: int) -> float:
    for _ in range(min(scales, _TOO_FAR_APART)):
        count *= 1 / _HUGE
    return count


@helper
def _enter(search: PathSearch, entry: int, node: int, side: int, count: float, scale: int) -> None:
    search.entries[node], search.nodes[entry] = side * entry, node
    search.counts[entry], search.scales[entry] = count, scale
    set_bit(search.reached, node)


@helper
def _entry_of(search: PathSearch, node: int) -> int:
    return int(search.entries[node]) if has_bit(search.reached, node) else 0


@helper
def _forget(search: PathSearch, tail: int) -> None:
    for entry in range(1, tail):
        clear_bit(search.reached, search.nodes[entry])


@helper
def _final_count(search: PathSearch, entry: int) -> tuple[float, int]:
    """The count and the scale of an entry that gains no more paths."""
    if search.counts[entry] > _HUGE:
        search.counts[entry] *= 1 / _HUGE
        search.scales[entry] += 1
    return search.counts[entry], search.scales[entry]


@helper
def _add_paths(search: PathSearch, entry: int, count: float, scale: int) -> float:
    """Add to an entry's paths, and return how many were added, in its scale."""
    if scale != search.scales[entry]:
        greater = max(scale, search.scales[entry])
        count = _shrunk(count, greater - scale)
        search.counts[entry] = _shrunk(search.counts[entry], greater - search.scales[entry])
        search.scales[entry] = greater
    search.counts[entry] += count
    return count


@helper
def _count_paths_from(source: int, links: Links, search: PathSearch) -> tuple[int, int]:
    """A breadth-first search. Returns the end of its entries, and the number of edges."""
    _enter(search, 1, source, _FORWARD, 1.0, 0)
    entry, further, tail, edges = 1, 2, 2, 0
    while entry < tail:
        further = tail if entry == further else further
        search.links_to[entry] = further
        count, scale = _final_count(search, entry)
        expect_rows(links, search.nodes, entry, tail)
        start, stop = row_of(links, search.nodes[entry])
        for edge in range(start, stop):
            node = neighbour(links, edge)
            other = _entry_of(search, node)
            if not other:
                _enter(search, tail, node, _FORWARD, count, scale)
                tail += 1
            elif other >= further:
                _add_paths(search, other, count, scale)
        entry, edges = entry + 1, edges + stop - start
    return tail, edges


@helper
def _dependency_on(entry: int, links: Links, search: PathSearch, onward: Floats) -> float:
    """Brandes's sum over the nodes one link further. `onward` has (1 + dependency) / count for each of those."""
    start, stop = row_of(links, search.nodes[entry])
    further, scale, total = search.links_to[entry], search.scales[entry], 0.0
    for edge in range(start, stop):
        other = search.entries[neighbour(links, edge)]
        if other >= further:
            total += _shrunk(onward[other], search.scales[other] - scale)
    return float(total * search.counts[entry])


@kernel
def add_dependencies(
    first: int, last: int, links: Links, search: PathSearch, onward: Floats, unit: float, totals: Longs
) -> int:
    """Add each node's dependencies on some sources from `first` on, and return the source to go on with.

    `totals` has two integers for a node: whole pairs, and multiples of `unit`. So no sum depends on its order.
    """
    source, work = first, 0
    while source <= last and work < EDGES_TO_A_CALL:
        tail, edges = _count_paths_from(source, links, search)
        for entry in range(tail - 1, 1, -1):
            dependency = _dependency_on(entry, links, search, onward)
            onward[entry] = (1 + dependency) / search.counts[entry]
            node, fraction = search.nodes[entry], dependency - int(dependency)
            totals[2 * node] += int(dependency)
            totals[2 * node + 1] += max(int(fraction / unit), int(fraction > 0))
        _forget(search, tail)
        source, work = source + 1, work + edges + tail
    return source


@helper
def _edges_of(links: Links, search: PathSearch, first: int, stop: int) -> int:
    edges = 0
    for entry in range(first, stop):
        prefetch(links.offsets, search.nodes[min(entry + 4 * ROWS_AHEAD, stop - 1)])
        start, end = row_of(links, search.nodes[entry])
        edges += end - start
    return edges


@helper
def _expand(
    links: Links, side: int, first: int, stop: int, tail: int, key: int, search: PathSearch
) -> tuple[int, int, int]:
    """Follow the links of one side's frontier, which has the entries from `first` to `stop`.

    Returns the new end of the entries, and the two that a random shortest path joins, or 0 if the sides have not met.
    Each further way to an entry replaces the chosen one by its share of the paths, so all are equally likely.
    """
    further, near, far = tail, 0, 0
    for entry in range(first, stop):
        count, scale = _final_count(search, entry)
        expect_rows(links, search.nodes, entry, stop)
        start, end = row_of(links, search.nodes[entry])
        for edge in range(start, end):
            node = neighbour(links, edge)
            other = side * _entry_of(search, node)
            if other < 0:
                added = _add_paths(search, _MEETINGS, count * search.counts[-other], scale + search.scales[-other])
                if uniform(key, side * (edge + 1)) * search.counts[_MEETINGS] < added:
                    near, far = entry, -other
            elif near:  # this frontier is the last, so only meetings count
                continue
            elif not other:
                _enter(search, tail, node, side, count, scale)
                search.links_to[tail] = entry
                tail += 1
            elif other >= further:
                added = _add_paths(search, other, count, scale)
                if uniform(key, side * (edge + 1)) * search.counts[other] < added:
                    search.links_to[other] = entry
    return tail, near, far


@helper
def _sample_a_path(key: int, out_links: Links, in_links: Links, search: PathSearch, visits: Longs) -> int:
    """Count the inner nodes of a random shortest path between two random nodes. Returns the work that it took."""
    nodes = len(visits)
    source = int(uniform(hashed(key), 0) * nodes)
    target = (source + 1 + int(uniform(hashed(key), 1) * (nodes - 1))) % nodes
    search.counts[_MEETINGS], search.scales[_MEETINGS] = 0.0, 0
    _enter(search, 1, source, _FORWARD, 1.0, 0)
    _enter(search, 2, target, _BACKWARD, 1.0, 0)
    forward, backward, tail, near, far, work = (1, 2), (2, 3), 3, 0, 0, 1
    out_edges, in_edges = _edges_of(out_links, search, 1, 2), _edges_of(in_links, search, 2, 3)
    while out_edges and in_edges and not near:
        further, work = tail, work + min(out_edges, in_edges)
        if out_edges <= in_edges:
            tail, near, far = _expand(out_links, _FORWARD, forward[0], forward[1], tail, key, search)
            forward, out_edges = (further, tail), 0 if near else _edges_of(out_links, search, further, tail)
        else:
            tail, near, far = _expand(in_links, _BACKWARD, backward[0], backward[1], tail, key, search)
            backward, in_edges = (further, tail), 0 if near else _edges_of(in_links, search, further, tail)
    for entry in (near, far):
        while entry > 2:
            count_atomically(visits, search.nodes[entry])
            entry = search.links_to[entry]
    _forget(search, tail)
    return work


@kernel
def sample_paths(first: int, last: int, out_links: Links, in_links: Links, search: PathSearch, visits: Longs) -> int:
    """Take some samples from number `first` on, each seeded by its number. Returns the number to go on with."""
    number, work = first, 0
    while number <= last and work < EDGES_TO_A_CALL:
        work += _sample_a_path(hashed(number + 1), out_links, in_links, search, visits)
        number += 1
    return number
