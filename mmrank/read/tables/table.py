"""Decodes a table whose columns are Arrow arrays."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings, offsets_of
from mmrank.errors import InputError
from mmrank.native import Longs
from mmrank.read.rows.checks import CheckedRows, RowChecker, Scan, for_sources
from mmrank.read.rows.plan import SAMPLE_ROWS
from mmrank.read.tables import values
from mmrank.runtime.parallel import Buffers, in_order, made_ahead, spans
from mmrank.spelling import option

# Wide rows come in shorter batches, which take no more memory than usual rows would, or than a small batch does.
_USUAL_ROW_BYTES, _SMALL_BATCH_BYTES = 32, 1 << 20
# Some batches take longer than others to decode, since they begin a row group.
_DECODED_AHEAD = 3
_UNREADABLE = (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError, pa.ArrowIndexError)

# The Arrow array of each column that is used, by its number.
Arrays = dict[int, Any]
Chunks = Callable[[list[int], int], Iterable[Sequence[Any]]]


class RowGroup(NamedTuple):
    """Rows that can be read alone. `extremes` gives a column's least and greatest value as an array, or None."""

    rows: int
    chunks: Chunks
    extremes: Callable[[int], Any]


class Table(NamedTuple):
    """`chunks` takes column numbers and a number of rows, and gives lists of Arrow arrays of about that length.

    It may be called again as long as no call has gone past the sample's rows. For `index_names`, `row_labels`,
    `texts` and `has_fields`, see `Sample`.
    """

    kind: str
    names: Sequence[str]
    width: int
    chunks: Chunks
    index_names: Sequence[str] = ()
    row_labels: Sequence[str] = ()
    texts: Collection[int] = ()
    has_fields: bool = False
    groups: Sequence[RowGroup] = ()


def rows_that_fit(arrays: Collection[Any], most: int) -> int:
    """How many rows like these make a batch of a moderate size, once any dictionary is decoded."""
    held = (array.dictionary if pa.types.is_dictionary(array.type) else array for array in arrays)
    row_bytes = sum(_size(array) / max(len(array), 1) for array in held)
    batch_bytes = max(most * _USUAL_ROW_BYTES, _SMALL_BATCH_BYTES)
    return max(1, min(most, int(batch_bytes / max(row_bytes, 1))))


def _size(array: Any) -> int:
    return int(array.get_total_buffer_size() if "view" in str(array.type) else array.nbytes)


def first_cells(table: Table, column: int, lists: set[int]) -> list[str]:
    """Returns the sample of a column as text. If the column holds lists, its number is added to `lists`."""
    cells: list[str] = []
    try:
        for (array,) in table.chunks([column], SAMPLE_ROWS):
            first = array.slice(0, SAMPLE_ROWS - len(cells))
            first.validate(full=True)
            cells += values.as_cells(first)
            if values.is_list(array.type):
                lists.add(column)
            if len(cells) == SAMPLE_ROWS:
                break
    except (InputError, *_UNREADABLE):
        pass  # if the column is used, reading it will say so, with the row
    return cells


class Task(NamedTuple):
    """Some rows for a thread to check, and their numbers. `arrays` is None if no row can pass the conditions."""

    arrays: Arrays | None
    rows: Longs | range
    scan: Scan
    are_nodes: bool = False


@contextmanager
def _reading_from(row: int, scan: Scan) -> Iterator[None]:
    try:
        yield
    except _UNREADABLE as failure:
        raise scan.error(row, f"from here on, {failure}. Check the chosen columns") from None


def check_task(task: Task, buffers: Buffers) -> CheckedRows:
    arrays, rows, scan, are_nodes = task
    if arrays is None:
        return CheckedRows(rows=len(rows), filtered=len(rows), events={"skipped group": (1, 0)})
    with _reading_from(int(rows[0]), scan):
        checked = RowChecker(scan, rows, typed=True).finish(lambda column: values.TypedCells(arrays[column], scan.plan))
    if scan.look_up is not None and isinstance(checked.batch.ids, Strings):
        checked.batch.lookup = scan.look_up(checked.batch.ids, buffers)
    checked.batch.prepare(buffers)
    return checked.as_nodes("empty list") if are_nodes else checked


def _taken(arrays: Arrays, which: Longs) -> Arrays:
    return {number: values.takeable(array).take(arrow.to_arrow(which)) for number, array in arrays.items()}


def _from_lists(arrays: Arrays, rows: Longs, scan: Scan) -> Iterator[Task]:
    """Makes an edge to each item of the target's lists. The weights may be lists of the same lengths."""
    plan = scan.plan
    lengths = values.list_lengths(arrays[plan.target])
    parallel = [at for at in arrays if at in (plan.target, plan.weight) and values.is_list(arrays[at].type)]
    for number in parallel:
        if len(uneven := np.flatnonzero(values.list_lengths(arrays[number]) != lengths)):
            raise scan.error(rows[uneven[0]], "there are not as many weights as targets. Correct the row")
    items = {number: values.decoded(arrays[number].flatten()) for number in parallel}
    scalars = {number: array for number, array in arrays.items() if number not in items}
    offsets = offsets_of(lengths)
    for start, stop in spans(int(offsets[-1]), rows_that_fit(scalars.values(), scan.budget.sizes.table_rows)):
        owners = np.searchsorted(offsets, np.arange(start, stop), "right") - 1
        pieces = {number: array.slice(start, stop - start) for number, array in items.items()}
        yield Task(_taken(scalars, owners) | pieces, rows[owners], scan)
    if len(empty := np.flatnonzero(lengths == 0)):
        yield Task(_taken(scalars, empty), rows[empty], for_sources(scan), are_nodes=True)


def tasks_of(arrays: Arrays, rows: Longs | range, scan: Scan) -> Iterator[Task]:
    plan = scan.plan
    with _reading_from(rows[0], scan):
        for array in arrays.values():
            array.validate(full=True)  # kernels trust the offsets
        arrays = {column: values.decoded(array) for column, array in arrays.items()}
        if plan.source in arrays and values.is_list(arrays[plan.source].type):
            complaint = f"{plan.title_of(plan.source)} holds lists, as only a target may. Check {option('source')}"
            raise scan.error(rows[0], complaint)
        if plan.target in arrays and values.is_list(arrays[plan.target].type):
            yield from _from_lists(arrays, np.arange(rows.start, rows.stop) if isinstance(rows, range) else rows, scan)
        else:
            yield Task(arrays, rows, scan)


def _tasks_in(chunks: Chunks, first_row: int, scan: Scan) -> Iterator[Task]:
    used, most = scan.plan.used() or [0], scan.budget.typed_rows()
    for chunk in chunks(used, most):
        for start, stop in spans(len(chunk[0]), rows_that_fit(chunk, most)):
            arrays = {column: array.slice(start, stop - start) for column, array in zip(used, chunk, strict=True)}
            yield from tasks_of(arrays, range(first_row, first_row + stop - start), scan)
            first_row += stop - start


def _may_match(group: RowGroup, scan: Scan) -> bool:
    if scan.plan.date_format is not None:  # times in such a format need not sort as they are stored
        return True
    for column, predicate in scan.predicates:
        if (extremes := group.extremes(column)) is not None:
            cells = values.TypedCells(extremes, scan.plan)
            if not predicate.may_pass_between(cells, are_text=pa.types.is_large_string(extremes.type)):
                return False
    return True


def _tasks(table: Table, scan: Scan) -> Iterator[Task]:
    if not table.groups:
        yield from _tasks_in(table.chunks, 1, scan)
    first_row = 1
    for group in table.groups:
        if _may_match(group, scan):
            yield from _tasks_in(group.chunks, first_row, scan)
        else:
            yield Task(None, range(first_row, first_row + group.rows), scan)
        first_row += group.rows


def checked_rows(table: Table, scan: Scan) -> Iterator[CheckedRows]:
    tasks, workers, threads = _tasks(table, scan), scan.budget.table_readers(), scan.budget.threads
    if table.groups and threads > 1:  # decoding a file takes longer than all the rest
        tasks, workers = made_ahead(tasks, _DECODED_AHEAD), min(workers, threads - 1)
    yield from in_order(check_task, tasks, workers)
    pa.default_memory_pool().release_unused()
