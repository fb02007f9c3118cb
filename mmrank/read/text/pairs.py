"""The fastest parser, for blocks in which every line is just two ids of up to eight digits.

It looks only for the delimiters. Between two of them there must be a target, one other byte and a source. If there are
as many lines as delimiters, then those other bytes can only be the line ends. Rows that come in order are split into
runs while they are still in the nearest cache. At anything else it gives up, and `plain.py` is tried.
"""

from functools import partial

import numpy as np

from mmrank.arrays.batch import Batch
from mmrank.arrays.runs import Splitting, split_chunk
from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import WORDS_AT_ONCE, load_word, read_between_marks
from mmrank.read.text.blocks import Block
from mmrank.read.text.plain import CHUNK, USUAL_ROWS, find_separators, long_integer
from mmrank.runtime.parallel import Buffers

# Rows of "1 1" fill up the last register. These are their words after and before the delimiter, and their length.
_FILLER_AFTER, _FILLER_BEFORE, _FILLER_LENGTH = ord("1"), ord("1") << 56, 4
# Every byte of a chunk may be a delimiter, and a few more are noted past its end.
_MOST_DELIMITERS = CHUNK + 128
_NOT_PAIRS, _OUT_OF_ORDER, _READ = range(3)


@helper
def _fetch_around(data: Bytes, delimiters: Ints, gaps: int, after: Longs, before: Longs) -> None:
    """Fetch the word after each delimiter and the word before the next, for `read_between_marks`."""
    for i in range(WORDS_AT_ONCE):
        delimiters[gaps + 1 + i] = delimiters[gaps + i] + _FILLER_LENGTH
    after[0] = load_word(data, delimiters[0] + 1)
    for first in range(0, gaps, WORDS_AT_ONCE):
        for i in range(WORDS_AT_ONCE):
            at = delimiters[first + i + 1]
            before[first + i], after[first + i + 1] = load_word(data, at - 8), load_word(data, at + 1)
    for i in range(WORDS_AT_ONCE):
        after[gaps + i], before[gaps + i] = _FILLER_AFTER, _FILLER_BEFORE


@kernel
def _read_pairs(
    data: Bytes,
    size: int,
    lines: int,
    delimiter: int,
    delimiters: Ints,
    after: Longs,
    before: Longs,
    ids: Longs,
    splits: bool,
    sources: Ints,
    steps: Ints,
    targets: Ints,
    marks: Ints,
    known: Longs,
) -> int:
    """Parse the rows into `ids`. With `splits` they become runs instead, and `ids` holds only a chunk at a time."""
    count = done = 0
    for start in range(0, size, CHUNK):
        stop = min(start + CHUNK, size)
        count = find_separators(data, start, stop, delimiter, delimiter, delimiter, USUAL_ROWS, delimiters, count)
        rows, at = count - 1, 0 if splits else 2 * done
        # The word before the second delimiter must not begin before the text.
        if not 0 <= rows < lines - done or (rows and delimiters[1] < 8):
            return _NOT_PAIRS
        if not start:
            ids[0] = long_integer(data, 0, delimiters[0])
        _fetch_around(data, delimiters, rows, after, before)
        if ids[0] < 0 or not read_between_marks(after, before, delimiters, rows, ids, at + 1):
            return _NOT_PAIRS
        delimiters[0], count = delimiters[rows], 1
        if stop == size:
            ids[at + 2 * rows + 1] = long_integer(data, delimiters[0] + 1, size - 1)
            if ids[at + 2 * rows + 1] < 0:
                return _NOT_PAIRS
            rows += 1
        if splits:  # a sound row has at least four bytes, so a chunk of text has no more rows than `Splitting` holds
            if not split_chunk(ids, 0, rows, sources, steps, targets, marks, known):
                return _OUT_OF_ORDER
            ids[0] = ids[2 * rows]
        done += rows
    return _READ if done == lines else _NOT_PAIRS


def batch_of_pairs(block: Block, delimiter: int, buffers: Buffers) -> Batch | None:
    delimiters = buffers.get("ends", _MOST_DELIMITERS, np.int32)
    after, before = buffers.get("words", 2 * _MOST_DELIMITERS, np.int64).reshape(2, -1)
    ids = buffers.get("ids", 2 * (block.lines + WORDS_AT_ONCE), np.int64)
    splitting = Splitting.for_rows(block.lines, buffers)
    read = partial(_read_pairs, block.data, block.size, block.lines, delimiter, delimiters, after, before, ids)
    outcome = read(True, *splitting)
    if outcome == _READ:
        return Batch(splitting.runs())
    if outcome == _OUT_OF_ORDER and read(False, *splitting) == _READ:
        return Batch(ids[: 2 * block.lines])
    return None
