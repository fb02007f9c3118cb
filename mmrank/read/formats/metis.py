"""METIS: a line `N M [FMT [NCON]]`, then a line for each node with its sizes, weights and neighbours from 1."""

import math
import re
from collections.abc import Iterator, Sequence

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, interleaved
from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.limits import MAX_NODES
from mmrank.messages import as_typed, quoted
from mmrank.options import refuse_options
from mmrank.read.meaning.checks import CheckedRows, RowChecker
from mmrank.read.meaning.declared import Claim, count_of
from mmrank.read.meaning.reading import Reading
from mmrank.read.text import fields, preamble
from mmrank.read.text.dialect import Dialect
from mmrank.read.text.lists import ListReader, Words
from mmrank.read.text.opening import Text
from mmrank.records import dataclass

NAMES = ("metis",)
_HEADER = re.compile(r"\s*(\d+)\s+(\d+)(?:\s+(0*[01]{1,3})(?:\s+(\d{1,4}))?)?\s*", re.ASCII)
_NAMED = re.compile(r"\.(m?graph|metis|chaco)(\.\w{2,4})?$")
# Enough lines to meet both ends of some edge in most graphs, and few enough to cost an edge list a millisecond.
_HEAD_LINES = 500
# In so many times the square root of its nodes, the first lines of an edge list would name each other about 32 times.
_TELLING_LINES = 4
# No row of an edge list has so many numbers.
_WIDER_THAN_EDGES = 100
_NOT_FOR_METIS = {"source", "target", "header", "delimiter", "where"}


@dataclass(frozen=True)
class _Header:
    nodes: int
    edges: int
    # How many numbers each line has before its first neighbour.
    leading: int
    weighted: bool

    @classmethod
    def of(cls, line: str) -> "_Header | None":
        if not (found := _HEADER.fullmatch(line)):
            return None
        sized, node_weights, edge_weights = map(int, (found[3] or "").zfill(3)[-3:])
        constraints = max(int(found[4] or 1), 1) * node_weights
        return cls(count_of(found[1]), count_of(found[2]), sized + constraints, bool(edge_weights))

    def neighbours(self, words: Sequence[bytes]) -> list[int] | None:
        """None if the words cannot be a node's line."""
        rest = words[self.leading :]
        ids = rest[:: 1 + self.weighted]
        if len(words) < self.leading or (self.weighted and len(rest) % 2):
            return None
        if not all(word.isdigit() and len(word) < 11 and 0 < int(word) <= self.nodes for word in ids):
            return None
        return list(map(int, ids))


def _mutual_links(lists: Sequence[list[int]]) -> int | None:
    """How many links the first nodes have among themselves, or None if one of those runs only one way."""
    links = {(node, other) for node, others in enumerate(lists, 1) for other in others if other <= len(lists)}
    mutual = all((other, node) in links for node, other in links)
    return sum(node != other for node, other in links) if mutual else None


def _is_named(reading: Reading) -> bool:
    return reading.options.format in NAMES or _NAMED.search(reading.name) is not None


def _is_metis(text: Text, reading: Reading, header: _Header, count: int) -> bool | None:
    """Going by so many lines. None if they could be either."""
    (first, *lines), is_whole = preamble.lines_past_comments(text.stream, b"%", count + 1)
    rows, named = [line.split() for line in lines], _is_named(reading)
    widths = {len(row) for row in rows if row}
    if not is_whole and rows and len(rows) < count:  # the last is cut short
        cut = rows.pop()
        if len(cut) > _WIDER_THAN_EDGES and not header.weighted:
            return header.neighbours(cut[:_WIDER_THAN_EDGES]) is not None
        widths = {len(row) for row in rows if row}
    if any(rows[header.nodes :]):
        return False
    lists = []
    for row in rows[: header.nodes]:
        if (neighbours := header.neighbours(row)) is None:
            return False
        lists.append(neighbours)
    if named and len(widths) > 1:
        return True  # even if it is damaged, so that the error is about METIS
    mutual, entries = _mutual_links(lists), sum(map(len, lists))
    if mutual is None or entries > 2 * header.edges or (is_whole and entries < 2 * header.edges):
        return False
    if widths == {2} and len(first.split()) == 2 and mutual and not named:
        reading.findings.remarks.doubt(
            reading.name, f"it was read as rows of edges, but is a METIS graph too. Say which with {as_typed('--from')}"
        )
        return False
    is_unlike_edges = len(widths) > 2 or max(widths, default=0) > _WIDER_THAN_EDGES
    if mutual or is_unlike_edges or (named and entries > 0 and len(first.split()) not in widths):
        return True
    return False if is_whole else None


def recognises(text: Text, reading: Reading) -> bool:
    """An edge list may begin with the same numbers, but its lines are all as long, and do not name each other."""
    if reading.content != "edges" or not _NOT_FOR_METIS.isdisjoint(reading.options.given()):
        return False
    lines, _ = preamble.lines_past_comments(text.stream, b"%", 1)
    if not lines or not (header := _Header.of(lines[0].decode("latin-1"))):
        return False
    verdict = _is_metis(text, reading, header, _HEAD_LINES)
    if verdict is None and _is_named(reading):
        count = max(_TELLING_LINES * math.isqrt(min(header.nodes, MAX_NODES)), _HEAD_LINES)
        return _is_metis(text, reading, header, count) is not False
    return bool(verdict)


@dataclass
class _Lines:
    """Turns words into edges. A neighbour at the end of one block may have its weight in the next."""

    header: _Header
    reading: Reading
    held: Words | None = None

    def _missing_weight(self, line: int) -> InputError:
        return self.reading.findings.error(line, "a neighbour has no weight. Check the FMT in the first line")

    def _with_held(self, words: Words) -> Words:
        if self.held is None:
            return words
        numbers = (np.append(before, after) for before, after in zip(self.held[1:], words[1:], strict=True))
        return Words(Strings.joined([self.held.texts, words.texts]), *numbers)

    def edges(self, fresh: Words) -> CheckedRows:
        header, words, self.held = self.header, self._with_held(fresh), None
        positions = words.positions - header.leading
        at = np.flatnonzero((positions >= 0) & (positions % (1 + header.weighted) == 0))
        if header.weighted:
            if len(at) and at[-1] == len(positions) - 1:
                self.held, at = Words(Strings.joined([words.texts[-1:]]), *(part[-1:] for part in words[1:])), at[:-1]
            if len(lonely := at[words.rows[at + 1] != words.rows[at]]):
                raise self._missing_weight(words.lines[lonely[0]])
        checker, texts = RowChecker(words.lines[at]), words.texts[at]
        targets, spellings = integers.parse_each(texts)
        outside = (spellings == integers.NOT_AN_INTEGER) | (targets < 1) | (targets > header.nodes)
        checker.reject(words.rows[at] >= header.nodes, lambda _: f"only {header.nodes:,} nodes are declared. Check it")
        checker.reject(
            outside, lambda row: f"{quoted(texts.item(row))} is no node from 1 to {header.nodes}. Correct it"
        )
        weights = None if self.reading.options.weight is None else checker.parse_weights(words.texts[at + 1], ".")
        return checker.finish(interleaved(words.rows[at] + 1, targets), weights)

    def conclude(self) -> None:
        if self.held is not None:
            raise self._missing_weight(self.held.lines[0])


def read(text: Text, reading: Reading) -> Iterator[Batch]:
    stream, options, findings = text.stream, reading.options, reading.findings
    refuse_options(options, "source target where header", f"the METIS file {stream.name}")
    preamble.leading_comments(stream, "%")
    first, line = preamble.peek_line(stream) or "", stream.line
    if not (header := _Header.of(first)):
        raise findings.error(line, f"expected 'N M' or 'N M FMT', not {quoted(first)}. Check {as_typed('--from')}")
    if options.weight is not None and not (header.weighted and str(options.weight).lower() in ("weight", "value", "3")):
        remedy = (
            f"Use {as_typed('--weight weight')}"
            if header.weighted
            else f"Its edges have none, so drop {as_typed('--weight')}"
        )
        raise InputError(
            f"{stream.name}: there is no column {quoted(options.weight)} for {as_typed('--weight')}. {remedy}."
        )
    # Each edge is on the lines of both its ends.
    reading.claim = Claim(stream.name, line, header.nodes, 2 * header.edges, base=1, binding=True)
    reading.budget.for_nodes(header.nodes)
    preamble.skip_lines(stream)
    extras = ", with edge weights" * header.weighted + ", leaving out its node weights" * bool(header.leading)
    reading.describe("metis", f"a METIS graph{extras}")
    lines, reader = _Lines(header, reading), ListReader(stream, options, findings, reading.budget)
    for words in reader.words(stream, Dialect(fields.BLANKS, fields.NO_QUOTES, "%")):
        yield findings.absorb(lines.edges(words))
    lines.conclude()
    # Some writers of directed graphs count each entry once.
    if findings.rows == header.edges and reader.rows >= header.nodes:
        reading.claim = Claim(stream.name, line, header.nodes, header.edges, base=1, binding=True)
