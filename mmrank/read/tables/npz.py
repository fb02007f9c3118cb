"""NumPy's zip of arrays: a SciPy sparse matrix, an array of edges among others, or an array for each column."""

import math
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any
from zipfile import ZipFile

import numpy as np
from numpy.typing import NDArray

from mmrank.errors import InputError
from mmrank.messages import listed, quoted
from mmrank.read.files.archives import as_damage, member_stream
from mmrank.read.files.sources import Stream
from mmrank.read.rows.plan import Counts
from mmrank.read.tables.columnar import NpyHeader, as_bad_input, npy_header
from mmrank.read.tables.objects import converted
from mmrank.read.tables.sparse import Take, matrix_table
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
            return npy_header(self.name, stream), stream

    def shape_of(self, key: str) -> tuple[int, ...]:
        """Returns () for an array that cannot be read, since it may not be needed."""
        try:
            return self.opened(key)[0].shape
        except InputError:
            return ()

    def taker(self, key: str, skip: int = 0, most: int = sys.maxsize) -> Take:
        """Reads an array in the order that it is stored: at most `most` values, after the first `skip`."""
        header, stream = self.opened(key)
        left, size = math.prod(header.shape), header.dtype.itemsize
        if not 0 < size <= _LARGEST_ITEM or left < 0:
            raise InputError(f"{self.name}: the array {quoted(key)} holds no ids or numbers. Save it again.")
        unwanted = max(left - skip - most, 0)

        def take(count: int) -> NDArray[Any]:
            nonlocal left
            count = min(count, left - unwanted)
            left -= count
            data = stream.read(count * size) or b""
            # Asking for more at the end makes zipfile check its checksum.
            if len(data) < count * size or (not left and stream.read(1)):
                raise InputError(f"{self.name}: the array {quoted(key)} is cut off or damaged. Copy the file again.")
            return np.frombuffer(data, header.dtype)

        while skip and len(skipped := take(min(skip, _SKIPPED_AT_ONCE))):
            skip -= len(skipped)
        return take


def _sparse_matrix(arrays: _Arrays, prefix: str) -> tuple[Table, Counts]:
    shape = arrays.taker(f"{prefix}shape")(3)
    if len(shape) != 2 or shape.dtype.kind not in "iu" or shape.min() < 0:
        raise InputError(f"{arrays.name}: the sparse array is not a matrix. Save one with two dimensions.")
    layout = "csr" if f"{prefix}indptr" in arrays.keys else "coo"
    if f"{prefix}format" in arrays.keys:
        layout = "".join(arrays.taker(f"{prefix}format")(1).astype(str))

    def opened(key: str) -> Take:
        if key not in ("row", "col") or "coords" not in arrays.keys:
            return arrays.taker(prefix + key)
        # SciPy's newer layout has one array, with all the rows and then all the columns.
        count = math.prod(arrays.opened("data")[0].shape)
        return arrays.taker("coords", most=count) if key == "row" else arrays.taker("coords", skip=count)

    return matrix_table(arrays.name, layout, opened), Counts(
        0, int(shape[0]), base=0, binding=True, targets=int(shape[1])
    )


def _endpoints_in(arrays: _Arrays, key: str) -> tuple[int, list[Callable[[], Take]]]:
    """Returns the number of edges in an array of edges, and functions that open its sources and its targets."""
    shape, by_column, _ = arrays.opened(key)[0]
    if len(shape) != 2 or 2 not in shape:
        raise InputError(f"{arrays.name}: {quoted(key)} has the shape {shape}. Save it as (2, edges) or (edges, 2).")
    edges_are_columns = shape[0] == 2 and (shape[1] != 2 or key == "edge_index")
    count = shape[1] if edges_are_columns else shape[0]

    def opened(endpoint: int) -> Take:
        if edges_are_columns != by_column:  # all the sources are stored before the targets
            return arrays.taker(key, skip=endpoint * count, most=count)
        take = arrays.taker(key)
        return lambda rows: take(2 * rows)[endpoint::2]

    return count, [partial(opened, 0), partial(opened, 1)]


def _columns_table(arrays: _Arrays) -> Table:
    shapes = {key: arrays.shape_of(key) for key in arrays.keys}
    columns: dict[str, Callable[[], Take]] = {}
    if key := next((key for key in _EDGE_ARRAYS if key in shapes), None):
        count, (columns["source"], columns["target"]) = _endpoints_in(arrays, key)
    elif {"row", "col"} <= set(shapes) and shapes["row"] == shapes["col"]:
        count = math.prod(shapes.pop("row"))
        columns = {"source": partial(arrays.taker, "row"), "target": partial(arrays.taker, "col")}
    elif len(set(shapes.values())) == 1 and len(shape := shapes[arrays.keys[0]]) == 1:
        count = shape[0]
    else:
        raise InputError(
            f"{arrays.name}: its arrays ({listed([quoted(key) for key in shapes], 5)}) are neither a sparse matrix nor "
            "the columns of a table. Unpack it, and name those with edges."
        )
    columns |= {key: partial(arrays.taker, key) for key in shapes if shapes[key] == (count,) and key not in columns}
    openers = list(columns.values())

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        takers = [openers[column]() for column in used]
        while len((found := [take(rows) for take in takers])[0]):
            if len({len(values) for values in found}) > 1:
                raise InputError(f"{arrays.name}: its arrays differ in length. Save it again.")
            yield [converted(arrays.name, values) for values in found]

    return Table("an array for each column", list(columns), len(columns), chunks)


def open_npz(name: str, archive: ZipFile) -> tuple[Table, Counts | None]:
    """Returns the table of edges, and any count of nodes that the arrays declare."""
    arrays, counts = _Arrays(name, archive), None
    for prefix in _PREFIXES:
        if {f"{prefix}shape", f"{prefix}data"} <= set(arrays.keys):
            return _sparse_matrix(arrays, prefix)
    if "num_nodes" in arrays.keys and (found := arrays.taker("num_nodes")(2)).dtype.kind in "iu" and len(found) == 1:
        counts = Counts(0, max(int(found[0]), 0), base=0)
    return _columns_table(arrays), counts
