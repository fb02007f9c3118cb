"""Decodes JSON Lines with Arrow, which takes a block only if every line has the types of the sample.

Python's decoder takes the others, and tells the bad lines from the good.
"""

import json
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.json

from mmrank.arrays import arrow
from mmrank.arrays.strings import Strings, offsets_of
from mmrank.native import Longs
from mmrank.read.files.sources import Stream
from mmrank.read.rows.checks import CheckedRows, Scan, bad_row
from mmrank.read.tables.table import Arrays, check_task, tasks_of
from mmrank.read.text.blocks import Block, parsed_blocks, require_utf8
from mmrank.runtime.parallel import Buffers
from mmrank.spelling import option

_TYPES = {str: pa.string(), int: pa.int64(), bool: pa.bool_()}
# Numbers stay as they are written, but 3.0 is 3. pandas writes NaN for a missing value.
_DECODE = json.JSONDecoder(
    parse_int=str,
    parse_float=lambda text: re.sub(r"\.0+$", "", text),
    parse_constant=lambda word: None if word == "NaN" else word,
).decode


class Field(NamedTuple):
    """The keys that lead to a column's value, with None for each item of a list, and its types in the sample."""

    path: Sequence[str | int | None]
    types: frozenset[type]


def _type_holding(leaves: Sequence[tuple[Sequence[Any], Any]]) -> Any:
    """Builds the nested Arrow type that has each of these types at its path."""
    path, kind = leaves[0]
    if not path:
        return kind
    below = [(inner[0], inner[1:], kind) for inner, kind in leaves if inner]
    if not isinstance(path[0], str):
        return pa.list_(_type_holding([leaf[1:] for leaf in below]))
    keys = dict.fromkeys(key for key, _, _ in below if isinstance(key, str))
    return pa.struct({key: _type_holding([leaf[1:] for leaf in below if leaf[0] == key]) for key in keys})


def _array_at(array: Any, path: Sequence[Any]) -> Any:
    if not path:
        return array
    if path[0] is None:
        return pa.ListArray.from_arrays(array.offsets, _array_at(array.values, path[1:]))
    if isinstance(path[0], int):
        from pyarrow import compute

        return _array_at(compute.list_element(array, arrow.to_arrow(np.array(path[:1]))[0]), path[1:])
    return _array_at(array.flatten()[array.type.get_field_index(path[0])], path[1:])


def _value_at(value: Any, keys: Sequence[Any]) -> Any:
    """Returns the text at these keys, "" if there is none, or a flat list of texts. An object is left as it is."""
    if isinstance(value, list) and not (keys and isinstance(keys[0], int)):
        items = [_value_at(item, keys) for item in value]
        return [text for item in items for text in (item if isinstance(item, list) else [item])]
    if not keys:
        return "" if value is None else str(value).lower() if isinstance(value, bool) else value
    try:
        return _value_at(value[keys[0]], keys[1:]) if isinstance(value, dict | list) else ""
    except LookupError:
        return ""


def _texts(values: Sequence[str]) -> Any:
    return arrow.to_arrow(Strings.of(map(str.encode, values)))


@dataclass(eq=False, repr=False)
class _Parser:
    scan: Scan
    fields: Mapping[int, Field]
    # If set, a row that is an array may have no more items than this.
    most_items: int | None

    def _leaves(self) -> Iterator[tuple[Sequence[Any], Any]]:
        plan = self.scan.plan
        for column, (path, types) in self.fields.items():
            is_a_number = column in (plan.weight, plan.absent_weight) or (float in types and column in plan.tested())
            usual = _TYPES.get(next(iter(types), str), pa.string())
            yield ("row", *path), pa.float64() if is_a_number and types <= {int, float} else usual

    def _by_arrow(self, text: bytes, lines: int) -> Arrays:
        row = _type_holding(list(self._leaves()))
        is_an_array = pa.types.is_list(row[0].type)
        if is_an_array:  # Arrow reads only objects
            text = b'{"row":' + text[:-1].replace(b"\n", b'}\n{"row":') + b"}"
        schema = pa.schema(row if is_an_array else row[0].type)
        parsing = pyarrow.json.ParseOptions(schema, unexpected_field_behavior="ignore")
        reading = pyarrow.json.ReadOptions(use_threads=False, block_size=len(text) + 1)
        table = pyarrow.json.read_json(pa.BufferReader(text), reading, parsing)
        if table.num_rows != lines:
            raise ValueError("the rows would get the wrong lines")
        (batch,) = table.to_batches()
        rows = batch.column(0) if is_an_array else batch.to_struct_array()
        if is_an_array and self.most_items is not None and len(rows.values) != self.most_items * lines:
            raise ValueError("the rows differ in length")
        return {column: _array_at(rows, field.path) for column, field in self.fields.items()}

    def _cells(self, line: str) -> dict[int, Any]:
        """Returns the used cells of a line. A bad line raises a ValueError with the complaint."""
        plan = self.scan.plan
        try:
            if not isinstance(record := _DECODE(line), dict | list):
                raise ValueError
            keys = {column: [key for key in field.path if key is not None] for column, field in self.fields.items()}
            cells = {column: _value_at(record, keys[column]) for column in keys}
            json.dumps(cells, ensure_ascii=False).encode()  # half a surrogate pair is no text
        except (ValueError, RecursionError):
            raise ValueError("this is not one whole JSON object or array. Correct it") from None
        if isinstance(record, list) and len(record) > (self.most_items or len(record)):
            raise ValueError(f"the row has more items than others. If they mean nothing, give {option('target')}")
        for column, cell in cells.items():
            if dict in map(type, cell if isinstance(cell, list) else [cell]):
                raise ValueError(f"{plan.title_of(column)} holds an object. Name a field inside it, with a dot")
            if isinstance(cell, list) and (column == plan.source or column not in (plan.target, plan.weight)):
                raise ValueError(f"{plan.title_of(column)} holds a list, as only a target may. Check the chosen fields")
        return cells

    def _with_lists(self, rows: list[dict[int, Any]]) -> Arrays:
        """If any row has a list of targets, then the targets and the weights of every row become lists."""
        plan, columns = self.scan.plan, {column: [row[column] for row in rows] for column in self.fields}
        expects_lists = plan.target in self.fields and None in self.fields[plan.target].path
        lists = [at for at in (plan.target, plan.weight) if at in columns and plan.target != plan.source]
        if not expects_lists and not any(list in map(type, columns[at]) for at in lists):
            lists = []
        arrays = {column: _texts(cells) for column, cells in columns.items() if column not in lists}
        targets = columns.get(plan.target, [""] * len(rows))
        sizes = [len(cell) if isinstance(cell, list) else int(bool(cell) or not expects_lists) for cell in targets]
        for column in lists:
            items = [
                cell if isinstance(cell, list) else [cell] * size
                for cell, size in zip(columns[column], sizes, strict=True)
            ]
            offsets = arrow.to_arrow(offsets_of(np.array([*map(len, items)], np.int64)))
            arrays[column] = pa.LargeListArray.from_arrays(offsets, _texts([text for item in items for text in item]))
        return arrays

    def _by_python(self, text: bytes, first_line: int) -> tuple[Arrays, Longs, list[CheckedRows]]:
        rows, lines, bad = [], [], []
        for number, line in enumerate(text.splitlines(), first_line):
            try:
                if line.strip():
                    rows.append(self._cells(line.decode().lstrip("\ufeff")))
                    lines.append(number)
            except ValueError as fault:
                bad.append(bad_row(number, str(fault)))
        return self._with_lists(rows), np.array(lines), bad

    def parse(self, block: Block, buffers: Buffers) -> list[CheckedRows]:
        require_utf8(block, self.scan.name)
        text, lines = block.data[: block.size].tobytes(), block.first_line + np.arange(block.lines)
        bad: list[CheckedRows] = []
        try:
            arrays = self._by_arrow(text, block.lines)
        except (pa.ArrowException, ValueError, AttributeError):
            arrays, lines, bad = self._by_python(text, block.first_line)
        tasks = tasks_of(arrays, lines, self.scan) if len(lines) else ()
        return [*bad, *(check_task(task, Buffers()) for task in tasks)]


def checked_rows(
    stream: Stream, field: Callable[[int], Field], most_items: int | None, scan: Scan
) -> Iterator[CheckedRows]:
    parser = _Parser(scan, {column: field(column) for column in scan.plan.used()}, most_items)
    for parts in parsed_blocks(stream, parser.parse, scan.budget):
        yield from parts
