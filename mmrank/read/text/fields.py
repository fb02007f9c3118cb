"""Kernels that find lines, rows and fields in text.

The text of `size` bytes ends with a line end and is followed by at least PADDING more bytes, so that loops need no
test for the end and can read 32 bytes at a time.
"""

from mmrank.native import Bytes, Ints, Longs, helper, kernel
from mmrank.native.primitives import bytes_between, count_ones, trailing_zeros

PADDING = 64
TAB, LF, CR, BLANKS, QUOTE, _HASH, _BRACE, _BACKSLASH, _END_OF_FILE = b'\t\n\r "#{\\\x1a'
NO_DELIMITER = LF

# How far a quoted field may reach.
NO_QUOTES, IN_LINE, ACROSS_LINES = range(3)
# What a byte means at the start of a line. After a DOUBTFUL mark, only a blank makes the line a comment for sure.
CERTAIN, DOUBTFUL = 1, 2
# What is odd about a row. It is MARKED if it begins with a DOUBTFUL mark, and it SWALLOWS_ROWS if a quoted id spans
# lines and holds the delimiter.
MARKED, OPEN_QUOTE, HAS_NUL, SWALLOWS_ROWS, ESCAPED = 1, 2, 4, 8, 16
# How many numbers `split_rows` gives for each row.
FACTS = 4
# The state of `split_words` between calls.
LINE, ROW, POSITION, IN_COMMENT, WORDS = range(5)


@kernel
def count_lines(data: Bytes, size: int) -> int:
    count, returns, whole = 0, 0, size // 32 * 32
    for at in range(0, whole, 32):
        count += count_ones(bytes_between(data, at, LF, LF))
        returns |= bytes_between(data, at, CR, CR)
    # Most text has no CR, and then only its last bytes are left.
    count = 0 if returns else count
    for at in range(0 if returns else whole, size, 32):
        lone_returns = bytes_between(data, at, CR, CR) & ~bytes_between(data, at + 1, LF, LF)
        count += count_ones((bytes_between(data, at, LF, LF) | lone_returns) & (1 << min(size - at, 32)) - 1)
    return count


@kernel
def has_byte(data: Bytes, byte: int) -> int:
    found, whole = 0, len(data) // 32 * 32
    for at in range(0, whole, 32):
        found |= bytes_between(data, at, byte, byte)
    for at in range(whole, len(data)):
        found |= data[at] == byte
    return int(found != 0)


@kernel
def after_last_line(data: Bytes, size: int) -> int:
    """The end of the last whole line. A last CR does not count, since an LF may follow."""
    at = size - 1 if size and data[size - 1] == CR else size
    while at and data[at - 1] != LF and data[at - 1] != CR:
        at -= 1
    return at


@helper
def ends_line(byte: int) -> bool:
    return (byte == LF) | (byte == CR)


@helper
def next_line(data: Bytes, at: int) -> int:
    while not ends_line(data[at]):
        at += 1
    return at + 2 if data[at] == CR and data[at + 1] == LF else at + 1


@helper
def _is_blank(byte: int, delimiter: int) -> bool:
    return (byte == BLANKS) | ((byte == TAB) & (delimiter != TAB))


@helper
def skip_blanks(data: Bytes, at: int, delimiter: int) -> int:
    while _is_blank(data[at], delimiter):
        at += 1
    return at


@helper
def _ends_field(byte: int, delimiter: int) -> bool:
    return (byte == delimiter) | ends_line(byte) | ((byte == TAB) & (delimiter == BLANKS))


@helper
def _is_comment(data: Bytes, at: int, marks: Bytes, delimiter: int) -> bool:
    if marks[data[at]] != DOUBTFUL:
        return bool(marks[data[at]] == CERTAIN)
    after = data[at + 1]
    return bool(_is_blank(after, delimiter) or ends_line(after) or after == data[at])


@helper
def _closing_quote(data: Bytes, at: int, size: int, across_lines: bool) -> tuple[int, int]:
    """Where the field that opens at `at` closes, or else `size`, and how many line ends it holds."""
    lines = 0
    at += 1
    while at < size:
        step = trailing_zeros(bytes_between(data, at, QUOTE, QUOTE) | bytes_between(data, at, LF, CR) | 1 << 31)
        at += step
        if at < size and data[at] == QUOTE:
            if data[at + 1] != QUOTE:
                return at, lines
            at += 1
        elif at < size and ends_line(data[at]):
            if not across_lines:
                break
            lines += data[at] == LF or data[at + 1] != LF
        at += 1
    return size, lines


@helper
def _unescape(data: Bytes, start: int, stop: int, escape: int) -> int:
    """Drop each `escape` that comes before a quote or before another `escape`. Returns the field's new stop."""
    end = start
    while start < stop:
        if data[start] == escape and (data[start + 1] == QUOTE or data[start + 1] == escape):
            start += 1
        data[end] = data[start]
        start += 1
        end += 1
    # A line end that was left behind would count twice if the block were split into lines again.
    for at in range(end, stop):
        data[at] = BLANKS
    return end


@helper
def _closing_quote_past_escapes(data: Bytes, at: int, delimiter: int) -> int:
    """Where the field that opens at `at` closes, if it has a \\" inside and ends on its line. Otherwise 0."""
    has_escape = False
    at += 1
    while data[at] != QUOTE:
        if ends_line(data[at]):
            return 0
        if data[at] == _BACKSLASH and not ends_line(data[at + 1]):
            at += 1
            has_escape |= data[at] == QUOTE
        at += 1
    after = at + 1 if delimiter == BLANKS else skip_blanks(data, at + 1, delimiter)
    return at if has_escape and _ends_field(data[after], delimiter) else 0


@helper
def _only_digits_and_spaces(data: Bytes, at: int) -> bool:
    while data[at] == BLANKS or 48 <= data[at] <= 57:
        at += 1
    return ends_line(data[at])


@kernel
def split_rows(
    data: Bytes,
    size: int,
    delimiter: int,
    quoting: int,
    marks: Bytes,
    slots: Longs,
    id_slots: int,
    starts: Longs,
    stops: Longs,
    facts: Ints,
    tally: Longs,
) -> int:
    """Find the fields of each row that is neither empty nor a comment, and undouble their quotes in place.

    Column c goes to slot `slots[c]`, if that is not negative, of its row in `starts` and `stops`. The quarters of
    `facts` get each row's line from 0, its width up to the last field with text, its oddities, and its whole width.
    `tally` gets the number of rows and of comments. With no room for rows, this only looks for the end of the last
    row whose quotes are closed, which it returns.
    """
    room = len(facts) // FACTS
    stride = len(starts) // room if room else 0
    at = line = rows = comments = 0
    while at < size:
        row_start, first_line = at, line
        if data[at] == 0xEF and data[at + 1] == 0xBB and data[at + 2] == 0xBF:
            at += 3  # the byte-order mark of a file that was appended to another
        at = skip_blanks(data, at, delimiter)
        if _is_comment(data, at, marks, delimiter) or (data[at] == _END_OF_FILE and ends_line(data[at + 1])):
            comments += data[at] != _END_OF_FILE
            at, line = next_line(data, at), line + 1
            continue
        odd = MARKED if marks[data[at]] else 0
        # Among rows with tabs, a row of only numbers may be separated by spaces.
        split = BLANKS if delimiter == TAB and len(slots) > 1 and _only_digits_and_spaces(data, at) else delimiter
        for slot in range(rows * stride, (rows + 1) * stride):
            starts[slot] = stops[slot] = 0
        column = width = 0
        while True:
            start = stop = at = skip_blanks(data, at, split)
            slot = slots[column] if column < len(slots) and room else -1
            if quoting and data[at] == QUOTE:
                across = quoting == ACROSS_LINES and not odd & MARKED
                close, lines = _closing_quote(data, at, size, across)
                after = close + 1 if split == BLANKS or close == size else skip_blanks(data, close + 1, split)
                is_closed = close < size and _ends_field(data[after], split)
                # Spark and R put a backslash before a quote, where others double it.
                escaped_close = 0 if is_closed and not lines else _closing_quote_past_escapes(data, at, split)
                if escaped_close:
                    start, stop = at + 1, escaped_close
                    at = stop + 1 if split == BLANKS else skip_blanks(data, stop + 1, split)
                    if slot >= 0:
                        stop = _unescape(data, start, stop, _BACKSLASH)
                        odd |= ESCAPED
                elif close == size and across and not room:
                    return row_start
                elif is_closed:
                    start, stop, at, line = at + 1, close, after, line + lines
                    if slot >= 0:
                        stop = _unescape(data, start, stop, QUOTE)
                        for i in range(start, stop if lines and slot < id_slots else start):
                            odd |= SWALLOWS_ROWS if data[i] == delimiter else 0
                elif across and (lines or close == size):
                    odd |= OPEN_QUOTE
            if at == start:
                if split == BLANKS and column >= 2 and data[at] == _HASH and _is_comment(data, at, marks, split):
                    break
                # NetworkX writes an edge's attributes as a dictionary, blanks and all.
                ending = NO_DELIMITER if split == BLANKS and column >= 2 and data[at] == _BRACE else split
                while True:
                    stoppers = bytes_between(data, at, ending, ending) | bytes_between(data, at, 0, CR)
                    at += trailing_zeros(stoppers | 1 << 31)
                    if _ends_field(data[at], ending):
                        break
                    odd |= 0 if data[at] else HAS_NUL
                    at += 1
                stop = at
                while stop > start and _is_blank(data[stop - 1], split):
                    stop -= 1
            if slot >= 0:
                starts[rows * stride + slot], stops[rows * stride + slot] = start, stop
            column += 1
            width = column if stop > start else width
            if ends_line(data[at]):
                break
            at += 1
        at, line = next_line(data, at), line + 1
        if width and room:
            facts[rows], facts[room + rows] = first_line, width
            facts[2 * room + rows], facts[3 * room + rows] = odd, width if split == BLANKS else column
            rows += 1
    tally[0], tally[1] = rows, comments
    return size


@kernel
def split_words(data: Bytes, size: int, delimiter: int, marks: Bytes, state: Longs, words: Longs) -> int:
    """Find the words of lines that may be longer than the text. The text need not end with a line end.

    `words` gets five numbers a word: start, stop, line, row (comments are no rows), and position in the row.
    Returns how much of the text was used; an unfinished last word was not.
    """
    at = count = 0
    line, row, position, in_comment = state[LINE], state[ROW], state[POSITION], state[IN_COMMENT]
    while at < size and 5 * count < len(words):
        byte = data[at]
        if ends_line(byte):
            if byte == CR and at + 1 == size:
                break
            at, line, row = next_line(data, at), line + 1, row + 1 - in_comment
            position = in_comment = 0
        elif in_comment or byte == delimiter or _is_blank(byte, BLANKS):
            at += 1
        elif not position and at + 1 < size and _is_comment(data, at, marks, delimiter):
            in_comment = 1
        else:
            start = end = at
            if byte == QUOTE:
                end = _closing_quote(data, at, size, False)[0]
                end = at if end == size else end
            close = end
            while end < size and not _ends_field(data[end], delimiter):
                end += 1
            # A quote that is still open may close in the next call, unless its line ends in this one.
            unsure = byte == QUOTE and close == at
            for i in range(end, size if unsure else 0):
                if ends_line(data[i]):
                    unsure = False
                    break
            if end == size or unsure:
                break
            stop = at = end
            while _is_blank(data[stop - 1], BLANKS):
                stop -= 1
            if start < close == stop - 1:
                start, stop = start + 1, _unescape(data, start + 1, close, QUOTE)
            words[5 * count], words[5 * count + 1], words[5 * count + 2] = start, stop, line
            words[5 * count + 3], words[5 * count + 4] = row, position
            position += 1
            count += 1
    state[LINE], state[ROW], state[POSITION], state[IN_COMMENT], state[WORDS] = line, row, position, in_comment, count
    return at
