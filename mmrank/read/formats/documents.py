"""Recognises the files that describe a whole graph. Their parsers are in `read/documents`, and are imported late."""

import json
import re
from contextlib import suppress
from importlib import import_module
from pathlib import PurePath

from mmrank.options.reading import refuse_options
from mmrank.read.files.sources import Stream, pull_from
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request, Sniffed

# Enough of the text to get past a long opening comment.
_HEAD = 1 << 16
_DOT_GAP = r"(/\*[^*]*\*+([^/*][^*]*\*+)*/|(//|#)[^\r\n]*[\r\n]|\s)*"
_DIMACS_GAP = r"(c[^\r\n]*[\r\n]|\s)*"
# For each format, some characters and the pattern that it begins with. Only a file with one of them gets that compiled.
_BEGINNINGS = {
    "graphml": ("<", r"(?=<[?!]|<(\w+:)?graphml).*?<(!doctype\s+|\w+:)?graphml[\s>]"),
    "gexf": ("<", r"(?=<[?!]|<(\w+:)?gexf).*?<(\w+:)?gexf[\s>]"),
    "gml": ("[", r'([a-z]\w*\s+("[^"]*"|[\d.]+)\s|#[^\r\n]*[\r\n]|\s){0,200}graph\s*\['),
    "pajek": ("*", r"(%[^\r\n]*[\r\n]|\s)*\*(vertices\s+\d|network\b|(partition|vector)\b.*?\*vertices)"),
    "dot": (
        "{",
        rf'{_DOT_GAP}(strict\s+)?(di)?graph\b{_DOT_GAP}(("([^"\\]|\\.)*"|<[^<>]*>|[\w.\x80-\xff]+){_DOT_GAP})?\{{',
    ),
    "dimacs": (
        " \t",
        rf"{_DIMACS_GAP}p\s+((sp|edges?|col|max|min|asn)\s+\d+\s+\d+[ \t]*([\r\n]|\Z)|"
        rf"[a-z]+\s+\d+\s+\d+\s{_DIMACS_GAP}[aen]\s+\d+\s+\d)",
    ),
    "json": ("[{", r'\{\s*("[^"]*"\s*:|\}\s*\Z)|\[\s*(\{\s*"|\[\s*[\d"-]|\]\s*\Z|(-?\d+|"[^"]*")\s*[,\]])'),
}
_CYTOSCAPE_KEYS = {
    *("data", "group", "position", "renderedPosition", "classes", "style", "scratch"),
    *("removed", "selected", "selectable", "locked", "grabbable", "pannable"),
}
_OPTIONS_FOR_ROWS = ("delimiter", "header", "quotes")


def _is_one_document(text: Text, request: Request) -> bool:
    """Whether JSON text is one document rather than JSON Lines, which may have a single line too."""
    from mmrank.read.formats import jsonl

    first, *more = [*jsonl.first_records(text)] or [None]
    wants_lines = request.option("format") == "jsonl"
    if first is None or more:
        return first is None and (not wants_lines or text.first_line.strip() in ("{", "["))
    if isinstance(first, list):
        is_plainly_one = bool(first) and all(isinstance(item, dict | list) for item in first)
    else:
        has_nodes = isinstance(first.get("nodes"), list) and not first.keys().isdisjoint(("links", "edges"))
        is_plainly_one = has_nodes or ("elements" in first and request.options.source is None)
    return is_plainly_one or not (wants_lines or jsonl.recognises(text, request))


def _is_sif(text: Text, request: Request) -> bool:
    """Nothing in a SIF file shows what it is. Its name must say so, or the store that it changes."""
    inherited = request.inherited.get("format")
    # Someone who names its columns means to read it as plain rows.
    is_for_rows = not request.options.given().keys().isdisjoint(("source", "target", "weight", *_OPTIONS_FOR_ROWS))
    if is_for_rows or inherited == "edges" or request.content != "edges":
        return False
    if inherited == "sif":
        return len(text.first_line.split()) > 2
    return ".sif" in PurePath(request.name.lower()).suffixes[-2:]


def _format_of(text: Text, request: Request) -> str | None:
    head = text.stream.peek(_HEAD).lower().decode("latin-1").lstrip()
    for name, (signs, pattern) in _BEGINNINGS.items():
        if any(sign in head for sign in signs) and re.match(pattern, head, re.DOTALL):
            return name if name != "json" or _is_one_document(text, request) else None
    return "sif" if _is_sif(text, request) else None


def recognises(text: Text, request: Request) -> bool:
    return _format_of(text, request) is not None


def _has_rows(head: bytes) -> bool:
    """Whether the JSON is an array, and its items are not Cytoscape's elements."""
    start = head.lstrip()
    if not start.startswith(b"["):
        return False
    with suppress(ValueError):
        first, _ = json.JSONDecoder().raw_decode(start[1:].lstrip().decode(errors="replace"))
        if isinstance(first, dict) and isinstance(first.get("data"), dict):
            return not first.keys() <= _CYTOSCAPE_KEYS
    return True


def sniff(text: Text, request: Request) -> Sniffed:
    from mmrank.read.documents.collector import Collector, EnoughRowsError

    name = request.options.format or _format_of(text, request)
    assert name is not None
    parser = import_module(f"mmrank.read.documents.{'node_link' if name == 'json' else name}")
    graph = Collector(parser.WHAT, text.stream, request)
    if name == "json" and _has_rows(text.stream.peek(_HEAD)):
        from mmrank.read.documents.json_text import JsonText
        from mmrank.read.formats import jsonl

        lines = Stream(request.name, pull_from(JsonText(graph).as_lines()))
        if not lines.peek(1):
            return Sniffed(text.draft("json"), lambda scan: (), "an empty JSON array")
        return jsonl.sniff(text._replace(stream=lines), request, "json", "a JSON array of rows", "item")
    if request.content != "edges":
        raise request.refusal(f"this is a whole graph, a {graph.what}. Give a list or a table of nodes")
    unusable = (*_OPTIONS_FOR_ROWS, "bipartite", *(() if name == "json" else ("source", "target")))
    refuse_options(request.options, " ".join(unusable), f"the {graph.what} {request.name}")
    with suppress(EnoughRowsError):
        parser.parse(graph)
        graph.flush()
    return graph.sniffed(text.draft(name))
