"""Python objects as tables. Each is recognised by what it offers, so its library is never imported."""

from collections.abc import Callable, Iterator, Sequence, Set
from itertools import chain
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.errors import InputError, UsageError
from mmrank.read.meaning.description import SAMPLE_ROWS
from mmrank.read.tables.rows import Table
from mmrank.runtime.parallel import spans


def _as_text(value: Any) -> Any:
    """Numbers among names, and numbers past int64, are text."""
    if isinstance(value, list | tuple | set | np.ndarray):
        return list(map(_as_text, value))
    return str(value) if isinstance(value, int | np.integer | UUID) else value


def converted(name: str, values: Any) -> Any:
    if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.itemsize <= 8:
        return arrow.to_arrow(values)
    try:
        try:
            array = values if isinstance(values, pa.Array | pa.ChunkedArray) else pa.array(values, from_pandas=True)
        except (pa.ArrowInvalid, pa.ArrowTypeError, OverflowError):
            array = pa.array(list(map(_as_text, values)), from_pandas=True)
    except (pa.ArrowException, UnicodeError) as failure:
        raise InputError(f"{name}: a column cannot be read ({failure}). Use integers or text for ids.") from None
    return array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array


def _sliced(name: str, kind: str, names: Sequence[str], columns: Sequence[Any]) -> Table:
    if len({len(column) for column in columns}) > 1:
        raise InputError(f"{name}: its columns differ in length. Give each row a source and a target.")

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for start, stop in spans(len(columns[0]), rows):
            yield [converted(name, columns[at][start:stop]) for at in used]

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


def _frame_table(name: str, frame: Any) -> Table:
    """Through Arrow, pandas would convert all its rows and columns at once."""
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    series = [frame.iloc[:, at] for at in range(len(frame.columns))] + [*map(frame.index.get_level_values, levels)]
    table = _sliced(name, "a data frame", [*map(str, [*frame.columns, *levels])], [column.array for column in series])
    return table._replace(index_names=[*map(str, levels)], row_labels=[*map(str, frame.index[:SAMPLE_ROWS])])


def replayable(batches: Iterator[Any]) -> Callable[[], Iterator[Any]]:
    """Batches that can be read only once, with those that hold the sample kept so that it can be read again."""
    head: list[Any] = []
    rows = 0
    while rows < SAMPLE_ROWS and (batch := next(batches, None)) is not None:
        head += [batch] if batch.num_rows else []
        rows += batch.num_rows
    return lambda: chain(head, batches)


def _stream_table(reader: Any) -> Table:
    batches = replayable(iter(reader))

    def chunks(used: list[int], _: int) -> Iterator[Sequence[Any]]:
        return ([batch.column(at) for at in used] for batch in batches())

    return Table("an Arrow table", reader.schema.names, len(reader.schema), chunks)


def object_table(name: str, value: Any) -> Table:
    if isinstance(value, np.ndarray):
        return array_table(name, value)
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


def is_plain_list(value: Any) -> bool:
    """Whether it holds ids, rather than rows or columns."""
    if isinstance(value, list | tuple):
        return not any(isinstance(item, list | tuple | np.ndarray) for item in value[:1])
    is_column = getattr(value, "ndim", len(getattr(value, "shape", ()))) == 1
    has_fields = bool(getattr(getattr(value, "dtype", None), "names", None))
    return isinstance(value, range | Set | pa.Array | pa.ChunkedArray) or (is_column and not has_fields)


def nodes_table(name: str, value: Any) -> Table:
    if not is_plain_list(value):
        return object_table(name, value)
    return _sliced(
        name, "a list of ids", (), [list(value) if isinstance(value, Set) else getattr(value, "array", value)]
    )
