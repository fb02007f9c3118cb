"""Recognises the files that describe a whole graph. Their parsers are in `read/documents`, and are imported late."""

import json
import re
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from importlib import import_module
from pathlib import PurePath
from types import ModuleType
from typing import TYPE_CHECKING

from mmrank.options.reading import refuse_options
from mmrank.read.files.sources import Stream, pull_from
from mmrank.read.formats import jsonl
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request, Sniffed

if TYPE_CHECKING:
    from mmrank.read.documents.collector import Collector

NAMES = ("graphml", "gexf", "gml", "pajek", "dot", "json", "dimacs", "sif")
_HEAD = 1 << 16
_DOT_GAP = r"(/\*[^*]*\*+([^/*][^*]*\*+)*/|(//|#)[^\r\n]*[\r\n]|\s)*"
_DIMACS_GAP = r"(c[^\r\n]*[\r\n]|\s)*"
# A word that the start of such a file must have, so that most files need no pattern compiled, and how it begins.
_BEGINNINGS = {
    "graphml": ("graphml", r"(?=<[?!]|<(\w+:)?graphml).*?<(!doctype\s+|\w+:)?graphml[\s>]"),
    "gexf": ("gexf", r"(?=<[?!]|<(\w+:)?gexf).*?<(\w+:)?gexf[\s>]"),
    "gml": ("graph", r'([a-z]\w*\s+("[^"]*"|[\d.]+)\s|#[^\r\n]*[\r\n]|\s){0,200}graph\s*\['),
    "pajek": ("*", r"(%[^\r\n]*[\r\n]|\s)*\*(vertices\s+\d|network\b|(partition|vector)\b.*?\*vertices)"),
    "dot": (
        "graph",
        rf'{_DOT_GAP}(strict\s+)?(di)?graph\b{_DOT_GAP}(("([^"\\]|\\.)*"|<[^<>]*>|[\w.\x80-\xff]+){_DOT_GAP})?\{{',
    ),
    "dimacs": (
        "p",
        rf"{_DIMACS_GAP}p\s+((sp|edges?|col|max|min|asn)\s+\d+\s+\d+[ \t]*([\r\n]|\Z)|"
        rf"[a-z]+\s+\d+\s+\d+\s{_DIMACS_GAP}[aen]\s+\d+\s+\d)",
    ),
    "json": ("", r'\{\s*("[^"]*"\s*:|\}\s*\Z)|\[\s*(\{\s*"|\[\s*[\d"-]|\]\s*\Z|(-?\d+|"[^"]*")\s*[,\]])'),
}
_OF_A_CYTOSCAPE_ELEMENT = {
    *("data", "group", "position", "renderedPosition", "classes", "style", "scratch"),
    *("removed", "selected", "selectable", "locked", "grabbable", "pannable"),
}
_OPTIONS_FOR_ROWS = ("delimiter", "header", "quotes")


def _is_one_document(text: Text, request: Request) -> bool:
    """Rather than JSON Lines, which may have a single line too."""
    first, *more = [*jsonl.first_records(text, 10)] or [None]
    wants_lines = request.option("format") == "jsonl"
    if first is None or more:
        return first is None and (not wants_lines or text.first_line.strip() in ("{", "["))
    if isinstance(first, list):
        is_plainly_one = bool(first) and all(isinstance(item, dict | list) for item in first)
    else:
        has_nodes = isinstance(first.get("nodes"), list) and not first.keys().isdisjoint(("links", "edges"))
        is_plainly_one = has_nodes or ("elements" in first and request.options.source is None)
    return is_plainly_one or not (wants_lines or jsonl.recognises(text, request))


def format_of(text: Text, request: Request) -> str | None:
    head = text.stream.peek(_HEAD).lower().decode("latin-1").lstrip()
    for name, (word, pattern) in _BEGINNINGS.items():
        if word in head and re.match(pattern, head, re.DOTALL):
            return name if name != "json" or _is_one_document(text, request) else None
    # Someone who names its columns means to read it as plain rows.
    is_for_rows = not request.options.given().keys().isdisjoint(("source", "target", "weight", *_OPTIONS_FOR_ROWS))
    # Nothing in a SIF file shows what it is, but that its lines are wider than an edge.
    usual, has_the_name = request.inherited.get("format"), ".sif" in PurePath(request.name.lower()).suffixes[-2:]
    is_expected = has_the_name if usual != "sif" else len(text.first_line.split()) > 2
    return "sif" if is_expected and usual != "edges" and request.content == "edges" and not is_for_rows else None


def recognises(text: Text, request: Request) -> bool:
    return format_of(text, request) is not None


def _has_rows(head: bytes) -> bool:
    """Whether the JSON is an array, and not one of Cytoscape's elements."""
    opener, rest = head.lstrip()[:1], head.lstrip()[1:].lstrip()
    with suppress(ValueError):
        first = json.JSONDecoder().raw_decode(rest.decode(errors="replace"))[0] if opener == b"[" else None
        if isinstance(first, dict) and isinstance(first.get("data"), dict):
            return not first.keys() <= _OF_A_CYTOSCAPE_ELEMENT
    return opener == b"["


def _as_lines(stream: Stream, graph: "Collector") -> Iterator[bytes]:
    from mmrank.read.documents.json_text import JsonText

    text, encode = JsonText(stream, graph), json.JSONEncoder(separators=(",", ":")).encode
    for items in text.items():
        yield "".join(f"{encode(item if isinstance(item, dict | list) else [item])}\n" for item in items).encode()
    text.require_the_end()


def _parser_of(name: str) -> ModuleType:
    return import_module(f"mmrank.read.documents.{'node_link' if name == 'json' else name}")


def _sniff_a_graph(name: str, text: Text, graph: "Collector") -> Sniffed:
    from mmrank.read.documents.collector import EnoughRowsError

    request = graph.request
    if request.content != "edges":
        raise request.refusal(f"this is a whole graph, a {graph.what}. Give a list or a table of nodes")
    unusable = (*_OPTIONS_FOR_ROWS, "bipartite", *(() if name == "json" else ("source", "target")))
    refuse_options(request.options, " ".join(unusable), f"the {graph.what} {request.name}")
    with suppress(EnoughRowsError):
        _parser_of(name).parse(text.stream, graph)
        graph.flush()
    return graph.sniffed(text.draft(name))


def sniff(text: Text, request: Request) -> Sniffed:
    from mmrank.read.documents.collector import Collector

    name = request.options.format or format_of(text, request)
    assert name is not None
    spool = request.resources.enter_context(tempfile.TemporaryFile(dir=request.folder))  # noqa: SIM115
    graph = Collector(_parser_of(name).WHAT, request, spool)
    request.resources.enter_context(_deep_nesting_as_bad_input(request))
    if name != "json" or not _has_rows(text.stream.peek(_HEAD)):
        return _sniff_a_graph(name, text, graph)
    # An array of rows is a table, which is read as JSON Lines are.
    lines = Stream(request.name, pull_from(_as_lines(text.stream, graph)))
    if not lines.peek(1):
        return Sniffed(text.draft("json"), lambda scan: (), "an empty JSON array")
    return jsonl.sniff(text._replace(stream=lines), request, "json", "a JSON array of rows", "item")


@contextmanager
def _deep_nesting_as_bad_input(request: Request) -> Iterator[None]:
    try:
        yield
    except RecursionError:
        raise request.refusal("a value in it is nested too deeply. Save the graph flat") from None
