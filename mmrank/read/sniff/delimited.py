"""Plans the reading of delimited rows."""

import re
from functools import partial

from mmrank.messages import counted, quoted
from mmrank.read.files import encoding
from mmrank.read.rows.cells import is_number
from mmrank.read.rows.plan import ANY_WIDTH, BLANKS, ENDPOINTS, Dialect, ReadPlan, names_with_endpoints
from mmrank.read.sniff import header as headers
from mmrank.read.sniff.dialect import even_cells, guess_dialect, unmarked, usual_width
from mmrank.read.sniff.evidence import is_integer
from mmrank.read.sniff.header import Top
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.planning import are_integers, ids_in, planned
from mmrank.read.sniff.request import Request, Sample, Sniffed, cells_of
from mmrank.read.text import attributes, delimited, preamble
from mmrank.read.text.splitting import Row, rows_of

# STRING's table of interactions, which have no direction.
_STRING_HEADER = r"node1 node2 node1_(string|external)_"
# How `export` begins a CSV file in which it has guarded formulas. No other writer quotes just one name.
_GUARDED_EXPORT = rb'(?i)"source",target(,weight)?[\r\n]'
# The share of the ids that must be found in quotes. One with a quote inside it is written otherwise, and is missed.
_MOSTLY = 0.9


def _with_widths(dialect: Dialect, body: list[Row], plan: ReadPlan, request: Request) -> Dialect:
    """Set how many fields the later rows may have, by what the sample shows."""
    least, needed = max(plan.source, plan.target) + 1, max(plan.used(), default=0) + 1
    dialect = dialect._replace(least_fields=least)
    are_named = request.option("source") is not None and request.option("target") is not None
    if request.content == "nodes" and plan.label is not None and dialect.delimiter != "\t":
        # A label in the last column may have the delimiter in it, and would be cut short.
        narrowest = min((len(row.fields) for row in body if len(row.fields) >= needed), default=0)
        return dialect._replace(most_fields=len(plan.names) or (needed if narrowest == needed else ANY_WIDTH))
    if request.content == "nodes" or are_named or dialect.attributes:
        return dialect
    if plan.names and plan.endpoints_by != "format":
        return dialect._replace(most_fields=len(plan.names))
    if dialect.delimiter != BLANKS and len(body) > 1 and (cells := even_cells(body)):
        return dialect._replace(most_fields=max(cells, needed))
    # An odd row with a further id may be a list of targets, or a name with the delimiter in it.
    usual, widths = usual_width(body), [len(row.fields) for row in body]
    narrowest = min((width for width in widths if width >= least), default=least)
    extras = [field for row in body for field in row.fields[narrowest:] if not field.startswith("{")]
    are_numbers = all(is_integer(field) for row in body for field in row.fields[:2])
    are_like_ids = all(map(is_integer, extras)) if are_numbers else not all(map(is_number, extras))
    if plan.weight is None and extras and are_like_ids:
        least = max(usual, least) if dialect.delimiter == BLANKS else least
        return dialect._replace(least_fields=least, most_fields=max(usual, least))
    return dialect._replace(most_fields=max([*widths, needed]))


def _with_hash_rows(dialect: Dialect, rows: list[Row], plan: ReadPlan, ids: list[str], request: Request) -> Dialect:
    """Decide whether a row such as `#a,b` is an edge that was commented out, or begins with a hashtag."""
    if 0 in (plan.source, plan.target) and are_integers(ids):
        return dialect._replace(hash_rows="comments")
    later_cells = (cell for row in rows for cell in row.fields[1:])
    are_tags = any(cell.startswith("#") for cell in later_cells) or 2 * sum(row.marked for row in rows) > len(rows)
    is_unclear = request.content == "edges" and plan.ids != "text" and not are_tags
    return dialect._replace(hash_rows="unclear") if is_unclear else dialect


def _are_in_quotes(ids: list[str], sample: bytes) -> bool:
    names = [cell for cell in ids if cell != "NA"]
    return b'"' in sample and sum(f'"{name}"'.encode() in sample for name in names) > _MOSTLY * len(names)


def _names_in_header(row: Row, body: list[Row]) -> list[str]:
    """A header may lack a name for a first column that numbers or labels the rows. That gets an empty one."""
    header = headers.names_in(row)
    is_short = bool(body) and all(len(below.fields) == len(header) + 1 for below in body)
    firsts = [below.fields[0] for below in body]
    counts_rows = all(cell == str(number) for number, cell in enumerate(firsts, 1))
    labels_rows = firsts[: len(header)] == header[: len(firsts)]
    has_row_names = (is_short and (counts_rows or labels_rows)) or headers.lacks_a_name_for_its_rows(row, body)
    return ["", *header] if has_row_names else header


def _with_attributes(draft: ReadPlan, dialect: Dialect, keys: list[str], body: list[Row]) -> ReadPlan:
    has_weights = any("'weight':" in field for row in body for field in row.fields[2:])
    return draft._replace(
        dialect=dialect._replace(attributes=True),
        names=names_with_endpoints(keys),
        width=len(ENDPOINTS) + len(keys),
        endpoints_by="format",
        weight=2 if has_weights else None,
        absent_weight=None if has_weights else 2,
    )


def _with_columns(draft: ReadPlan, names: tuple[str, ...], body: list[Row]) -> ReadPlan:
    """Set the names and the width. A role that the format gives to the third column lapses if there is none."""
    width = max(len(names), even_cells(body), *(len(row.fields) for row in body))
    draft = draft._replace(names=names, width=width)
    if width <= len(ENDPOINTS):
        draft = draft._replace(change=None, weight=draft.weight if draft.format == "mtx" else None)
    return draft._replace(undirected=True) if re.match(_STRING_HEADER, " ".join(names)) else draft


def _skip_the_top(text: Text, top: Top, rows: list[Row], request: Request) -> None:
    above = rows[: top.rows]
    if title := [row for row in above[: top.rows - top.has_header] if not row.marked]:
        shown = quoted(" ".join(title[0].fields))
        request.remarks.describe(request.name, f"skipped {counted(len(title), 'line')} of title, from {shown}")
    if above:
        preamble.skip_lines(text.stream, above[-1].line + 1 + "".join(above[-1].fields).count("\n"))


def sniff_rows(text: Text, draft: ReadPlan, request: Request, what: str, may_have_header: bool = True) -> Sniffed:
    """Plan the reading of the rows. The format may have drafted the dialect, and the names of the columns."""
    head, first_line = preamble.sample(text.stream), text.stream.line
    is_drafted = draft.dialect is not None
    encoding.decoded(head, request.name, first_line)
    dialect = draft.dialect or guess_dialect(head, text.delimiter, request)
    draft, rows, top = draft._replace(dialect=dialect), rows_of(dialect, head), Top()
    what = what if is_drafted else f"{what} {dialect}"
    may_have_attributes = draft.format == "edges" == request.content and not request.options.header
    if may_have_attributes and (keys := attributes.keys_in(body := unmarked(rows))):
        draft, what = _with_attributes(draft, dialect, keys, body), f"{what}, with NetworkX's attributes"
        sample = Sample(cells_of([[*row.fields[:2], "1"] for row in body]))  # no weight means 1
    else:
        top = headers.find_top(rows, text, request) if may_have_header else top
        body = unmarked(rows[top.rows :])
        names = tuple(draft.names)
        if not names and top.has_header:
            names = tuple(_names_in_header(rows[top.rows - 1], body))
        elif not names and text.comments and request.option("header") is not False:
            names = tuple(headers.names_in_comment(text.comments[-1][1], dialect, usual_width(body), request))
        body = [row for row in body if tuple(row.fields) != names]
        if names and not draft.names:
            what += ", with a header"
        elif not is_drafted:
            what += ", no header"
        draft = _with_columns(draft, names, body)
        sample = Sample(cells_of([row.fields for row in body]), may_be_a_frame=top.has_header)
    sniffed = planned(draft, sample, request, partial(delimited.checked_rows, text.stream), what)

    plan, ids = sniffed.plan, ids_in(sniffed.plan, sample)
    if not is_drafted or draft.format == "mtx":
        dialect = _with_widths(plan.dialect or dialect, body, plan, request)
        plan = plan._replace(dialect=_with_hash_rows(dialect, rows[top.rows :], plan, ids, request))
    if plan.missing and _are_in_quotes(ids, head):
        plan = plan._replace(missing=(*plan.missing, "NA"))
    if request.options.weight is not None or plan.weight is not None:
        plan = plan._replace(absent_weight=None)
    may_be_our_own = request.content != "edges" and "node" in plan.names and dialect.delimiter != "\t"
    if may_be_our_own or re.match(_GUARDED_EXPORT, head):
        plan = plan._replace(has_guards=True)
    _skip_the_top(text, top, rows, request)
    is_guessed = may_have_header and request.options.header is None and not text.header
    first_row = headers.first_row_in_doubt(top, rows, plan, request, first_line) if is_guessed else None
    return sniffed._replace(plan=plan, doubts=sniffed.doubts._replace(first_row=first_row))
