"""GraphML. The graphs inside nodes, which yEd makes of groups, count as part of the whole."""

from functools import partial

from mmrank.limits import MAX_ATTRIBUTES
from mmrank.read.documents.collector import Collector
from mmrank.read.documents.markup import OTHER, Closer, ElementHandler, XmlAttributes, go_inside
from mmrank.read.files.sources import Stream

WHAT = "GraphML document"
# The best first.
_LABELS = ("label", "name")


class _Reader:
    def __init__(self, graph: Collector) -> None:
        self.graph, self.walk = graph, ElementHandler(graph)
        # The name that each key stands for, or "" for a drawing.
        self.names: dict[str, str] = {}
        self.last_edge_key = ""
        self.undeclared: set[str] = set()
        # For each graph, node and edge that is open: its direction, or its data so far.
        self.directions: list[bool] = []
        self.data: list[dict[str, str]] = []

    def key(self, given: XmlAttributes) -> None:
        name = given.get("attr.name", "" if "yfiles.type" in given else given.get("id", ""))
        self.names[key := given.get("id", "")] = name
        if key in self.undeclared:
            self.graph.late_names[key] = name
        self.last_edge_key = name if given.get("for", "all") in ("edge", "all") else ""
        if self.last_edge_key:
            self.graph.defaults.setdefault(name, None)

    def default(self, _: XmlAttributes) -> Closer:
        name = self.last_edge_key
        return self.walk.text_to(partial(self.graph.defaults.__setitem__, name)) if name else None

    def subgraph(self, given: XmlAttributes) -> Closer:
        outer = self.directions[-1] if self.directions else True
        self.directions.append(given["edgedefault"] != "undirected" if "edgedefault" in given else outer)
        return self.directions.pop

    def whole_graph(self, given: XmlAttributes) -> Closer:
        self.walk.begin_the_graph()
        self.graph.is_directed = given.get("edgedefault") != "undirected"
        return self.subgraph(given)

    def node(self, given: XmlAttributes) -> Closer:
        line = self.walk.line
        self.data.append({})

        def close() -> None:
            data = self.data.pop()
            label = next(filter(None, map(data.get, _LABELS)), None)
            self.graph.nodes.append((line, given.get("id"), label or tuple(data.items()) or None))

        return close

    def name_of(self, given: XmlAttributes) -> str:
        """A key that has yet to be declared stands for itself."""
        if (key := given.get("key", "")) not in self.names and len(self.undeclared) <= MAX_ATTRIBUTES:
            self.undeclared.add(key)
        return self.names.get(key, key)

    def node_data(self, given: XmlAttributes) -> Closer:
        name = self.name_of(given)
        if name.lower() in _LABELS or given.get("key") in self.undeclared:
            return self.walk.text_to(
                partial(self.data[-1].__setitem__, name.lower() if name.lower() in _LABELS else name)
            )
        return None

    def drawn_label(self, _: XmlAttributes) -> Closer:
        return self.walk.text_to(partial(self.data[-1].setdefault, "label")) if self.data else None

    def edge(self, given: XmlAttributes) -> Closer:
        line, endpoints, said = (
            self.walk.line,
            (given.pop("source", ""), given.pop("target", "")),
            given.pop("directed", ""),
        )
        is_directed = said.lower() in ("true", "1") if said else self.directions[-1]
        self.data.append(given)
        return lambda: self.graph.edges.append((line, *endpoints, is_directed, self.data.pop()))

    def edge_data(self, given: XmlAttributes) -> Closer:
        name = self.name_of(given)
        return self.walk.text_to(partial(self.data[-1].__setitem__, name)) if name else None

    def hyperedge(self, _: XmlAttributes) -> None:
        raise self.graph.hyperedge(self.walk.line)

    def locator(self, _: XmlAttributes) -> None:
        raise self.graph.error(self.walk.line, "a part of the graph is in another file. Save it all in one")


def parse(stream: Stream, graph: Collector) -> None:
    reader = _Reader(graph)
    reader.walk.through(
        stream,
        {
            ("", "graphml"): go_inside,
            **dict.fromkeys([("graphml", "key"), ("graph", "key")], reader.key),
            ("key", "default"): reader.default,
            ("graphml", "graph"): reader.whole_graph,
            ("graph", "node"): reader.node,
            ("graph", "edge"): reader.edge,
            ("node", "data"): reader.node_data,
            ("edge", "data"): reader.edge_data,
            (OTHER, "NodeLabel"): reader.drawn_label,
            ("graph", "hyperedge"): reader.hyperedge,
            **dict.fromkeys([("node", "graph"), ("edge", "graph")], reader.subgraph),
            **dict.fromkeys([("node", "locator"), ("graph", "locator")], reader.locator),
        },
    )
