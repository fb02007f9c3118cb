"""Guesses from a sample how delimited text is punctuated."""

import re
from collections import Counter

from mmrank.options.reading import InputOptions
from mmrank.read.rows.cells import is_number
from mmrank.read.rows.plan import BLANKS, DELIMITERS, DOUBLE_COLON, NO_DELIMITER, Dialect
from mmrank.read.sniff.evidence import is_integer
from mmrank.read.sniff.names import is_known_header, known_endpoints
from mmrank.read.sniff.request import Content, Request
from mmrank.read.text.splitting import Row, rows_of

_DECIMAL_COMMA = re.compile(r"([^\s,|]+[ |]+){2}\d+(,\d+)?")
_QUOTED_HEADER = re.compile(rb'([^\t\r\n]*[\r\n]){0,9}"[^"\r\n]*"\t"')  # perhaps below a title
_DICTIONARY = re.compile(r"\{('.*)?\}")
_TWO_NUMBERS = re.compile(r"\d+ +\d+")
# A header is looked for in so many rows, since a title may come first.
MOST_TITLE_ROWS = 20
# The share of the rows that makes a rule, since a few may be bad.
_NEARLY_ALL = 0.9


def _dialect_for(delimiter: str, sample: bytes, request: Request) -> Dialect:
    """Choose the quoting. Between tabs or blanks a stray quote is common, so few such fields may span lines."""
    dialect, quotes = Dialect(delimiter, "across lines", request.option("comments")), request.option("quotes")
    if quotes is not None or delimiter == DOUBLE_COLON:
        return dialect._replace(quotes="always" if quotes else "none")
    quotes_all = all(line.count(b'"') >= 4 for line in sample.splitlines() if line.strip())
    is_quoted = quotes_all or (delimiter == "\t" and _QUOTED_HEADER.match(sample))
    return dialect._replace(quotes="in line") if delimiter in "\t \n\x01" and not is_quoted else dialect


def unmarked(rows: list[Row]) -> list[Row]:
    """The rows that do not begin with `#` or `%`, or all if every row does."""
    return [row for row in rows if not row.marked] or rows


def usual_width(rows: list[Row]) -> int:
    return Counter(len(row.fields) for row in rows).most_common(1)[0][0] if rows else 0


def even_cells(rows: list[Row]) -> int:
    """How many cells each row has, empty ones too, or 0 if they differ."""
    counts = {row.cells for row in rows}
    return counts.pop() if len(counts) == 1 else 0


def _share(truths: list[bool]) -> float:
    return sum(truths) / len(truths) if truths else 0


def _begins_with_a_header(rows: list[Row], dialect: Dialect, content: Content) -> bool:
    """Whether the first row is a header that we know. Split at blanks, many a sentence has `from` and `to`."""
    names = rows[0].fields
    if len(names) < 2 or not is_known_header(names, content):
        return False
    return dialect.delimiter != BLANKS or _share([len(row.fields) == len(names) for row in rows]) > 0.5


def _merit(dialect: Dialect, rows: list[Row], content: Content) -> tuple[float, ...]:
    """Score a dialect: first for splitting rows at all, then a known header, integer ids, and even rows."""
    rows = unmarked(rows)
    header = next(
        (at for at in range(min(len(rows), MOST_TITLE_ROWS)) if _begins_with_a_header(rows[at:], dialect, content)), -1
    )
    rows = rows[max(header, 0) :]
    splitting = _share([len(row.fields) > 1 for row in rows])
    has_decimal_commas = dialect.delimiter == "," and all(_DECIMAL_COMMA.fullmatch(",".join(r.fields)) for r in rows)
    if splitting < 0.5 or has_decimal_commas:
        return (0, 0, 0, splitting)
    # NetworkX writes attributes as a dictionary, with commas in it.
    has_attributes = all(len(row.fields) == 3 and _DICTIONARY.fullmatch(row.fields[2]) for row in rows)
    if dialect.delimiter == BLANKS and has_attributes:
        return (1, header >= 0, True, True)
    ids = 2 if content == "edges" else 1
    body = rows[1:] or rows
    numeric = _share([len(row.fields) > 1 and all(map(is_integer, row.fields[:ids])) for row in body])
    even = dialect.delimiter != BLANKS or len({len(row.fields) for row in rows}) == 1
    return (1, header >= 0, numeric > _NEARLY_ALL, splitting > _NEARLY_ALL and even)


def _has_empty_cells(rows: list[Row]) -> bool:
    """Whether tabs part the cells of a table with gaps, rather than line up its columns."""
    rows = unmarked(rows)
    if not rows or any(_TWO_NUMBERS.fullmatch(row.fields[0]) for row in rows):
        return False
    usual, rows_with_it = Counter(row.cells for row in rows).most_common(1)[0]
    regular = [row for row in rows if row.cells == usual]
    if rows_with_it < _NEARLY_ALL * len(rows):
        # Some writers drop the empty cells at the end of a row.
        first = rows[0]
        if not all(first.fields) or any(not 1 < row.cells <= len(first.fields) for row in rows):
            return False
        regular = rows
    filled = {column for row in regular for column, field in enumerate(row.fields) if field}
    has_gaps = any(len(row.fields) < row.cells or not all(row.fields) for row in regular)
    return has_gaps and {0, 1} <= filled


def _implied_delimiter(sample: bytes, request: Request) -> str | None:
    """The delimiter of the store that is updated, if it splits half of the rows, or one that partitions imply."""
    if (mark := InputOptions(delimiter=request.inherited.get("delimiter")).delimiter_mark()) is not None:
        parted = _share([row.cells > 1 for row in unmarked(rows_of(_dialect_for(mark, sample, request), sample))])
        if parted >= 0.5:
            return mark
    # If the header is one word, and a partition has the other endpoint, then blanks are part of the ids.
    word = re.match(rb"(\w+)[\r\n]", sample) if request.partitions else None
    return "," if word and known_endpoints([word[1].decode(), *(key for key, _ in request.partitions)]) else None


def guess_dialect(sample: bytes, declared: str | None, request: Request) -> Dialect:
    content = request.content
    if given := request.options.delimiter_mark() or declared or _implied_delimiter(sample, request):
        return _dialect_for(given, sample, request)
    dialects = [_dialect_for(mark, sample, request) for mark in DELIMITERS if mark.encode() in sample or mark == BLANKS]
    tried = [(dialect, rows_of(dialect, sample)) for dialect in dialects]
    if dialects[0].delimiter == "\t" and _has_empty_cells(tried[0][1]):
        return dialects[0]
    dialect, rows = max(tried, key=lambda pair: _merit(pair[0], pair[1], content))
    if content == "nodes" and _merit(dialect, rows, content)[0] == 0:  # the labels may be blank
        dialect, rows = next((pair for pair in tried if even_cells(unmarked(pair[1])) > 1), (dialect, rows))
    if content not in ("edges", "scores") and not _has_columns(dialect, unmarked(rows), request.options, content):
        return _dialect_for(NO_DELIMITER, sample, request)
    return dialect


def _has_columns(dialect: Dialect, rows: list[Row], options: InputOptions, content: Content) -> bool:
    """Whether a list of nodes has several columns, rather than names with blanks or commas in them."""
    if dialect.delimiter != BLANKS and {len(row.fields) for row in rows} == {1} and rows[0].cells > 1:
        return True  # each id has a comma after it, but perhaps the last
    if rows and rows[0].cells == 1 and is_known_header(rows[0].fields, content):
        return False
    if _share([row.cells > 1 for row in rows]) < (0.5 if content == "seeds" else 0.8):
        return False
    if content == "sets" and dialect.delimiter == BLANKS:
        return {len(row.fields) for row in rows} in ({2}, {3})
    if dialect.delimiter != BLANKS or options.label is not None or content == "groups":
        return True
    body = rows[1:] if is_known_header(rows[0].fields, content) else rows
    weighted = content == "seeds" and all(len(row.fields) == 2 and is_number(row.fields[1]) for row in body)
    return weighted or all(is_integer(row.fields[0]) for row in body)
