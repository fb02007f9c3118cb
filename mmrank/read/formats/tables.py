"""Tables whose columns have types: Parquet, Arrow IPC, NumPy's files, and Python objects."""

from collections.abc import Iterator
from functools import partial
from typing import Any

from mmrank.options.reading import refuse_options
from mmrank.read.files.archives import DataFile
from mmrank.read.files.compression import seekable
from mmrank.read.files.signatures import binary_format
from mmrank.read.formats import TEXT_OPTIONS
from mmrank.read.rows.checks import CheckedRows, Scan
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.read.sniff.names import weight_among
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.read.tables import graphs, objects, sparse
from mmrank.read.tables.columnar import open_table
from mmrank.read.tables.table import Table, checked_rows, first_cells
from mmrank.spelling import option

_SINGLE_TABLES = ("parquet", "arrow", "npy")


def sniff_table(table: Table, draft: ReadPlan, request: Request) -> Sniffed:
    lists: set[int] = set()
    cells = partial(first_cells, table, lists=lists)
    sample = Sample(cells, lists, table.index_names, table.row_labels, table.has_fields, typed=True, texts=table.texts)
    draft = draft._replace(names=tuple(table.names), width=table.width)
    return planned(draft, sample, request, partial(checked_rows, table), table.kind, "row")


def sniff(file: DataFile, request: Request) -> Sniffed:
    asked = request.options.format
    if file.arrays is not None and asked not in _SINGLE_TABLES:
        from mmrank.read.tables.npz import open_npz

        return sniff_table(*open_npz(file.name, file.arrays), request)
    # An .npz of one array has been unpacked already, and is read as an .npy.
    kind = asked if asked in _SINGLE_TABLES else binary_format(file.stream.peek(8))
    if kind is None:
        raise request.refusal(f"this is no .npz file. Check {option('format')}")
    # From a server, only the Parquet columns that are used need be fetched.
    ranges = file.stream.ranges if kind == "parquet" else None
    content = request.resources.enter_context(seekable(file.stream, request.folder) if ranges is None else ranges)
    table = open_table(file.name, content, kind, request.options.ignore_counts, is_remote=ranges is not None)
    return sniff_table(table, ReadPlan(kind), request)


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


def sniff_object(value: Any, request: Request) -> Sniffed:
    name, draft = request.name, ReadPlan("object")
    if request.content == "nodes":
        return sniff_table(objects.nodes_table(name, value), draft, request)
    unusable = f"table {TEXT_OPTIONS}" if request.options.format == "edges" else f"table {TEXT_OPTIONS} format"
    refuse_options(request.options, unusable, "data in memory")
    if graph := graphs.library_graph(name, value):
        return _sniff_a_graph(graph, request)
    if not (hasattr(value, "tocoo") and hasattr(value, "nnz")):
        return sniff_table(objects.object_table(name, value), draft, request)
    if len(value.shape) != 2:
        raise request.refusal(f"its shape is {value.shape}. A graph needs a square matrix")
    matrix = value if value.format in ("csr", "csc") else value.tocoo()
    table = sparse.matrix_table(name, matrix.format, partial(getattr, matrix))
    return sniff_table(table, sparse.matrix_plan("object", *matrix.shape), request)
