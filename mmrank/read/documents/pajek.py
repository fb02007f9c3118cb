"""Pajek's networks: numbered vertices, then sections of arcs, which are directed, and of edges, which are not."""

import re
from collections.abc import Callable

from mmrank.messages import quoted
from mmrank.read.documents.characters import Characters
from mmrank.read.documents.collector import Attributes, Collector
from mmrank.read.rows.counts import count_of
from mmrank.read.rows.plan import Counts

WHAT = "Pajek network"
_WORD = re.compile(r'"([^"]*)"?|(\S+)')
# Any other word after the vertices names an attribute, such as the colour.
_WEIGHT = re.compile(r"[-+.\d]|(|na|nan|none|null|inf|infinity)$", re.IGNORECASE)
_HEADING = re.compile(r'\*\s*([a-z]*)\s*(?::\s*(\d+))?\s*(?:"([^"]*))?', re.IGNORECASE)
# A project keeps these sections beside its network. Each has a *Vertices line of its own.
_NO_NETWORK = ("partition", "vector", "permutation", "cluster", "hierarchy")


def _words(line: str) -> list[str]:
    return [in_quotes or bare for in_quotes, bare in _WORD.findall(line)] if '"' in line else line.split()


class _Reader:
    def __init__(self, graph: Collector) -> None:
        self.text, self.graph = Characters(graph), graph
        # Reads the words of a line in the current section.
        self.take: Callable[[list[str]], None] = self.stray
        self.is_directed, self.is_skipped = True, False
        self.relation: Attributes = {}
        self.relations: dict[str, str] = {}
        # In a network of two modes, the vertices of the first are the rows of a matrix, and the others its columns.
        self.rows = self.columns = range(0)
        self.cells = self.cells_due = 0

    def stray(self, words: list[str]) -> None:
        raise self.graph.error(self.text.line, f"expected *Vertices, not {quoted(' '.join(words))}. Correct it")

    def vertex(self, words: list[str]) -> None:
        self.graph.nodes.append((self.text.line, words[0].lstrip("0") or "0", words[1] if len(words) > 1 else None))

    def link(self, words: list[str]) -> None:
        attributes = self.relation
        if words[0].endswith(":"):
            number = words.pop(0)[:-1]
            attributes = {"relation": self.relations.get(number, number)}
        if len(words) < 2:
            return self.graph.bad_row(self.text.line, "a line of the network needs two vertices. Correct it")
        if rest := words[2:]:
            weight = {"weight": rest.pop(0)} if _WEIGHT.match(rest[0]) else {}
            pairs = [word for word in rest if not word.startswith("[")]  # those are times
            attributes = {**dict(zip(pairs[::2], pairs[1::2], strict=False)), **attributes, **weight}
        self.graph.edges.append((self.text.line, words[0], words[1], self.is_directed, attributes))

    def neighbours(self, words: list[str]) -> None:
        source, *targets = (word.removeprefix("-") for word in words)
        for target in targets:
            self.graph.edge(self.text.line, source, target, self.is_directed, self.relation)

    def matrix_row(self, words: list[str]) -> None:
        """A row may run on over several lines."""
        if self.cells + len(words) > self.cells_due:
            raise self.graph.error(self.text.line, "the matrix has too many numbers. Check the count of vertices")
        for cell, word in enumerate(words, self.cells):
            if word.strip("-+0."):
                row, column = divmod(cell, len(self.columns))
                attributes = {"weight": word, **self.relation}
                self.graph.edge(self.text.line, self.rows[row], self.columns[column], True, attributes)
        self.cells += len(words)

    def vertices(self, line: str) -> None:
        if self.graph.counts.nodes is not None:
            raise self.graph.several_graphs(self.text.line)
        if not (counts := re.fullmatch(r"\D*(\d+)(?:\s+(\d+))?\s*(%.*)?", line, re.ASCII)):
            raise self.graph.error(self.text.line, f"expected a count of vertices in {quoted(line)}. Correct it")
        nodes, first_mode = count_of(counts[1]), count_of(counts[2] or "0")
        self.graph.counts = Counts(self.text.line, nodes, base=1, binding=True)
        self.rows, self.columns = range(1, (first_mode or nodes) + 1), range(first_mode + 1, nodes + 1)
        self.take = self.vertex

    def end_the_section(self) -> None:
        if self.cells < self.cells_due:
            raise self.graph.cut_off(self.text.line)
        self.cells = self.cells_due = 0

    def section(self, line: str) -> None:
        self.end_the_section()
        heading = _HEADING.match(line)
        assert heading is not None
        name, number, title = heading[1].lower(), heading[2], heading[3]
        takers = {"arcs": self.link, "edges": self.link, "arcslist": self.neighbours, "edgeslist": self.neighbours}
        self.is_skipped = name in _NO_NETWORK or (self.is_skipped and name not in ("network", "matrix", *takers))
        if self.is_skipped or name in ("network", "description"):
            self.take = self.stray if name == "network" else lambda words: None
            return
        if name in ("vertices", "nodes"):
            return self.vertices(line)
        if name not in (*takers, "matrix") or self.graph.counts.nodes is None:
            raise self.graph.error(self.text.line, f"the section {quoted(line)} is unknown or misplaced. Remove it")
        self.take, self.is_directed = takers.get(name, self.matrix_row), not name.startswith("edges")
        self.relation = {"relation": self.relations.setdefault(number, title or number)} if number else {}
        self.cells_due = len(self.rows) * len(self.columns) if name == "matrix" else 0


def parse(graph: Collector) -> None:
    reader = _Reader(graph)
    graph.defaults["weight"] = "1"
    for line in map(str.strip, reader.text.lines()):
        if line.startswith("*"):
            reader.section(line)
        elif line and not line.startswith("%"):
            reader.take(_words(line))
    reader.end_the_section()
