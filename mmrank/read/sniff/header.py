"""Finds where a table's rows begin, and whether a header comes before them."""

import re
from typing import NamedTuple

from mmrank.messages import quoted
from mmrank.read.rows.cells import is_number
from mmrank.read.rows.plan import Dialect, ReadPlan
from mmrank.read.sniff import names as known_names
from mmrank.read.sniff.dialect import MOST_TITLE_ROWS, unmarked, usual_width
from mmrank.read.sniff.evidence import is_a_number_or_date, is_integer, is_missing, shape_of
from mmrank.read.sniff.names import is_recognised
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import FirstRow, Request
from mmrank.read.text.splitting import Row
from mmrank.spelling import option

# No more rows than this are dropped merely because they are words above numbers, or stand apart.
_MOST_WORDY_ROWS = 3
# A row with more words in the columns of numbers is a header, even if its words are ids, as above a matrix.
_MOST_WORDS_IN_AN_EDGE = 2
# So many rows in one style make a first row in another stand out.
_LEAST_ROWS = 3
_SAY_WHICH = f"If it is a header, use {option('header', True)}; if it is an edge, {option('header', False)}"


class Top(NamedTuple):
    """How many rows come before the data, and whether the last of them is a header."""

    rows: int = 0
    has_header: bool = False


def names_in(row: Row) -> list[str]:
    return [row.fields[0].lstrip("#% "), *row.fields[1:]] if row.marked else row.fields


def _numeric_columns(rows: list[Row]) -> list[int]:
    """The columns that have numbers or dates, and nothing else but missing values."""
    width = usual_width(rows)
    full = [row.fields for row in rows if len(row.fields) == width]
    filled = ([fields[at] for fields in full if not is_missing(fields[at])] for at in range(width))
    return [at for at, cells in enumerate(filled) if cells and all(map(is_a_number_or_date, cells))]


def _is_title(above: list[Row], header: Row, below: list[Row], endpoints: int = 2) -> bool:
    """Whether the rows above a header are a title. In a graph of words, `from to` may be just another edge."""
    apart = above[-1].line + 1 < header.line and len(above) <= _MOST_WORDY_ROWS
    unlike = all(row.marked or len(row.fields) != len(header.fields) for row in above)
    numeric = _numeric_columns(below)
    cells_above = [row.fields[at] for row in above for at in numeric if at < len(row.fields)]
    wordy = numeric and not any(map(is_a_number_or_date, cells_above))
    # Headings over groups of columns, as in NodeXL, leave most cells empty.
    has_no_edge = all(len(row.fields) > endpoints and not any(row.fields[:endpoints]) for row in above)
    return bool(apart or unlike or wordy or has_no_edge)


def _heads_an_index(first: Row, rest: list[Row]) -> bool:
    """Whether an empty first cell is that above a data frame's index, rather than a missing source."""
    if not known_names.has_index_column(first.fields) or not all(row.fields[0] for row in rest):
        return False
    names = first.fields[1:]
    numbered = len(names) > 1 and names == [str(at) for at in range(len(names))]
    labels_rows = len(names) > 1 and all(row.fields[0] == name for row, name in zip(rest, names, strict=False))
    recurs = any(cell in names for row in rest for cell in row.fields)
    return bool(first.fields[0]) or numbered or labels_rows or not (recurs or any(map(is_number, names)))


def lacks_a_name_for_its_rows(header: Row, body: list[Row]) -> bool:
    """Whether the rows begin with a number that has no name. R quotes such a header, and pandas indents it."""
    if not body or any(len(row.fields) != len(header.fields) + 1 for row in body):
        return False
    labels = [row.fields[0] for row in body]
    are_row_numbers = all(map(str.isdecimal, labels)) and len(set(labels)) == len(labels)
    return header.is_set_off and len(header.fields) > 1 and are_row_numbers


def _has_default_names(first: Row, rest: list[Row]) -> bool:
    """Whether the first row is pandas' 0, 1, 2 or R's V1, V2, V3, and cannot well be an edge."""
    width, cells = len(first.fields), {cell for row in rest for cell in row.fields}
    if width < 2 or len(rest) < 2:
        return False
    if first.fields == [f"V{at + 1}" for at in range(width)]:
        return not any(re.fullmatch(r"V\d+", cell) for cell in cells)
    above_names = not any(is_number(cell) for row in rest for cell in row.fields[:2])
    above_a_square = width > 2 and len(rest) == width and (width > 3 or cells <= {"0", "1"})
    return first.fields == [str(at) for at in range(width)] and (above_names or above_a_square or width > 8)


def _words_over_numbers(rows: list[Row], first: int, endpoints: int) -> Top | None:
    """Find a header or a title by its words above columns of numbers. Of several such rows, the last is the header."""
    are_numeric = [not row.marked and all(map(is_number, row.fields[:endpoints])) for row in rows]
    first_numeric = are_numeric.index(True) if any(are_numeric) else 0
    for start in dict.fromkeys((first_numeric, first + 1)):
        body, above = unmarked(rows[start:]), [row for row in rows[:start] if not row.marked]
        numeric = _numeric_columns(body)
        if not numeric or not 0 < len(above) <= _MOST_WORDY_ROWS:
            continue
        names, width = above[-1].fields, usual_width(body)
        # A row's width ends at its last field that is not empty, so a header may be wider.
        as_wide = width <= len(names) <= max(row.cells for row in body if len(row.fields) == width)
        # A header has no number, and no missing value where that could not also be a name, as `unknown` could.
        telling = (at for at in numeric if at >= endpoints or not names[at] or len(numeric) == 1)
        if as_wide and (any(map(is_a_number_or_date, names)) or any(is_missing(names[at]) for at in telling)):
            continue
        others = (row.fields[:endpoints] for row in body if row.fields != names)
        if len(numeric) <= _MOST_WORDS_IN_AN_EDGE and not all(map(set(names[:endpoints]).isdisjoint, others)):
            continue  # an edge with a word for its number
        fits = as_wide or (len(names) > width and len(above) == 1 and known_names.is_row_id(names))
        if fits and (len(above) == 1 or _is_title(above[:-1], above[-1], [])):
            return Top(rows.index(above[-1]) + 1, has_header=True)
        is_unlike = all(len(row.fields) != width and row.cells != body[0].cells for row in above)
        if start == first_numeric and is_unlike and numeric[:endpoints] == [0, 1][:endpoints]:
            return Top(start)
    return None


def _is_a_seed(row: Row, request: Request) -> bool:
    """Whether a word above numbers is a node of the graph or a mistyped number, and so no column's name."""
    if len(row.fields) > {"seeds": 1, "sets": 2}.get(request.content, 0):
        return False  # there, the word above the weights settles it
    word = row.fields[-1]
    is_mostly_digits = 2 * sum(map(str.isdigit, word)) > len(word)
    return word[:1].isdigit() or is_mostly_digits or request.is_a_node(word)


def find_top(rows: list[Row], text: Text, request: Request) -> Top:
    wanted = request.options.header
    if wanted is False or not rows:
        return Top()
    endpoints = 2 if request.content == "edges" else 1
    inherited = None if wanted else request.inherited.get("header")
    candidates = [] if inherited is False or text.header else rows[:MOST_TITLE_ROWS]
    for at, row in enumerate(candidates):
        if is_recognised(names_in(row), request) and (not at or _is_title(rows[:at], row, rows[at + 1 :], endpoints)):
            return Top(at + 1, has_header=True)
    first = rows.index(unmarked(rows)[0])
    headed, rest = Top(first + 1, has_header=True), rows[first + 1 :]
    signs = (_heads_an_index, lacks_a_name_for_its_rows, _has_default_names)
    is_a_series = request.content != "edges" and rows[first].fields == ["", "0"]  # as pandas saves one
    if wanted or text.header or is_a_series or any(shows_a_header(rows[first], rest) for shows_a_header in signs):
        return headed
    if top := _words_over_numbers(rows, first, endpoints):
        return Top() if _is_a_seed(rows[top.rows - 1], request) else top
    keys = [key for key, _ in request.partitions]
    is_asked = any(known_names.find(keys, name) is None for name in known_names.asked_names(request, keys))
    if is_asked and request.known is None and not text.comments and not all(map(is_number, rows[first].fields)):
        return headed
    if inherited and not any(map(is_number, rows[first].fields[:endpoints])):
        raise request.refusal(
            f"the store was converted with {option('header', True)}, but {quoted(' '.join(rows[first].fields))} is "
            f"unlike that header and could be an edge. Give {option('header', True)} or {option('header', False)}",
            text.stream.line + rows[first].line,
        )
    return Top()


def names_in_comment(comment: str, dialect: Dialect, width: int, request: Request) -> list[str]:
    """Column names from a last comment such as `# FromNodeId ToNodeId`."""
    text = comment.lstrip("#% \t")
    for names in ([name.strip() for name in text.split(dialect.delimiter)], text.split()):
        if len(names) == width and is_recognised(names, request):
            return names
    return []


def _style_of(cell: str) -> str:
    """The pattern that an id was made to, or else its letter case and whether it has several words."""
    case = "lower" if cell.islower() else "upper" if cell.isupper() else "mixed"
    several = ", several" if " " in cell else ""
    return "a letter" if len(cell) == 1 else shape_of(cell) or f"words in {case} case{several}"


def first_row_in_doubt(top: Top, rows: list[Row], plan: ReadPlan, request: Request, first_line: int) -> FirstRow | None:
    """Check a guessed top. Returns the first row if it may be a header, since its words do not recur in the sample."""
    body = unmarked(rows[top.rows :])
    is_under_an_empty_cell = top.has_header and plan.endpoints_by == "position" and not rows[top.rows - 1].fields[0]
    if is_under_an_empty_cell and request.content == "edges" and not all(is_integer(row.fields[0]) for row in body):
        complaint = "the first cell is empty, as it is above an index, or in an edge that lacks its source"
        raise request.refusal(f"{complaint}. {_SAY_WHICH}", first_line + rows[top.rows - 1].line)
    if top.has_header or not body or (plan.names and request.known is None) or not request.is_input:
        return None
    line = first_line + body[0].line
    first, *rest = ([row.fields[at] for at in (plan.source, plan.target) if 0 <= at < len(row.fields)] for row in body)
    below = {cell for cells in rest for cell in cells if cell}
    is_numbered = body[0].fields == [str(at) for at in range(plan.width)] and below.isdisjoint(first)
    if is_numbered and len(rest) > 1 and all("." in "".join(row.fields[2:]) for row in body[1:]):
        raise request.refusal(f"pandas names columns like this. {_SAY_WHICH}", line)
    if len(first) < 2 or any(is_number(cell) or cell in below or request.is_a_node(cell) for cell in first):
        return None
    styles, styles_below = set(map(_style_of, first)), set(map(_style_of, below))
    has_header_words = known_names.looks_like_header(body[0].fields)
    is_unlike = has_header_words or (len(rest) >= _LEAST_ROWS and styles.isdisjoint(styles_below))
    if request.content != "edges":
        if has_header_words or (is_unlike and not any(style.startswith("words") for style in styles_below)):
            remedy = "If it is, call that column 'id'; if not, put a header with that name above it"
            raise request.refusal(f"{quoted(first[0])} may be a header. {remedy}", line)
        return None
    is_patterned = styles <= {style for style in styles_below if not style.startswith("words")}
    # Among many shards, one may well begin with an edge that touches no other.
    is_telling = has_header_words if request.known is not None else is_unlike or not is_patterned
    return FirstRow(line, (first[0], first[1]), is_unlike) if is_telling and first[0] != first[1] else None
