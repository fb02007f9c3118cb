"""SciPy's sparse layouts as tables of entries, whether their arrays are in memory or in a file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.errors import InputError
from mmrank.read.tables.table import Table

# Gives the next so many values of an array, or fewer at its end.
Take = Callable[[int], NDArray[Any]]
Entries = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


def taker(array: NDArray[Any]) -> Take:
    rest = array

    def take(count: int) -> NDArray[Any]:
        nonlocal rest
        taken, rest = rest[:count], rest[count:]
        return taken

    return take


def first(count: int, take: Take) -> Take:
    def take_within(wanted: int) -> NDArray[Any]:
        nonlocal count
        taken = take(min(wanted, count))
        count -= len(taken)
        return taken

    return take_within


def _misfit(name: str) -> InputError:
    return InputError(f"{name}: the arrays of the sparse matrix do not fit each other. Save it again.")


def coordinates(name: str, rows: Take, columns: Take, data: Take, step: int) -> Iterator[Entries]:
    while True:
        entries = rows(step), columns(step), data(step)
        if len({len(part) for part in entries}) > 1:
            raise _misfit(name)
        if not len(entries[0]):
            return
        yield entries


def compressed_rows(name: str, offsets: Take, columns: Take, data: Take, step: int) -> Iterator[Entries]:
    first_row, last = 0, offsets(1).astype(np.int64)
    if last.tolist() != [0]:
        raise _misfit(name)
    while len(ends := offsets(step).astype(np.int64)):
        if (np.diff(ends, prepend=last) < 0).any():
            raise _misfit(name)
        for start in range(int(last[0]), int(ends[-1]), step):
            entries = np.arange(start, min(start + step, int(ends[-1])))
            found = columns(len(entries)), data(len(entries))
            if any(len(part) < len(entries) for part in found):
                raise _misfit(name)
            yield first_row + np.searchsorted(ends, entries, "right"), *found
        first_row, last = first_row + len(ends), ends[-1:]


def transposed(entries: Iterator[Entries]) -> Iterator[Entries]:
    return ((columns, rows, data) for rows, columns, data in entries)


def matrix_table(name: str, entries: Callable[[int], Iterator[Entries]]) -> Table:
    """`entries` takes the most that it should give at a time."""

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for sources, targets, data in entries(rows):
            if data.dtype.kind not in "biuf" or sources.dtype.kind not in "iu" or targets.dtype.kind not in "iu":
                raise InputError(f"{name}: the matrix does not hold real numbers. Save it with those.")
            columns = sources, targets, data.astype(np.float64)
            yield [arrow.to_arrow(columns[at]) for at in used]

    return Table("a sparse matrix", ("source", "target", "weight"), 3, chunks, is_matrix=True)


def is_sparse_matrix(value: object) -> bool:
    return hasattr(value, "tocoo") and hasattr(value, "nnz")


def sparse_table(name: str, matrix: Any) -> Table:
    def entries(step: int) -> Iterator[Entries]:
        if matrix.format in ("csr", "csc"):
            found = compressed_rows(name, taker(matrix.indptr), taker(matrix.indices), taker(matrix.data), step)
            return found if matrix.format == "csr" else transposed(found)
        listed = matrix.tocoo()
        return coordinates(name, taker(listed.row), taker(listed.col), taker(listed.data), step)

    return matrix_table(name, entries)
