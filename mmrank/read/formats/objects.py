"""Plans the reading of Python objects: tables, sparse matrices, and the graphs of other libraries."""

from collections.abc import Iterator
from typing import Any

from mmrank.options.reading import refuse_options
from mmrank.read.formats import TEXT_OPTIONS
from mmrank.read.rows.checks import CheckedRows
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.read.rows.scan import Scan
from mmrank.read.sniff.names import weight_among
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.read.sniff.tables import sniff_table
from mmrank.read.tables import graphs, objects, sparse


def _sniff_a_graph(graph: graphs.LibraryGraph, request: Request) -> Sniffed:
    refuse_options(
        request.options, "source target bipartite", f"{request.name}, whose edges have their sources and targets"
    )
    weight, counts = weight_among(graph.edges.names), Counts(0, edges=graph.size)
    draft = ReadPlan("object", endpoints_by="format", weight=weight, undirected=graph.is_undirected, counts=counts)
    sniffed = sniff_table(graph.edges, draft, request)

    def decode(scan: Scan) -> Iterator[CheckedRows]:
        yield from (CheckedRows(nodes=nodes) for nodes in graph.nodes(scan.name, scan.budget.sizes.table_rows))
        yield from sniffed.decode(scan)

    return sniffed._replace(decode=decode)


def sniff(value: Any, request: Request) -> Sniffed:
    name, draft = request.name, ReadPlan("object")
    if request.content == "nodes":
        return sniff_table(objects.nodes_table(name, value), draft, request)
    unusable = f"table {TEXT_OPTIONS}" if request.options.format == "edges" else f"table {TEXT_OPTIONS} format"
    refuse_options(request.options, unusable, "data in memory")
    if graph := graphs.library_graph(name, value):
        return _sniff_a_graph(graph, request)
    if not sparse.is_sparse_matrix(value):
        return sniff_table(objects.object_table(name, value), draft, request)
    if len(value.shape) != 2:
        raise request.refusal(f"its shape is {value.shape}. A graph needs a square matrix")
    counts = Counts(0, value.shape[0], base=0, binding=True, targets=value.shape[1])
    return sniff_table(sparse.sparse_table(name, value), ReadPlan("object", counts=counts), request)
