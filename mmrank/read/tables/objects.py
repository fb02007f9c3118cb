"""Python objects as tables. Each is recognised by its methods, so its library is never imported."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from itertools import chain, islice
from typing import Any
from uuid import UUID

import numpy as np
import pyarrow as pa
from numpy.typing import NDArray

from mmrank.arrays import arrow
from mmrank.errors import InputError, UsageError
from mmrank.options.reading import refuse_a_doubtful_series
from mmrank.read.rows.plan import ENDPOINTS, SAMPLE_ROWS
from mmrank.read.tables.table import Table
from mmrank.runtime.parallel import spans

# A row of an edge has a source, a target and perhaps a weight. A longer sequence is more likely a column.
_EDGE_FIELDS = 3
# An array with more columns is more likely a matrix, or features of the nodes.
_MOST_COLUMNS = 16


def _as_text(value: Any) -> Any:
    """Spells out the ids that share no Arrow type: numbers among names, and numbers past int64."""
    if isinstance(value, list | tuple | set | np.ndarray):
        return list(map(_as_text, value))
    return str(value) if isinstance(value, int | np.integer | UUID) else value


def converted(name: str, values: Any) -> Any:
    """Turns a column of any kind into one Arrow array."""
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


def table_of_columns(name: str, kind: str, names: Sequence[str], columns: Sequence[Any]) -> Table:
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
    is_square = array.ndim == 2 and array.shape[0] == array.shape[1] > 2
    is_matrix = is_square and (len(array) > _EDGE_FIELDS or np.isin(array, (0, 1)).all())
    if array.dtype.names and array.ndim == 1:
        return table_of_columns(
            name, "an array of records", array.dtype.names, [array[field] for field in array.dtype.names]
        )
    if array.ndim == 2 and len(array) == 2 and array.shape[1] > _EDGE_FIELDS:
        return table_of_columns(name, "an array with a column for each edge", (), list(array))
    if array.ndim != 2 or array.shape[1] > _MOST_COLUMNS or is_matrix:
        raise InputError(
            f"{name}: an array of shape {array.shape} is no list of edges. Give one of shape (edges, 2); "
            "for a dense matrix, give scipy.sparse.csr_array of it."
        )
    return table_of_columns(name, "an array with a row for each edge", (), list(array.T))


def _frame_table(name: str, frame: Any) -> Table:
    """Converts a pandas frame in slices. Its own export to Arrow would convert all its rows and columns at once."""
    levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
    series = [frame.iloc[:, at] for at in range(len(frame.columns))] + [*map(frame.index.get_level_values, levels)]
    table = table_of_columns(
        name, "a data frame", [*map(str, [*frame.columns, *levels])], [column.array for column in series]
    )
    return table._replace(index_names=[*map(str, levels)], row_labels=[*map(str, frame.index[:SAMPLE_ROWS])])


def replayable(batches: Iterator[Any]) -> Callable[[], Iterator[Any]]:
    """Keeps the first batches of a stream, so that it can be started again after its sample has been read."""
    head: list[Any] = []
    rows = 0
    while rows < SAMPLE_ROWS and (batch := next(batches, None)) is not None:
        head += [batch] if batch.num_rows else []
        rows += batch.num_rows
    return lambda: chain(head, batches)


def _stream_table(kind: str, names: Sequence[str], stream: Iterable[Any]) -> Table:
    batches = replayable(iter(stream))
    return Table(kind, names, len(names), lambda used, _: (batch.select(used).columns for batch in batches()))


def _lazy_table(frame: Any) -> Table:
    """Runs a Polars LazyFrame once, a batch at a time where Polars can."""
    names = list(frame.collect_schema())
    parts = frame.collect_batches() if hasattr(frame, "collect_batches") else [frame.collect()]
    return _stream_table("a lazy frame", names, chain.from_iterable(map(pa.RecordBatchReader.from_stream, parts)))


def _unreadable(what: str) -> UsageError:
    return UsageError(
        f"cannot convert {what}. Give a path, a list of paths, rows such as (source, target), Arrow data, a data "
        "frame, a NumPy array, a SciPy sparse matrix, or a graph of NetworkX or igraph."
    )


def _has_attributes(row: Any) -> bool:
    """Whether the row is one of NetworkX's `edges(data=True)`."""
    return isinstance(row, tuple | list) and len(row) == _EDGE_FIELDS and isinstance(row[-1], Mapping)


def _with_attributes_as_fields(rows: Iterable[Any], defaults: dict[str, int]) -> Iterator[Any]:
    for row in rows:
        endpoints = dict(zip(ENDPOINTS, row, strict=False)) if _has_attributes(row) else {}
        yield {**endpoints, **defaults, **row[-1], **endpoints} if endpoints else row


def _rows_table(name: str, rows: Iterable[Any]) -> Table:
    """The rows may be sequences, named tuples or mappings. They are iterated over only once."""
    rest = iter(rows)
    head = list(islice(rest, SAMPLE_ROWS))
    first = head[0] if head else ((), ())
    if _has_attributes(first):
        has_weights = any("weight" in row[-1] for row in filter(_has_attributes, head))
        return _rows_table(name, _with_attributes_as_fields(chain(head, rest), {"weight": 1} if has_weights else {}))
    mappings = [row for row in head if isinstance(row, Mapping)]
    keys = list(dict.fromkeys(chain.from_iterable(mappings))) if mappings else None

    def columns_of(some: list[Any]) -> list[Any]:
        for kind in set(map(type, some)):
            is_a_row = hasattr(kind, "__getitem__") and not issubclass(kind, str | bytes | np.generic)
            if not (is_a_row or kind is np.void) or issubclass(kind, Mapping) != (keys is not None):
                raise _unreadable(f"{name}, which holds a value of type {kind.__name__}")
        if keys is not None:
            return [[row.get(key) for row in some] for key in [*keys, "weight"]]
        if set(map(len, some)) != {len(first)}:
            raise InputError(f"{name}: its rows differ in length. Give each the same fields.")
        return list(zip(*some, strict=True))

    def chunks(used: list[int], count: int) -> Iterator[Sequence[Any]]:
        some = head
        while some:
            columns = columns_of(some)
            yield [converted(name, columns[at]) for at in used]
            some = list(islice(rest, count))

    if head:
        columns_of(head)  # refuses what is no row
    names: Sequence[Any] = getattr(first, "_fields", ()) if keys is None else keys
    return Table("a list of rows", list(map(str, names)), len(names or first), chunks, has_fields=keys is not None)


def _are_columns(parts: tuple[Any, ...]) -> bool:
    """Whether the parts are arrays, or two or three lists that are too long to be rows."""
    are_long_lists = len(parts) in (2, 3) and all(isinstance(part, list) and len(part) > _EDGE_FIELDS for part in parts)
    return are_long_lists or (bool(parts) and all(isinstance(part, np.ndarray) for part in parts))


def object_table(name: str, value: Any) -> Table:
    if isinstance(value, np.ndarray):
        return array_table(name, value)
    try:
        if hasattr(value, "iloc") and hasattr(value, "columns"):
            return _frame_table(name, value)
        if hasattr(type(value), "collect") and hasattr(type(value), "collect_schema"):
            return _lazy_table(value)
        if hasattr(value, "__arrow_c_stream__"):
            reader = pa.RecordBatchReader.from_stream(value)
            return _stream_table("an Arrow table", reader.schema.names, reader)
    except (pa.ArrowException, AttributeError) as failure:
        raise UsageError(
            f"{name} is no table that mmrank reads ({failure}). Give a frame with columns of ids."
        ) from None
    if isinstance(value, tuple) and _are_columns(value):
        return table_of_columns(name, "an array for each column", (), value)
    # The edges of a NetworkX graph are a set and a mapping at once.
    if isinstance(value, Set) or (isinstance(value, Iterable) and not isinstance(value, Mapping | str | bytes)):
        return _rows_table(name, value)
    raise _unreadable(f"a value of type {type(value).__name__}")


def is_plain_list(value: Any) -> bool:
    """Whether the value holds ids, rather than rows or columns."""
    if isinstance(value, list | tuple):
        return not any(isinstance(item, list | tuple | Mapping | np.ndarray) for item in value[:1])
    is_column = getattr(value, "ndim", len(getattr(value, "shape", ()))) == 1
    has_fields = bool(getattr(getattr(value, "dtype", None), "names", None))
    return isinstance(value, range | Set | pa.Array | pa.ChunkedArray) or (is_column and not has_fields)


def nodes_table(name: str, value: Any) -> Table:
    if not is_plain_list(value):
        return object_table(name, value)
    refuse_a_doubtful_series(value)
    ids = list(value) if isinstance(value, Set) else getattr(value, "array", value)
    return table_of_columns(name, "a list of ids", (), [ids])
