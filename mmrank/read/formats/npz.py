"""NumPy's zip of arrays: a SciPy sparse matrix, an array of edges among others, or an array for each column."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from mmrank.errors import InputError
from mmrank.messages import listed, quoted
from mmrank.read.files.archives import DataFile, as_damage, member_stream
from mmrank.read.files.sources import Stream
from mmrank.read.formats import typed
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.spelling import option

if TYPE_CHECKING:
    from zipfile import ZipFile

    from mmrank.read.tables.columnar import NpyHeader
    from mmrank.read.tables.sparse import Entries, Take
    from mmrank.read.tables.table import Table

NAMES = ("npz",)
_EDGE_ARRAYS = ("edge_index", "edges", "edge_list")
# Datasets for graph learning keep the parts of a CSR matrix under these prefixes, beside their features.
_PREFIXES = ("", "adj_", "adj_matrix.")
# No array of ids or weights has larger items, and a batch of them is held in memory.
_LARGEST_ITEM = 1024


def recognises(file: DataFile, request: Request) -> bool:
    return file.arrays is not None


@dataclass
class _Arrays:
    name: str
    archive: "ZipFile"

    @property
    def keys(self) -> list[str]:
        return [member.removesuffix(".npy") for member in self.archive.namelist()]

    def stream(self, key: str) -> Stream:
        if key not in self.keys:
            raise InputError(f"{self.name}: the sparse matrix lacks its array {quoted(key)}. Save it again.")
        with as_damage(self.name, "zip"):
            return member_stream(self.name, "zip", self.archive.open(f"{key}.npy"))

    def opened(self, key: str) -> tuple["NpyHeader", Stream]:
        from mmrank.read.tables.columnar import as_bad_input, npy_header

        stream = self.stream(key)
        with as_bad_input(self.name, "npz"):
            return npy_header(self.name, stream), stream

    def shape_of(self, key: str) -> tuple[int, ...]:
        """Empty for an array that cannot be read, since it may not be needed."""
        try:
            return self.opened(key)[0].shape
        except InputError:
            return ()

    def taker(self, key: str, skip: int = 0) -> "Take":
        """The values in the order that they are stored, after the first `skip`."""
        header, stream = self.opened(key)
        left, size = math.prod(header.shape), header.dtype.itemsize
        if not 0 < size <= _LARGEST_ITEM or left < 0:
            raise InputError(f"{self.name}: the array {quoted(key)} holds no ids or numbers. Save it again.")

        def take(count: int) -> NDArray[Any]:
            nonlocal left
            count = min(count, left)
            left -= count
            data = stream.read(count * size) or b""
            # Asking for more at the end makes zipfile check its checksum.
            if len(data) < count * size or (not left and stream.read(1)):
                raise InputError(f"{self.name}: the array {quoted(key)} is cut off or damaged. Copy the file again.")
            return np.frombuffer(data, header.dtype)

        while skip and len(skipped := take(min(skip, 1 << 20))):
            skip -= len(skipped)
        return take

    def matrix_shape(self, key: str) -> tuple[int, int]:
        found = self.taker(key)(3)
        if len(found) != 2 or found.dtype.kind not in "iu" or found.min() < 0:
            raise InputError(f"{self.name}: the sparse array is not a matrix. Save one with two dimensions.")
        return int(found[0]), int(found[1])


def _entries(arrays: _Arrays, prefix: str) -> Callable[[int], Iterator["Entries"]]:
    from mmrank.read.tables import sparse

    layout = "csr" if f"{prefix}indptr" in arrays.keys else "coo"
    if f"{prefix}format" in arrays.keys:
        layout = "".join(map(str, arrays.taker(f"{prefix}format")(1).astype(str)))
    if layout not in ("csr", "csc", "coo"):
        raise InputError(f"{arrays.name}: mmrank does not read the layout {quoted(layout)}. Save its tocsr().")

    def entries(step: int) -> Iterator["Entries"]:
        data = arrays.taker(f"{prefix}data")
        if layout != "coo":
            offsets, indices = arrays.taker(f"{prefix}indptr"), arrays.taker(f"{prefix}indices")
            found = sparse.compressed_rows(arrays.name, offsets, indices, data, step)
            return found if layout == "csr" else sparse.transposed(found)
        if "coords" not in arrays.keys:
            return sparse.coordinates(
                arrays.name, arrays.taker(f"{prefix}row"), arrays.taker(f"{prefix}col"), data, step
            )
        count = math.prod(arrays.opened("data")[0].shape)
        rows = sparse.first(count, arrays.taker("coords"))
        return sparse.coordinates(arrays.name, rows, arrays.taker("coords", skip=count), data, step)

    return entries


def _ends_in(arrays: _Arrays, key: str) -> tuple[int, list[Callable[[], "Take"]]]:
    """How many edges an array of shape (2, edges) or (edges, 2) has, and what opens each of its endpoints."""
    from mmrank.read.tables import sparse

    shape, by_column, _ = arrays.opened(key)[0]
    if len(shape) != 2 or 2 not in shape:
        raise InputError(f"{arrays.name}: {quoted(key)} has the shape {shape}. Save it as (2, edges) or (edges, 2).")
    endpoints_first = shape[0] == 2 and (shape[1] != 2 or key == "edge_index")
    count = shape[endpoints_first]

    def opened(end: int) -> "Take":
        if endpoints_first != by_column:
            return sparse.first(count, arrays.taker(key, skip=end * count))
        take = arrays.taker(key)
        return lambda rows: take(2 * rows)[end::2]

    return count, [partial(opened, 0), partial(opened, 1)]


def _columns_table(arrays: _Arrays) -> "Table":
    from mmrank.read.tables.objects import converted
    from mmrank.read.tables.table import Table

    shapes = {key: arrays.shape_of(key) for key in arrays.keys}
    columns: dict[str, Callable[[], Take]] = {}
    if key := next((key for key in _EDGE_ARRAYS if key in shapes), None):
        count, (columns["source"], columns["target"]) = _ends_in(arrays, key)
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


def sniff(file: DataFile, request: Request) -> Sniffed:
    from mmrank.read.sniff.tables import sniff_table
    from mmrank.read.tables.sparse import matrix_table

    if file.arrays is None:
        if not typed.recognises(file, request):
            raise request.refusal(f"this is no .npz file. Check {option('format')}")
        return typed.sniff(file, request)  # a zip of one array has been opened already
    arrays, counts = _Arrays(file.name, file.arrays), None
    for prefix in _PREFIXES:
        if {f"{prefix}shape", f"{prefix}data"} <= set(arrays.keys):
            rows, columns = arrays.matrix_shape(f"{prefix}shape")
            draft = ReadPlan("npz", counts=Counts(0, rows, base=0, binding=True, targets=columns))
            return sniff_table(matrix_table(file.name, _entries(arrays, prefix)), draft, request)
    if "num_nodes" in arrays.keys and (found := arrays.taker("num_nodes")(2)).dtype.kind in "iu" and len(found) == 1:
        counts = Counts(0, max(int(found[0]), 0), base=0)
    return sniff_table(_columns_table(arrays), ReadPlan("npz", counts=counts), request)
