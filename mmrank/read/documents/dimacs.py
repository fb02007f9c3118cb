"""The graphs of the DIMACS challenges: a line `p` of counts, then a line `a` for each arc or `e` for each edge."""

from mmrank.messages import quoted
from mmrank.read.documents.characters import Characters
from mmrank.read.documents.collector import Collector
from mmrank.read.rows.counts import count_of
from mmrank.read.rows.plan import Counts

WHAT = "DIMACS graph"
# The lines that give a node's supply, weight or coordinates.
_NO_EDGES = {"n", "d", "v", "x"}
# The numbers after the two nodes, by how many there are. In a minimum-cost flow problem, bounds come before the cost.
_COLUMNS = {0: (), 1: ("weight",), 3: ("low", "capacity", "weight")}


def parse(graph: Collector) -> None:
    text = Characters(graph)
    graph.defaults["weight"], graph.declares_weights = "1", False
    for line in text.lines():
        kind, *words = line.split() or ["c"]
        if kind in ("a", "e") and graph.counts.binding and len(words) - 2 in _COLUMNS:
            source, target, *numbers = words
            attributes = dict(zip(_COLUMNS[len(numbers)], numbers, strict=True))
            graph.edges.append((text.line, source, target, kind == "a", attributes))
        elif kind == "p" and graph.counts.binding:
            raise graph.several_graphs(text.line)
        elif kind == "p" and len(words) == 3 and words[1].isdecimal() and words[2].isdecimal():
            graph.counts = Counts(text.line, count_of(words[1]), count_of(words[2]), base=1, binding=True)
        elif kind in _NO_EDGES or kind.startswith("c"):  # a comment
            continue
        elif graph.counts.binding:
            graph.bad_row(text.line, f"{quoted(line)} is no arc or edge of DIMACS. Correct it")
        else:
            raise graph.error(text.line, f"expected 'p KIND NODES EDGES', not {quoted(line)}. Correct it")
