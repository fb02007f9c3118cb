"""The text that is in no format of its own: delimited rows, perhaps below a count, or a line for each node."""

import re
from functools import partial
from pathlib import PurePath

from mmrank.limits import MAX_NODES
from mmrank.messages import quoted
from mmrank.read.files.signatures import refuse_foreign_text
from mmrank.read.rows.cells import is_number
from mmrank.read.rows.counts import count_of
from mmrank.read.rows.plan import ENDPOINTS, SAMPLE_ROWS, Counts, ReadPlan
from mmrank.read.sniff.delimited import sniff_rows
from mmrank.read.sniff.names import is_recognised
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.printed import without_frame
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.read.text import delimited, preamble
from mmrank.spelling import option

_LISTS = ("adjacency", "adjlist", "matrix")
_COUNT_LINE = re.compile(r"[ \t]*(\d+)[ \t]+(\d+)[ \t]*", re.ASCII)
_SNAP_COUNTS = r"(?i)#\s*nodes\s*:\s*(\d[\d,]*)(?:\W+edges\s*:\s*(\d[\d,]*))?"
_SNAP_DIRECTION = r"(?i)#\s*(un)?directed\b[\w -]*\b(graph|network)\b"
_KONECT = r"%\s*(sym|asym|bip)\s+([a-z]+)\W*"
_KONECT_COUNTS = r"%\s*(\d+)\s+(\d+)\s+(\d+)\W*"
# In the other kinds, the third column is absent, counts repeats, or says whether an edge comes or goes.
_KONECT_WEIGHTED = "(multi)?((pos)?weighted|signed)"
_ATTRIBUTES_OF_A_TARGET = re.compile(rb"^[^#{\r\n]+ \{.*\}\r?$", re.MULTILINE)
_SOURCE_AND_COLON = r"\s*[^\s,;|]+:(\s[^|]*[^|:])?\s*"
_NODE_OF_LGL = r"# \d+"
# The format is judged by this many bytes, and by this many lines of them.
_HEAD, _HEAD_LINES = 1 << 14, 200
# The header that R writes above a vector.
_NAMELESS_VECTOR = '"x"'
# More lines of two numbers than this look like edges, since nodes seldom all have just two targets.
_LEAST_PAIRS = 3
# No list of edges has rows of so many numbers.
_WIDER_THAN_EDGES = 32


def _declared_in_comments(text: Text, request: Request) -> ReadPlan:
    """Reads KONECT's `% sym unweighted` and `% M N N`, or SNAP's `# Undirected graph` and `# Nodes: N Edges: M`."""
    comments, draft = text.comments, text.draft("edges")
    if comments and (kind := re.fullmatch(_KONECT, comments[0][1])):
        found = re.fullmatch(_KONECT_COUNTS, comments[1][1]) if len(comments) > 1 else None
        edges, nodes, targets = map(count_of, found.groups()) if found else (None, None, None)
        has_sides = kind[1] == "bip" and (request.option("format") != "edges" or request.options.bipartite)
        counts = Counts(comments[bool(found)][0], nodes, edges, base=1, targets=targets if has_sides else None)
        return draft._replace(
            endpoints_by="format",
            weight=2 if re.fullmatch(_KONECT_WEIGHTED, kind[2]) else None,
            change=2 if kind[2] == "dynamic" else None,
            undirected=kind[1] == "sym",
            sides=ENDPOINTS if has_sides else (),
            counts=counts if has_sides or kind[1] != "bip" else None,
        )
    for line, comment in reversed(comments):
        if found := re.match(_SNAP_COUNTS, comment):
            draft = draft._replace(counts=Counts(line, count_of(found[1]), count_of(found[2]) if found[2] else None))
        elif found := re.match(_SNAP_DIRECTION, comment):
            draft = draft._replace(undirected=bool(found[1]))
    return draft


def _is_networkx_list(text: Text, request: Request) -> bool:
    """NetworkX puts the time above its lists of targets, and above nothing else."""
    if len(text.comments) < 3 or not preamble.NETWORKX_TIME.match(text.comments[1][1]):
        return False
    if _ATTRIBUTES_OF_A_TARGET.search(text.stream.peek(_HEAD)):
        raise request.refusal(
            "mmrank does not read NetworkX's multiline adjacency lists. Save the graph with write_edgelist"
        )
    return True


def _data_lines(lines: list[str]) -> list[str]:
    return [line for line in lines if line.strip()[:1] not in ("", "#", "%")]


def _is_counted(rows: list[list[str]], is_whole: bool) -> bool:
    """Whether the first row can be the counts of the nodes and of the other rows."""
    if len(rows[0]) != len(ENDPOINTS) or not all(len(row) > 1 and all(map(str.isdecimal, row[:2])) for row in rows):
        return False
    (nodes, edges), *pairs = ([count_of(word) for word in row[:2]] for row in rows)
    return all(max(pair) <= nodes for pair in pairs) and (len(pairs) == edges if is_whole else len(pairs) <= edges)


def _inherited_format(rows: list[list[str]], is_whole: bool, request: Request) -> str | None:
    """Returns the format of the store's source, if these rows can be in it."""
    wanted, width = request.inherited.get("format"), len(rows[0])
    if wanted == "counted" and _is_counted(rows, is_whole):
        return "counted"
    if wanted == "adjlist" and not is_recognised(rows[0], request):
        return "adjlist"
    is_square = request.known is not None and request.known.counts is not None and width == request.known.counts.nodes
    is_a_matrix = all(map(is_number, rows[0])) and (width > _WIDER_THAN_EDGES or len(rows) == width > 3 or is_square)
    return wanted if wanted == "edges" or (wanted == "matrix" and is_a_matrix) else None


def _format_of(text: Text, draft: ReadPlan, request: Request) -> str | None:
    """Returns None for rows of edges, which may yet have a count line."""
    options, head = request.options, text.stream.peek(_HEAD)
    if options.format or _is_networkx_list(text, request):
        return options.format or "adjlist"
    whole_lines = head.decode(errors="replace").splitlines()[: -1 if len(head) == _HEAD and b"\n" in head else None]
    lines = _data_lines(whole_lines[:_HEAD_LINES])
    rows = [re.sub("[,;]", " ", line).split() or [""] for line in lines]
    if not rows or options.header or options.source or options.target or text.header:
        return None
    if inherited := _inherited_format(rows, len(head) < _HEAD and len(whole_lines) <= _HEAD_LINES, request):
        return inherited
    has_colons = len(rows) > 1 and not options.delimiter and all(re.fullmatch(_SOURCE_AND_COLON, one) for one in lines)
    if has_colons or ".adjlist" in PurePath(request.name.lower()).suffixes[-2:]:
        return "adjlist"
    if draft.counts is not None and draft.counts.edges is not None:
        return None
    # One number beside a tab is a row with an empty cell, if the other rows have as many tabs.
    has_gap = "\t" in lines[0] and len({line.count("\t") for line in lines}) == 1
    are_numbers = all(word.isdecimal() for row in rows[:3] for word in row[:3])
    if whole_lines[0].strip().isdecimal() and are_numbers and not has_gap:
        if len(rows) > _LEAST_PAIRS and all(len(row) == len(ENDPOINTS) for row in rows[1:]) and options.base is None:
            raise request.refusal(
                f"the first line may count the nodes, or the edges. If each further line has a node's targets, use "
                f"{option('format', 'adjacency')}; if it is an edge, {option('skip_rows', 1)}",
                text.stream.line,
            )
        return "adjacency"
    is_square = len(rows) > 2 and all(len(row) == len(rows) for row in rows) and not options.weight
    is_binary = {word for row in rows[:-1] or rows for word in row[:-1]} <= {"0", "1", "0.0", "1.0"}
    return "matrix" if is_binary and (len(rows[0]) > _WIDER_THAN_EDGES or is_square) else None


def _sniff_counted(text: Text, draft: ReadPlan, request: Request) -> Sniffed:
    line = preamble.peek_line(text.stream) or ""
    if not (found := _COUNT_LINE.fullmatch(re.sub("[,;]", " ", line))):
        raise request.refusal(f"expected 'N M', not {quoted(line)}. Check {option('format')}", text.stream.line)
    counts = Counts(text.stream.line, count_of(found[1]), count_of(found[2]), binding=True)
    preamble.skip_lines(text.stream)
    draft = draft._replace(format="counted", endpoints_by="format", counts=counts)
    return sniff_rows(text, draft, request, "counted edges", may_have_header=bool(request.options.header))


def _possible_counts(text: Text, request: Request) -> Counts | None:
    """Takes a first line of two numbers for counts, if no id in the first rows is above the first number."""
    first, *rest = preamble.first_lines(text.stream, SAMPLE_ROWS)[:SAMPLE_ROWS] or [""]
    is_a_later_shard = request.known is not None and not request.is_change and request.known.format != "counted"
    if is_a_later_shard or request.options.header or not (found := _COUNT_LINE.fullmatch(first)):
        return None
    nodes, edges = count_of(found[1]), count_of(found[2])
    lines = _data_lines(rest)
    rows = [re.split(r"[\s,;|]+", line.strip()) for line in lines]
    fits = all(word.isdecimal() and count_of(word) <= nodes for row in rows for word in row[:2])
    if not fits or not 0 < nodes <= MAX_NODES or (edges and not rows):
        return None
    is_like_the_rows = all(map(_COUNT_LINE.fullmatch, lines))
    if request.is_change and is_like_the_rows:  # changes are short, so the first edge often looks like counts
        if len(rows) == edges or request.inherited.get("format") == "counted":
            remedy = f"Use {option('format', 'counted')} or {option('format', 'edges')} to say which"
            complaint = f"{quoted(first)} may be an edge, or count the nodes and edges"
            raise request.refusal(f"{complaint}. {remedy}", text.stream.line)
        return None
    return Counts(text.stream.line, nodes, edges, may_be_an_edge=is_like_the_rows)


def sniff(text: Text, request: Request) -> Sniffed:
    if request.options.format is None:
        refuse_foreign_text(request.name, text.stream.peek(8192), text.stream.line)
    is_lgl = text.comments and re.fullmatch(_NODE_OF_LGL, text.comments[-1][1]) and b"\n# " in text.stream.peek(_HEAD)
    if request.options.format is None and request.content == "edges" and (is_lgl or request.name.endswith(".lgl")):
        raise request.refusal("this is LGL, which mmrank does not read. Save the graph as NCOL or GraphML")
    text = without_frame(text, request)
    if request.content != "edges":
        is_a_vector = preamble.peek_line(text.stream) == _NAMELESS_VECTOR and not request.is_a_node("x")
        return sniff_rows(text._replace(header=text.header or is_a_vector), text.draft("edges"), request, "a list")
    draft = _declared_in_comments(text, request)
    format = _format_of(text, draft, request)
    if format in _LISTS:
        from mmrank.read.sniff.lists import sniff_lists

        return sniff_lists(format, text, draft, request)
    if format == "counted":
        return _sniff_counted(text, draft, request)
    if format is None and draft.counts is None and (counts := _possible_counts(text, request)):
        first_line = preamble.taken_line(text.stream)
        draft = draft._replace(format="edges" if counts.may_be_an_edge else "counted", counts=counts)
        what = "edges" if counts.may_be_an_edge else "counted edges"
        sniffed = sniff_rows(text, draft, request, what, may_have_header=False)
        return sniffed._replace(decode_the_counts=partial(delimited.checked_rows, first_line))
    return sniff_rows(text, draft, request, "KONECT edges" if draft.endpoints_by == "format" else "edges")
