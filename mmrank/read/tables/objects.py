"""Python objects as tables. Each is recognised by what it offers, so its library is never imported."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.errors import InputError, UsageError
from mmrank.read.tables.rows import Table
from mmrank.runtime.parallel import spans


def _converted(name: str, values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.itemsize <= 8:
        return arrow.to_arrow(values)
    try:
        try:
            array = pa.array(values, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            # Numbers among names, or numbers past int64, are text.
            array = pa.array([str(v) if isinstance(v, int | np.integer) else v for v in values], from_pandas=True)
    except (pa.ArrowException, UnicodeError) as failure:
        raise InputError(f"{name}: a column cannot be read ({failure}). Use integers or text for ids.") from None
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _sliced(name: str, kind: str, names: Sequence[str], columns: Sequence[Any]) -> Table:
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{name}: its columns differ in length. Give each row a source and a target.")

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for start, stop in spans(len(columns[0]), rows):
            yield [_converted(name, columns[at][start:stop]) for at in used]

    return Table(kind, names, len(columns), chunks)


def array_table(name: str, array: NDArray[Any]) -> Table:
    if 1 in np.asarray(getattr(array, "mask", False)).tobytes():  # as bytes, since a mask may have fields
        raise InputError(f"{name}: some of its values are masked. Leave those rows out.")
    array = np.asarray(array)
    is_matrix = array.ndim == 2 and array.shape[0] == array.shape[1] > 2
    is_matrix = is_matrix and (len(array) > 3 or bool(np.isin(array, (0, 1)).all()))
    if array.dtype.names and array.ndim == 1:
        return _sliced(name, "an array of records", array.dtype.names, [array[field] for field in array.dtype.names])
    if array.ndim == 2 and len(array) == 2 and array.shape[1] > 3:
        return _sliced(name, "an array with a column for each edge", (), list(array))
    if array.ndim != 2 or array.shape[1] > 16 or is_matrix:
        raise InputError(
            f"{name}: an array of shape {array.shape} is no list of edges. Give one of shape (edges, 2); "
            "for a dense matrix, numpy.argwhere makes that."
        )
    return _sliced(name, "an array with a row for each edge", (), list(array.T))


def is_sparse_matrix(value: object) -> bool:
    return hasattr(value, "tocoo") and hasattr(value, "nnz")


def _sparse_table(name: str, matrix: Any) -> Table:
    if len(matrix.shape) != 2 or matrix.shape[0] != matrix.shape[1]:
        raise InputError(f"{name}: its shape is {matrix.shape}. A graph needs a square matrix.")
    names = ("source", "target", "weight")
    if matrix.format not in ("csr", "csc"):
        entries = matrix.tocoo()
        return _sliced(name, "a sparse matrix", names, [entries.row, entries.col, entries.data])

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for start, stop in spans(int(matrix.indptr[-1]), rows):
            ends = [np.searchsorted(matrix.indptr, np.arange(start, stop, dtype=matrix.indptr.dtype), "right") - 1]
            ends.insert(matrix.format == "csr", matrix.indices[start:stop])
            yield [_converted(name, [*ends, matrix.data[start:stop]][at]) for at in used]

    return Table("a sparse matrix", names, 3, chunks)


def _frame_table(name: str, frame: Any) -> Table:
    """Through Arrow, pandas would convert all its rows and columns at once."""
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    series = [frame.iloc[:, at] for at in range(len(frame.columns))] + [*map(frame.index.get_level_values, levels)]
    table = _sliced(name, "a data frame", [*map(str, [*frame.columns, *levels])], [column.array for column in series])
    return table._replace(index_names=[*map(str, levels)])


def _stream_table(reader: Any) -> Table:
    def chunks(used: list[int], _: int) -> Iterator[Sequence[Any]]:
        return ([batch.column(at) for at in used] for batch in reader)

    return Table("an Arrow table", reader.schema.names, len(reader.schema), chunks)


def object_table(name: str, value: Any) -> Table:
    if isinstance(value, np.ndarray):
        return array_table(name, value)
    if is_sparse_matrix(value):
        return _sparse_table(name, value)
    try:
        if hasattr(value, "iloc") and hasattr(value, "columns"):
            return _frame_table(name, value)
        if hasattr(value, "__arrow_c_stream__"):
            return _stream_table(pa.RecordBatchReader.from_stream(value))
    except (pa.ArrowException, AttributeError) as failure:
        raise UsageError(
            f"{name} is no table that mmrank reads ({failure}). Give a frame with columns of ids."
        ) from None
    if isinstance(value, tuple) and value and all(isinstance(column, np.ndarray) for column in value):
        return _sliced(name, "an array for each column", (), value)
    if isinstance(value, list) and all(isinstance(row, tuple | list) for row in value):
        if len({len(row) for row in value}) > 1:
            raise InputError(f"{name}: its rows differ in length. Give each the same fields.")
        return _sliced(name, "a list of rows", (), list(zip(*value, strict=True)) or [(), ()])
    raise UsageError(
        f"cannot convert a {type(value).__name__}. Give a path, a list of paths or of rows, Arrow data, "
        "a data frame, a NumPy array or a SciPy sparse matrix."
    )
