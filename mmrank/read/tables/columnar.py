"""Opens Parquet, Arrow IPC and .npy files as tables, and keeps no more of them in memory than a batch."""

import math
import os
import re
import tokenize
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.read.tables.objects import array_table, replayable
from mmrank.read.tables.table import Chunks, RowGroup, Table, first_cells, rows_that_fit
from mmrank.runtime.parallel import spans
from mmrank.runtime.system import mapping
from mmrank.spelling import option

_KINDS = {"parquet": "Parquet", "arrow": "Arrow IPC", "npy": "NumPy", "npz": "NumPy"}
# Enough rows to estimate their size, and few enough to read even if they are long.
_PROBED_ROWS = 256
# The read buffer of each Parquet column. On a server each refill is a request, which costs as much as a few megabytes.
_BUFFER, _REMOTE_BUFFER = 1 << 20, 8 << 20
# The magic bytes that end one Parquet file and begin the next.
_JOINT = b"PAR1PAR1"
_TIME_UNITS = {"s": "=seconds", "ms": "=milliseconds", "us": "=microseconds", "ns": "=nanoseconds"}


def _table(kind: str, schema: Any, chunks: Any) -> Table:
    """Leaves out an unnamed index, which pandas and Dask save as the last columns."""
    names = schema.names
    while len(names) > 1 and names[-1].startswith(("__index_level_", "__null_dask_index__")):
        names = names[:-1]
    levels = (schema.pandas_metadata or {}).get("index_columns", ())
    index_names = [level for level in levels if level in names]
    # Of evenly spaced values, pandas keeps only the range.
    ranges = [str(level["name"]) for level in levels if isinstance(level, dict) and level.get("name") is not None]
    texts = [at for at, held in enumerate(schema.types) if re.search("string|binary", str(held))]
    table = Table(kind, names, len(names), chunks, index_names + ranges, texts=texts)
    has_labels = len(names) < len(schema.names) or len(index_names) == 1
    return table._replace(row_labels=first_cells(table, len(schema.names) - 1, lists=set())) if has_labels else table


def _without_dictionaries(parquet: Any) -> Any:
    """Returns the metadata without Arrow's schema, which would have each batch rebuild a categorical's dictionary."""
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.ParquetWriter(sink, parquet.schema_arrow, store_schema=False).close()
    metadata = pq.read_metadata(pa.BufferReader(sink.getvalue()))
    metadata.append_row_groups(parquet.metadata)
    return metadata


def _refuse_joined(metadata: Any, file: Any) -> None:
    """If two files were concatenated, the second one's footer would be read with the first one's data."""
    if metadata.num_row_groups and metadata.num_columns:
        last = metadata.row_group(metadata.num_row_groups - 1).column(metadata.num_columns - 1)
        end_of_data, size = last.data_page_offset + last.total_compressed_size, file.seek(0, os.SEEK_END)
        for start, stop in spans(size, _BUFFER, end_of_data):
            file.seek(start)
            if _JOINT in file.read(stop - start + len(_JOINT)):
                raise ValueError("several were joined into one")


def _extremes(parquet: Any, group: int, column: int) -> Any:
    """Returns the least and greatest value that a row group records for a column, or None if they cannot be used."""
    field, row_group = parquet.schema_arrow.field(column), parquet.metadata.row_group(group)
    chunks = (row_group.column(at) for at in range(row_group.num_columns))
    named = [chunk for chunk in chunks if chunk.path_in_schema == field.name]
    if len(named) != 1 or (statistics := named[0].statistics) is None or not statistics.has_min_max:
        return None
    kind = field.type.value_type if pa.types.is_dictionary(field.type) else field.type
    recorded = [statistics.min_raw, statistics.max_raw]
    if pa.types.is_string(kind) or pa.types.is_large_string(kind):
        # A writer may cut a long value short, even within a character.
        return arrow.to_arrow(Strings.of(recorded)) if all(map(bytes.isascii, recorded)) else None
    if pa.types.is_float32(kind) or pa.types.is_float64(kind):
        return None if np.isnan(recorded).any() else arrow.to_arrow(np.array(recorded, f"f{kind.bit_width // 8}"))
    is_a_timestamp = pa.types.is_timestamp(kind) and _TIME_UNITS[kind.unit] in str(statistics.logical_type)
    if is_a_timestamp or pa.types.is_date32(kind) or pa.types.is_signed_integer(kind):
        return arrow.to_arrow(np.array(recorded, f"i{kind.bit_width // 8}")).view(kind)
    return None


def _parquet(file: Any, buffer: int) -> Table:
    import pyarrow.parquet as pq

    # Spark's times would otherwise be read as nanoseconds, which wrap round after the year 2262.
    settings = {"page_checksum_verification": True, "coerce_int96_timestamp_unit": "us"}
    opened = partial(pq.ParquetFile, file, pre_buffer=False, buffer_size=buffer, **settings)
    parquet = opened()
    _refuse_joined(parquet.metadata, file)
    schema, names = parquet.schema_arrow, parquet.schema_arrow.names
    if any(map(pa.types.is_dictionary, schema.types)):
        with suppress(RuntimeError, pa.ArrowException):  # another writer's schema may not match Arrow's
            parquet = opened(metadata=_without_dictionaries(parquet))

    def chunks_of(group: int, used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        # Parquet selects by name, so with a repeated name every column is read.
        wanted = [names[at] for at in used] if len(set(names)) == len(names) else None

        def read(step: int) -> Iterator[Sequence[Any]]:
            for batch in parquet.iter_batches(step, [group], wanted, use_threads=False):
                yield [batch.column(key) for key in wanted or used]

        if wanted and all(pa.types.is_primitive(schema.field(at).type) for at in used):
            return read(rows)
        # A row group's recorded size is that after encoding, so its first rows are read to see their real size.
        return read(rows_that_fit(next(read(_PROBED_ROWS), ()), rows))

    groups = [
        RowGroup(parquet.metadata.row_group(at).num_rows, partial(chunks_of, at), partial(_extremes, parquet, at))
        for at in range(parquet.num_row_groups)
    ]
    table = _table("Parquet", schema, lambda *asked: (chunk for group in groups for chunk in group.chunks(*asked)))
    return table._replace(groups=groups)


def _joined_streams(buffer: Any, lacks_end_mark: Callable[[], None]) -> Iterator[Any]:
    """Yields the batches of one or more streams that follow each other, as `cat` leaves them."""
    source, names = pa.BufferReader(buffer), None
    while source.tell() < buffer.size:
        reader = pa.ipc.open_stream(source)
        names = names or reader.schema.names
        if sorted(reader.schema.names) != sorted(names):
            raise ValueError("a stream with other columns follows the first")
        end = source.tell()
        for batch in reader:
            end = source.tell()
            yield batch if reader.schema.names == names else batch.select(names)
        if source.tell() == end:
            lacks_end_mark()


def _arrow(content: memoryview, lacks_end_mark: Callable[[], None]) -> Table:
    buffer = pa.py_buffer(content)
    if content[:6].tobytes() == b"ARROW1":
        reader = pa.ipc.open_file(buffer)
        batches = replayable(map(reader.get_batch, range(reader.num_record_batches)))
    else:
        reader = pa.ipc.open_stream(buffer)
        batches = replayable(_joined_streams(buffer, lacks_end_mark))

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for batch in batches():
            batch.validate()
            for start, stop in spans(batch.num_rows, rows_that_fit([batch.column(at) for at in used], rows)):
                yield [batch.column(at).slice(start, stop - start) for at in used]

    return _table("Arrow IPC", reader.schema, chunks)


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    by_column: bool
    dtype: np.dtype[Any]


def npy_header(name: str, file: Any) -> NpyHeader:
    version = np.lib.format.read_magic(file)[0]
    read_header = np.lib.format.read_array_header_1_0 if version == 1 else np.lib.format.read_array_header_2_0
    shape, by_column, dtype = read_header(file)
    if version == 3 and dtype.names:  # it differs from version 2 only in being UTF-8
        dtype.names = tuple(field.encode("latin-1").decode() for field in dtype.names)
    if dtype.hasobject:
        raise InputError(f"{name}: the array holds pickled objects, which are never loaded. Save numbers or text.")
    return NpyHeader(shape, by_column, dtype)


def _npy(name: str, file: Any, content: memoryview) -> Table:
    file.seek(0)
    shape, by_column, dtype = npy_header(name, file)
    values = np.frombuffer(content, dtype, math.prod(shape), file.tell())
    if file.tell() + values.nbytes < len(content):
        raise InputError(f"{name}: more data follows the array. Save each array in a file of its own.")
    array = values.reshape(shape, order="F" if by_column else "C")
    # The name says that the two rows are the sources and the targets, which a shape such as (2, 3) does not.
    is_edge_index = len(shape) == 2 and shape[0] == 2 and "edge_index" in os.path.basename(name)
    return array_table(name, array.T if is_edge_index else array)


@contextmanager
def as_bad_input(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, SyntaxError, tokenize.TokenError) as failure:
        if isinstance(failure, OSError) and failure.errno:
            raise
        cause = str(failure).strip().split("\n")[0][:200]
        raise InputError(
            f"{name}: this is not a whole {_KINDS[kind]} file ({cause}). Copy it again, or check {option('format')}."
        ) from None


def open_table(name: str, file: Any, kind: str, may_lack_end_mark: bool, is_remote: bool) -> Table:
    def lacks_end_mark() -> None:
        if not may_lack_end_mark:
            remedy = f"If it is whole, use {option('ignore_counts', True)}"
            raise InputError(f"{name}: the Arrow stream has no end mark, so it may be cut off. {remedy}.")

    with as_bad_input(name, kind):
        if not (size := file.seek(0, os.SEEK_END)):
            raise ValueError("it is empty")
        if kind == "parquet":
            table, mapped = _parquet(file, _REMOTE_BUFFER if is_remote else _BUFFER), None
        else:
            content = np.asarray(mapped := mapping.FileMap(file.fileno(), size)).data
            table = _arrow(content, lacks_end_mark) if kind == "arrow" else _npy(name, file, content)

    def guarded(chunks: Chunks, used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        """Reports damage as bad input, and releases the mapped pages after each chunk."""
        with as_bad_input(name, kind):
            for chunk in chunks(used, rows):
                yield chunk
                if mapped is not None:
                    mapped.release(0, size, file.fileno())

    groups = [group._replace(chunks=partial(guarded, group.chunks)) for group in table.groups]
    return table._replace(chunks=partial(guarded, table.chunks), groups=groups)
