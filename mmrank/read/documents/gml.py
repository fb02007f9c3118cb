"""GML: keys with values, or with further keys in brackets. Its graphs are undirected unless they say otherwise."""

import html
import re
from typing import Any

from mmrank.limits import MAX_NESTING
from mmrank.messages import quoted
from mmrank.read.documents.characters import Characters
from mmrank.read.documents.collector import Collector, is_true

WHAT = "GML document"
_TOKEN = re.compile(r'[^\s\[\]"#]+|[\[\]\n]|"[^"]*"?|#[^\r\n]*')
_ENTITY = re.compile(r"&#?\w{1,32};")
_PADDING = re.compile(r"^\+?0*(?=\d+$)")
# How many lists are open inside a graph, and inside one of its nodes or edges.
_IN_THE_GRAPH, _IN_AN_ITEM = 1, 2


def _unquoted(token: str) -> str:
    return _ENTITY.sub(lambda found: html.unescape(found[0]), token[1:-1]) if "&" in token else token[1:-1]


def _take(key: str, item: dict[str, Any], line: int, graph: Collector) -> None:
    if key == "node":
        graph.nodes.append((line, item.get("id"), item.get("label") or item.get("name")))
    elif key == "edge":
        is_directed = is_true(item.pop("directed")) if "directed" in item else None
        graph.edges.append((line, item.pop("source", None), item.pop("target", None), is_directed, item))


def parse(graph: Collector) -> None:
    text, key, graphs = Characters(graph), "", 0
    graph.is_directed, graph.lists_every_node = False, True
    current: dict[str, Any] = {}
    # For each open list: its key, its line, and the list that holds it.
    around: list[tuple[str, int, dict[str, Any]]] = []
    for token in text.tokens(_TOKEN):
        if not key and token == "]" and around:
            own_key, line, outer = around.pop()
            if len(around) >= _IN_AN_ITEM:
                outer[own_key] = current
            elif around and around[0][0] == "graph":
                _take(own_key, current, line, graph)
            current = outer
        elif not key and (token[0].isalpha() or token[0] == "_"):
            key = token
        elif not key or token == "]":
            wanted = f"a value for {quoted(key)}" if key else "a key"
            raise graph.error(text.line, f"expected {wanted} of GML, not {quoted(token)}. Correct it")
        elif token == "[":
            graphs += key == "graph"
            if graphs > 1:
                raise graph.several_graphs(text.line)
            if len(around) == MAX_NESTING:
                raise graph.too_deep(text.line)
            around.append((key, text.line, current))
            current, key = {}, ""
        else:
            if key in current and key in ("source", "target") and around and around[-1][0] == "edge":
                raise graph.hyperedge(text.line)
            current[key] = _unquoted(token) if token[0] == '"' else token
            if token[0] in "0+" and key in ("id", "source", "target"):
                current[key] = _PADDING.sub("", token)
            if key == "directed" and len(around) == _IN_THE_GRAPH:
                graph.is_directed = is_true(current[key])
            key = ""
    if around or key:
        raise graph.cut_off(text.line)
