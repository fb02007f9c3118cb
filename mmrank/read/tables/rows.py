"""Turns Arrow record batches into batches of edges."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from mmrank.arrays import arrow, integers
from mmrank.arrays.batch import Batch
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.native import Floats, Longs
from mmrank.options import InputOptions
from mmrank.read.meaning import columns
from mmrank.read.meaning.checks import CheckedRows, RowChecker, interleaved
from mmrank.read.meaning.columns import Content, Roles
from mmrank.read.meaning.doubts import doubts, is_guessed
from mmrank.read.meaning.findings import Findings
from mmrank.runtime.budget import Budget

_BATCH_BYTES = 8 << 20


class Table(NamedTuple):
    """`chunks` takes column numbers and a number of rows, and gives lists of Arrow arrays of about that length."""

    kind: str
    names: Sequence[str]
    width: int
    chunks: Callable[[list[int], int], Iterable[Sequence[Any]]]
    # The last columns, if they were a data frame's named index.
    index_names: Sequence[str] = ()


def rows_that_fit(arrays: Sequence[Any], most: int) -> int:
    """How many rows like these make a batch of a moderate size, once any dictionary is decoded."""
    values = (array.dictionary if pa.types.is_dictionary(array.type) else array for array in arrays)
    row_bytes = sum(_size(array) / max(len(array), 1) for array in values)
    return max(1, min(most, int(_BATCH_BYTES / max(row_bytes, 1))))


def _size(array: Any) -> int:
    return int(array.get_total_buffer_size() if "view" in str(array.type) else array.nbytes)


def _decoded(array: Any) -> Any:
    if not pa.types.is_dictionary(array.type):
        return array
    # Arrow cannot take from views.
    values = array.dictionary.cast(pa.large_string()) if "view" in str(array.type) else array.dictionary
    return values.take(array.indices)


def _is_text(array: Any) -> bool:
    return any(word in str(array.type) for word in ("string", "binary"))


def _text(array: Any) -> Strings:
    return arrow.to_strings(array.cast(pa.large_string()))


def _ids(array: Any, checker: RowChecker) -> Longs | Strings:
    checker.reject(arrow.nulls(array), lambda _: "an id is null. Fill it in")
    if pa.types.is_floating(array.type):
        values = arrow.to_numbers(array.cast(pa.float64()), np.float64)
        # Past this, neighbouring ids have been rounded to the same float.
        exact = 2.0 ** (np.finfo(f"f{array.type.bit_width // 8}").nmant + 1)
        whole = (np.abs(values) < exact) & (values == np.floor(values))
        checker.reject(
            ~whole, lambda row: f"the id {values[row]} is not an exact integer. Store ids as integers or text"
        )
        return np.where(whole, values, 0).astype(np.int64)
    if pa.types.is_integer(array.type):
        values = arrow.to_numbers(array, str(array.type))
        if values.dtype != np.uint64 or values.max(initial=0) < 2**63:
            return values.astype(np.int64, copy=False)
    return _text(array)


def _pairs(sources: Longs | Strings, targets: Longs | Strings) -> Longs | Strings:
    if not isinstance(sources, Strings) and not isinstance(targets, Strings):
        return interleaved(sources, targets)
    both = Strings.joined(ids if isinstance(ids, Strings) else integers.spell(ids) for ids in (sources, targets))
    return both[interleaved(np.arange(len(sources)), np.arange(len(sources), len(both)))]


def _weights(array: Any, checker: RowChecker, options: InputOptions) -> Floats:
    checker.reject(arrow.nulls(array), lambda _: "the weight is null. Fill it in")
    if _is_text(array):
        return checker.parse_weights(Strings.joined([_text(array)]), options.decimal)
    values = arrow.to_numbers(array.cast(pa.float64(), safe=False), np.float64)
    return checker.check_weights(values, values.item)


def _checked(arrays: dict[int, Any], first_row: int, roles: Roles, options: InputOptions) -> CheckedRows:
    checker = RowChecker(np.arange(len(arrays[roles.source])), first_row)
    for number, allowed in roles.conditions.items():
        array = arrays[number]
        if pa.types.is_boolean(array.type):
            allowed = [value.lower() for value in allowed]
        elif pa.types.is_floating(array.type):
            allowed = [value.removesuffix(".0") for value in allowed]
        checker.keep_matching(_text(array), allowed, ~arrow.nulls(array))
    ids = _pairs(_ids(arrays[roles.source], checker), _ids(arrays[roles.target], checker))
    if isinstance(ids, Strings):
        checker.check_ids(ids)
    weights = None if roles.weight is None else _weights(arrays[roles.weight], checker, options)
    return checker.finish(ids, weights, None if roles.label is None else _text(arrays[roles.label]))


def read_table(
    table: Table, options: InputOptions, content: Content, findings: Findings, budget: Budget
) -> Iterator[Batch]:
    findings.unit = "row"
    roles = columns.choose(findings.name, table.names, table.width, options, content)
    used, first_row = roles.used(), 1
    if max(used) >= table.width:
        raise InputError(f"{findings.name}: there is no second column, and an edge needs two. Check the input.")
    findings.remarks.describe(findings.name, f"{table.kind}; {roles}")
    findings.roles = roles
    for doubt in doubts(roles, options) if content == "edges" else ():
        findings.remarks.doubt(findings.name, doubt)
    if content == "edges" and table.index_names and is_guessed(roles, options):
        index = ", ".join(map(quoted, table.index_names))
        findings.remarks.doubt(
            findings.name, f"the index ({index}) counts as the last columns. Give --source and --target"
        )
    for chunk in table.chunks(used, budget.sizes.table_rows):
        step = rows_that_fit(chunk, budget.sizes.table_rows)
        for start in range(0, len(chunk[0]), step):
            try:
                arrays = [array.slice(start, step) for array in chunk]
                for array in arrays:
                    array.validate(full=True)  # kernels trust the offsets
                checked = _checked(dict(zip(used, map(_decoded, arrays), strict=True)), first_row, roles, options)
            except (pa.ArrowInvalid, pa.ArrowNotImplementedError, pa.ArrowTypeError, pa.ArrowIndexError) as failure:
                raise findings.error(first_row, f"from here on, {failure}. Check the chosen columns") from None
            first_row += len(arrays[0])
            yield findings.absorb(checked)
