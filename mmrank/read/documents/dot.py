"""Graphviz's DOT. Ports and all that is about drawing are passed over."""

import html
import marshal
import re
import sqlite3
from contextlib import closing
from dataclasses import dataclass, field
from itertools import count, groupby, pairwise, product
from operator import itemgetter

from mmrank.errors import InputError, ResourceError
from mmrank.limits import MAX_NESTING, MAX_NODES_IN_SUBGRAPHS
from mmrank.messages import quoted
from mmrank.read.documents.characters import Characters
from mmrank.read.documents.collector import Collector
from mmrank.runtime.scratch import ScratchFolder

WHAT = "DOT document"
_TAG = r"<[^<>]*(?:>|\Z)"
_TOKEN = re.compile(
    r'(?:-(?=[\d.]))?[\w.\x80-\U0010ffff]+|-[->]|"[^"\\]*(?:\\.[^"\\]*)*(?:"|\\?\Z)|'
    rf"<[^<>]*(?:{_TAG}[^<>]*)*(?:>|\Z)|/\*.*?(?:\*/|\Z)|(?://|#)[^\r\n]*|\S|\n",
    re.DOTALL,
)
# A backslash joins two lines, or keeps a quote from ending the text. Any other stays, and so do both of a pair.
_ESCAPE = re.compile(r'\\\r?\n|\\(")|(\\\\)')
# Each call to SQLite costs as much as a few rows.
_HELD_EDGES = 1000
_KEYWORDS = {"node", "edge", "graph", "digraph", "subgraph", "strict"}
_SIGNS = {*"{}[]=;,:+<>-/\\!@$%^&*()|'`~?", "->", "--", ""}


@dataclass(eq=False, repr=False)
class _Subgraph:
    """`members` is None if there were too many to keep. A named subgraph that is opened again is extended."""

    members: dict[str, None] | None
    edge_defaults: dict[str, str] = field(default_factory=dict)
    inner: dict[str, "_Subgraph"] = field(default_factory=dict)


# What stands on either side of an arrow.
_Operand = list[str] | _Subgraph


class _NamedEdges:
    """In a strict graph, or under one `key`, an edge that is written again is the same edge with further attributes.

    They are sorted in a scratch database, since there may be any number.
    """

    def __init__(self, graph: Collector) -> None:
        self._graph, folder = graph, graph.request.resources.enter_context(ScratchFolder(graph.request.folder))
        self._edges = graph.request.resources.enter_context(closing(sqlite3.connect(folder / "edges")))
        self._edges.executescript(
            "pragma journal_mode = off; pragma synchronous = off;"
            "create table edges (source, target, key, number, edge, primary key (source, target, key, number)) "
            "without rowid"
        )
        self._held: list[tuple[object, ...]] = []
        self._numbers = count()

    def _flush(self) -> None:
        self._edges.executemany("insert into edges values (?, ?, ?, ?, ?)", self._held)
        self._held.clear()

    def add(self, key: str, line: int, pair: tuple[str, str], defaults: dict[str, str], own: dict[str, str]) -> None:
        source, target = pair if self._graph.is_directed else sorted(pair)
        self._held.append((source, target, key, next(self._numbers), marshal.dumps((line, pair, defaults, own))))
        if len(self._held) == _HELD_EDGES:
            self._flush()

    def hand_over(self) -> None:
        self._flush()
        in_order = self._edges.execute("select source, target, key, edge from edges order by 1, 2, 3, number")
        for _, (first, *later) in groupby(in_order, itemgetter(0, 1, 2)):
            line, endpoints, defaults, own = marshal.loads(first[-1])
            for mention in later:
                own |= marshal.loads(mention[-1])[-1]
            self._graph.edge(line, *endpoints, None, defaults | own)


class _Parser:
    """`token` is the next token, or "" at the end."""

    def __init__(self, graph: Collector) -> None:
        self.graph, self.text = graph, Characters(graph)
        self.tokens = self.text.tokens(_TOKEN)
        self.token, self.arrow = next(self.tokens, ""), "->"
        self.open = [_Subgraph(None)]
        # How many more members the subgraphs may keep.
        self.room = MAX_NODES_IN_SUBGRAPHS
        self.is_strict = False
        self.named_edges: _NamedEdges | None = None

    def unexpected(self, wanted: str) -> InputError:
        if not self.token:
            return self.graph.cut_off(self.text.line)
        return self.graph.error(self.text.line, f"expected {wanted} of DOT, not {quoted(self.token)}. Correct it")

    def takes(self, word: str) -> bool:
        if is_there := self.token.lower() == word:
            self.token = next(self.tokens, "")
        return is_there

    def require(self, sign: str) -> None:
        if not self.takes(sign):
            raise self.unexpected(f"the {quoted(sign)}")

    def name(self) -> str:
        token = self.token
        if token in _SIGNS or token.lower() in _KEYWORDS:
            raise self.unexpected("a name")
        self.token = next(self.tokens, "")
        if token[0] == "<":
            return token[1:-1]
        if token[0] != '"':
            return token
        parts = [token]
        while self.takes("+"):
            if not self.token.startswith('"'):
                raise self.unexpected("more text in quotes")
            parts.append(self.token)
            self.token = next(self.tokens, "")
        return "".join(_ESCAPE.sub(r"\1\2", part[1:-1]) if "\\" in part else part[1:-1] for part in parts)

    def value(self) -> str:
        """An HTML label is reduced to its text."""
        is_html, value = self.token.startswith("<"), self.name()
        return " ".join(html.unescape(re.sub("<[^<>]*>", " ", value)).split()) if is_html else value

    def attributes(self) -> dict[str, str]:
        found = {}
        while self.takes("["):
            while not self.takes("]"):
                key = self.name()
                found[key] = self.value() if self.takes("=") else "true"
                if not self.takes(","):
                    self.takes(";")
        return found

    def add_member(self, node: str) -> None:
        for subgraph in self.open[1:]:
            if subgraph.members is not None and node not in subgraph.members:
                subgraph.members[node] = None
                self.room -= 1
                if self.room < 0:
                    self.room, subgraph.members = self.room + len(subgraph.members), None

    def nodes(self, first: str) -> list[str]:
        found = [first]
        while True:
            while self.takes(":"):  # a port
                self.name()
            self.add_member(found[-1])
            if not self.takes(",") or self.token == "}":
                return found
            found.append(self.name())

    def subgraph(self) -> _Subgraph:
        name = self.name() if self.takes("subgraph") and self.token != "{" else None
        subgraph = _Subgraph({}) if name is None else self.open[-1].inner.setdefault(name, _Subgraph({}))
        if len(self.open) == MAX_NESTING:
            raise self.graph.too_deep(self.text.line)
        if name is None or self.token == "{":
            self.open.append(subgraph)
            self.block()
            self.open.pop()
        if name is None:
            self.room += len(subgraph.members or ())
        return subgraph

    def operand(self) -> _Operand:
        return self.subgraph() if self.token == "{" or self.token.lower() == "subgraph" else self.nodes(self.name())

    def members(self, operand: _Operand) -> list[str]:
        members = operand.members if isinstance(operand, _Subgraph) else operand
        if members is None:
            limit = f"those may have {MAX_NODES_IN_SUBGRAPHS:,} nodes in all"
            complaint = f"an edge leads to or from a subgraph, and {limit}. Write each edge by itself"
            raise self.graph.error(self.text.line, complaint)
        return list(members)

    def edges(self, line: int, first: _Operand) -> None:
        operands = [first]
        while self.takes(self.arrow):
            operands.append(self.operand())
        defaults = {key: value for scope in self.open for key, value in scope.edge_defaults.items()}
        own = self.attributes()
        name = "" if self.is_strict else own.get("key")
        for sources, targets in pairwise(map(self.members, operands)):
            if not sources or not targets:
                self.graph.nodes += [(line, node, None) for node in sources + targets]
                self.graph.flush_if_full()
            for pair in product(sources, targets):
                if name is None:
                    self.graph.edge(line, *pair, None, defaults | own)
                else:
                    self.named_edges = self.named_edges or _NamedEdges(self.graph)
                    self.named_edges.add(name, line, pair, defaults, own)

    def statement(self) -> None:
        line, word = self.text.line, self.token.lower()
        if word in ("graph", "node", "edge"):
            self.takes(word)
            defaults = self.attributes()
            if word == "edge":
                self.open[-1].edge_defaults |= defaults
            return
        if self.token == "{" or word == "subgraph":
            first: _Operand = self.subgraph()
        else:
            name = self.name()
            if self.takes("="):  # an attribute of the graph
                self.name()
                return
            first = self.nodes(name)
        if self.token == self.arrow:
            self.edges(line, first)
        elif self.token in ("->", "--"):
            raise self.unexpected(f"{quoted(self.arrow)} in this kind of graph")
        else:
            label, nodes = self.attributes().get("label"), first if isinstance(first, list) else []
            self.graph.nodes += [(line, node, label and label.replace("\\N", node)) for node in nodes]

    def block(self) -> None:
        self.require("{")
        while not self.takes("}"):
            if not self.takes(";"):
                self.statement()

    def document(self) -> None:
        self.is_strict = self.takes("strict")
        self.graph.is_directed = self.takes("digraph")
        if not self.graph.is_directed:
            self.require("graph")
            self.arrow = "--"
        if self.token != "{":
            self.name()
        self.block()
        self.takes(";")
        if self.token.lower() in _KEYWORDS:
            raise self.graph.several_graphs(self.text.line)
        if self.token:
            raise self.unexpected("the end")
        if self.named_edges:
            self.named_edges.hand_over()


def parse(graph: Collector) -> None:
    graph.defaults["weight"] = "1"
    try:
        _Parser(graph).document()
    except sqlite3.OperationalError as failure:
        raise ResourceError(f"{graph.request.folder}: {failure}. Free some space, or write to another disk.") from None
