"""Strong components, in memory that grows only with the nodes. A component's label is its least node.

A few passes first find what the best-linked node both reaches and is reached from, which in most graphs is the giant
component. Tarjan's depth-first search (1972), with a stack of its own, then takes the rest, and reads their rows in no
order. The levels and the bow tie follow from the components.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Bytes, Ints, Longs, kernel
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import spans, zeros
from mmrank.runtime.scratch import scratch_parent
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix, Piece
from mmrank.store.reader import Store

# What is known of a node: the pivot reaches it; its out-links have been followed; it reaches the pivot.
_REACHED, _FOLLOWED, _RETURNS = 1, 2, 4
# A graph that needs more passes has long paths, along which the depth-first search is the quicker.
_MOST_PASSES = 60
# One fault may map a huge page, so the search counts what it has mapped in pages of this many bits.
_PAGE_BITS = 21
# Where the search stands between two calls.
_ROOT, _STOP, _DEPTH, _WAITING, _VISITS = range(5)


@kernel
def _follow(offsets: Longs, first_row: int, columns: Ints, marks: Bytes, descending: bool) -> int:
    """Mark what the reached nodes of these whole rows link to. Returns how many rows were followed."""
    count = 0
    for step in range(len(offsets) - 1):
        row = len(offsets) - 2 - step if descending else step
        if marks[first_row + row] == _REACHED:
            marks[first_row + row] |= _FOLLOWED
            count += 1
            for edge in range(offsets[row] - offsets[0], offsets[row + 1] - offsets[0]):
                marks[columns[edge]] |= _REACHED
    return count


@kernel
def _trace_back(offsets: Longs, first_row: int, columns: Ints, marks: Bytes, descending: bool) -> int:
    """Mark the reached nodes that link to one that returns to the pivot. Returns how many there were."""
    count = 0
    for step in range(len(offsets) - 1):
        row = len(offsets) - 2 - step if descending else step
        if marks[first_row + row] == _REACHED | _FOLLOWED:
            for edge in range(offsets[row] - offsets[0], offsets[row + 1] - offsets[0]):
                if marks[columns[edge]] & _RETURNS:
                    marks[first_row + row] |= _RETURNS
                    count += 1
                    break
    return count


def _best_linked(store: Store, budget: Budget) -> int:
    def best_in(first: int, stop: int) -> tuple[int, int]:
        degrees = [np.diff(links.offsets.file.read(first, stop + 1)) for links in (store.out_links, store.in_links)]
        lesser = np.minimum(*degrees)
        return int(lesser.max()), first + int(lesser.argmax())

    return max(best_in(*span) for span in spans(store.nodes, budget.sizes.vector_slice))[1]


def _spread(
    links: Matrix,
    step: Callable[..., int],
    marks: Sequence[NDArray[Any]],
    budget: Budget,
    most_passes: int = _MOST_PASSES,
) -> bool:
    """Pass up and down the rows until nothing changes. False if that takes too long."""
    windows = links.whole_rows(4 * budget.sizes.piece)
    for number in range(most_passes):
        changes, descending = 0, number % 2 == 1
        for window in reversed(windows) if descending else windows:
            with links.rows(window, check=False) as rows:
                changes += step(rows.offsets, window.first_row, rows.columns, *marks, descending)
        if not changes:
            return True
    return False


def _label_the_giant(store: Store, links: Matrix, labels: Ints, budget: Budget) -> None:
    marks, pivot = zeros(store.nodes, np.uint8), _best_linked(store, budget)
    marks[pivot] = _REACHED
    if _spread(links, _follow, [marks], budget):
        marks[pivot] |= _RETURNS
        if _spread(links, _trace_back, [marks], budget):
            is_member = marks >= _RETURNS
            np.copyto(labels, ~np.int32(is_member.argmax()), where=is_member)


@kernel
def _search(
    offsets: Longs,
    columns: Ints,
    lowest: Ints,
    path: Ints,
    visits: Ints,
    edges_done: Ints,
    waiting: Ints,
    pages: Bytes,
    most_pages: int,
    state: Longs,
) -> None:
    """Run Tarjan's search until every root is done, or `most_pages` are mapped.

    `lowest` is 0 for a node that is unvisited, the complement of its label for one that is done, and otherwise the
    number of the earliest visit that it is known to reach. `waiting` has the nodes of that last kind.
    """
    root, depth, waiting_count, visit, mapped = state[_ROOT], state[_DEPTH], state[_WAITING], state[_VISITS], 0
    first_column_page = (8 * len(offsets) >> _PAGE_BITS) + 1
    while root < state[_STOP] and mapped < most_pages:
        entered = -1
        if depth < 0:
            entered = -1 if lowest[root] else root
            root += entered < 0
        else:
            node = path[depth]
            edge, stop = offsets[node] + edges_done[depth], offsets[node + 1]
            for page in (8 * node >> _PAGE_BITS, first_column_page + (4 * edge >> _PAGE_BITS)):
                mapped += not pages[page]
                pages[page] = 1
            end = min(stop, (edge | (1 << _PAGE_BITS - 2) - 1) + 1)
            while edge < end and lowest[columns[edge]]:
                if lowest[columns[edge]] > 0:
                    lowest[node] = min(lowest[node], lowest[columns[edge]])
                edge += 1
            edges_done[depth] = edge - offsets[node]
            if edge < end:
                entered = columns[edge]
            elif edge == stop:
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


def _search_from(roots: range, links: Matrix, lowest: Ints, budget: Budget) -> None:
    nodes, edges = links.nodes, len(links.columns)
    path, visits, edges_done, waiting = (zeros(nodes, np.int32) for _ in range(4))
    stacks = path, visits, edges_done, waiting
    state = np.array([roots.start, roots.stop, -1, 0, 0])
    pages = np.zeros((8 * nodes + 4 * edges >> _PAGE_BITS) + 4, np.uint8)
    most_pages = min(budget.spare_bytes() >> _PAGE_BITS, budget.sizes.piece // 16)
    with budget.bar("components", len(roots), "node") as advance:
        while (before := int(state[_ROOT])) < roots.stop:
            _search(links.offsets.whole, links.columns.whole, lowest, *stacks, pages, most_pages, state)
            links.release(Piece(0, nodes, 0, edges))
            pages[:] = 0
            advance(int(state[_ROOT]) - before)


def strong_labels(store: Store, budget: Budget, links: Matrix | None = None) -> Ints:
    """Label each node with its strong component. `links` may stand in for the store's out-links."""
    lowest, links = zeros(store.nodes, np.int32), links or store.out_links
    links.check(budget.sizes.piece)
    _label_the_giant(store, links, lowest, budget)
    _search_from(range(store.nodes), links, lowest, budget)
    np.invert(lowest, out=lowest)
    return lowest


def without_zero_weights(store: Store, budget: Budget) -> Matrix:
    """The out-links, in which each that weighs nothing has become a loop, and so joins nothing."""
    if not store.weighted:
        return store.out_links
    columns = scratch_array(scratch_parent(budget.resources.tmp), np.int32)
    for sources, rows in store.out_links.edges(budget.sizes.piece):
        columns.append(np.where(rows.weights > 0, rows.columns, sources).astype(np.int32))
    return Matrix(store.out_links.offsets, MappedArray(columns), None)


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


def levels_of(links: Matrix, labels: Ints, is_counted: NDArray[np.bool_], budget: Budget) -> Ints:
    """For each node, the most counted components on a path that ends at it. `labels` are those of strong components."""
    levels = is_counted.astype(np.int32)
    _spread(links, _raise_levels, (labels, is_counted.view(np.uint8), levels), budget, most_passes=links.nodes + 1)
    return levels


def _count_reached(links: Matrix, start: int, budget: Budget) -> int:
    marks = zeros(links.nodes, np.uint8)
    marks[start] = _REACHED
    if _spread(links, _follow, [marks], budget):
        return int(np.count_nonzero(marks))
    _search_from(range(start, start + 1), links, lowest := zeros(links.nodes, np.int32), budget)
    return int(np.count_nonzero(lowest))


def bow_tie(store: Store, budget: Budget) -> tuple[int, int, int]:
    """How many nodes lead into the largest strong component, are in it, and are led to (Broder and others, 2000)."""
    sizes = np.bincount(strong_labels(store, budget))
    member, size = int(sizes.argmax()), int(sizes.max())
    del sizes
    store.in_links.check(budget.sizes.piece)
    leading_in, led_to = (_count_reached(links, member, budget) - size for links in (store.in_links, store.out_links))
    return leading_in, size, led_to
