"""N-Triples and N-Quads: an edge from each subject to its object, unless that is a literal."""

import re
from collections.abc import Iterator
from functools import partial

import numpy as np

from mmrank.arrays.strings import Strings
from mmrank.limits import MAX_ROW_BYTES
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import bytes_between, trailing_zeros
from mmrank.options.conditions import Condition
from mmrank.options.reading import refuse_options
from mmrank.read.files.sources import Stream
from mmrank.read.rows.checks import CheckedRows, RowChecker, Scan
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.read.text import preamble
from mmrank.read.text.blocks import Block, parsed_blocks, require_utf8
from mmrank.read.text.fields import BLANKS, QUOTE, ends_line, next_line, skip_blanks
from mmrank.runtime.parallel import Buffers

_COLUMNS = ("subject", "predicate", "object", "graph")
_TERMS = len(_COLUMNS)
_SUBJECT_AND_PREDICATE = re.compile(rb'\s*(<[^<>]*>|_:\S+)[ \t]*<[^<>]*>[ \t]*[<"_]')
_LAST_DOT = re.compile(rb"\.[ \t]*(#|$)")
# Empty lines may lie among the comments.
_FIRST_LINES = 100
_OPEN, _CLOSE, _UNDERSCORE, _COLON, _DOT, _HASH = b"<>_:.#"
_BACKSLASH, _SLASH, _SMALL_U, _CAPITAL_U, _B, _F, _N, _R, _T = b"\\/uUbfnrt"
_LINK, _LITERAL, _MALFORMED = range(3)


def _begins_with_a_statement(text: Text) -> bool:
    if text.stream.peek(64).lstrip()[:1] not in b"<_#":
        return False
    lines, _ = preamble.lines_past_comments(text.stream, b"#", _FIRST_LINES)
    first = next((line for line in lines if line.strip()), b"")
    start = _SUBJECT_AND_PREDICATE.match(first)
    return start is not None and (len(first) > MAX_ROW_BYTES // 2 or _LAST_DOT.search(first, start.end()) is not None)


def recognises(text: Text, request: Request) -> bool:
    is_for_rows = request.option("format") == "edges" or {"delimiter", "header"} & set(request.options.given())
    return not is_for_rows and _begins_with_a_statement(text)


@helper
def _hexadecimal(data: Bytes, at: int, count: int, stop: int) -> int:
    """Returns the value of `count` digits, or -1 if they are not all there and hexadecimal."""
    value = 0
    for i in range(at, at + count):
        if i >= stop:
            return -1
        digit = data[i] - 48 if data[i] < 58 else (data[i] | 32) - 87
        if not 0 <= digit < 16 or (data[i] >= 58 and digit < 10):
            return -1
        value = value << 4 | digit
    return value


@helper
def _write_utf8(data: Bytes, at: int, code: int) -> int:
    following = (code > 0x7F) + (code > 0x7FF) + (code > 0xFFFF)
    data[at] = (0xFF80 >> following & 0xFF | code >> 6 * following) if following else code
    for i in range(following):
        data[at + 1 + i] = 0x80 | code >> 6 * (following - 1 - i) & 0x3F
    return at + 1 + following


@helper
def _escaped(letter: int) -> int:
    """Returns the byte that a backslash and this letter stand for, or -1."""
    for written, meant in ((_B, 8), (_T, 9), (_N, 10), (_F, 12), (_R, 13)):
        if letter == written:
            return meant
    return letter if letter in (QUOTE, _SLASH, _BACKSLASH) else -1


@helper
def _unescape(data: Bytes, at: int, stop: int) -> int:
    """Replace the escapes in place, which never lengthens the text. Returns its new end, or -1 if one is bad."""
    end = at
    while at < stop:
        if data[at] != _BACKSLASH:
            data[end] = data[at]
            at, end = at + 1, end + 1
            continue
        digits = 4 if data[at + 1] == _SMALL_U else 8 if data[at + 1] == _CAPITAL_U else 0
        code = _hexadecimal(data, at + 2, digits, stop) if digits else _escaped(data[at + 1])
        at += 2 + digits
        if 0xD800 <= code < 0xDC00 and at + 6 <= stop and data[at] == _BACKSLASH and data[at + 1] == _SMALL_U:
            low = _hexadecimal(data, at + 2, 4, stop)
            code = 0x10000 + (code - 0xD800 << 10) + low - 0xDC00 if 0xDC00 <= low < 0xE000 else -1
            at += 6
        if not 0 <= code <= 0x10FFFF or 0xD800 <= code < 0xE000 or at > stop:
            return -1
        end = _write_utf8(data, end, code)
    return end


@helper
def _end_of_iri(data: Bytes, at: int) -> tuple[int, bool]:
    """Returns the position of the closing bracket or of the line's end, and whether a backslash came before it."""
    escaped = False
    while True:
        stoppers = bytes_between(data, at, _CLOSE, _CLOSE) | bytes_between(data, at, _BACKSLASH, _BACKSLASH)
        at += trailing_zeros(stoppers | bytes_between(data, at, 0, 13) | 1 << 31)
        if data[at] == _CLOSE or data[at] <= 13:
            return at, escaped
        escaped |= data[at] == _BACKSLASH
        at += 1


@helper
def _end_of_word(data: Bytes, at: int) -> int:
    """A blank node's label or a literal's tag may hold a dot, but does not end with one."""
    while data[at] > BLANKS and data[at] != _OPEN and data[at] != _HASH:
        at += 1
    return at - 1 if data[at - 1] == _DOT else at


@helper
def _after_literal(data: Bytes, at: int) -> int:
    """The end of a literal with its language or type, or -1."""
    at += 1
    while data[at] != QUOTE:
        if ends_line(data[at]):
            return -1
        at += 2 if data[at] == _BACKSLASH and not ends_line(data[at + 1]) else 1
    at = _end_of_word(data, at)
    if data[at] == _OPEN and data[at - 1] != QUOTE:
        at = _end_of_iri(data, at)[0]
        return at + 1 if data[at] == _CLOSE else -1
    return at


@helper
def _statement(data: Bytes, at: int, starts: Longs, stops: Longs, first_slot: int) -> tuple[int, int]:
    """Find one line's terms. Returns a position on that line, and the kind of statement."""
    kind, terms = _LINK, 0
    while terms < _TERMS and data[at] != _DOT:
        start = stop = after = at
        if data[at] == _OPEN:
            start = at + 1
            after, escaped = _end_of_iri(data, at)
            stop = _unescape(data, start, after) if escaped else after
            if data[after] != _CLOSE or stop < 0:
                return after, _MALFORMED
            after += 1
        elif data[at] == _UNDERSCORE and data[at + 1] == _COLON and terms != 1:
            stop = after = _end_of_word(data, at)
        elif data[at] == QUOTE and terms == 2:
            kind, after = _LITERAL, _after_literal(data, at)
        if after <= at:
            return at, _MALFORMED
        starts[first_slot + terms], stops[first_slot + terms] = start, stop
        at, terms = skip_blanks(data, after, BLANKS), terms + 1
    if terms < 3 or data[at] != _DOT:
        return at, _MALFORMED
    at = skip_blanks(data, at + 1, BLANKS)
    return at, kind if ends_line(data[at]) or data[at] == _HASH else _MALFORMED


@kernel
def _split_statements(data: Bytes, size: int, starts: Longs, stops: Longs, lines: Ints, kinds: Bytes) -> int:
    at = line = rows = 0
    while at < size:
        at = skip_blanks(data, at, BLANKS)
        if not ends_line(data[at]) and data[at] != _HASH:
            for slot in range(_TERMS * rows, _TERMS * (rows + 1)):
                starts[slot] = stops[slot] = 0
            at, kinds[rows] = _statement(data, at, starts, stops, _TERMS * rows)
            lines[rows] = line
            rows += 1
        at, line = next_line(data, at), line + 1
    return rows


def _parse(scan: Scan, block: Block, buffers: Buffers) -> CheckedRows:
    require_utf8(block, scan.name)
    starts, stops = (buffers.get(name, _TERMS * block.lines, np.int64) for name in ("starts", "stops"))
    lines, kinds = buffers.get("lines", block.lines, np.int32), buffers.get("kinds", block.lines, np.uint8)
    rows = _split_statements(block.data, block.size, starts, stops, lines, kinds)
    terms = Strings(block.data, starts.reshape(-1, _TERMS)[:rows], stops.reshape(-1, _TERMS)[:rows])
    checker = RowChecker(scan, lines[:rows], block.first_line, typed=True)
    checker.ignore("literal", kinds[:rows] == _LITERAL)
    checker.reject(kinds[:rows] == _MALFORMED, "this is no whole N-Triples statement. Correct it")
    return checker.finish(lambda number: terms[:, number])


def _checked_rows(stream: Stream, scan: Scan) -> Iterator[CheckedRows]:
    return parsed_blocks(stream, partial(_parse, scan), scan.budget)


def _without_brackets(condition: Condition) -> Condition:
    if condition.operator not in ("=", "!="):
        return condition
    return condition._replace(values=tuple(value.removeprefix("<").removesuffix(">") for value in condition.values))


def sniff(text: Text, request: Request) -> Sniffed:
    refuse_options(request.options, "delimiter header quotes", f"the N-Triples file {request.name}")
    draft = text.draft("ntriples", names=_COLUMNS, width=_TERMS, target=2, endpoints_by="format")
    sniffed = planned(draft, Sample(typed=True), request, partial(_checked_rows, text.stream), "N-Triples")
    conditions = tuple((column, _without_brackets(condition)) for column, condition in sniffed.plan.conditions)
    return sniffed._replace(plan=sniffed.plan._replace(conditions=conditions))
