"""How delimited text is punctuated, and the guess of that from a sample."""

import re
from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from mmrank.native import Bytes, Ints, Longs
from mmrank.options import InputOptions
from mmrank.read.files import encoding
from mmrank.read.meaning.columns import Content, is_known_header
from mmrank.read.text import fields
from mmrank.read.text.blocks import Block, block_of
from mmrank.read.text.fields import BLANKS, NO_DELIMITER, TAB
from mmrank.runtime.parallel import Buffers

_COMMA, SEMICOLON, _BAR = b",;|"
# Where several fit equally well, the earlier is likelier to be the delimiter than to be part of a field.
_DELIMITERS = {TAB: "tabs", 1: "Ctrl-A", SEMICOLON: "semicolons", _COMMA: "commas", _BAR: "bars", BLANKS: "blanks"}
_MOST_COLUMNS = 4096
_NUMBER = re.compile(r"[-+]?(\d+[.,]?\d*|[.,]\d+)([eE][-+]?\d+)?", re.ASCII)
_DECIMAL_COMMA = re.compile(r"([^\s,|]+[ |]+){2}\d+(,\d+)?")
_QUOTED_HEADER = re.compile(rb'([^\t\r\n]*[\r\n]){0,9}"[^"\r\n]*"\t"')  # perhaps below a title
_INTEGER = re.compile(r"-?\d+(\.0+)?", re.ASCII)


def is_number(text: str) -> bool:
    return _NUMBER.fullmatch(text) is not None


def is_integer(text: str) -> bool:
    return _INTEGER.fullmatch(text) is not None


class Row(NamedTuple):
    """A row of the sample. `line` counts from 0."""

    line: int
    fields: list[str]
    marked: bool


class Split(NamedTuple):
    """The fields of a block, with a row of each array for each of its rows."""

    starts: Longs
    stops: Longs
    lines: Ints
    widths: Ints
    oddities: Ints
    comments: int


@dataclass(frozen=True)
class Dialect:
    delimiter: int
    quoting: int
    comments: str | None

    @cached_property
    def marks(self) -> Bytes:
        marks = np.zeros(256, np.uint8)
        marks[list(b"#%" if self.comments is None else "".join(self.comments.split()).encode())] = (
            fields.DOUBTFUL if self.comments is None else fields.CERTAIN
        )
        return marks

    def __str__(self) -> str:
        if self.delimiter == NO_DELIMITER:
            return "one id to a line"
        return f"separated by {_DELIMITERS.get(self.delimiter, repr(chr(self.delimiter)))}"

    def split(self, block: Block, columns: list[int], buffers: Buffers) -> Split:
        slots = np.full(max(columns) + 1, -1)
        slots[columns] = range(len(columns))
        starts, stops = (buffers.get(name, block.lines * len(columns), np.int64) for name in ("starts", "stops"))
        facts, tally = buffers.get("facts", 3 * block.lines, np.int32), np.zeros(2, np.int64)
        fields.split_rows(*block[:2], self.delimiter, self.quoting, self.marks, slots, starts, stops, facts, tally)
        rows, comments = tally.tolist()
        lines, widths, oddities = facts.reshape(-1, 3)[:rows].T
        shape = (-1, len(columns))
        return Split(starts.reshape(shape)[:rows], stops.reshape(shape)[:rows], lines, widths, oddities, comments)

    def after_last_row(self, data: Bytes, size: int) -> int:
        """The end of the last row in whole lines of text: earlier than `size` only if a quoted field is open."""
        if self.quoting != fields.ACROSS_LINES or not fields.has_quote(data[:size]):
            return size
        none, no_facts, tally = np.empty(0, np.int64), np.empty(0, np.int32), np.zeros(2, np.int64)
        return fields.split_rows(
            data, size, self.delimiter, self.quoting, self.marks, none, none, none, no_facts, tally
        )

    def rows(self, sample: bytes) -> list[Row]:
        width = min(int(self.split(block_of(sample, 0), [0, 1], Buffers()).widths.max(initial=1)), _MOST_COLUMNS)
        block = block_of(sample, 0)
        found = self.split(block, list(range(max(width, 2))), Buffers())
        text = block.data.tobytes()
        rows = []
        for row, count in enumerate(found.widths.tolist()):
            spans = zip(found.starts[row, :count].tolist(), found.stops[row, :count].tolist(), strict=True)
            cells = [encoding.decoded(text[start:stop]) for start, stop in spans]
            rows.append(Row(int(found.lines[row]), cells, bool(found.oddities[row] & fields.MARKED)))
        return rows


def dialect_for(delimiter: int, sample: bytes, options: InputOptions) -> Dialect:
    """Between tabs and blanks a stray quote is common, so there a field spans lines only if the first is quoted."""
    quoted_header = delimiter == TAB and _QUOTED_HEADER.match(sample)
    quoting = (
        fields.IN_LINE if delimiter in (TAB, BLANKS, NO_DELIMITER, 1) and not quoted_header else fields.ACROSS_LINES
    )
    if options.quotes is not None:
        quoting = fields.ACROSS_LINES if options.quotes else fields.NO_QUOTES
    return Dialect(delimiter, quoting, options.comments)


def unmarked(rows: list[Row]) -> list[Row]:
    return [row for row in rows if not row.marked] or rows


def usual_width(rows: list[Row]) -> int:
    return Counter(len(row.fields) for row in rows).most_common(1)[0][0] if rows else 0


def _share(truths: list[bool]) -> float:
    return sum(truths) / len(truths) if truths else 0


def _merit(dialect: Dialect, rows: list[Row], content: Content) -> tuple[float, ...]:
    """Higher is better: a header that we know, then numbers for ids, then rows that split, and split alike."""
    rows = unmarked(rows)
    header = next(
        (at for at, row in enumerate(rows[:20]) if len(row.fields) > 1 and is_known_header(row.fields, content)), -1
    )
    rows = rows[max(header, 0) :]
    splitting = _share([len(row.fields) > 1 for row in rows])
    if splitting < 0.5:
        return (0, 0, 0, splitting)
    ids = 2 if content == "edges" else 1
    numeric = _share([len(row.fields) > 1 and all(map(is_integer, row.fields[:ids])) for row in rows[len(rows) > 1 :]])
    if dialect.delimiter == _COMMA and all(_DECIMAL_COMMA.fullmatch(",".join(row.fields)) for row in rows):
        return (0, 0, 0, splitting)
    width = usual_width(rows)
    even = dialect.delimiter != BLANKS or _share([len(row.fields) == width for row in rows]) == 1
    return (1, header >= 0, numeric > 0.9, splitting > 0.9 and even)


def guess_dialect(sample: bytes, options: InputOptions, content: Content) -> tuple[Dialect, list[Row]]:
    if (given := options.delimiter_byte()) is not None:
        dialect = dialect_for(given, sample, options)
        return dialect, dialect.rows(sample)
    dialects = [dialect_for(mark, sample, options) for mark in _DELIMITERS if mark in sample or mark == BLANKS]
    dialect, rows = max(((d, d.rows(sample)) for d in dialects), key=lambda tried: _merit(tried[0], tried[1], content))
    if content != "edges" and not _has_columns(dialect, unmarked(rows), options, content):
        dialect = dialect_for(NO_DELIMITER, sample, options)
        rows = dialect.rows(sample)
    return dialect, rows


def _has_columns(dialect: Dialect, rows: list[Row], options: InputOptions, content: Content) -> bool:
    """Whether a list of nodes has several columns, rather than names with blanks or commas in them."""
    if _share([len(row.fields) > 1 for row in rows]) < (0.5 if content == "seeds" else 0.8):
        return False
    if dialect.delimiter != BLANKS or options.label is not None:
        return True
    body = rows[1:] if is_known_header(rows[0].fields, content) else rows
    weighted = content == "seeds" and all(len(row.fields) == 2 and is_number(row.fields[1]) for row in body)
    return weighted or all(is_integer(row.fields[0]) for row in body)
