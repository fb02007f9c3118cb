"""Parquet, Arrow IPC and .npy files."""

from mmrank.read.files.archives import DataFile
from mmrank.read.files.compression import seekable
from mmrank.read.files.signatures import binary_format
from mmrank.read.rows.plan import ReadPlan
from mmrank.read.sniff.request import Request, Sniffed

NAMES = ("parquet", "arrow", "npy")


def recognises(file: DataFile, request: Request) -> bool:
    return binary_format(file.stream.peek(8)) is not None


def sniff(file: DataFile, request: Request) -> Sniffed:
    # Importing Arrow takes longer than ranking a small graph does.
    from mmrank.read.sniff.tables import sniff_table
    from mmrank.read.tables.columnar import open_table

    asked = request.options.format
    kind = asked if asked in NAMES else binary_format(file.stream.peek(8))
    assert kind is not None
    # Of Parquet, only the columns that are used need be fetched.
    ranges = file.stream.ranges if kind == "parquet" else None
    content = request.resources.enter_context(seekable(file.stream, request.folder) if ranges is None else ranges)
    table = open_table(file.name, content, kind, request.options.ignore_counts, is_remote=ranges is not None)
    return sniff_table(table, ReadPlan(kind), request)
