"""Parquet, Arrow IPC, and NumPy's .npy and .npz files."""

from mmrank.read.files.archives import DataFile
from mmrank.read.files.compression import seekable
from mmrank.read.files.signatures import binary_format
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.spelling import option

_SINGLE_TABLES = ("parquet", "arrow", "npy")
NAMES = (*_SINGLE_TABLES, "npz")


def recognises(file: DataFile, request: Request) -> bool:
    return file.arrays is not None or binary_format(file.stream.peek(8)) is not None


def sniff(file: DataFile, request: Request) -> Sniffed:
    # Importing Arrow takes longer than ranking a small graph does.
    from mmrank.read.sniff.tables import sniff_table
    from mmrank.read.tables.columnar import open_table

    asked = request.options.format
    if file.arrays is not None and asked not in _SINGLE_TABLES:
        from mmrank.read.tables.npz import open_npz

        table, counts = open_npz(file.name, file.arrays)
        return sniff_table(table, ReadPlan("npz", counts=counts), request)
    # An .npz of one array has been unpacked already, and is read as an .npy.
    kind = asked if asked in _SINGLE_TABLES else binary_format(file.stream.peek(8))
    if kind is None:
        raise request.refusal(f"this is no .npz file. Check {option('format')}")
    # From a server, only the Parquet columns that are used need be fetched.
    ranges = file.stream.ranges if kind == "parquet" else None
    content = request.resources.enter_context(seekable(file.stream, request.folder) if ranges is None else ranges)
    table = open_table(file.name, content, kind, request.options.ignore_counts, is_remote=ranges is not None)
    return sniff_table(table, ReadPlan(kind), request)
