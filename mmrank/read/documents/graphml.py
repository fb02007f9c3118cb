"""GraphML. The graphs inside nodes, which yEd makes of groups, count as part of the whole."""

from mmrank.limits import MAX_ATTRIBUTES
from mmrank.read.documents.collector import Collector
from mmrank.read.documents.markup import OTHER, Closer, XmlAttributes, XmlReader, go_inside

WHAT = "GraphML document"
# The data that can be a node's label, in order of preference.
_LABELS = ("label", "name")


class _Reader(XmlReader):
    def __init__(self, graph: Collector) -> None:
        super().__init__(graph)
        # The name that each key stands for, or "" for a drawing.
        self.names: dict[str, str] = {}
        self.last_edge_attribute = ""
        self.undeclared: set[str] = set()
        # For each graph, node and edge that is open: its direction, or its data so far.
        self.directions: list[bool] = []
        self.data: list[dict[str, str]] = []

    def key(self, given: XmlAttributes) -> None:
        key = given.get("id", "")
        self.names[key] = name = given.get("attr.name", "" if "yfiles.type" in given else key)
        if key in self.undeclared:
            self.graph.late_names[key] = name
        self.last_edge_attribute = name if given.get("for", "all") in ("edge", "all") else ""
        if self.last_edge_attribute:
            self.graph.defaults.setdefault(name, None)

    def default(self, _: XmlAttributes) -> Closer:
        return self.store_text(self.graph.defaults, self.last_edge_attribute) if self.last_edge_attribute else None

    def subgraph(self, given: XmlAttributes) -> Closer:
        outer = self.directions[-1] if self.directions else True
        self.directions.append(given["edgedefault"] != "undirected" if "edgedefault" in given else outer)
        return self.directions.pop

    def whole_graph(self, given: XmlAttributes) -> Closer:
        self.begin_the_graph()
        self.graph.is_directed = given.get("edgedefault") != "undirected"
        return self.subgraph(given)

    def node(self, given: XmlAttributes) -> Closer:
        line = self.line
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
        if name.lower() in _LABELS:
            return self.store_text(self.data[-1], name.lower())
        return self.store_text(self.data[-1], name) if given.get("key") in self.undeclared else None

    def drawn_label(self, _: XmlAttributes) -> Closer:
        return self.store_text(self.data[-1], "label") if self.data and "label" not in self.data[-1] else None

    def edge(self, given: XmlAttributes) -> Closer:
        line, endpoints = self.line, (given.pop("source", ""), given.pop("target", ""))
        directed = given.pop("directed", "")
        is_directed = directed.lower() in ("true", "1") if directed else self.directions[-1]
        self.data.append(given)
        return lambda: self.graph.edges.append((line, *endpoints, is_directed, self.data.pop()))

    def edge_data(self, given: XmlAttributes) -> Closer:
        name = self.name_of(given)
        return self.store_text(self.data[-1], name) if name else None

    def hyperedge(self, _: XmlAttributes) -> None:
        raise self.graph.hyperedge(self.line)

    def locator(self, _: XmlAttributes) -> None:
        raise self.graph.error(self.line, "a part of the graph is in another file. Save it all in one")


def parse(graph: Collector) -> None:
    reader = _Reader(graph)
    reader.walk(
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
        }
    )
