"""METIS: a line `N M [FMT [NCON]]`, then a line for each node with its sizes, weights and neighbours from 1."""

import math
import re
from collections.abc import Iterator, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.errors import InputError
from mmrank.limits import MAX_NODES
from mmrank.messages import quoted
from mmrank.options.reading import refuse_options
from mmrank.read.files.sources import Stream
from mmrank.read.rows.checks import CheckedRows, Scan
from mmrank.read.rows.counts import Tally, count_of, require_declared_edges
from mmrank.read.rows.plan import BLANKS, ENDPOINTS, Counts, Dialect
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.read.text import preamble
from mmrank.read.text.lists import WordReader, Words, numbered_targets
from mmrank.spelling import option

_HEADER = re.compile(r"\s*(\d+)\s+(\d+)(?:\s+(0*[01]{1,3})(?:\s+(\d{1,4}))?)?\s*", re.ASCII)
_NAMED = r"\.(m?graph|metis|chaco)(\.\w{2,4})?$"
# Enough lines to meet both endpoints of some edge in most graphs, and few enough to cost an edge list a millisecond.
_HEAD_LINES = 500
# An edge list's first `_TELLING_LINES * sqrt(nodes)` lines would name each other about 32 times, if taken for METIS.
_TELLING_LINES = 4
# No row of an edge list has so many numbers.
_WIDER_THAN_EDGES = 100
_NOT_FOR_METIS = {"source", "target", "header", "delimiter", "where"}


class _Header(NamedTuple):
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
        """Returns the neighbours on a node's line, or None if the words cannot be such a line."""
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


def _is_named(request: Request) -> bool:
    return request.option("format") == "metis" or re.search(_NAMED, request.name) is not None


def _is_metis(text: Text, request: Request, header: _Header, count: int) -> bool | None:
    """Judges by the first `count` lines. Returns None if they could be METIS or rows of edges."""
    (first, *lines), is_whole = preamble.lines_past_comments(text.stream, b"%", count + 1)
    rows, named = [line.split() for line in lines], _is_named(request)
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
        remedy = f"Say which with {option('format', 'metis')} or {option('format', 'edges')}"
        raise request.refusal(f"this may be a METIS graph, or rows of edges. {remedy}")
    is_unlike_edges = len(widths) > 2 or max(widths, default=0) > _WIDER_THAN_EDGES
    if mutual or is_unlike_edges or (named and entries > 0 and len(first.split()) not in widths):
        return True
    return False if is_whole else None


def recognises(text: Text, request: Request) -> bool:
    """An edge list may begin with the same numbers, but its lines are all as long, and do not name each other."""
    has_other_options = not _NOT_FOR_METIS.isdisjoint(request.options.given())
    if request.content != "edges" or request.option("format") not in (None, "metis") or has_other_options:
        return False
    lines, _ = preamble.lines_past_comments(text.stream, b"%", 1)
    if not lines or not (header := _Header.of(lines[0].decode("latin-1"))):
        return False
    verdict = _is_metis(text, request, header, _HEAD_LINES)
    if verdict is None and _is_named(request):
        count = max(_TELLING_LINES * math.isqrt(min(header.nodes, MAX_NODES)), _HEAD_LINES)
        return _is_metis(text, request, header, count) is not False
    return bool(verdict)


def _missing_weight(line: int, scan: Scan) -> InputError:
    return scan.error(line, "a neighbour has no weight. Check the FMT in the first line")


def _checked_rows(stream: Stream, header: _Header, scan: Scan) -> Iterator[CheckedRows]:
    # A neighbour at the end of one block may have its weight in the next.
    reader, held, entries = WordReader(stream, scan), None, 0
    for words in reader:
        if held is not None:
            numbers = (np.append(before, after) for before, after in zip(held[1:], words[1:], strict=True))
            words, held = Words(Strings.joined([held.texts, words.texts]), *numbers), None
        positions = words.positions - header.leading
        at = np.flatnonzero((positions >= 0) & (positions % (1 + header.weighted) == 0))
        if header.weighted and len(at) and at[-1] == len(positions) - 1:
            held, at = Words(Strings.joined([words.texts[-1:]]), *(part[-1:] for part in words[1:])), at[:-1]
        if header.weighted and len(unweighted := at[words.rows[at + 1] != words.rows[at]]):
            raise _missing_weight(words.lines[unweighted[0]], scan)
        entries += len(at)
        yield numbered_targets(words, at, scan, words.texts[at + 1] if header.weighted else None)
    if held is not None:
        raise _missing_weight(held.lines[0], scan)
    # Each edge is on the lines of both its endpoints, but some writers of directed graphs count each entry once.
    counts_each_once = entries == header.edges and reader.rows >= header.nodes
    if not counts_each_once and not scan.ignores_counts and scan.plan.counts is not None:
        require_declared_edges(Tally(scan.name, scan.plan.counts._replace(edges=2 * header.edges), entries))


def sniff(text: Text, request: Request) -> Sniffed:
    stream = text.stream
    refuse_options(request.options, "header", f"the METIS file {stream.name}")
    preamble.leading_comments(stream, "%")
    first, line = preamble.peek_line(stream) or "", stream.line
    if not (header := _Header.of(first)):
        raise request.refusal(f"expected 'N M' or 'N M FMT', not {quoted(first)}. Check {option('format')}", line)
    preamble.skip_lines(stream)
    names = (*ENDPOINTS, "weight") if header.weighted else ENDPOINTS
    draft = text.draft(
        "metis",
        dialect=Dialect(BLANKS, "none", "%"),
        names=names,
        width=len(names),
        endpoints_by="format",
        weight=2 if header.weighted else None,
        counts=Counts(line, header.nodes, base=1, binding=True),
    )
    what = "a METIS graph, leaving out its node weights" if header.leading else "a METIS graph"
    sniffed = planned(draft, Sample(), request, partial(_checked_rows, stream, header), what)
    request.budget.for_nodes(header.nodes)
    return sniffed
