"""Kernels that check lines of JSON and find the values at some paths in them.

A path is known by a hash of its keys with dots between, so `a.b` is that of `{"a": {"b": 1}}` and of `{"a.b": 1}`.
An array adds nothing to the path, but the items of one that is a whole line have the paths -1, -2 and so on.
"""

from mmrank.limits import MAX_JSON_DEPTH
from mmrank.native import Bytes, Ints, Longs, helper, kernel_for
from mmrank.native.primitives import bytes_between, trailing_zeros, wrapping_product
from mmrank.read.formats.escapes import BACKSLASH, unescape
from mmrank.read.text.fields import BLANKS, QUOTE, ends_line, next_line, skip_blanks

# What is told of each value that is found.
ROW, SLOT, START, STOP, KIND, FACTS = range(6)
# The kinds of value. Only the first two are ids.
SCALAR, ITEM, NULL_ITEM, LIST, OBJECT = range(5)
ROOT = 0x6A09E667F3BCC908

_BRACE, _BRACKET, _COMMA, _COLON, _DOT, _ZERO, _NINE, _MINUS, _PLUS, _N, _T, _F, _I = b"{[,:.09-+ntfI"
# The closing one of each comes two later in ASCII.
_TO_CLOSING = 2
_MIXER = 0x2545F4914F6CDD1D


@helper
def _extended(path: int, byte: int) -> int:
    mixed = wrapping_product(path ^ byte, _MIXER)
    return mixed ^ mixed >> 32 & 0xFFFFFFFF


@helper
def _path_below(parent: int, data: Bytes, start: int, stop: int) -> int:
    path = _extended(parent, _DOT)
    for at in range(start, stop):
        path = _extended(path, data[at])
    return path


@kernel_for("json")
def path_of(name: Bytes) -> int:
    return _path_below(ROOT, name, 0, len(name))


@helper
def _closing_quote(data: Bytes, at: int) -> tuple[int, bool]:
    """Where the string that opens at `at` closes, or its line ends, and whether it has escapes."""
    escaped = False
    at += 1
    while True:
        stoppers = bytes_between(data, at, QUOTE, QUOTE) | bytes_between(data, at, BACKSLASH, BACKSLASH)
        at += trailing_zeros(stoppers | bytes_between(data, at, 10, 13) | 1 << 31)
        if data[at] == QUOTE or ends_line(data[at]):
            return at, escaped
        is_escape = data[at] == BACKSLASH
        escaped |= is_escape
        at += 2 if is_escape and not ends_line(data[at + 1]) else 1


@helper
def _end_of_word(data: Bytes, at: int) -> int:
    """Of a number, `true`, `false` or `null`, and of the `NaN` and `Infinity` that Python writes."""
    while (_PLUS <= data[at] <= _NINE and data[at] != _COMMA) or 97 <= data[at] | 32 <= 122:
        at += 1
    return at


@helper
def _without_zero_fraction(data: Bytes, start: int, stop: int) -> int:
    at = stop
    while at > start and data[at - 1] == _ZERO:
        at -= 1
    return at - 1 if start + 1 < at < stop and data[at - 1] == _DOT else stop


@helper
def _slot_of(path: int, wanted: Longs) -> int:
    for slot in range(len(wanted)):
        if wanted[slot] == path:
            return slot
    return -1


@helper
def _record(found: Ints, count: int, row: int, slot: int, start: int, stop: int, kind: int) -> int:
    if slot < 0:
        return count
    at = FACTS * count
    found[at + ROW], found[at + SLOT], found[at + START], found[at + STOP], found[at + KIND] = (
        row,
        slot,
        start,
        stop,
        kind,
    )
    return count + 1


@helper
def _line_values(
    data: Bytes, at: int, row: int, wanted: Longs, stack: Longs, found: Ints, count: int
) -> tuple[int, int]:
    """Returns a position on the line, and the new count of values, or -1 if the line is no whole object or array.

    `stack` has the path and the opening byte of each container that is open.
    """
    depth, path, lists, position = 0, ROOT, 0, 0
    while True:
        if depth and stack[2 * depth - 1] == _BRACE:
            if data[at] != QUOTE:
                return at, -1
            close, escaped = _closing_quote(data, at)
            if data[close] != QUOTE:
                return close, -1
            path = _path_below(stack[2 * depth - 2], data, at + 1, unescape(data, at + 1, close) if escaped else close)
            at = skip_blanks(data, close + 1, BLANKS)
            if data[at] != _COLON:
                return at, -1
            at = skip_blanks(data, at + 1, BLANKS)
        elif depth:
            position += depth == 1
            path = -position if depth == 1 else stack[2 * depth - 2]
        byte, slot = data[at], _slot_of(path, wanted)
        if (byte == _BRACE) | (byte == _BRACKET):
            if depth == MAX_JSON_DEPTH:
                return at, -1
            count = _record(found, count, row, slot, 0, 0, OBJECT if byte == _BRACE else LIST)
            stack[2 * depth], stack[2 * depth + 1] = path, byte
            lists += depth > 0 and byte == _BRACKET
            depth += 1
            at = skip_blanks(data, at + 1, BLANKS)
            if data[at] != byte + _TO_CLOSING:
                continue
        elif not depth:
            return at, -1
        elif byte == QUOTE:
            close, escaped = _closing_quote(data, at)
            stop = unescape(data, at + 1, close) if escaped and slot >= 0 and data[close] == QUOTE else close
            if data[close] != QUOTE or stop < 0:
                return close, -1
            count = _record(found, count, row, slot, at + 1, stop, ITEM if lists else SCALAR)
            at = close + 1
        else:
            stop = _end_of_word(data, at)
            is_null = (byte | 32) == _N
            if not (_ZERO <= byte <= _NINE or is_null or (byte == _MINUS) | (byte == _T) | (byte == _F) | (byte == _I)):
                return at, -1
            if not is_null:
                count = _record(
                    found, count, row, slot, at, _without_zero_fraction(data, at, stop), ITEM if lists else SCALAR
                )
            elif lists:
                count = _record(found, count, row, slot, 0, 0, NULL_ITEM)
            at = stop
        at = skip_blanks(data, at, BLANKS)
        while depth and data[at] == stack[2 * depth - 1] + _TO_CLOSING:
            depth -= 1
            lists -= depth > 0 and stack[2 * depth + 1] == _BRACKET
            at = skip_blanks(data, at + 1, BLANKS)
        if not depth:
            return at, count if ends_line(data[at]) else -1
        if data[at] != _COMMA:
            return at, -1
        at = skip_blanks(data, at + 1, BLANKS)


@kernel_for("json")
def find_values(
    data: Bytes, size: int, wanted: Longs, stack: Longs, found: Ints, lines: Ints, malformed: Bytes, tally: Longs
) -> None:
    """`found` needs room for a value in every byte. `tally` gets the number of rows and of values."""
    at = line = rows = count = 0
    while at < size:
        at = skip_blanks(data, at, BLANKS)
        if not ends_line(data[at]):
            at, new_count = _line_values(data, at, rows, wanted, stack, found, count)
            lines[rows], malformed[rows] = line, new_count < 0
            count = max(count, new_count)
            rows += 1
        at, line = next_line(data, at), line + 1
    tally[0], tally[1] = rows, count
