"""A fast parser, for blocks in which every line is a row of as many plain fields, and the ids are integers.

It takes a few thousand bytes at a time through three loops: find the separators, fetch the ids' bytes, and turn those
into numbers. No turn of a loop waits for the one before, and the first and the last use SIMD. At anything unusual it
gives up, and the general parser in `fields.py` takes the whole block. `pairs.py` is faster still on the simplest rows.
"""

import numpy as np

from mmrank.arrays.digits import as_digits, first_digits, non_digits, value_of
from mmrank.arrays.strings import Strings
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import (
    WORDS_AT_ONCE,
    bytes_between,
    count_ones,
    load_word,
    prefetch,
    read_integers,
    trailing_zeros,
)
from mmrank.read.rows.plan import Dialect
from mmrank.read.text.blocks import Block
from mmrank.read.text.fields import BLANKS, CR, LF, QUOTE, TAB, has_byte
from mmrank.read.text.splitting import comment_marks
from mmrank.runtime.parallel import Buffers

_HASH, _BRACE = b"#{"
# What one loop leaves for the next then stays in the nearest cache.
CHUNK = 4096
# Rows of two ids of six digits have just fewer than this in 64 bytes.
USUAL_ROWS = 5
_USUAL_SEPARATORS = 2 * USUAL_ROWS
_MOST_DIGITS = 18  # so many always fit 63 bits
_SOURCE, _TARGET, _OTHERS = range(3)


@helper
def _where_is(data: Bytes, at: int, low: int, high: int) -> int:
    """A mask of the 64 bytes from `at`, with a bit set for each that lies from `low` to `high`."""
    return bytes_between(data, at, low, high) | bytes_between(data, at + 32, low, high) << 32


@helper
def _in_text(at: int, size: int) -> int:
    """A mask of the 64 bytes from `at`, with a bit set for each that lies before the padding."""
    return -1 if size - at >= 64 else (1 << size - at) - 1


@helper
def find_separators(
    data: Bytes, start: int, stop: int, delimiter: int, low: int, high: int, usual: int, ends: Ints, count: int
) -> int:
    """Append the positions of the delimiter, and of the bytes from `low` to `high`, to the `count` in `ends`.

    Returns the new count. The `usual` number in 64 bytes are noted with no branch.
    """
    for at in range(start, stop, 64):
        prefetch(data, at + CHUNK)
        found = _where_is(data, at, delimiter, delimiter) | _where_is(data, at, low, high)
        total = count + count_ones(found)
        while True:
            for i in range(usual):
                ends[count + i] = at + trailing_zeros(found)
                found &= found - 1
            count += usual
            if not found:
                break
        count = total
    while count and ends[count - 1] >= stop:  # found in the padding
        count -= 1
    return count


@helper
def _field(data: Bytes, ends: Ints, number: int) -> tuple[int, int]:
    start, stop = ends[number] + 1, ends[number + 1]
    return start, stop - (data[max(stop - 1, 0)] == CR)


@helper
def _fetch_id(data: Bytes, ends: Ints, field: int, words: Longs, bounds: Longs, at: int) -> None:
    words[at], bounds[at] = load_word(data, ends[field] + 1), load_word(ends, field)


@helper
def _fetch_ids(data: Bytes, ends: Ints, rows: int, width: int, columns: Longs, words: Longs, bounds: Longs) -> bool:
    """Fetch each id's first word and bounds for `read_integers`. False unless each row's last separator ends a line."""
    source, target, faults = columns[_SOURCE], columns[_TARGET], 0
    for row in range(rows):
        _fetch_id(data, ends, row * width + source, words, bounds, 2 * row)
        _fetch_id(data, ends, row * width + target, words, bounds, 2 * row + 1)
        faults |= data[ends[(row + 1) * width]] ^ LF
    # If only later rows end in CR LF, their ids are read as long ones are.
    if rows and max(source, target) == width - 1 and data[max(ends[width] - 1, 0)] == CR:
        for row in range(rows):
            bounds[2 * row + (target > source)] -= (data[max(ends[(row + 1) * width] - 1, 0)] == CR) << 32
    return not faults


@helper
def _short_integers(words: Longs, bounds: Longs, count: int, ids: Longs, first: int) -> bool:
    """Turn the fetched words into ids. False if one is not from 1 to 8 digits, or has a leading zero."""
    for i in range(WORDS_AT_ONCE):  # copies of the first fill up the last register
        words[count + i], bounds[count + i] = words[0], bounds[0]
    return read_integers(words, bounds, count, ids, first)


@helper
def long_integer(data: Bytes, at: int, stop: int) -> int:
    """Parse up to 18 digits with no leading zero. Returns -1 for anything else."""
    if not 0 < stop - at <= _MOST_DIGITS or (as_digits(data[at]) & 0xFF == 0 and stop - at > 1):
        return -1
    value = 0
    while at < stop:
        count = (stop - at - 1 & 7) + 1
        digits = first_digits(as_digits(load_word(data, at)), count)
        if non_digits(digits):
            return -1
        value, at = value * 100_000_000 + value_of(digits), at + count
    return value


@kernel
def _read_rows(
    data: Bytes,
    size: int,
    delimiter: int,
    width: int,
    columns: Longs,
    ends: Ints,
    words: Longs,
    bounds: Longs,
    ids: Longs,
    starts: Longs,
    stops: Longs,
) -> int:
    """Returns the number of rows, or -1. `starts` and `stops` get the fields of one further column after another.

    `ends` has the separator before a row's first field, and then the one after each field.
    """
    ends[0], count, done, room = -1, 1, 0, len(ids) // 2 - WORDS_AT_ONCE
    are_short, low = True, TAB if delimiter == BLANKS else LF
    for start in range(0, size, CHUNK):
        chunk_stop = min(start + CHUNK, size)
        count = find_separators(data, start, chunk_stop, delimiter, low, LF, _USUAL_SEPARATORS, ends, count)
        rows = (count - 1) // width
        if not _fetch_ids(data, ends, rows, width, columns, words, bounds):
            return -1
        are_short = are_short and _short_integers(words, bounds, 2 * rows, ids, 2 * done)
        for at in range(2 * rows if not are_short else 0):
            first, stop = _field(data, ends, (at >> 1) * width + columns[at & 1])
            ids[2 * done + at] = long_integer(data, first, stop)
            if ids[2 * done + at] < 0:
                return -1
        for slot in range(len(columns) - _OTHERS):
            column, at, padded = columns[_OTHERS + slot], slot * room + done, 0
            for row in range(rows):
                first, stop = _field(data, ends, row * width + column)
                starts[at + row], stops[at + row] = first, stop
                # Negative if a field that is not empty begins or ends with a blank, which the general parser trims.
                padded |= (data[first] - BLANKS - 1 | data[max(stop - 1, 0)] - BLANKS - 1) & first - stop
            if padded < 0:
                return -1
        done, count = done + rows, count - rows * width
        for i in range(count):
            ends[i] = ends[rows * width + i]
    return done if count == 1 else -1


@kernel
def _is_plain(data: Bytes, size: int, delimiter: int) -> int:
    """Whether nothing but the ids could make the general parser do more than cut at each separator."""
    odd, after_a_blank = 0, 1
    for at in range(0, size, 64):
        found = ~_where_is(data, at, 1, 127) | _where_is(data, at, QUOTE, QUOTE)
        if delimiter == BLANKS:  # a run of blanks is one separator, and a comment or a dictionary may follow
            blanks, returns = _where_is(data, at, 1, BLANKS), _where_is(data, at, CR, CR)
            found |= blanks & ((blanks & ~returns) << 1 | after_a_blank)
            found |= _where_is(data, at, _HASH, _HASH) | _where_is(data, at, _BRACE, _BRACE)
            after_a_blank = (blanks & ~returns) >> 63 & 1
        odd |= found & _in_text(at, size)
    return int(not odd)


def _may_have_comments(block: Block, dialect: Dialect) -> bool:
    marks = np.flatnonzero(comment_marks(dialect.comments)).tolist()
    return any(has_byte(block.data[: block.size], mark) for mark in marks)


def plain_rows(
    block: Block, dialect: Dialect, width: int, columns: list[int], buffers: Buffers
) -> tuple[Longs, list[Strings]] | None:
    """Returns the ids, and the cells of the further `columns` that follow the source and the target in that list."""
    if 0 not in columns[:_OTHERS] and _may_have_comments(block, dialect):
        return None
    others = len(columns) - _OTHERS
    ends = buffers.get("ends", CHUNK + width + 64 + _USUAL_SEPARATORS, np.int32)
    words, bounds = buffers.get("words", 2 * len(ends), np.int64).reshape(2, -1)
    ids = buffers.get("ids", 2 * (block.lines + WORDS_AT_ONCE), np.int64)
    starts, stops = (buffers.get(name, others * block.lines, np.int64) for name in ("starts", "stops"))
    text = block.data, block.size, ord(dialect.delimiter)
    # A line that ends in a lone CR is not found as a row.
    if _read_rows(*text, width, np.array(columns), ends, words, bounds, ids, starts, stops) != block.lines:
        return None
    if width > _OTHERS and not _is_plain(*text):
        return None
    spans = zip(starts.reshape(others, block.lines), stops.reshape(others, block.lines), strict=True)
    return ids[: 2 * block.lines], [Strings(block.data, *span) for span in spans]
