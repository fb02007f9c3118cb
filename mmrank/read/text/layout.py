"""What the rows of a delimited file are like, guessed from a sample."""

from collections.abc import Sequence

from mmrank.messages import counted, quoted
from mmrank.read.meaning.columns import Roles
from mmrank.read.meaning.description import Description, cells_of
from mmrank.read.meaning.evidence import is_integer, is_number
from mmrank.read.meaning.reading import Reading
from mmrank.read.text import header as headers
from mmrank.read.text.dialect import Dialect, Row, even_cells, unmarked, usual_width
from mmrank.read.text.fields import BLANKS
from mmrank.read.text.header import Top
from mmrank.records import dataclass

_ANY_WIDTH = 2**31 - 1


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
    """What is known before the sample is looked at. With `settled`, the format says that the ends come first."""

    first_line: int
    last_comment: str = ""
    may_have_header: bool = True
    settled: bool = False


def _widths(body: list[Row], roles: Roles, dialect: Dialect, reading: Reading) -> tuple[int, int]:
    options, least = reading.options, max(roles.source, roles.target) + 1
    if reading.content == "nodes" or (options.source is not None and options.target is not None):
        return least, _ANY_WIDTH
    if roles.names:
        return least, len(roles.names)
    if dialect.delimiter != BLANKS and len(body) > 1 and (cells := even_cells(body)):
        return least, max(cells, least, max(roles.used(), default=0) + 1)
    usual, widest = usual_width(body), max((len(row.fields) for row in body), default=least)
    # An odd row with a further id may be a list of targets, or a name with the delimiter in it.
    numeric = all(is_integer(field) for row in body for field in row.fields[:2])
    narrowest = min((len(row.fields) for row in body if len(row.fields) >= least), default=least)
    extras = [field for row in body for field in row.fields[narrowest:] if not field.startswith("{")]
    doubtful = bool(extras) and (all(map(is_integer, extras)) if numeric else not all(map(is_number, extras)))
    if doubtful and options.weight is None:
        return usual if dialect.delimiter == BLANKS and usual > least else least, max(usual, least)
    return least, max(widest, least, max(roles.used(), default=0) + 1)


def _column_names(
    header: list[str], body: list[Row], dialect: Dialect, context: Context, reading: Reading
) -> list[str]:
    if header:
        counts_rows = all(row.fields[0] == str(number) for number, row in enumerate(body, 1))
        is_short = bool(body) and all(len(row.fields) == len(header) + 1 for row in body)
        return ["", *header] if counts_rows and is_short else header  # R names no column of row numbers
    if reading.options.header is False:
        return []
    if names := headers.names_in_comment(context.last_comment, dialect, usual_width(body), reading):
        return names
    earlier = list(reading.earlier.roles.names) if reading.earlier and reading.earlier.roles else []
    return earlier if all(len(row.fields) <= len(earlier) for row in body) else []


def guess_layout(dialect: Dialect, rows: list[Row], context: Context, reading: Reading) -> Layout:
    top = headers.find_top(rows, reading, context.last_comment) if context.may_have_header else Top()
    above, body = rows[: top.rows], unmarked(rows[top.rows :])
    reading.header = header = headers.names_in(above[-1]) if top.has_header else []
    names = _column_names(header, body, dialect, context, reading)
    width = max(len(names), even_cells(body), *(len(row.fields) for row in body), 0)
    cells = cells_of([row.fields for row in body])
    roles = reading.roles_in(Description(names, width, cells, settled=context.settled))

    remarks = reading.findings.remarks
    if title := [row for row in above[: top.rows - top.has_header] if not row.marked]:
        shown = quoted(" ".join(title[0].fields))
        remarks.describe(reading.name, f"skipped {counted(len(title), 'line')} of title, from {shown}")
    if context.may_have_header and reading.earlier is None and reading.options.header is None:
        for doubt in headers.doubts_about(top, rows, roles, context.first_line):
            remarks.warn(f"{reading.name}, {doubt}.")

    skipped = above[-1].line + 1 + "".join(above[-1].fields).count("\n") if above else 0
    ids = [row.fields[at] for row in body for at in (roles.source, roles.target) if 0 <= at < len(row.fields)]
    least, most = _widths(body, roles, dialect, reading)
    integer_ids = bool(ids) and all(map(is_integer, ids))
    return Layout(dialect, roles, header, skipped, least, most, len(names) or usual_width(body), integer_ids)
