"""The formats in which a line belongs to one source, and may be longer than any buffer."""

import re
import tempfile
from collections.abc import Generator, Iterator
from dataclasses import replace
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, interleaved
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.limits import MAX_ID_BYTES
from mmrank.messages import as_typed, quoted, size_text
from mmrank.native import Longs
from mmrank.options import InputOptions
from mmrank.read.files import encoding
from mmrank.read.files.sources import Stream
from mmrank.read.meaning.checks import CheckedRows, RowChecker
from mmrank.read.meaning.declared import Claim, count_of
from mmrank.read.meaning.evidence import is_integer
from mmrank.read.meaning.findings import Findings
from mmrank.read.text import fields, preamble
from mmrank.read.text.dialect import Dialect
from mmrank.records import dataclass
from mmrank.runtime.budget import Budget


class Words(NamedTuple):
    texts: Strings
    lines: Longs
    rows: Longs
    positions: Longs


@dataclass
class ListReader:
    stream: Stream
    options: InputOptions
    findings: Findings
    budget: Budget
    rows: int = 0

    def _dialect(self, numeric: bool) -> Dialect:
        head, delimiter = self.stream.peek(1 << 14), self.options.delimiter_byte()
        first = re.split(rb"[\s,;]", head.lstrip(), maxsplit=1)[0].decode("latin-1")
        numeric = numeric or is_integer(first)
        if delimiter is None:
            # Names may hold any of these, so one counts only if every line with several words has it.
            lines = [line for line in head.splitlines() if line[:1] != b"#" and re.search(rb"\S[\t ,;]+\S", line)]
            fitting = (
                mark for mark in (b";," if numeric else b"\t;,") if lines and all(mark in line for line in lines)
            )
            delimiter = next(fitting, fields.BLANKS)
        comments = "#%" if numeric and self.options.comments is None else self.options.comments
        return Dialect(delimiter, fields.IN_LINE, comments)

    def words(self, stream: Stream, dialect: Dialect) -> Iterator[Words]:
        """Afterwards, `rows` is the number of lines that were no comments."""
        size = max(self.budget.reading()[1] // 4, 1)
        state, held = np.array([stream.line, 0, 0, 0, 0]), b""
        while True:
            fresh = stream.read(max(size, len(held))) or b""
            text = held + fresh if fresh else held + b"\n" * bool(held or state[fields.POSITION])
            data = np.frombuffer(bytearray(text + bytes(fields.PADDING)), np.uint8)
            found = np.empty((len(text) // 2 + 1, 5), np.int64)
            used = fields.split_words(data, len(text), dialect.delimiter, dialect.marks, state, found)
            held, self.rows = text[used:], int(state[fields.ROW])
            if len(held) > 2 * MAX_ID_BYTES:
                limit = size_text(MAX_ID_BYTES)
                raise self.findings.error(
                    state[fields.LINE], f"an id is longer than the limit of {limit}. Check {as_typed('--from')}"
                )
            starts, stops, lines, rows, positions = np.ascontiguousarray(found[: state[fields.WORDS]].T)
            if len(starts):
                yield Words(Strings(data, starts, stops), lines, rows, positions)
            if not fresh:
                return

    def _in_utf8(self, words: Words, checker: RowChecker) -> Strings:
        if words.texts.data.max() < 0x80:
            return words.texts
        data, offsets = words.texts.packed()
        # A line end after each word keeps the end of one from completing a character with the start of the next.
        text = np.insert(data, offsets[1:], fields.LF).tobytes()
        kind, at = encoding.guess(text)
        here = 1, int(words.lines[text.count(b"\n", 0, at)])
        if kind in ("ascii", "utf-8"):
            checker.checked.events |= {"utf-8": here} if kind == "utf-8" else {}
            return words.texts
        checker.checked.events |= {"not utf-8": here} | ({"utf-8": (1, 0)} if kind == "mixed" else {})
        data = np.frombuffer(encoding.from_windows(text), np.uint8)
        stops = np.flatnonzero(data == fields.LF)
        return Strings(data, np.append(0, stops[:-1] + 1), stops)

    def sources_with_targets(self) -> Iterator[Batch]:
        source = Strings.of([b""])
        for words in self.words(self.stream, self._dialect(numeric=False)):
            checker = RowChecker(words.lines)
            # Word 0 is the source of a line that began in an earlier block.
            texts, leading = Strings.joined([source, self._in_utf8(words, checker)]), words.positions == 0
            numbers = np.arange(1, len(texts))
            owners = np.maximum.accumulate(np.where(leading, numbers, 0))
            pairs, source = texts[interleaved(owners, numbers)], texts[owners[-1:]]
            checker.check_ids(pairs)
            if len(texts.data):
                checker.record("marked source", leading & (texts.data[texts.stops[1:] - 1] == ord(":")))
            nodes = Batch(pairs[np.repeat(leading & checker.keep, 2)], nodes_only=True)
            checker.ignore("source", leading)
            yield self.findings.absorb(checker.finish(pairs))
            self.findings.extent.include(nodes)
            yield nodes

    def _find_base(self, nodes: int, dialect: Dialect, copy_to: IO[bytes]) -> int:
        """Read on, keeping a copy, until id 0 or id N shows where the ids start."""

        def pull_and_copy(into: memoryview) -> int:
            return int(copy_to.write(into[: self.stream.readinto(into)]))

        any_target = False
        for words in self.words(Stream(self.stream.name, pull_and_copy), dialect):
            values, spellings = integers.parse_each(words.texts)
            telling = values[(spellings != integers.NOT_AN_INTEGER) & ((values == 0) | (values == nodes))]
            if len(telling):
                return int(telling[0] != 0)
            any_target = True
        if any_target:
            raise InputError(
                f"{self.stream.name}: neither id 0 nor id {nodes} occurs, so the lines may belong to nodes from 0 or "
                f"from 1. Say which with {as_typed('--base 0')} or {as_typed('--base 1')}."
            )
        return 0

    def counted_lists(self, folder: Path) -> Generator[Batch, None, Claim]:
        stream, first = self.stream, preamble.peek_line(self.stream) or ""
        if not re.fullmatch(r"\s*\d+[\s,;]*", first, re.ASCII):
            raise self.findings.error(
                stream.line, f"expected the number of nodes, not {quoted(first)}. Check {as_typed('--from')}"
            )
        nodes = count_of(first.strip(" \t,;"))
        claim = Claim(stream.name, stream.line, nodes, binding=True)
        self.budget.for_nodes(nodes)
        preamble.skip_lines(stream)
        dialect = self._dialect(numeric=True)
        with tempfile.TemporaryFile(dir=folder) as copy:
            base = self._find_base(nodes, dialect, copy) if self.options.base is None else self.options.base
            copy.seek(0)
            again = Stream(stream.name, lambda into: copy.readinto(into) or stream.readinto(into))
            again.line = stream.line
            for words in self.words(again, dialect):
                yield self.findings.absorb(self._targets(words, nodes, base))
        if self.rows < nodes:
            text = f"{stream.name}, line {claim.line}: {nodes:,} lines of targets declared, but {self.rows:,} found"
            # An editor or a join may drop the one line end that stands for a last node with no targets.
            if (self.rows < nodes - 1 or not self.rows) and not self.options.ignore_counts:
                raise InputError(
                    f"{text}. The download may be cut off: fetch it again, or use {as_typed('--ignore-counts')}."
                )
            self.findings.remarks.warn(f"{text}. The remaining nodes have no targets.")
        return replace(claim, base=base)

    @staticmethod
    def _targets(words: Words, nodes: int, base: int) -> CheckedRows:
        checker = RowChecker(words.lines)
        targets, spellings = integers.parse_each(words.texts)
        outside = (spellings == integers.NOT_AN_INTEGER) | (targets < base) | (targets >= base + nodes)
        checker.reject(
            words.rows >= nodes,
            lambda _: f"only {nodes:,} lines are declared. Check the count and {as_typed('--from')}",
        )
        span = f"from {base} to {base + nodes - 1}"
        checker.reject(
            outside,
            lambda at: (
                f"{quoted(words.texts.item(at))} is no node {span}. Check {as_typed('--base')} and {as_typed('--from')}"
            ),
        )
        return checker.finish(interleaved(words.rows + base, targets))

    def dense_matrix(self) -> Generator[Batch, None, Claim]:
        base, width, cells, first_line = self.options.base or 0, 0, 0, self.stream.line
        for words in self.words(self.stream, self._dialect(numeric=True)):
            width = max(width, int(words.positions[words.rows == 0].max(initial=-1)) + 1)
            numbers = cells + np.arange(len(words.lines))
            if len(stray := np.flatnonzero(words.positions != numbers % max(width, 1))):
                complaint = f"this row or the one before does not have {width} values. Check {as_typed('--from')}"
                raise self.findings.error(words.lines[stray[0]], complaint)
            cells += len(numbers)
            checker = RowChecker(words.lines)
            values = checker.parse_weights(words.texts, self.options.decimal)
            checker.ignore("zero", values == 0)
            ids = interleaved(numbers // width, words.positions) + base
            yield self.findings.absorb(checker.finish(ids, None if self.options.weight is None else values))
        if cells != width * width:
            raise InputError(
                f"{self.stream.name}: the matrix has {width} columns and {cells:,} values, so it is not square. "
                f"Check that the file is whole, or use {as_typed('--from edges')}."
            )
        return Claim(self.stream.name, first_line, width, base=base, binding=True, targets=width)
