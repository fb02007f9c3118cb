"""SciPy's sparse layouts as tables of entries, whether their arrays are in memory or in a file."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.read.tables.table import Table
from mmrank.runtime.parallel import spans

# Gives an array of a matrix by SciPy's name for it, such as "indptr". It need only have a length and slices.
_Arrays = Callable[[str], Any]
# The rows, the columns and the values of some entries.
_Entries = tuple[NDArray[Any], NDArray[Any], NDArray[Any]]


def _misfit(name: str) -> InputError:
    return InputError(f"{name}: the arrays of the sparse matrix do not fit each other. Save it again.")


def _coordinates(name: str, array: _Arrays, step: int) -> Iterator[_Entries]:
    data, rows, columns = map(array, ("data", "row", "col"))
    if not len(data) == len(rows) == len(columns):
        raise _misfit(name)
    for start, stop in spans(len(data), step):
        yield rows[start:stop], columns[start:stop], data[start:stop]


def _compressed_rows(name: str, array: _Arrays, step: int) -> Iterator[_Entries]:
    data, offsets, columns = map(array, ("data", "indptr", "indices"))
    if offsets[:1].tolist() != [0]:
        raise _misfit(name)
    done = 0
    for first_row in range(0, len(offsets) - 1, step):
        stops = offsets[first_row + 1 : first_row + 1 + step].astype(np.int64)
        if (np.diff(stops, prepend=done) < 0).any() or stops[-1] > min(len(columns), len(data)):
            raise _misfit(name)
        for start, stop in spans(int(stops[-1]), step, done):
            rows = first_row + np.searchsorted(stops, np.arange(start, stop), "right")
            yield rows, columns[start:stop], data[start:stop]
        done = int(stops[-1])


def matrix_table(name: str, layout: str, array: _Arrays) -> Table:
    if layout not in ("csr", "csc", "coo"):
        raise InputError(f"{name}: mmrank does not read the layout {quoted(layout)}. Save its tocsr().")
    entries = _coordinates if layout == "coo" else _compressed_rows

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for sources, targets, data in entries(name, array, rows):
            if data.dtype.kind not in "biuf" or sources.dtype.kind not in "iu" or targets.dtype.kind not in "iu":
                raise InputError(f"{name}: the matrix does not hold real numbers. Save it with those.")
            if layout == "csc":
                sources, targets = targets, sources
            columns = sources, targets, data.astype(np.float64)
            yield [arrow.to_arrow(columns[at]) for at in used]

    return Table("a sparse matrix", ("source", "target", "weight"), 3, chunks)


def matrix_plan(format: str, rows: int, columns: int) -> ReadPlan:
    counts = Counts(0, rows, base=0, binding=True, targets=columns)
    return ReadPlan(format, endpoints_by="format", weight=2, presence=2, counts=counts)
