"""Strong components, in memory that grows only with the nodes. A component's label is its least node.

A few passes first find what the best-linked node both reaches and is reached from, which in most graphs
is the giant component. Tarjan's depth-first search (1972), with a stack of its own, then takes the rest. The levels and
the bow tie follow from the components.
"""

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Bytes, Ints, Longs, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.store.matrix import Matrix
from mmrank.store.reader import Store
from mmrank.traversal.distances import UNREACHED, distances_from
from mmrank.traversal.links import EDGES_TO_A_CALL, Links, neighbour, pass_until_settled, row_of, traversing

# The most that is known of a node: the pivot reaches it, its links have been followed, or it also reaches the pivot.
_REACHED, _FOLLOWED, _RETURNS = 1, 2, 3
# A graph that needs more passes has long paths, along which the depth-first search is the quicker.
_MOST_PASSES = 60
# Where the search stands between two calls.
_ROOT, _DEPTH, _WAITING, _VISITS = range(4)


@kernel
def _follow(offsets: Longs, first_row: int, columns: Ints, marks: Bytes, descending: bool) -> int:
    """Mark what the reached nodes link to. Returns how many had their links followed."""
    count = 0
    for step in range(len(offsets) - 1):
        row = len(offsets) - 2 - step if descending else step
        if marks[first_row + row] == _REACHED:
            marks[first_row + row] = _FOLLOWED
            count += 1
            for edge in range(offsets[row] - offsets[0], offsets[row + 1] - offsets[0]):
                marks[columns[edge]] = max(marks[columns[edge]], _REACHED)
    return count


@kernel
def _trace_back(offsets: Longs, first_row: int, columns: Ints, marks: Bytes, descending: bool) -> int:
    """Mark the reached nodes that link to one that returns to the pivot. Returns how many there were."""
    count = 0
    for step in range(len(offsets) - 1):
        row = len(offsets) - 2 - step if descending else step
        if marks[first_row + row] == _FOLLOWED:
            for edge in range(offsets[row] - offsets[0], offsets[row + 1] - offsets[0]):
                if marks[columns[edge]] == _RETURNS:
                    marks[first_row + row] = _RETURNS
                    count += 1
                    break
    return count


def _best_linked(store: Store, budget: Budget) -> int:
    def best_in(first: int, stop: int) -> tuple[int, int]:
        degrees = [np.diff(links.offsets.file.read(first, stop + 1)) for links in (store.out_links, store.in_links)]
        lesser = np.minimum(*degrees)
        return int(lesser.max()), first + int(lesser.argmax())

    return max(best_in(*span) for span in spans(store.nodes, budget.sizes.vector_slice))[1]


def _label_the_giant(store: Store, matrix: Matrix, labels: Ints, budget: Budget) -> None:
    pivot, marks = _best_linked(store, budget), zeros(store.nodes, np.uint8)
    marks[pivot] = _REACHED
    if not pass_until_settled(matrix, _follow, [marks], budget, _MOST_PASSES):
        return
    marks[pivot] = _RETURNS
    if pass_until_settled(matrix, _trace_back, [marks], budget, _MOST_PASSES):
        is_member = marks == _RETURNS
        np.copyto(labels, ~np.int32(is_member.argmax()), where=is_member)


@kernel
def _search(
    links: Links, lowest: Ints, path: Ints, visits: Ints, edges_done: Ints, waiting: Ints, state: Longs, stop_root: int
) -> None:
    """Go on with Tarjan's search for a while, from the roots before `stop_root`.

    `lowest` is 0 for a node that is unvisited, the complement of its label for one that is done, and otherwise the
    number of the earliest visit that it is known to reach. `waiting` has the nodes of that last kind.
    """
    root, depth, waiting_count, visit, work = state[_ROOT], state[_DEPTH], state[_WAITING], state[_VISITS], 0
    while root < stop_root and work < EDGES_TO_A_CALL:
        entered, work = -1, work + 1
        if depth < 0:
            entered = -1 if lowest[root] else root
            root += entered < 0
        else:
            node = path[depth]
            start, stop = row_of(links, node)
            edge = start + edges_done[depth]
            while edge < stop:
                reaches = lowest[neighbour(links, edge)]
                if not reaches:
                    break
                if reaches > 0:
                    lowest[node] = min(lowest[node], reaches)
                edge, work = edge + 1, work + 1
            edges_done[depth] = edge - start
            if edge < stop:
                entered = neighbour(links, edge)
            else:
                if lowest[node] == visits[depth]:
                    first, least = waiting_count - 1, node
                    while waiting[first] != node:
                        least = min(least, waiting[first])
                        first -= 1
                    for at in range(first, waiting_count):
                        lowest[waiting[at]] = ~least
                    waiting_count = first
                depth -= 1
        if entered >= 0:
            depth, visit = depth + 1, visit + 1
            path[depth], visits[depth], edges_done[depth], lowest[entered] = entered, visit, 0, visit
            waiting[waiting_count] = entered
            waiting_count += 1
    state[_ROOT], state[_DEPTH], state[_WAITING], state[_VISITS] = root, depth, waiting_count, visit


def strong_labels(store: Store, budget: Budget, matrix: Matrix | None = None, held: int = 0) -> Ints:
    """Label each node with its strong component. `matrix` may replace the out-links. The caller has `held` bytes."""
    lowest, matrix = zeros(store.nodes, np.int32), matrix or store.out_links
    matrix._replace(weights=None).check(budget.sizes.piece)
    _label_the_giant(store, matrix, lowest, budget)
    path, visits, edges_done, waiting = (zeros(store.nodes, np.int32) for _ in range(4))
    state = np.array([0, -1, 0, 0])
    with (
        traversing([matrix], budget.spare_bytes() - held, budget, are_checked=True) as new_links,
        budget.bar("components", store.nodes, "node") as advance,
    ):
        (links,) = new_links()
        for window in matrix.whole_rows(4 * budget.sizes.piece):
            while state[_ROOT] < window.stop_row:
                _search(links, lowest, path, visits, edges_done, waiting, state, window.stop_row)
            matrix.release(window)  # no search comes back to a row that is done
            advance(window.stop_row - window.first_row)
    np.invert(lowest, out=lowest)
    return lowest


@kernel
def _raise_levels(
    offsets: Longs, first_row: int, columns: Ints, labels: Ints, is_counted: Bytes, levels: Ints, descending: bool
) -> int:
    """Pass the levels of these whole rows along their links. Returns how many rose."""
    count = 0
    for step in range(len(offsets) - 1):
        row = len(offsets) - 2 - step if descending else step
        node = first_row + row
        for edge in range(offsets[row] - offsets[0], offsets[row + 1] - offsets[0] if levels[node] else 0):
            target = columns[edge]
            level = levels[node] + (is_counted[target] != 0 and labels[target] != labels[node])
            if level > levels[target]:
                levels[target] = level
                count += 1
    return count


def levels_of(matrix: Matrix, labels: Ints, is_counted: NDArray[np.bool_], budget: Budget) -> Ints:
    """For each node, the most counted components on a path that ends at it. `labels` are those of strong components."""
    levels = is_counted.astype(np.int32)
    pass_until_settled(matrix, _raise_levels, (labels, is_counted.view(np.uint8), levels), budget, matrix.nodes + 1)
    return levels


def bow_tie(store: Store, budget: Budget) -> tuple[int, int, int]:
    """How many nodes lead into the largest strong component, are in it, and are led to (Broder and others, 2000)."""
    sizes = np.bincount(strong_labels(store, budget))
    member, size = int(sizes.argmax()), int(sizes.max())
    del sizes
    leading_in, led_to = (
        int(np.count_nonzero(distances_from(np.array([member]), [matrix], budget) != UNREACHED)) - size
        for matrix in (store.in_links, store.out_links)
    )
    return leading_in, size, led_to
