"""Cuts the text of a block into fields, by a dialect."""

from functools import cache
from typing import NamedTuple

import numpy as np

from mmrank.native import Bytes, Ints, Longs
from mmrank.read.rows.plan import Dialect
from mmrank.read.text import fields
from mmrank.read.text.blocks import Block, block_of
from mmrank.runtime.parallel import Buffers

# Bounds the memory that splitting a sample takes.
_MOST_COLUMNS = 4096
_INVISIBLE_SPACES = "\u00a0\u200b\u202f\u3000\ufeff"
_QUOTING = {"none": fields.NO_QUOTES, "in line": fields.IN_LINE}


@cache
def comment_marks(comments: str | None) -> Bytes:
    """What each byte means at the start of a line."""
    marks = np.zeros(256, np.uint8)
    if comments is None:
        marks[list(b"#%")] = fields.DOUBTFUL
    else:
        marks[list("".join(comments.split()).encode())] = fields.CERTAIN
    return marks


def _settings(dialect: Dialect) -> tuple[int, int, Bytes]:
    return ord(dialect.delimiter), _QUOTING.get(dialect.quotes, fields.ACROSS_LINES), comment_marks(dialect.comments)


class Split(NamedTuple):
    """The fields of a block. Each array has an entry for each row, as `fields.split_rows` describes."""

    starts: Longs
    stops: Longs
    lines: Ints
    widths: Ints
    oddities: Ints
    full_widths: Ints
    comments: int


def split(dialect: Dialect, block: Block, columns: list[int], buffers: Buffers, ids: int = 2) -> Split:
    """The first of the `columns` are the `ids`."""
    slots = np.full(max(columns) + 1, -1)
    slots[columns] = range(len(columns))
    starts, stops = (buffers.get(name, block.lines * len(columns), np.int64) for name in ("starts", "stops"))
    facts, tally = buffers.get("facts", fields.FACTS * block.lines, np.int32), np.zeros(2, np.int64)
    fields.split_rows(block.data, block.size, *_settings(dialect), slots, ids, starts, stops, facts, tally)
    rows, comments = tally.tolist()
    lines, widths, oddities, full_widths = facts.reshape(fields.FACTS, -1)[:, :rows]
    starts, stops = (bounds.reshape(-1, len(columns))[:rows] for bounds in (starts, stops))
    return Split(starts, stops, lines, widths, oddities, full_widths, comments)


def after_last_row(dialect: Dialect, data: Bytes, size: int) -> int:
    """The end of the last row in whole lines of text: earlier than `size` only if a quoted field is open."""
    if dialect.quotes in _QUOTING or not fields.has_byte(data[:size], fields.QUOTE):
        return size
    none, no_facts, tally = np.empty(0, np.int64), np.empty(0, np.int32), np.zeros(2, np.int64)
    return fields.split_rows(data, size, *_settings(dialect), none, 0, none, none, no_facts, tally)


class Row(NamedTuple):
    """A row of a sample."""

    line: int  # from 0
    fields: list[str]  # up to the last that is not empty
    marked: bool  # whether it begins with what may be a comment's mark
    cells: int = 0  # the number of fields, with the empty ones at the end
    is_set_off: bool = False  # whether its line begins with a blank or a quote


def rows_of(dialect: Dialect, sample: bytes) -> list[Row]:
    widest = split(dialect, block_of(sample, 0), [0, 1], Buffers()).widths.max(initial=2)
    block = block_of(sample, 0)  # a fresh one, since splitting unescapes in place
    found = split(dialect, block, list(range(min(widest, _MOST_COLUMNS))), Buffers())
    text = block.data.tobytes()
    rows, lines = [], sample.splitlines()
    arrays = found.starts, found.stops, found.lines, found.widths, found.oddities, found.full_widths
    for starts, stops, line, width, oddities, full_width in zip(*(array.tolist() for array in arrays), strict=True):
        spans = zip(starts[:width], stops[:width], strict=True)
        cells = [text[start:stop].decode(errors="replace").strip(_INVISIBLE_SPACES) for start, stop in spans]
        rows.append(Row(line, cells, bool(oddities & fields.MARKED), full_width, lines[line].startswith((b" ", b'"'))))
    return rows
