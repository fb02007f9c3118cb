"""Sorts edges in memory: first into their rows, by counting, and then each row while it is in the cache."""

from typing import NamedTuple

import numpy as np

from mmrank.arrays.sorting import DIGIT_BITS, sort, sort_range
from mmrank.assemble.keys import group_by_row
from mmrank.assemble.spool import Edges
from mmrank.native import Ints, Longs, helper, kernel
from mmrank.native.primitives import INTS_AT_ONCE, count_ones, ints_below
from mmrank.runtime.parallel import Buffers

# Ranking costs the square of a row's length, and beyond this a radix sort is faster.
_LONGEST_RANKED = 96
# If most rows may be long, one radix sort of all the edges is faster than one for each row.
_LONGEST_ON_AVERAGE = 48


@helper
def _rank(columns: Ints, start: int, stop: int, edge: int) -> int:
    """How many edges of the row come before this one. Equal columns keep their order. No branch depends on them."""
    rank = 0
    for at in range(start, stop, INTS_AT_ONCE):
        in_row = (1 << min(stop - at, INTS_AT_ONCE)) - 1
        earlier = (1 << min(max(edge - at, 0), INTS_AT_ONCE)) - 1
        less, no_greater = ints_below(columns, at, columns[edge]), ints_below(columns, at, columns[edge] + 1)
        rank += count_ones(less & in_row | no_greater & earlier)
    return rank


@kernel
def _sort_rows(
    first_row: int,
    lengths: Ints,
    columns: Ints,
    grouped: Longs,
    keys: Longs,
    weights: Longs,
    spare: Longs,
    counts: Ints,
) -> None:
    """`grouped` has the weights that go with `columns`, and is written over."""
    stop = 0
    for row in range(len(lengths)):
        start, stop = stop, stop + lengths[row]
        is_long = stop - start > _LONGEST_RANKED
        for edge in range(start, stop):
            to = edge if is_long else start + _rank(columns, start, stop, edge)
            keys[to] = first_row + row << 32 | columns[edge]
            if len(weights):
                weights[to] = grouped[edge]
        if is_long and sort_range(keys, weights, spare, grouped, counts, start, stop):
            for edge in range(start, stop):
                keys[edge] = spare[edge]
                if len(weights):
                    weights[edge] = grouped[edge]


class Grouped(NamedTuple):
    """Edges in CSR form. `columns` has room after them, since the last row is read beyond its end."""

    lengths: Ints
    columns: Ints
    weights: Longs


def rows_of(keys: Longs) -> range:
    return range(int(keys.min()) >> 32, (int(keys.max()) >> 32) + 1)


def grouped_by_row(edges: Edges, rows: range, buffers: Buffers) -> Grouped:
    grouped = Grouped(
        buffers.get("lengths", len(rows), np.int32),
        buffers.get("columns", len(edges.keys) + INTS_AT_ONCE, np.int32),
        buffers.get("spare2", len(edges.weights), np.int64),
    )
    group_by_row(edges.keys, edges.weights, rows.start, *grouped)
    return grouped


def sorted_edges(edges: Edges, buffers: Buffers) -> Edges:
    """In the given arrays or in `buffers`. Repeats of an edge keep their order."""
    keys, weights = edges
    if (keys[:-1] <= keys[1:]).all():
        return edges
    rows = rows_of(keys)
    if len(keys) > _LONGEST_ON_AVERAGE * len(rows):
        return Edges(*sort(keys, weights, buffers))
    spare, counts = buffers.get("spare", len(keys), np.int64), np.empty(1 << DIGIT_BITS, np.int32)
    _sort_rows(rows.start, *grouped_by_row(edges, rows, buffers), keys, weights, spare, counts)
    return edges
