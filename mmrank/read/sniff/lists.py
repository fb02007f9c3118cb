"""Plans the reading of the formats in which a line belongs to one source."""

import re
from functools import partial

import numpy as np

from mmrank.arrays import integers
from mmrank.limits import MAX_ROW_BYTES
from mmrank.messages import quoted
from mmrank.options.reading import refuse_options
from mmrank.read.files.sources import Stream
from mmrank.read.rows.checks import Scan
from mmrank.read.rows.counts import count_of, require_possible
from mmrank.read.rows.plan import BLANKS, ENDPOINTS, SAMPLE_ROWS, Counts, Dialect, ReadPlan
from mmrank.read.sniff.evidence import is_integer
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.read.text import lists, preamble
from mmrank.runtime.arrayfile import scratch_file
from mmrank.spelling import option

# The delimiter is guessed from so many bytes.
_HEAD = 1 << 14
_ZERO_OR_ONE = r"[01]([.,]0*)?([eE]\+?0+)?"


def _dialect(stream: Stream, request: Request, numeric: bool) -> Dialect:
    head, delimiter = stream.peek(_HEAD).decode("latin-1"), request.options.delimiter_mark()
    numeric = numeric or is_integer(re.split(r"[\s,;:]", head.lstrip(), maxsplit=1)[0])
    if (usual := request.inherited.get("delimiter")) and len(usual) == 1 and usual in head:
        delimiter = delimiter or usual
    if delimiter is None:
        # Names may hold any of these, so one counts only if every line with several words has it.
        lines = [line for line in re.split("[\r\n]", head) if line[:1] != "#" and re.search(r"\S[\t ,;]+\S", line)]
        fitting = (mark for mark in (";," if numeric else "\t;,") if lines and all(mark in line for line in lines))
        delimiter = next(fitting, BLANKS)
    comments = request.option("comments")
    return Dialect(delimiter, comments="#%" if numeric and comments is None else comments)


def _words(line: str, dialect: Dialect) -> list[str]:
    return [word.strip(' \t"') for word in line.split(None if dialect.delimiter == BLANKS else dialect.delimiter)]


def _without_colons(lines: str, between: str, has_brackets: bool) -> str:
    lines = re.sub(r"(?m)^([^#\s]\S*):(?=\s|$)", rf"\1{between}", lines)
    return re.sub(r"[\[\]']", "", lines) if has_brackets else lines


def _sources_with_targets(stream: Stream, draft: ReadPlan, request: Request) -> Sniffed:
    dialect = _dialect(stream, request, numeric=False)
    lines = [line for line in preamble.first_lines(stream, SAMPLE_ROWS) if line.strip()[:1] not in "#%"]
    # A line may be only a source, with no colon. A name may end in one.
    with_targets = [line for line in lines if len(line.split()) > 1] or lines
    if request.options.ids != "text" and all(line.split()[0].endswith(":") for line in with_targets):
        if "," in "".join(lines) and not request.option("delimiter"):
            dialect = dialect._replace(delimiter=",")
        between = "" if dialect.delimiter == BLANKS else dialect.delimiter
        has_brackets = all(line.rstrip().endswith("]") for line in with_targets)
        stream = preamble.rewritten(stream, lambda some: _without_colons(some, between, has_brackets))
        lines = preamble.first_lines(stream, SAMPLE_ROWS)
    ids = [word for line in lines for word in _words(line, dialect)][:SAMPLE_ROWS]
    decode, what = partial(lists.sources_with_targets, stream), "lines of a source and its targets"
    return planned(draft._replace(dialect=dialect), Sample(lambda column: ids), request, decode, what)


def _with_its_base(stream: Stream, draft: ReadPlan, nodes: int, request: Request) -> tuple[Stream, int]:
    """Read on until id 0 or id N shows where the ids start. Returns that, after a stream that starts over."""
    copy = request.resources.enter_context(scratch_file(request.folder))
    again = Stream(stream.name, lambda into: copy.readinto(into) or stream.readinto(into))
    ahead = Stream(stream.name, lambda into: int(copy.write(into[: stream.readinto(into)])))
    again.line = ahead.line = stream.line
    base, has_targets = None, False
    for words in lists.WordReader(ahead, Scan(request.name, draft, request.budget)):
        values, spellings = integers.parse_each(words.texts)
        has_targets = True
        if len(telling := values[(spellings != integers.NOT_AN_INTEGER) & np.isin(values, (0, nodes))]):
            base = int(telling[0] != 0)
            break
    if base is None and has_targets:
        raise request.refusal(
            f"neither id 0 nor id {nodes} occurs, so the lines may belong to nodes from 0 or from 1. Say which with "
            f"{option('base', 0)} or {option('base', 1)}"
        )
    copy.seek(0)
    return again, base or 0


def _counted_lists(stream: Stream, draft: ReadPlan, request: Request) -> Sniffed:
    first, base = preamble.peek_line(stream) or "", request.options.base
    if not re.fullmatch(r"\s*\d+[\s,;]*", first, re.ASCII):
        raise request.refusal(
            f"expected the number of nodes, not {quoted(first)}. Check {option('format')}", stream.line
        )
    nodes = count_of(first.strip(" \t,;"))
    counts = Counts(stream.line, nodes, binding=True)
    require_possible(request.name, draft._replace(counts=counts))
    request.budget.for_nodes(nodes)
    preamble.skip_lines(stream)
    draft = draft._replace(dialect=_dialect(stream, request, numeric=True))
    if base is None:
        stream, base = _with_its_base(stream, draft, nodes, request)
    draft = draft._replace(counts=counts._replace(base=base))
    what = "a node count, then each node's targets on its line"
    return planned(draft, Sample(), request, partial(lists.counted_lists, stream), what)


def _dense_matrix(stream: Stream, draft: ReadPlan, request: Request) -> Sniffed:
    dialect, ahead = _dialect(stream, request, numeric=True), stream.peek(MAX_ROW_BYTES)
    first_line = re.split(rb"[\r\n]", ahead, maxsplit=1)[0].decode("latin-1")
    size = len(first_line.replace(dialect.delimiter, " ").split())
    values = set(ahead.decode("latin-1").replace(dialect.delimiter, " ").split())
    is_binary = len(ahead) < MAX_ROW_BYTES and all(re.fullmatch(_ZERO_OR_ONE, value) for value in values)
    draft = draft._replace(
        dialect=dialect,
        names=(*ENDPOINTS, "weight"),
        width=3,
        weight=None if is_binary else 2,
        counts=Counts(stream.line, size, base=request.options.base or 0, binding=True, targets=size),
    )
    what = f"a dense matrix with a row for each source ({option('format', 'edges')} overrules)"
    return planned(draft, Sample(), request, partial(lists.dense_matrix, stream), what)


_SNIFFERS = {"adjacency": _counted_lists, "adjlist": _sources_with_targets, "matrix": _dense_matrix}


def sniff_lists(format: str, text: Text, draft: ReadPlan, request: Request) -> Sniffed:
    refuse_options(request.options, "header", f"the {format} format of {request.name}")
    draft = draft._replace(format=format, width=2, endpoints_by="format", weight=None, change=None)
    return _SNIFFERS[format](text.stream, draft, request)
