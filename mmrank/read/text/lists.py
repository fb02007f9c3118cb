"""Decodes the formats in which a line belongs to one source, and may be longer than any buffer."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import interleaved
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.limits import MAX_ID_BYTES
from mmrank.messages import quoted, size_text
from mmrank.native import Longs
from mmrank.read.files.encoding import not_in
from mmrank.read.files.sources import Stream
from mmrank.read.rows.cells import Cells
from mmrank.read.rows.checks import CheckedRows, RowChecker, Scan, for_nodes
from mmrank.read.rows.counts import cut_off, location_of
from mmrank.read.text import fields
from mmrank.read.text.splitting import comment_marks
from mmrank.spelling import option


class Words(NamedTuple):
    """Words, each with its line, its row (comments are no rows), and its position in that row."""

    texts: Strings
    lines: Longs
    rows: Longs
    positions: Longs


@dataclass(eq=False, repr=False)
class WordReader:
    """Yields the words of a stream, a block at a time. `rows` counts the lines so far that were no comments."""

    stream: Stream
    scan: Scan
    rows: int = 0

    def _require_utf8(self, words: Words) -> None:
        data, offsets = words.texts.packed()
        # A line end after each word keeps the end of one from completing a character with the start of the next.
        text = np.insert(data, offsets[1:], fields.LF).tobytes()
        try:
            text.decode()
        except UnicodeDecodeError as failure:
            raise not_in("UTF-8", self.scan.name, words.lines[text.count(b"\n", 0, failure.start)]) from None

    def __iter__(self) -> Iterator[Words]:
        dialect = self.scan.plan.dialect
        assert dialect is not None
        size, marks = max(self.scan.budget.reading()[1] // 4, 1), comment_marks(dialect.comments)
        state, held = np.array([self.stream.line, 0, 0, 0, 0]), b""
        while True:
            fresh = self.stream.read(max(size, len(held))) or b""
            text = held + fresh
            if not fresh and (held or state[fields.POSITION]):  # the last line lacks its line end
                text += b"\n"
            data = np.frombuffer(bytearray(text + bytes(fields.PADDING)), np.uint8)
            found = np.empty((len(text) // 2 + 1, 5), np.int64)
            used = fields.split_words(data, len(text), ord(dialect.delimiter), marks, state, found)
            held, self.rows = text[used:], int(state[fields.ROW])
            if len(held) > 2 * MAX_ID_BYTES:
                complaint = f"an id is longer than the limit of {size_text(MAX_ID_BYTES)}. Check {option('format')}"
                raise self.scan.error(state[fields.LINE], complaint)
            starts, stops, lines, rows, positions = np.ascontiguousarray(found[: state[fields.WORDS]].T)
            if len(starts):
                words = Words(Strings(data, starts, stops), lines, rows, positions)
                if not text.isascii():
                    self._require_utf8(words)
                yield words
            if not fresh:
                return


def sources_with_targets(stream: Stream, scan: Scan) -> Iterator[CheckedRows]:
    source = Strings.of([b""])
    for words in WordReader(stream, scan):
        # Word 0 is the source of a line that began in an earlier block.
        texts, leading = Strings.joined([source, words.texts]), words.positions == 0
        numbers = np.arange(1, len(texts))
        sources = np.maximum.accumulate(np.where(leading, numbers, 0))  # the first word of each word's line
        pairs, source = texts[interleaved(sources, numbers)], texts[sources[-1:]]
        yield RowChecker(for_nodes(scan), words.lines[leading]).finish_pairs(pairs[leading.repeat(2)]).as_nodes()
        yield RowChecker(scan, words.lines[~leading]).finish_pairs(pairs[~leading.repeat(2)])


def _numbering(scan: Scan) -> tuple[int, int]:
    """The number of nodes, and the id of the first."""
    counts = scan.plan.counts
    assert counts is not None and counts.nodes is not None and counts.base is not None
    return counts.nodes, counts.base


def numbered_targets(words: Words, at: Longs, scan: Scan, weights: Strings | None = None) -> CheckedRows:
    """The words `at` these positions are targets of the node that their line belongs to."""
    nodes, base = _numbering(scan)
    checker, texts = RowChecker(scan, words.lines[at]), words.texts[at]
    targets, spellings = integers.parse_each(texts)
    check = f"Check the count and {option('format')}"
    checker.reject(words.rows[at] >= nodes, f"only {nodes:,} lines are declared. {check}")
    is_outside = (spellings == integers.NOT_AN_INTEGER) | (targets < base) | (targets >= base + nodes)
    span = f"from {base} to {base + nodes - 1}"
    checker.reject(is_outside, lambda row: f"{quoted(texts.item(row))} is no node {span}. {check}")
    return checker.finish_pairs(interleaved(words.rows[at] + base, targets), [] if weights is None else [weights])


def counted_lists(stream: Stream, scan: Scan) -> Iterator[CheckedRows]:
    counts = scan.plan.counts
    assert counts is not None and counts.nodes is not None
    reader = WordReader(stream, scan)
    for words in reader:
        yield numbered_targets(words, np.arange(len(words.lines)), scan)
    # An editor or a join may drop the one line end that stands for a last node with no targets.
    if reader.rows < min(max(counts.nodes - 1, 1), counts.nodes) and not scan.ignores_counts:
        raise cut_off(location_of(scan.name, counts), f"{counts.nodes:,} lines of targets", reader.rows)


def dense_matrix(stream: Stream, scan: Scan) -> Iterator[CheckedRows]:
    size, base = _numbering(scan)
    cells = 0
    for words in WordReader(stream, scan):
        numbers = cells + np.arange(len(words.lines))
        if len(stray := np.flatnonzero(words.positions != numbers % max(size, 1))):
            complaint = f"this row or the one before does not have {size} values. Check {option('format')}"
            raise scan.error(words.lines[stray[0]], complaint)
        cells += len(numbers)
        values = Cells(words.texts, scan.plan).numbers
        at = np.flatnonzero(values != 0)
        checker = RowChecker(scan, words.lines[at])
        if scan.plan.weight is None:
            checker.reject(np.isnan(values[at]), "a value is no number. Correct it")
        yield checker.finish_pairs(interleaved(numbers[at] // size, words.positions[at]) + base, [words.texts[at]])
    if cells != size * size:
        raise InputError(
            f"{scan.name}: the matrix has {size} columns and {cells:,} values, so it is not square. Check that the "
            f"file is whole, or use {option('format', 'edges')}."
        )
