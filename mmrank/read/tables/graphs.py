"""The graphs of NetworkX and igraph, which are recognised by their methods and so never imported."""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import islice
from numbers import Integral
from typing import Any, NamedTuple

from mmrank.arrays.batch import Batch, paired
from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.read.rows.plan import names_with_endpoints
from mmrank.read.tables import values
from mmrank.read.tables.objects import converted
from mmrank.read.tables.table import Table


class LibraryGraph(NamedTuple):
    edges: Table
    size: int
    is_undirected: bool
    ids: list[Any]

    def nodes(self, name: str, rows: int) -> Iterator[Batch]:
        for start in range(0, len(self.ids), rows):
            ids, _ = values.ids_in(converted(name, self.ids[start : start + rows]))
            yield Batch(paired(ids, ids), nodes_only=True, typed=True)


def _are_integers(nodes: Iterable[Any]) -> bool:
    return all(isinstance(node, Integral) and not isinstance(node, bool) for node in nodes)


def _ids_of(name: str, nodes: Sequence[Any]) -> list[Any]:
    """Returns the id of each node. Nodes that are not all integers become their text."""
    ids: list[Any] = list(map(int if _are_integers(nodes) else str, nodes))
    if "" in ids:
        raise InputError(f"{name}: the name of a node is empty. Give each its own.")
    if len(set(ids)) < len(ids):
        shared = Counter(ids).most_common(1)[0][0]
        raise InputError(f"{name}: as text, several nodes have the same name, {quoted(shared)}. Give each its own.")
    return ids


def _table(name: str, keys: list[Any], rows: Callable[[], Iterable[tuple[Any, Any, Any]]]) -> Table:
    """`rows` gives each edge's source, target and attributes. As in NetworkX, an edge with no weight weighs 1."""

    def attribute(some: Iterable[Any], key: Any) -> list[Any]:
        default = 1 if str(key).lower() == "weight" else None
        return [default if (value := attributes.get(key)) is None else value for attributes in some]

    def chunks(used: list[int], count: int) -> Iterator[Sequence[Any]]:
        remaining = iter(rows())
        while columns := list(zip(*islice(remaining, count), strict=True)):
            yield [converted(name, columns[at] if at < 2 else attribute(columns[2], keys[at - 2])) for at in used]

    return Table("a graph", names_with_endpoints(list(map(str, keys))), 2 + len(keys), chunks)


def _of_networkx(name: str, graph: Any) -> LibraryGraph:
    ids = dict(zip(graph, _ids_of(name, list(graph)), strict=True))
    keys = list(dict.fromkeys(key for *_, data in graph.edges(data=True) for key in data))
    table = _table(name, keys, lambda: ((ids[a], ids[b], data) for a, b, data in graph.edges(data=True)))
    return LibraryGraph(table, graph.number_of_edges(), not graph.is_directed(), list(ids.values()))


def _vertices(graph: Any) -> Sequence[Any]:
    return graph.vs["name"] if "name" in graph.vs.attributes() else range(graph.vcount())


def _of_igraph(name: str, graph: Any) -> LibraryGraph:
    ids, keys = _ids_of(name, _vertices(graph)), graph.es.attributes()
    table = _table(name, keys, lambda: ((ids[edge.source], ids[edge.target], edge.attributes()) for edge in graph.es))
    return LibraryGraph(table, graph.ecount(), not graph.is_directed(), ids)


def _is_networkx(value: Any) -> bool:
    return hasattr(type(value), "is_multigraph") and hasattr(type(value), "number_of_edges")


def _is_igraph(value: Any) -> bool:
    return hasattr(type(value), "get_edgelist") and hasattr(type(value), "vcount")


def has_named_nodes(value: Any) -> bool:
    """Whether it is a graph whose nodes must stay text. Its owner would not find the node "1" under 1."""
    nodes = value if _is_networkx(value) else _vertices(value) if _is_igraph(value) else ()
    return not _are_integers(nodes)


def library_graph(name: str, value: Any) -> LibraryGraph | None:
    if _is_networkx(value):
        return _of_networkx(name, value)
    return _of_igraph(name, value) if _is_igraph(value) else None
