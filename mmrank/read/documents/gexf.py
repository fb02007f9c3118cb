"""Gephi's GEXF. Its edges are undirected unless it says otherwise."""

from mmrank.read.documents.collector import Collector
from mmrank.read.documents.markup import Closer, XmlAttributes, XmlReader, go_inside

WHAT = "GEXF document"
_IS_DIRECTED = {"directed": True, "undirected": False, "mutual": False}
_LATER = " and at another time "
_CONTAINERS = (("", "gexf"), ("graph", "nodes"), ("graph", "edges"), ("node", "nodes"), ("node", "edges"))


class _Reader(XmlReader):
    def __init__(self, graph: Collector) -> None:
        super().__init__(graph)
        # The title of each attribute of edges, by its id.
        self.titles: dict[str, str] = {}
        self.declares_edges, self.last_title = False, ""
        self.values: dict[str, str] = {}

    def whole_graph(self, given: XmlAttributes) -> None:
        self.begin_the_graph()
        self.graph.is_directed = given.get("defaultedgetype", "").lower() == "directed"
        self.graph.defaults["weight"] = "1"
        if given.get("mode") == "dynamic":
            request = self.graph.request
            request.remarks.describe(request.name, "the graph changes over time, and all that it ever has is read")

    def attributes(self, given: XmlAttributes) -> None:
        self.declares_edges = given.get("class") == "edge"

    def attribute(self, given: XmlAttributes) -> None:
        if self.declares_edges:
            # Gephi declares a weight that changes over time under this id, and with the title "Weight".
            id = given.get("id", "")
            self.titles[id] = self.last_title = id if id == "weight" else given.get("title", id)
            self.graph.defaults.setdefault(self.last_title, None)

    def default(self, _: XmlAttributes) -> Closer:
        return self.store_text(self.graph.defaults, self.last_title) if self.declares_edges else None

    def node(self, given: XmlAttributes) -> None:
        self.graph.nodes.append((self.line, given.get("id"), given.get("label")))

    def edge(self, given: XmlAttributes) -> Closer:
        line, endpoints = self.line, (given.pop("source", ""), given.pop("target", ""))
        # NetworkX writes an attribute called type in this place, whatever its value.
        is_directed, self.values = _IS_DIRECTED.get(given.get("type", "").lower()), {}
        return lambda: self.graph.edges.append((line, *endpoints, is_directed, given | self.values))

    def value(self, given: XmlAttributes) -> None:
        """Values that change over time are joined, so that none of them is taken for the only one."""
        id = given.get("for", given.get("id", ""))
        title, value = self.titles.get(id, id), given.get("value", "")
        earlier = self.values.get(title, value)
        self.values[title] = value if earlier == value else f"{earlier.partition(_LATER)[0]}{_LATER}{value}"


def parse(graph: Collector) -> None:
    reader = _Reader(graph)
    reader.walk(
        {
            **dict.fromkeys([*_CONTAINERS, ("edge", "attvalues")], go_inside),
            ("gexf", "graph"): reader.whole_graph,
            ("graph", "attributes"): reader.attributes,
            ("attributes", "attribute"): reader.attribute,
            ("attribute", "default"): reader.default,
            **dict.fromkeys([("nodes", "node"), ("node", "node")], reader.node),
            ("edges", "edge"): reader.edge,
            ("attvalues", "attvalue"): reader.value,
        }
    )
