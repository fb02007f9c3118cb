"""Parses blocks of delimited rows."""

from collections.abc import Iterator
from dataclasses import replace
from typing import cast

import numpy as np

from mmrank.arrays import decimals, integers
from mmrank.arrays.batch import NameFinder, paired
from mmrank.arrays.strings import Strings
from mmrank.messages import as_typed, counted, quoted
from mmrank.options import InputOptions
from mmrank.read.files import encoding
from mmrank.read.files.sources import Stream
from mmrank.read.meaning.cells import Cells, Numbers
from mmrank.read.meaning.checks import CheckedRows, RowChecker, with_partitions
from mmrank.read.text import attributes, fields
from mmrank.read.text.blocks import Block, block_of, blocks
from mmrank.read.text.dialect import SEMICOLON, Split
from mmrank.read.text.layout import Layout
from mmrank.read.text.pairs import batch_of_pairs
from mmrank.read.text.plain import plain_rows
from mmrank.records import dataclass
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, buffer_ring, in_order

# The column of NetworkX's attributes.
_DICTIONARY = 2
_EXACT_IN_A_FLOAT = 2.0**53


def in_utf8(block: Block) -> tuple[Block, dict[str, tuple[int, int]]]:
    """The block in UTF-8, and the events that tell what it was in."""
    if block.data[: block.size].max(initial=0) < 0x80:
        return block, {}
    text = block.data[: block.size].tobytes()
    kind, at = encoding.guess(text)
    here = 1, block.first_line + fields.count_lines(block.data, at)
    if kind == "utf-8":
        return block, {"utf-8": here}
    events = {"not utf-8": here} | ({"utf-8": (1, 0)} if kind == "mixed" else {})
    return block_of(encoding.from_windows(text), block.first_line), events


def _as_integers(ids: Strings, checker: RowChecker) -> Strings:
    values, styles = decimals.parse_weights(ids, ".")
    is_whole = (styles != decimals.NO_NUMBER) & (np.abs(values) < _EXACT_IN_A_FLOAT) & (values == np.floor(values))

    def complaint(row: int) -> str:
        found = ids.item(2 * row + int(is_whole[2 * row]))
        return (
            f"the id {quoted(found)} is no exact integer, unlike those before it. Correct it, use "
            f"{as_typed('--ids text')}"
        )

    checker.reject(~is_whole.reshape(-1, 2).all(axis=1), complaint)
    return integers.spell(np.where(is_whole, values, 0).astype(np.int64))


@dataclass(frozen=True)
class RowParser:
    layout: Layout
    options: InputOptions
    # Whether quotes around an id may be part of it: the file is one whose writer does not seem to add any.
    doubts_quotes: bool = False
    look_up: NameFinder | None = None

    def checked_blocks(self, stream: Stream, budget: Budget) -> Iterator[CheckedRows]:
        workers, size = budget.reading()
        # A row's cost grows with the columns used.
        size = size * 3 // max(3, len(self.layout.roles.used()))
        # The cutter runs one block ahead of the parsers.
        cut = blocks(stream, size, buffer_ring(workers + (workers > 1)), self.layout.dialect.after_last_row)
        return in_order(self.parse, cut, workers)

    @property
    def _numbers(self) -> Numbers:
        return Numbers(self.options.decimal, comma_country=self.layout.dialect.delimiter == SEMICOLON)

    def parse(self, block: Block, buffers: Buffers) -> CheckedRows:
        checked = self.parse_plain(block, buffers) or self.parse_any(block, buffers)
        checked.batch.prepare(buffers)
        return checked

    def parse_plain(self, block: Block, buffers: Buffers) -> CheckedRows | None:
        """The fast path, for a block of regular rows whose ids are integers."""
        layout, dialect = self.layout, self.layout.dialect
        roles, used = layout.roles, layout.roles.used()
        has_two_ends = used[:2] == [roles.source, roles.target] and max(used) < layout.width
        digits_are_plain = not chr(dialect.delimiter).isdigit() and not dialect.marks[ord("0") : ord("9") + 1].any()
        fits = layout.least <= layout.width <= layout.most and dialect.delimiter != fields.NO_DELIMITER
        if not (has_two_ends and digits_are_plain and fits) or layout.attributes or layout.float_ids:
            return None
        has_only_ends = layout.width == 2 and used == [0, 1] and roles.are_only_ends
        if has_only_ends and block.lines and (batch := batch_of_pairs(block, dialect.delimiter, buffers)) is not None:
            return CheckedRows(batch, block.lines)
        if (rows := plain_rows(block, dialect, layout.width, used, buffers)) is None:
            return None

        def own_column(number: int) -> Strings:
            slot = used.index(number)
            return rows.others[slot - 2] if slot >= 2 else integers.spell(rows.ids[slot::2].copy())

        checker = RowChecker(range(block.lines), block.first_line)
        return checker.finish_text(rows.ids, with_partitions(own_column, roles, block.lines), roles, self._numbers)

    def parse_any(self, block: Block, buffers: Buffers) -> CheckedRows:
        block, events = in_utf8(block)
        roles = self.layout.roles
        used = roles.used() or [0]
        if self.layout.attributes:
            used = list(dict.fromkeys(min(number, _DICTIONARY) for number in used))
        split = self.layout.dialect.split(block, used, buffers)
        checker = RowChecker(split.lines, block.first_line)
        cells = Strings(block.data, split.starts, split.stops)

        def own_column(number: int) -> Strings:
            if number < _DICTIONARY or not self.layout.attributes:
                return cells[:, used.index(number)]
            key = self.layout.attributes[number - _DICTIONARY]
            values, whole = attributes.values_of(key, cells[:, used.index(_DICTIONARY)])
            checker.reject(whole == 0, lambda _: "the row has no whole dictionary of attributes. Correct it")
            return values

        column = with_partitions(own_column, roles, len(split.lines))
        if used == [roles.source, roles.target]:
            ids = Strings(block.data, split.starts.ravel(), split.stops.ravel())
        else:
            ids = cast(Strings, paired(column(roles.source), column(roles.target)))
        checker.checked.events |= events | ({"comment": (split.comments, 0)} if split.comments else {})
        if split.oddities.any():
            self._check_odd_rows(checker, split, block)
        self._check_headers(checker, ids)
        numbers = self._numbers
        if roles.sieves:
            # A row that is not asked for needs no ids, as long as its cells can be told apart.
            is_misshapen = (split.cells <= max(roles.sifted)) | (split.widths > self.layout.most)
            checker.keep_those_asked_for(lambda number: Cells(column(number), numbers), roles, exempt=is_misshapen)
            # Any that were exempt and prove sound have yet to be sifted.
            roles = roles if is_misshapen.any() else replace(roles, sieves=())
        self._check_widths(checker, split, ids)
        if self.layout.float_ids:
            ids = _as_integers(ids, checker)
        checked = checker.finish_text(ids, column, roles, numbers)
        kept = checked.batch.ids
        if self.doubts_quotes and isinstance(kept, Strings) and fields.has_byte(block.data[: block.size], fields.QUOTE):
            checked.batch.quoted = (kept.starts > 0) & (kept.data[kept.starts - 1] == fields.QUOTE)
        if self.look_up is not None and isinstance(kept, Strings):
            checked.batch.lookup = self.look_up(kept, buffers)
        return checked

    def _check_odd_rows(self, checker: RowChecker, split: Split, block: Block) -> None:
        layout, odd = self.layout, split.oddities
        marked = odd & fields.MARKED > 0
        fitting = (split.widths >= layout.least) & (split.widths <= layout.most)
        if layout.dialect.delimiter == fields.BLANKS and layout.least > 1:
            fitting &= split.widths <= layout.width
        checker.ignore("comment", marked & ~fitting)
        if layout.integer_ids:
            checker.ignore("marked comment", marked)
        # An id that starts with a percent sign is usually a quoted URL, and needs no warning.
        checker.record("marked edge", marked & (block.data[split.starts[:, 0]] != ord("%")))
        checker.reject(odd & fields.HAS_NUL > 0, lambda _: "the row holds a NUL byte. Check that the file is whole")
        checker.reject(
            odd & fields.OPEN_QUOTE > 0,
            lambda _: f"a quote is never closed. Close it, or use {as_typed('--no-quotes')}",
        )
        checker.record("escaped", odd & fields.ESCAPED > 0)
        if self.options.quotes is None:
            checker.record("broken id", odd & fields.BROKEN_ID > 0)

    def _check_headers(self, checker: RowChecker, ids: Strings) -> None:
        """Files that were joined into one repeat their header."""
        header, roles = self.layout.header, self.layout.roles
        if roles.source != roles.target and all(0 <= end < len(header) for end in (roles.source, roles.target)):
            source, target = (Strings.of([header[at].encode()]) for at in (roles.source, roles.target))
            repeats = ids[::2].compared(source) == 0
            if repeats.any():
                checker.ignore("repeated header", repeats & (ids[1::2].compared(target) == 0))

    def _check_widths(self, checker: RowChecker, split: Split, ids: Strings) -> None:
        layout = self.layout

        def complaint(row: int) -> str:
            width, usual = int(split.widths[row]), max(layout.width, layout.least)
            if width <= max(layout.roles.source, layout.roles.target):
                found = ids.item(2 * row) or ids.item(2 * row + 1)
                missing = layout.roles.title(layout.roles.target if ids.item(2 * row) else layout.roles.source)
                beside = f" in {missing}, beside {quoted(found)}" if found else f" in {missing}"
                if layout.is_a_sheet:
                    return f"an id is empty{beside}. Fill it in"
                remedy = (
                    f"If a quoted id spans lines, use {as_typed('--quotes')}" if found[:1] == b'"' else "Fill it in"
                )
                return (
                    f"an id is missing or empty{beside} (rows are {layout.dialect}). {remedy}, check "
                    f"{as_typed('--delimiter')}"
                )
            return (
                f"the row has {counted(width, 'field')} where others have {usual} (rows are {layout.dialect}). Quote "
                f"any id with the delimiter in it, use {as_typed('--from adjlist')} for lists of targets, give "
                f"{as_typed('--source')} and {as_typed('--target')} if the extra fields mean nothing"
            )

        checker.reject((split.widths < layout.least) | (split.widths > layout.most), complaint)
