"""Cytoscape's SIF: lines of a source, a relation and its targets, or of a node alone."""

from mmrank.read.documents.characters import CHUNK, Characters
from mmrank.read.documents.collector import Collector

WHAT = "SIF network"


def parse(graph: Collector) -> None:
    # In a file that has tabs, a name may have blanks in it.
    text, has_tabs = Characters(graph), b"\t" in graph.stream.peek(CHUNK)
    graph.defaults["relation"] = None
    for line in filter(str.strip, text.lines()):
        source, *rest = map(str.strip, line.rstrip().split("\t" if has_tabs or "\t" in line else None))
        if not rest:
            graph.nodes.append((text.line, source, None))
        elif len(rest) == 1:
            graph.bad_row(text.line, "there is a relation and no target. Correct it")
        else:
            attributes = {"relation": rest[0]}
            for target in rest[1:]:
                graph.edge(text.line, source, target, True, attributes)
