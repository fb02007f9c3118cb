"""The formats for programs, at full precision: CSV, TSV, JSON Lines and Parquet."""

import json
from collections.abc import Callable, Iterable, Mapping
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings
from mmrank.messages import log
from mmrank.output.sheet import Column, Columns, Sheet, combined, rows_in, slices
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order
from mmrank.spelling import option

_TYPES = {int: pa.int64(), float: pa.float64(), str: pa.large_string()}
_FORMULA = r"^'*[=+\-@]"  # with apostrophes before it too, so that the guard can always be undone
# What a reader takes off an id that is not in quotes, or takes for a comment or a missing value.
_UNSAFE_BARE = r"^[#%\t\pZ\p{Cf}]|[\t\pZ\p{Cf}]$|^(\\N|NULL|NA)$"
# If none of these bytes occurs in a column, that pattern is not tried.
_SIGNS_OF_UNSAFE = (*b"#%\t \xe2\xe3\xef", b"\xc2\xa0", b"\\N", b"NULL", b"NA")
# One thread writes what they all format, so more would only wait for it.
_MOST_FORMATTERS = 4
_text = arrow.text_scalar


def _schema_of(kinds: Mapping[str, type]) -> Any:
    return pa.schema([(name, _TYPES[kind]) for name, kind in kinds.items()])


def _array(column: Column | None, rows: int, kind: type) -> Any:
    if column is None:
        return pa.nulls(rows, _TYPES[kind])
    if isinstance(column, Strings) or not hasattr(column, "mask"):
        return arrow.to_arrow(column)
    valid = np.packbits(~np.ma.getmaskarray(column), None, bitorder="little")
    values = arrow.to_arrow(np.ma.getdata(column))
    return pa.Array.from_buffers(values.type, rows, [pa.py_buffer(valid), values.buffers()[1]])


def _record_batch(batch: Columns, kinds: Mapping[str, type]) -> Any:
    arrays = [_array(batch.get(name), rows_in(batch), kind) for name, kind in kinds.items()]
    return pa.RecordBatch.from_arrays(arrays, schema=_schema_of(kinds))


def batch_reader(sheet: Sheet) -> Any:
    batches = (_record_batch(batch, sheet.kinds) for batch in sheet.batches)
    return pa.RecordBatchReader.from_batches(_schema_of(sheet.kinds), batches)


def table_of(*sheets: Sheet) -> Any:
    sheet = combined(sheets)
    return pa.Table.from_batches(
        [_record_batch(batch, sheet.kinds) for batch in sheet.batches], _schema_of(sheet.kinds)
    )


def write_parquet(sheet: Sheet, out: IO[bytes]) -> None:
    import pyarrow.parquet as pq

    # Ids, ranks and scores rarely repeat, and trying a dictionary on them doubles the time.
    repeating = [name for name in sheet.kinds if name in ("in", "out", "source")]
    with pq.ParquetWriter(out, _schema_of(sheet.kinds), use_dictionary=repeating) as writer:
        for batch in sheet.batches:
            writer.write_batch(_record_batch(batch, sheet.kinds))


def joined(*parts: Any) -> Any:
    pieces = [_text(part) if isinstance(part, str) else part for part in parts]
    return pc.binary_join_element_wise(*pieces, _text(""), null_handling="replace")


def holds_any(array: Any, marks: Iterable[int | bytes]) -> bool:
    """A quick test of the raw bytes, which spares most batches the regular expressions."""
    data = arrow.to_strings(array).data.tobytes()
    return any(mark in data for mark in marks)


def write_lines(sheet: Sheet, lines: Callable[[Any], Any], out: IO[bytes], budget: Budget) -> None:
    """`lines` turns a record batch into an array of lines, and runs on several threads."""

    def format_rows(batch: Columns, _: Buffers) -> memoryview:
        text = arrow.to_strings(lines(_record_batch(batch, sheet.kinds)))
        return text.data[text.starts[0] : text.stops[-1]].data

    workers = min(budget.reading()[0], _MOST_FORMATTERS)
    for text in in_order(format_rows, slices(sheet.batches, budget.sizes.table_rows // 2), workers):
        out.write(text)


def write_delimited(sheet: Sheet, delimiter: str, guard_formulas: bool, out: IO[bytes], budget: Budget) -> None:
    """Write the rows with no header, and quote only the fields that need it to be read back as they are."""
    has_guarded = False

    def field(array: Any) -> Any:
        nonlocal has_guarded
        if not pa.types.is_large_string(array.type):
            return array.cast(pa.large_string())
        if guard_formulas and holds_any(array, b"=+-@"):
            risky = pc.match_substring_regex(array, _FORMULA)
            if risky.true_count:
                array, has_guarded = pc.if_else(risky, joined("'", array), array), True
        if not holds_any(array, (*f'{delimiter}"\r\n\0'.encode(), *_SIGNS_OF_UNSAFE)):
            return array
        needs_quotes = pc.match_substring_regex(array, f'[{delimiter}"\r\n\\x00]|{_UNSAFE_BARE}')
        return pc.if_else(needs_quotes, joined('"', pc.replace_substring(array, '"', '""'), '"'), array)

    def lines(batch: Any) -> Any:
        parts = [part for array in batch.columns for part in (field(array), delimiter)]
        return joined(*parts[:-1], "\n")

    write_lines(sheet, lines, out, budget)
    if has_guarded:
        log.info(
            "ids that a spreadsheet would run as formulas got a leading apostrophe "
            f"({option('raw', True)} leaves it out)"
        )


def _json_value(array: Any) -> Any:
    if array.null_count == len(array):
        return "null"
    if not pa.types.is_large_string(array.type):
        text = array.cast(pa.large_string())
        return pc.coalesce(text, _text("null")) if array.null_count else text
    data = arrow.to_strings(array).data.tobytes()
    for mark in (b"\\", b'"', *(bytes([code]) for code in range(32)), *(c.encode() for c in "\x85\u2028\u2029")):
        if mark in data:
            array = pc.replace_substring(array, mark.decode(), json.dumps(mark.decode())[1:-1])
    return joined('"', array, '"')


def _json_lines(batch: Any) -> Any:
    parts = []
    for number, (name, array) in enumerate(zip(batch.schema.names, batch.columns, strict=True)):
        parts += [f'{"," if number else "{"}"{name}":', _json_value(array)]
    return joined(*parts, "}\n")


def write_json_lines(sheet: Sheet, out: IO[bytes], budget: Budget) -> None:
    write_lines(sheet, _json_lines, out, budget)
