"""Opens Parquet, Arrow IPC and .npy files as tables, and keeps no more of them in memory than a batch."""

import math
import mmap
import tokenize
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import numpy as np
import pyarrow as pa

from mmrank.errors import InputError
from mmrank.read.tables.objects import array_table
from mmrank.read.tables.rows import Table, rows_that_fit
from mmrank.runtime import system
from mmrank.runtime.parallel import spans

_KINDS = {"parquet": "Parquet", "arrow": "Arrow IPC", "npy": "NumPy"}
_PROBED_ROWS = 256


def _table(kind: str, schema: Any, chunks: Any) -> Table:
    """pandas saves a frame's index as the last columns."""
    names = schema.names
    while len(names) > 1 and names[-1].startswith("__index_level_"):
        names = names[:-1]
    return Table(
        kind,
        names,
        len(names),
        chunks,
        [n for n in (schema.pandas_metadata or {}).get("index_columns", ()) if n in names],
    )


def _without_dictionaries(parquet: Any) -> Any:
    """The metadata less Arrow's own schema, by which a categorical's dictionary is built anew for each batch."""
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.ParquetWriter(sink, parquet.schema_arrow, store_schema=False).close()
    metadata = pq.read_metadata(pa.BufferReader(sink.getvalue()))
    metadata.append_row_groups(parquet.metadata)
    return metadata


def _parquet(file: Any) -> Table:
    import pyarrow.parquet as pq

    opened = partial(pq.ParquetFile, file, pre_buffer=False, buffer_size=1 << 20)
    parquet = opened()
    schema, names = parquet.schema_arrow, parquet.schema_arrow.names
    if any(map(pa.types.is_dictionary, schema.types)):
        with suppress(RuntimeError, pa.ArrowException):  # another writer's schema may not match Arrow's
            parquet = opened(metadata=_without_dictionaries(parquet))

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        # Parquet selects by name, so with a repeated name every column is read.
        wanted = [names[at] for at in used] if len(set(names)) == len(names) else None

        def read(group: int, step: int) -> Iterator[Sequence[Any]]:
            for batch in parquet.iter_batches(step, [group], wanted, use_threads=False):
                yield [batch.column(key) for key in wanted or used]

        # A row group's recorded size is that after encoding, so its first rows are read to see their real size.
        for group in range(parquet.num_row_groups):
            yield from read(group, rows_that_fit(next(read(group, _PROBED_ROWS), ()), rows))

    return _table("Parquet", schema, chunks)


def _arrow(content: mmap.mmap) -> Table:
    buffer = pa.py_buffer(content)
    if content[:6] == b"ARROW1":
        reader = pa.ipc.open_file(buffer)
        batches = map(reader.get_batch, range(reader.num_record_batches))
    else:
        batches = reader = pa.ipc.open_stream(buffer)

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        for batch in batches:
            batch.validate()
            for start, stop in spans(batch.num_rows, rows_that_fit([batch.column(at) for at in used], rows)):
                yield [batch.column(at).slice(start, stop - start) for at in used]

    return _table("Arrow IPC", reader.schema, chunks)


def _npy(name: str, file: Any, content: mmap.mmap) -> Table:
    file.seek(0)
    version = np.lib.format.read_magic(file)[0]
    read_header = np.lib.format.read_array_header_1_0 if version == 1 else np.lib.format.read_array_header_2_0
    shape, by_column, dtype = read_header(file)
    if version == 3 and dtype.names:  # it differs from version 2 only in being UTF-8
        dtype.names = tuple(field.encode("latin-1").decode() for field in dtype.names)
    if dtype.hasobject:
        raise InputError(f"{name}: the array holds pickled objects, which are never loaded. Save numbers or text.")
    values = np.frombuffer(content, dtype, math.prod(shape), file.tell())
    return array_table(name, values.reshape(shape, order="F" if by_column else "C"))


@contextmanager
def _as_bad_input(name: str, kind: str) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, KeyError, TypeError, SyntaxError, tokenize.TokenError) as failure:
        if isinstance(failure, OSError) and failure.errno:
            raise
        cause = str(failure).strip().split("\n")[0][:200]
        raise InputError(
            f"{name}: this is not a whole {_KINDS[kind]} file ({cause}). Copy it again, or check --from."
        ) from None


def open_table(name: str, file: Any, kind: str) -> Table:
    with _as_bad_input(name, kind):
        content = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)
        table = (
            _parquet(file) if kind == "parquet" else _arrow(content) if kind == "arrow" else _npy(name, file, content)
        )

    def chunks(used: list[int], rows: int) -> Iterator[Sequence[Any]]:
        with _as_bad_input(name, kind):
            for chunk in table.chunks(used, rows):
                yield chunk
                system.release_pages(pa.py_buffer(content).address, len(content), 0, len(content))
        pa.default_memory_pool().release_unused()

    return table._replace(chunks=chunks)
