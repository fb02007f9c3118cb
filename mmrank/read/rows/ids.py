"""Ids as people's files spell them: with blanks around them, with exponents, or as marks for a missing value."""

from collections.abc import Sequence

import numpy as np

from mmrank.arrays import decimals, integers
from mmrank.arrays.strings import Strings, word_of
from mmrank.native import Bytes, Longs, helper, kernel
from mmrank.read.rows.cells import EXACT_IN_A_FLOAT, Mask

EXCELS_ERRORS = ("#N/A", "#REF!", "#VALUE!", "#NAME?", "#DIV/0!", "#NUM!", "#NULL!", "#SPILL!")
# What databases and Excel write. R's `NA` is also a name, unless the other ids are in quotes.
MISSING_AMONG_NAMES = ("\\N", "NULL", "#N/A")
# These match in any letter case.
MISSING_AMONG_INTEGERS = (
    *("\\n", "null", "(null)", "<null>", "nil", "none", "na", "n/a", "n.a.", "<na>", "nan", "nat", "undefined"),
    *("missing", "unknown", "(blank)", "-", "--", "?", ".", *map(str.lower, EXCELS_ERRORS)),
    *("total", "totals", "total:", "subtotal", "grand total", "sum"),
)
_BLANK, _QUOTE, _APOSTROPHE, _PLUS, _POINT, _CAPITAL_E = b" \"'+.E"
# The UTF-8 of U+00A0, U+3000 and U+FEFF, as little-endian integers.
_NO_BREAK, _IDEOGRAPHIC, _BYTE_ORDER = 0xA0C2, 0x8080E3, 0xBFBBEF
# The first two bytes of U+2000 to U+203F, and of U+2040 to U+207F.
_PUNCTUATION, _MORE_PUNCTUATION = 0x80E2, 0x81E2
# C's %g and Excel round to so many digits. Excel does so only for numbers of at least this size.
_ROUNDED_DIGITS, _EXCELS_LEAST = 6, 1e11


@helper
def _blank_size(data: Bytes, at: int, stop: int) -> int:
    """How many bytes the blank or invisible character at `at` has, or 0 if it is another."""
    word = word_of(data, at, min(at + 3, stop))
    pair, third = word & 0xFFFF, word >> 16
    is_space = pair == _PUNCTUATION and (third <= 0x8B or 0x8E <= third <= 0x8F or 0xAA <= third <= 0xAF)
    is_joiner = pair == _MORE_PUNCTUATION and 0x9F <= third <= 0xA0
    if is_space or is_joiner or (word == _IDEOGRAPHIC) | (word == _BYTE_ORDER):
        return 3
    return 2 if pair == _NO_BREAK else 1 if data[at] == _BLANK else 0


@kernel
def _tidy(data: Bytes, starts: Longs, stops: Longs, marks: Longs, is_missing: Bytes) -> int:
    count = 0
    for i in range(len(starts)):
        start, stop, is_missing[i] = starts[i], stops[i], 0
        if start == stop or (start and data[start - 1] == _QUOTE):
            continue
        if (data[start] | data[stop - 1]) >= 0x80:
            while start < stop and _blank_size(data, start, stop):
                start += _blank_size(data, start, stop)
            size = 1
            while size <= min(3, stop - start):
                is_blank = _blank_size(data, stop - size, stop) == size
                stop, size = (stop - size, 1) if is_blank else (stop, size + 1)
            starts[i], stops[i] = start, stop
        for mark in range(len(marks) if stop - start <= 4 else 0):
            is_missing[i] |= word_of(data, start, stop) == marks[mark]
        count += is_missing[i]
    return count


def tidy(ids: Strings, missing: Sequence[str]) -> Mask | None:
    """Trim blanks of any kind off the ids that are not in quotes, in place. Returns a mask if any are `missing`."""
    marks = np.array([int.from_bytes(mark.encode(), "little") for mark in missing], np.int64)
    is_missing = np.empty(len(ids), np.uint8)
    return is_missing.view(np.bool_) if _tidy(ids.data, ids.starts, ids.stops, marks, is_missing) else None


def unguarded(texts: Strings) -> Strings:
    """Remove the apostrophe that keeps a spreadsheet from running a cell as a formula."""
    at = texts.starts.copy()
    # Move `at` past the leading apostrophes of each cell. One is removed if a formula follows them.
    going = np.flatnonzero(at < texts.stops)
    while len(going := going[texts.data[at[going]] == _APOSTROPHE]):
        at[going] += 1
        going = going[at[going] < texts.stops[going]]
    guarded = np.flatnonzero((at > texts.starts) & (at < texts.stops))
    starts = texts.starts.copy()
    starts[guarded] += np.isin(texts.data[at[guarded]], list(b"=+-@"))
    return Strings(texts.data, starts, texts.stops)


def with_exponents(words: Strings) -> tuple[Longs, Mask, Mask]:
    """Parse ids such as `1e+05`. Returns their values, a mask of the integers, and one of the inexact."""
    values, styles = decimals.parse_weights(words, ".")
    lengths, last = words.lengths(), len(words.data) - 1
    has_plus = (lengths > 4) & (words.data[np.maximum(words.stops - 3, 0)] == _PLUS)
    # Java writes 1.2345678E7. With neither a point nor a plus, 12E4 is more likely a code.
    has_point = words.data[np.minimum(words.starts + 1, last)] == _POINT
    is_whole = (styles != decimals.NO_NUMBER) & (values == np.floor(values))
    is_integer = is_whole & (has_plus | has_point)
    digits = lengths - len("e+05") - has_point - (values < 0)
    is_excels = (words.data[np.maximum(words.stops - 4, 0)] == _CAPITAL_E) & (np.abs(values) >= _EXCELS_LEAST)
    lacks_digits = has_plus & (np.log10(np.abs(values) + 0.5) >= digits) & ((digits >= _ROUNDED_DIGITS) | is_excels)
    is_fraction = (styles != decimals.NO_NUMBER) & has_plus & ~is_whole
    is_inexact = is_fraction | is_integer & (lacks_digits | (np.abs(values) >= EXACT_IN_A_FLOAT))
    return np.where(is_integer & ~is_inexact, values, 0).astype(np.int64), is_integer, is_inexact


def with_integers_at(ids: Strings, positions: Longs, values: Longs) -> Strings:
    order = np.arange(len(ids))
    order[positions] = len(ids) + np.arange(len(values))
    return Strings.joined([ids, integers.spell(values)])[order]
