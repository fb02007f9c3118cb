"""Where a table's rows begin and what its columns are, guessed from a sample."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from mmrank.messages import counted, quoted
from mmrank.options import InputOptions
from mmrank.read.meaning import columns, doubts
from mmrank.read.meaning.columns import Content, Roles
from mmrank.read.meaning.findings import Findings
from mmrank.read.text.dialect import Dialect, Row, is_integer, is_number, unmarked, usual_width
from mmrank.read.text.fields import BLANKS

_ANY_WIDTH = 2**31 - 1
_MOST_TITLE_ROWS = 20


@dataclass(frozen=True)
class Layout:
    """Later rows are held to what the sample showed: from `least` to `most` fields."""

    dialect: Dialect
    roles: Roles
    header: Sequence[str]
    lines_to_skip: int
    least: int
    most: int
    width: int
    integer_ids: bool


@dataclass(frozen=True)
class Context:
    """What is known before the sample is looked at."""

    options: InputOptions
    content: Content
    first_line: int
    last_comment: str = ""
    earlier: Layout | None = None
    may_have_header: bool = True


def _names(row: Row) -> list[str]:
    return [row.fields[0].lstrip("#% "), *row.fields[1:]] if row.marked else row.fields


def _numeric_columns(rows: Sequence[Row]) -> list[int]:
    width = usual_width(list(rows))
    full = [row.fields for row in rows if len(row.fields) == width]
    return [at for at in range(width) if all(is_number(fields[at]) for fields in full)]


def _is_recognised(row: Row, context: Context) -> bool:
    names, asked = _names(row), columns.named_columns(context.options, context.content)
    if context.earlier is not None and list(context.earlier.header) == names:
        return True
    if context.earlier is not None and context.earlier.header and columns.is_row_id(names):
        return True
    if asked and all(columns.find(names, name) is not None for name in asked):
        return True
    return columns.is_known_header(names, context.content)


def _is_title(above: Sequence[Row], header: Row, below: Sequence[Row]) -> bool:
    """Whether the rows above a header are a title. In a graph of words, `from to` may be just another edge."""
    apart = above[-1].line + 1 < header.line and len(above) <= 3
    unlike = all(row.marked or len(row.fields) != len(header.fields) for row in above)
    numeric = _numeric_columns(below)
    wordy = numeric and not any(at < len(row.fields) and is_number(row.fields[at]) for row in above for at in numeric)
    return bool(apart or unlike or wordy)


def _find_header(rows: list[Row], context: Context) -> tuple[int, bool]:
    """How many rows come before the data, and whether the last of them is a header."""
    options = context.options
    if options.header is False or not rows or not context.may_have_header:
        return 0, False
    for at, row in enumerate(rows[:_MOST_TITLE_ROWS]):
        if _is_recognised(row, context) and (not at or _is_title(rows[:at], row, rows[at + 1 :])):
            return at + 1, True
    first = rows.index(unmarked(rows)[0])
    if options.header:
        return first + 1, True
    if context.earlier is not None and not context.earlier.header:
        return 0, False
    if columns.has_index_column(rows[first].fields) and all(row.fields[0] for row in rows[first + 1 :]):
        return first + 1, True
    # Words over numbers. Any rows of words before the last are a title.
    ends = 2 if context.content == "edges" else 1
    wordy = next((at for at, row in enumerate(rows) if not row.marked and all(map(is_number, row.fields[:ends]))), 0)
    for start in dict.fromkeys((wordy, first + 1)):
        body, above = unmarked(rows[start:]), [row for row in rows[:start] if not row.marked]
        numeric = _numeric_columns(body)
        if not numeric or not 0 < len(above) <= 3:
            continue
        names, width = above[-1].fields, usual_width(body)
        if any(is_number(name) for name in names) and len(names) == width:
            continue
        # A row's width ends at its last field that is not empty, so a header may be wider.
        fits = len(names) == width or (len(names) > width and len(above) == 1 and columns.is_row_id(names))
        if fits and (len(above) == 1 or _is_title(above[:-1], above[-1], [])):
            return rows.index(above[-1]) + 1, True
        if start == wordy and all(len(row.fields) != width for row in above) and numeric[:ends] == [0, 1][:ends]:
            return start, False
    asked = columns.named_columns(options, context.content) and context.earlier is None and not context.last_comment
    return (first + 1, True) if asked and not all(map(is_number, rows[first].fields)) else (0, False)


def _commented_header(dialect: Dialect, width: int, context: Context) -> list[str]:
    """Column names from a last comment such as `# FromNodeId ToNodeId`."""
    text = context.last_comment.lstrip("#% \t")
    for names in ([name.strip() for name in text.split(chr(dialect.delimiter))], text.split()):
        if len(names) == width and _is_recognised(Row(0, names, False), context):
            return names
    return []


def _widths(body: list[Row], roles: Roles, names: Sequence[str], dialect: Dialect, context: Context) -> tuple[int, int]:
    options, least = context.options, max(roles.source, roles.target) + 1
    if context.content == "nodes" or (options.source is not None and options.target is not None):
        return least, _ANY_WIDTH
    if names:
        return least, len(names)
    usual, widest = usual_width(body), max((len(row.fields) for row in body), default=least)
    # An odd row with a further id may be a list of targets, or a name with the delimiter in it.
    numeric = all(is_integer(field) for row in body for field in row.fields[:2])
    narrowest = min((len(row.fields) for row in body if len(row.fields) >= least), default=least)
    extras = [field for row in body for field in row.fields[narrowest:] if not field.startswith("{")]
    doubtful = bool(extras) and (all(map(is_integer, extras)) if numeric else not all(map(is_number, extras)))
    if doubtful and options.weight is None:
        return usual if dialect.delimiter == BLANKS and usual > least else least, max(usual, least)
    return least, max(widest, least, max(roles.used()) + 1)


def _reconsidered(roles: Roles, rows: list[list[str]], options: InputOptions, findings: Findings) -> Roles:
    for doubt in doubts.doubts(roles, options, rows):
        findings.remarks.doubt(findings.name, doubt)
    if not doubts.is_guessed(roles, options):
        return roles
    doubts.refuse_labelled_matrix(findings.name, roles, rows)
    return replace(roles, target=2) if doubts.has_arrows(rows) else roles


def guess_layout(dialect: Dialect, rows: list[Row], context: Context, findings: Findings) -> Layout:
    before, has_header = _find_header(rows, context)
    body, earlier = unmarked(rows[before:]), context.earlier
    header = _names(rows[before - 1]) if has_header else []
    width = max((len(row.fields) for row in body), default=0)
    names = header
    counts_rows = all(row.fields[0] == str(number) for number, row in enumerate(body, 1))
    if header and body and counts_rows and all(len(row.fields) == len(header) + 1 for row in body):
        names = ["", *header]  # R names no column of row numbers
    if not header and context.options.header is not False:
        names = _commented_header(dialect, usual_width(body), context)
        if not names and earlier is not None and width <= len(earlier.roles.names):
            names = list(earlier.roles.names)
    roles = columns.choose(findings.name, names, max(width, len(names)), context.options, context.content)

    if context.content == "edges":
        roles = _reconsidered(roles, [row.fields for row in body], context.options, findings)
    findings.roles = roles
    skipped = rows[before - 1].line + 1 + "".join(rows[before - 1].fields).count("\n") if before else 0
    if title := [row for row in rows[: before - has_header] if not row.marked]:
        shown = quoted(" ".join(title[0].fields))
        findings.remarks.describe(findings.name, f"skipped {counted(len(title), 'line')} of title, from {shown}")
    guessed = (
        context.may_have_header and not names and not before and earlier is None and context.options.header is None
    )
    if guessed and body and columns.looks_like_header(body[0].fields):
        findings.remarks.warn(
            f"{findings.name}, line {context.first_line + body[0].line}: {quoted(' '.join(body[0].fields))} was read "
            "as data but looks like a header. If it is one, use --header; if not, --no-header ends this warning."
        )
    ids = [row.fields[at] for row in body for at in (roles.source, roles.target) if at < len(row.fields)]
    least, most = _widths(body, roles, names, dialect, context)
    integer_ids = bool(ids) and all(map(is_integer, ids))
    return Layout(dialect, roles, header, skipped, least, most, len(names) or usual_width(body), integer_ids)
