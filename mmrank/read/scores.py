"""Reads files that give nodes a number: seeds, and the rankings that mmrank saved."""

import json
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.limits import MAX_ROW_BYTES
from mmrank.messages import Remarks, quoted
from mmrank.options import InputOptions
from mmrank.read.files import encoding
from mmrank.read.files.compression import seekable, unpacked
from mmrank.read.files.signatures import binary_format
from mmrank.read.files.sources import Source, Stream
from mmrank.read.meaning.findings import Findings
from mmrank.read.reader import FileReader
from mmrank.read.text import preamble
from mmrank.read.text.detection import TextReader
from mmrank.runtime.budget import Budget

_APOSTROPHE = ord("'")


def read_seeds(source: Source, budget: Budget, folder: Path) -> Iterator[Batch]:
    return FileReader(InputOptions(), "seeds", budget, folder, Remarks()).read(source)


def _score_column(name: str, names: Sequence[str], wanted: Sequence[str]) -> str:
    column = next((column for column in wanted if column in names), None)
    if column is None or "node" not in names:
        raise InputError(
            f"{name}: this is no saved ranking, which has the columns 'node' and {quoted(wanted[0])}. "
            "Save one with -o as csv, tsv, jsonl or parquet."
        )
    return column


def _without_guards(batch: Batch) -> Batch:
    """Take off the apostrophe that keeps a spreadsheet from running an id as a formula."""
    if not isinstance(ids := batch.ids, Strings):
        return batch
    at = ids.starts.copy()
    going = np.flatnonzero(ids.data[at] == _APOSTROPHE)
    while len(going):
        at[going] += 1
        going = going[(at[going] < ids.stops[going]) & (ids.data[at[going]] == _APOSTROPHE)]
    guarded = (at > ids.starts) & (at < ids.stops) & np.isin(ids.data[at], list(b"=+-@"))
    return Batch(Strings(ids.data, ids.starts + guarded, ids.stops), batch.weights)


def _json_chunks(stream: Stream, first: dict[str, Any], column: str) -> Iterator[Sequence[Any]]:
    import pyarrow as pa
    from pyarrow import json as arrow_json

    node = pa.large_string() if isinstance(first["node"], str) else pa.int64()
    schema = pa.schema([("node", node), (column, pa.float64())])
    parsing = arrow_json.ParseOptions(explicit_schema=schema, unexpected_field_behavior="ignore")
    reading = arrow_json.ReadOptions(use_threads=False, block_size=2 * MAX_ROW_BYTES)
    while (text := stream.peek(MAX_ROW_BYTES)).strip():
        size = text.rfind(b"\n") + 1 or len(text)
        stream.skip(size)
        try:
            batches = arrow_json.read_json(pa.BufferReader(text[:size]), reading, parsing).to_batches()
        except pa.ArrowException as failure:
            raise InputError(f"{stream.name}: this is no whole ranking ({failure}). Save it again.") from None
        yield from (batch.columns for batch in batches)


def read_ranking(source: Source, wanted: Sequence[str], budget: Budget, folder: Path) -> Iterator[Batch]:
    """Ids, with the scores in the first of the `wanted` columns that is there as their weights."""
    findings = Findings(source.name, Remarks(quiet=True), skip_bad_rows=False, may_skip=False)
    with source.open(lambda size: None) as raw, unpacked(raw, folder) as (stream, _):
        kind = binary_format(stream.peek(8))
        if kind is None:
            stream = encoding.as_utf8(stream, None)[0]
        first = "" if kind else preamble.peek_line(stream) or ""
        if kind or first.startswith("{"):
            from mmrank.read.tables.columnar import open_table
            from mmrank.read.tables.rows import Table, read_table

            if kind:
                with seekable(stream, folder) as file:
                    table = open_table(source.name, file, kind)
                    options = InputOptions(source="node", weight=_score_column(source.name, table.names, wanted))
                    yield from read_table(table, options, "seeds", findings, budget)
            else:
                try:
                    row = json.loads(stream.peek(MAX_ROW_BYTES).partition(b"\n")[0])
                except (ValueError, RecursionError):
                    row = {}
                column = _score_column(source.name, list(row), wanted)
                table = Table("JSON Lines", ("node", column), 2, lambda *_: _json_chunks(stream, row, column))
                yield from read_table(table, InputOptions(source=1, weight=2), "seeds", findings, budget)
        else:
            delimiter = next((mark for mark in "\t;" if mark in first), ",")
            column = _score_column(source.name, re.sub('"', "", first).split(delimiter), wanted)
            options = InputOptions("edges", "node", None, column, (), delimiter, header=True, quotes=True, comments="")
            batches = TextReader(options, "seeds", findings, budget, folder, []).read(stream)
            yield from batches if delimiter == "\t" else map(_without_guards, batches)
    if not findings.rows:
        raise InputError(f"{source.name}: the ranking has no rows. Save it again.")
