"""Decodes blocks of delimited rows."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import paired
from mmrank.arrays.strings import Strings
from mmrank.messages import counted, quoted
from mmrank.native import Longs
from mmrank.read.files.sources import Stream
from mmrank.read.rows.checks import CheckedRows, RowChecker, Scan
from mmrank.read.rows.ids import EXCELS_ERRORS
from mmrank.read.rows.plan import BLANKS, ENDPOINTS, NO_DELIMITER, Dialect, ReadPlan
from mmrank.read.rows.predicates import positions_among
from mmrank.read.text import attributes, fields, splitting
from mmrank.read.text.blocks import Block, parsed_blocks, require_utf8
from mmrank.read.text.pairs import batch_of_pairs
from mmrank.read.text.plain import plain_rows
from mmrank.read.text.splitting import Split
from mmrank.runtime.parallel import Buffers
from mmrank.spelling import option

# The column of NetworkX's attributes.
_DICTIONARY = 2


def checked_rows(stream: Stream, scan: Scan) -> Iterator[CheckedRows]:
    assert scan.plan.dialect is not None
    parser = RowParser(scan, scan.plan.dialect)
    # A row's cost grows with the columns used.
    share = 3 / max(3, len(parser.used))
    return parsed_blocks(stream, parser.parse, scan.budget, share, partial(splitting.after_last_row, parser.dialect))


def _spellings(name: str, plan: ReadPlan) -> list[str]:
    """How a later header may spell a name. With no third name to confirm it, `Source,Target` may be an edge."""
    has_a_third = sum(map(bool, plan.names)) > len(ENDPOINTS)
    return list({name, name.lower(), name.title(), name.upper()}) if has_a_third else [name]


@dataclass(eq=False, repr=False)
class RowParser:
    scan: Scan
    dialect: Dialect

    @cached_property
    def used(self) -> list[int]:
        """The positions of the fields that the plan needs. All attributes lie in the one field of the dictionary."""
        used = self.scan.plan.used() or [0]
        return list(dict.fromkeys(min(number, _DICTIONARY) for number in used)) if self.dialect.attributes else used

    def parse(self, block: Block, buffers: Buffers) -> CheckedRows:
        checked = self.parse_plain(block, buffers) or self.parse_any(block, buffers)
        checked.batch.prepare(buffers)
        return checked

    def parse_plain(self, block: Block, buffers: Buffers) -> CheckedRows | None:
        """The fast path, for a block of regular rows whose ids are integers."""
        plan, dialect, used = self.scan.plan, self.dialect, self.used
        has_two_endpoints = used[:2] == [plan.source, plan.target] and max(used) < plan.width
        digits_are_plain = not any(map(str.isdigit, dialect.delimiter + (dialect.comments or "")))
        fits = dialect.least_fields <= plan.width <= dialect.most_fields and dialect.delimiter != NO_DELIMITER
        if not (has_two_endpoints and digits_are_plain and fits) or dialect.attributes or plan.ids == "names":
            return None
        are_pairs = plan.width == 2 and plan.has_only_endpoints and block.lines
        if are_pairs and (batch := batch_of_pairs(block, ord(dialect.delimiter), buffers)) is not None:
            return CheckedRows(batch, block.lines)
        if (rows := plain_rows(block, dialect, plan.width, used, buffers)) is None:
            return None
        ids, others = rows

        def column(number: int) -> Strings:
            slot = used.index(number)
            return others[slot - 2] if slot >= 2 else integers.spell(ids[slot::2].copy())

        return RowChecker(self.scan, range(block.lines), block.first_line).finish(column, ids)

    def parse_any(self, block: Block, buffers: Buffers) -> CheckedRows:
        require_utf8(block, self.scan.name)
        # The first field tells a comment from a row, even if the plan has no use for it.
        plan, used = self.scan.plan, list(dict.fromkeys([*self.used, 0]))
        split = splitting.split(self.dialect, block, used, buffers, len({plan.source, plan.target}))
        checker = RowChecker(self.scan, split.lines, block.first_line)
        cells = Strings(block.data, split.starts, split.stops)

        def column(number: int) -> Strings:
            if number < _DICTIONARY or not self.dialect.attributes:
                return cells[:, used.index(number)]
            values, whole = attributes.values_of(
                plan.names[number], cells[:, used.index(_DICTIONARY)], plan.weight == number
            )
            checker.reject(whole == 0, "the row has no whole dictionary of attributes. Correct it")
            return values

        ids = None
        if used == [plan.source, plan.target]:
            ids = Strings(block.data, split.starts.ravel(), split.stops.ravel())
        elif min(plan.source, plan.target) >= 0:
            ids = paired(column(plan.source), column(plan.target))  # type: ignore[assignment]
        if split.comments:
            checker.checked.events["comment"] = split.comments, 0
        if split.oddities.any():
            self._check_odd_rows(checker, split, cells[:, used.index(0)])
        if ids is not None:
            self._check_headers(checker, ids, block, split)
        self._check_widths(checker, split, cells)
        checked = checker.finish(column, ids)
        kept = checked.batch.ids
        if isinstance(kept, Strings):
            may_merge = self.dialect.quotes == "in line" and self.scan.has_edges  # a list only names nodes
            if may_merge and fields.has_byte(block.data[: block.size], fields.QUOTE):
                checked.batch.quoted = (kept.starts > 0) & (kept.data[kept.starts - 1] == fields.QUOTE)
            if self.scan.look_up is not None:
                checked.batch.lookup = self.scan.look_up(kept, buffers)
        return checked

    def _check_odd_rows(self, checker: RowChecker, split: Split, first_fields: Strings) -> None:
        dialect, odd = self.dialect, split.oddities
        if (marked := odd & fields.MARKED > 0).any():
            marked &= positions_among(first_fields, EXCELS_ERRORS) < 0
            may_be_prose = dialect.delimiter == BLANKS and dialect.least_fields > 1
            most = self.scan.plan.width if may_be_prose else dialect.most_fields
            is_no_row = (split.widths < dialect.least_fields) | (split.widths > most)
            checker.ignore("comment", marked & (is_no_row | (dialect.hash_rows == "comments")))
            if dialect.hash_rows == "unclear":  # an id that starts with a percent sign is usually a quoted URL
                checker.record("hash row", marked & (first_fields.data[first_fields.starts] != ord("%")))
        checker.reject(odd & fields.HAS_NUL > 0, "the row holds a NUL byte. Check that the file is whole")
        checker.reject(odd & fields.OPEN_QUOTE > 0, f"a quote is never closed. Close it, use {option('quotes', False)}")
        checker.record("escaped", odd & fields.ESCAPED > 0)
        if dialect.quotes == "across lines":
            checker.record("swallowed rows", odd & fields.SWALLOWS_ROWS > 0)

    def _confirmed_headers(self, rows: Longs, block: Block, split: Split) -> Longs:
        """Keep the `rows` that also have the name of a third column. The others are edges whose ids look like names."""
        plan = self.scan.plan
        others = [name for at, name in enumerate(plan.names) if name and at not in (plan.source, plan.target)]
        if not len(rows) or not others:
            return rows
        text, name = block.data[: block.size].tobytes().lower(), others[0].encode(errors="replace").lower()
        lines = [at for at, line in enumerate(text.splitlines()) if name in line] if name in text else []
        return rows[np.isin(split.lines[rows], lines)]

    def _check_headers(self, checker: RowChecker, ids: Strings, block: Block, split: Split) -> None:
        """Files that were joined into one repeat their header."""
        plan = self.scan.plan
        names = [plan.name(column) for column in (plan.source, plan.target)]
        if all(names) and plan.endpoints_by != "format" and (plan.source != plan.target or plan.width > 1):
            lengths = ids.stops[::2] - ids.starts[::2]
            for event, (first, second) in (("repeated header", names), ("reordered header", names[::-1])):
                rows = np.flatnonzero(lengths == len(first.encode(errors="replace")))
                rows = rows[positions_among(ids[2 * rows], _spellings(first, plan)) >= 0]
                rows = rows[positions_among(ids[2 * rows + 1], _spellings(second, plan)) >= 0]
                if len(rows := self._confirmed_headers(rows, block, split)):
                    checker.ignore(event, np.bincount(rows, minlength=len(lengths)) > 0)

    def _check_widths(self, checker: RowChecker, split: Split, cells: Strings) -> None:
        plan, dialect = self.scan.plan, self.dialect
        last_id = max(plan.source, plan.target)

        def complaint(row: int) -> str:
            width, usual = int(split.widths[row]), min(max(plan.width, dialect.least_fields), dialect.most_fields)
            if width <= last_id:
                found = cells[:, 0].item(row)
                remedy = f"If it spans lines, use {option('quotes', True)}" if found[:1] == b'"' else "Fill it in"
                return (
                    f"an id is missing in {plan.title_of(last_id)}, beside {quoted(found)} (rows are {dialect}). "
                    f"{remedy}, check {option('delimiter')}"
                )
            cause = f"the row has {counted(width, 'field')} where others have {usual} (rows are {dialect})"
            if not self.scan.has_edges:
                return f"{cause}. Quote any field with the delimiter in it"
            return (
                f"{cause}. Quote any id with the delimiter in it, use {option('format', 'adjlist')} for lists of "
                f"targets, give {option('source')} and {option('target')} if the extra fields mean nothing"
            )

        is_short = split.full_widths < dialect.least_fields
        if tested := [column for column in plan.tested() if column >= 0]:
            # A row that is not asked for needs no ids, as long as its cells can be told apart.
            is_short &= (split.full_widths <= max(tested)) | (split.full_widths > last_id)
        checker.reject(is_short | (split.widths > dialect.most_fields), complaint)
