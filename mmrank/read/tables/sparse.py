"""SciPy's sparse layouts as tables of entries, whether their arrays are in memory or in a file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.read.tables.table import Table

# Returns the next `count` values of an array, or fewer at its end.
Take = Callable[[int], NDArray[Any]]
# Opens an array of a matrix by SciPy's name for it, such as "indptr".
Opener = Callable[[str], Take]
# The rows, the columns and the values of some entries.
_Entries = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


def _misfit(name: str) -> InputError:
    return InputError(f"{name}: the arrays of the sparse matrix do not fit each other. Save it again.")


def _coordinates(name: str, opened: Opener, step: int) -> Iterator[_Entries]:
    data, rows, columns = map(opened, ("data", "row", "col"))
    while True:
        entries = rows(step), columns(step), data(step)
        if len({len(part) for part in entries}) > 1:
            raise _misfit(name)
        if not len(entries[0]):
            return
        yield entries


def _compressed_rows(name: str, opened: Opener, step: int) -> Iterator[_Entries]:
    data, offsets, columns = map(opened, ("data", "indptr", "indices"))
    first_row, last = 0, offsets(1).astype(np.int64)
    if last.tolist() != [0]:
        raise _misfit(name)
    while len(stops := offsets(step).astype(np.int64)):
        if (np.diff(stops, prepend=last) < 0).any():
            raise _misfit(name)
        for start in range(int(last[0]), int(stops[-1]), step):
            entries = np.arange(start, min(start + step, int(stops[-1])))
            found = columns(len(entries)), data(len(entries))
            if any(len(part) < len(entries) for part in found):
                raise _misfit(name)
            yield first_row + np.searchsorted(stops, entries, "right"), *found
        first_row, last = first_row + len(stops), stops[-1:]


def matrix_table(name: str, layout: str, opened: Opener) -> Table:
    if layout not in ("csr", "csc", "coo"):
        raise InputError(f"{name}: mmrank does not read the layout {quoted(layout)}. Save its tocsr().")
    entries = _coordinates if layout == "coo" else _compressed_rows

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for sources, targets, data in entries(name, opened, rows):
            if data.dtype.kind not in "biuf" or sources.dtype.kind not in "iu" or targets.dtype.kind not in "iu":
                raise InputError(f"{name}: the matrix does not hold real numbers. Save it with those.")
            if layout == "csc":
                sources, targets = targets, sources
            columns = sources, targets, data.astype(np.float64)
            yield [arrow.to_arrow(columns[at]) for at in used]

    return Table("a sparse matrix", ("source", "target", "weight"), 3, chunks, is_matrix=True)


def is_sparse_matrix(value: object) -> bool:
    return hasattr(value, "tocoo") and hasattr(value, "nnz")


def _taker(rest: NDArray[Any]) -> Take:
    def take(count: int) -> NDArray[Any]:
        nonlocal rest
        taken, rest = rest[:count], rest[count:]
        return taken

    return take


def sparse_table(name: str, matrix: Any) -> Table:
    if matrix.format not in ("csr", "csc"):
        matrix = matrix.tocoo()
    return matrix_table(name, matrix.format, lambda key: _taker(getattr(matrix, key)))
