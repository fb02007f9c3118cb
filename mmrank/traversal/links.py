"""The interface that a traversal is written against: the row of any node, in any order, within the budget.

A kernel takes `Links`, and walks a row with `row_of` and `neighbour`. As much of a matrix as there is room for stays
mapped. The rest is read into a small buffer as it is needed, since mapping one row would bring in all those around it.
Rows that are asked for in ascending order are read ahead.
"""

import errno
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Ints, Longs, helper
from mmrank.native.primitives import prefetch, read_bytes
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import scratch_parent
from mmrank.runtime.system import filesystem
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix

# A kernel returns after about so many edges, which take some hundredths of a second, so that a signal is seen in time.
EDGES_TO_A_CALL = 1 << 22
# A row is asked for so many nodes before it is needed.
ROWS_AHEAD = 4
# A cursor says how to read an array's file, which elements are in the buffer, and whether a read has failed.
_PREAD, _DESCRIPTOR, _HEADER, _ITEM_SIZE, _LENGTH, _FIRST, _STOP, _HAS_FAILED = range(8)
# Every budget has twice so many bytes for mapped edges, beside what it calls spare.
_ALWAYS_HELD = 32 << 20
# So many elements take hardly longer to read than one.
_LEAST_READ = 128
# A read is twice as long as the last if it begins at most so many elements after that.
_SHORT_GAP = 1024


class Links(NamedTuple):
    """One thread's view of a matrix. `offsets` and `columns` are the first parts of its arrays, which are mapped."""

    offsets: Longs
    offset_buffer: Longs
    offset_cursor: Longs
    columns: Ints
    column_buffer: Ints
    column_cursor: Longs


@helper
def _fill(buffer: NDArray[Any], cursor: Longs, first: int) -> None:
    last_count = cursor[_STOP] - cursor[_FIRST]
    is_in_order = 0 <= first - cursor[_STOP] <= _SHORT_GAP
    count = min(max(2 * last_count * is_in_order, _LEAST_READ), len(buffer), cursor[_LENGTH] - first)
    size, position = count * cursor[_ITEM_SIZE], cursor[_HEADER] + first * cursor[_ITEM_SIZE]
    cursor[_FIRST], cursor[_STOP] = first, first + count
    if read_bytes(cursor[_PREAD], cursor[_DESCRIPTOR], buffer, size, position) != size:
        cursor[_HAS_FAILED] = 1
        for at in range(count):  # a kernel cannot raise, and these lead it nowhere out of bounds
            buffer[at] = 0


@helper
def _element(mapped: NDArray[Any], buffer: NDArray[Any], cursor: Longs, index: int) -> int:
    if index < len(mapped):
        return int(mapped[index])
    if not cursor[_FIRST] <= index < cursor[_STOP]:
        _fill(buffer, cursor, index)
    return int(buffer[index - cursor[_FIRST]])


@helper
def row_of(links: Links, node: int) -> tuple[int, int]:
    """The range of a node's edges."""
    start = _element(links.offsets, links.offset_buffer, links.offset_cursor, node)
    return start, _element(links.offsets, links.offset_buffer, links.offset_cursor, node + 1)


@helper
def neighbour(links: Links, edge: int) -> int:
    """The node that an edge leads to. Within a row, they ascend."""
    return _element(links.columns, links.column_buffer, links.column_cursor, edge)


@helper
def expect_rows(links: Links, queue: Ints, head: int, tail: int) -> None:
    """Prefetch for two later nodes in a queue: the edges of one, and the offsets of one further on."""
    sooner, later = queue[min(head + ROWS_AHEAD, tail - 1)], queue[min(head + 2 * ROWS_AHEAD, tail - 1)]
    prefetch(links.offsets, later)
    if sooner < len(links.offsets):
        prefetch(links.columns, links.offsets[sooner])


@contextmanager
def traversing(
    matrices: Sequence[Matrix], room: int, budget: Budget, are_checked: bool = False
) -> Iterator[Callable[[], list[Links]]]:
    """Yield a function that gives a thread its `Links` of each matrix. Up to `room` bytes of them stay mapped."""
    arrays = [array for matrix in matrices for array in (matrix.offsets, matrix.columns)]
    held: dict[MappedArray, int] = {}
    cursors: list[tuple[MappedArray, Longs]] = []
    room = min(max(room, 0) + _ALWAYS_HELD, budget.sizes.held_rows)
    for array in (*arrays[::2], *arrays[1::2]):  # every visit needs offsets, and they are the smaller
        held[array] = min(len(array), room // array.whole.itemsize)
        room -= held[array] * array.whole.itemsize
    for matrix in () if are_checked else matrices:  # kernels trust their indices
        matrix._replace(weights=None).check(budget.sizes.piece)

    def view_of(array: MappedArray) -> tuple[NDArray[Any], NDArray[Any], Longs]:
        file = array.file
        how_to_read = filesystem.address_of_pread(), file.descriptor, file.offset, file.dtype.itemsize, len(file)
        cursors.append((array, cursor := np.array([*how_to_read, 0, 0, 0])))
        return array.whole[: held[array]], np.empty(budget.sizes.read_ahead, file.dtype), cursor

    try:
        yield lambda: [Links(*view_of(matrix.offsets), *view_of(matrix.columns)) for matrix in matrices]
    finally:
        for array in arrays:
            array.release(0, len(array))
    for array, cursor in cursors:
        if cursor[_HAS_FAILED]:
            raise OSError(errno.EIO, "it could not be read", array.file.path)


def pass_until_settled(
    matrix: Matrix, step: Callable[..., int], marks: Sequence[NDArray[Any]], budget: Budget, most_passes: int
) -> bool:
    """Run `step` up and down the rows of a checked matrix until it changes no mark. False if the passes run out."""
    windows = matrix.whole_rows(4 * budget.sizes.piece)
    for number in range(most_passes):
        changes, descending = 0, number % 2 == 1
        for window in reversed(windows) if descending else windows:
            with matrix.rows(window, check=False) as rows:
                changes += step(rows.offsets, window.first_row, rows.columns, *marks, descending)
        if not changes:
            return True
    return False


def without_zero_weights(matrix: Matrix, budget: Budget) -> Matrix:
    """The links that weigh something, for a ranking in which the others join nothing."""
    windows = () if matrix.weights is None else matrix.weights.windows(budget.window_bytes())
    if all(weights.all() for _, weights in windows):
        return matrix
    folder = scratch_parent(budget.resources.tmp)
    offsets, columns = scratch_array(folder, np.int64), scratch_array(folder, np.int32)
    offsets.append(np.zeros(1))
    for piece in matrix.pieces(budget.sizes.piece):
        with matrix.rows(piece) as rows:
            kept = np.flatnonzero(rows.weights)
            row_stops = rows.offsets[1:][rows.offsets[1:] <= piece.stop_edge] - piece.first_edge
            offsets.append(columns.append(rows.columns[kept]) + np.searchsorted(kept, row_stops))
    return Matrix(MappedArray(offsets), MappedArray(columns), None)
