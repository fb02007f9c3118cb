"""NumPy's zip of arrays: a SciPy sparse matrix, an array of edges among others, or an array for each column."""

import math
import sys
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from mmrank.errors import InputError
from mmrank.messages import listed, quoted
from mmrank.read.files.archives import as_damage, member_stream
from mmrank.read.files.sources import Stream
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.read.tables.columnar import NpyHeader, as_bad_input, npy_header
from mmrank.read.tables.objects import table_of_columns
from mmrank.read.tables.sparse import matrix_plan, matrix_table
from mmrank.read.tables.table import Table

_EDGE_ARRAYS = ("edge_index", "edges", "edge_list")
# Datasets for graph learning keep the parts of a CSR matrix under these prefixes, beside their features.
_PREFIXES = ("", "adj_", "adj_matrix.")
# No array of ids or weights has larger items, and a batch of them is held in memory.
_LARGEST_ITEM = 1024
# A compressed array cannot seek, so values are skipped by reading them in batches of this size.
_SKIPPED_AT_ONCE = 1 << 20


class _Arrays:
    def __init__(self, name: str, archive: ZipFile) -> None:
        self.name, self._archive = name, archive
        self.keys = [member.removesuffix(".npy") for member in archive.namelist()]

    def opened(self, key: str) -> tuple[NpyHeader, Stream]:
        if key not in self.keys:
            raise InputError(f"{self.name}: the sparse matrix lacks its array {quoted(key)}. Save it again.")
        with as_damage(self.name, "zip"):
            stream = member_stream(self.name, "zip", self._archive.open(f"{key}.npy"))
        with as_bad_input(self.name, "npz"):
            header = npy_header(self.name, stream)
            if min(header.shape, default=0) < 0:
                raise ValueError("a length is negative")
        return header, stream

    def shape_of(self, key: str) -> tuple[int, ...]:
        """Returns () for an array that cannot be read, since it may not be needed."""
        try:
            return self.opened(key)[0].shape
        except InputError:
            return ()


class _Stored:
    """Some values of an array, in the order that they are stored. A slice that lies behind opens the array again."""

    def __init__(self, arrays: _Arrays, key: str, part: slice = slice(None)) -> None:
        self._arrays, self._key = arrays, key
        header, self._stream = arrays.opened(key)
        self._dtype, self._count, self._done = header.dtype, math.prod(header.shape), 0
        self._positions = range(min(self._count, sys.maxsize))[part]

    def __len__(self) -> int:
        return len(self._positions)

    def _fault(self, complaint: str) -> InputError:
        return InputError(f"{self._arrays.name}: the array {quoted(self._key)} {complaint}.")

    def _read_up_to(self, stop: int) -> NDArray[Any]:
        size = (stop - self._done) * self._dtype.itemsize
        data, self._done = self._stream.read(size) or b"", stop
        # Asking for more at the end makes zipfile check its checksum.
        if len(data) < size or (stop == self._count and self._stream.read(1)):
            raise self._fault("is cut off or damaged. Copy the file again")
        return np.frombuffer(data, self._dtype)

    def __getitem__(self, part: slice) -> NDArray[Any]:
        if not 0 < self._dtype.itemsize <= _LARGEST_ITEM:
            raise self._fault("holds no ids or numbers. Save it again")
        if not (wanted := self._positions[part]):
            return np.empty(0, self._dtype)
        if wanted.start < self._done:
            self._stream, self._done = self._arrays.opened(self._key)[1], 0
        while self._done < wanted.start:
            self._read_up_to(min(wanted.start, self._done + _SKIPPED_AT_ONCE))
        return self._read_up_to(wanted[-1] + 1)[:: wanted.step]


def _sparse_matrix(arrays: _Arrays, prefix: str) -> tuple[Table, ReadPlan]:
    shape = _Stored(arrays, f"{prefix}shape")[:3]
    if len(shape) != 2 or shape.dtype.kind not in "iu" or shape.min() < 0:
        raise InputError(f"{arrays.name}: the sparse array is not a matrix. Save one with two dimensions.")
    layout = "csr" if f"{prefix}indptr" in arrays.keys else "coo"
    if f"{prefix}format" in arrays.keys:
        layout = "".join(_Stored(arrays, f"{prefix}format")[:1].astype(str))

    def array(key: str) -> _Stored:
        if key not in ("row", "col") or "coords" not in arrays.keys:
            return _Stored(arrays, prefix + key)
        # SciPy's newer layout has one array, with all the rows and then all the columns.
        count = len(_Stored(arrays, "data"))
        return _Stored(arrays, "coords", slice(count) if key == "row" else slice(count, None))

    return matrix_table(arrays.name, layout, array), matrix_plan("npz", *shape.tolist())


def _endpoints_in(arrays: _Arrays, key: str) -> dict[str, _Stored]:
    shape, by_column, _ = arrays.opened(key)[0]
    if len(shape) != 2 or 2 not in shape:
        raise InputError(f"{arrays.name}: {quoted(key)} has the shape {shape}. Save it as (2, edges) or (edges, 2).")
    edges_are_columns = shape[0] == 2 and (shape[1] != 2 or key == "edge_index")
    count = shape[1] if edges_are_columns else shape[0]
    alternate = edges_are_columns == by_column
    sources, targets = (slice(0, None, 2), slice(1, None, 2)) if alternate else (slice(count), slice(count, None))
    return {"source": _Stored(arrays, key, sources), "target": _Stored(arrays, key, targets)}


def _columns_table(arrays: _Arrays) -> Table:
    shapes = {key: arrays.shape_of(key) for key in arrays.keys}
    if key := next((key for key in _EDGE_ARRAYS if key in shapes), None):
        columns = _endpoints_in(arrays, key)
    elif {"row", "col"} <= set(shapes) and shapes["row"] == shapes["col"]:
        columns = {"source": _Stored(arrays, "row"), "target": _Stored(arrays, "col")}
        del shapes["row"]
    elif len(set(shapes.values())) == 1 and len(shapes[first := arrays.keys[0]]) == 1:
        columns = {first: _Stored(arrays, first)}
    else:
        raise InputError(
            f"{arrays.name}: its arrays ({listed([quoted(key) for key in shapes], 5)}) are neither a sparse matrix nor "
            "the columns of a table. Unpack it, and name those with edges."
        )
    count = len(next(iter(columns.values())))
    columns |= {key: _Stored(arrays, key) for key in shapes if shapes[key] == (count,) and key not in columns}
    return table_of_columns(arrays.name, "an array for each column", list(columns), list(columns.values()))


def open_npz(name: str, archive: ZipFile) -> tuple[Table, ReadPlan]:
    """Returns the table of edges, and the draft of its plan."""
    arrays, counts = _Arrays(name, archive), None
    for prefix in _PREFIXES:
        if {f"{prefix}shape", f"{prefix}data"} <= set(arrays.keys):
            return _sparse_matrix(arrays, prefix)
    if (
        "num_nodes" in arrays.keys
        and (found := _Stored(arrays, "num_nodes")[:2]).dtype.kind in "iu"
        and len(found) == 1
    ):
        counts = Counts(0, max(int(found[0]), 0), base=0)
    return _columns_table(arrays), ReadPlan("npz", counts=counts)
