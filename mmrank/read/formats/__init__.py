"""The formats. Each module drafts a plan from what its files declare, and is imported only for a file that needs it."""

from importlib import import_module
from typing import Any

from mmrank.options.reading import refuse_options
from mmrank.read.files.archives import DataFile
from mmrank.read.files.signatures import binary_format, refuse_foreign_binary
from mmrank.read.files.sources import SQLITE_MAGIC
from mmrank.read.sniff import opening
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.spelling import option

_CHARACTER_OPTIONS = "delimiter encoding quotes comments"
TEXT_OPTIONS = f"{_CHARACTER_OPTIONS} header skip_rows"
# A format that is not here has a module of its own name.
_MODULES = {
    "xlsx": "workbook",
    **dict.fromkeys(("parquet", "arrow", "npy", "npz"), "tables"),
    **dict.fromkeys(("graphml", "gexf", "gml", "pajek", "dot", "json", "dimacs", "sif"), "documents"),
    **dict.fromkeys(("edges", "counted", "adjacency", "adjlist", "matrix"), "plain_text"),
}
_BINARY = ("xlsx", "parquet", "arrow", "npy", "npz", "sqlite", "bvgraph")
# The first of these modules that `recognises` a text reads it. Each has the characters that its files may begin with,
# or None for any.
_TEXT = {"mtx": "%0123456789", "documents": None, "jsonl": "{[", "ntriples": "<_#", "metis": "%0123456789"}
_HEAD = 512


def module_for(format: str) -> Any:
    return import_module(f"{__name__}.{_MODULES.get(format, format)}")


def _binary_format_of(file: DataFile) -> str | None:
    if file.is_a_whole_zip:
        return "npz" if file.workbook is None else "xlsx"
    head = file.stream.peek(len(SQLITE_MAGIC))
    if by_its_start := "sqlite" if head == SQLITE_MAGIC else binary_format(head):
        return by_its_start
    return "bvgraph" if file.companion and module_for("bvgraph").is_a_description(file.companion) else None


def _text_format_of(text: Text, request: Request) -> str:
    """Any comments have been taken off the stream, but Matrix Market's banner is one."""
    starts = [start.lstrip()[:1] for start in (text.first_line, text.stream.peek(_HEAD).decode("latin-1"))]
    candidates = (name for name, signs in _TEXT.items() if signs is None or any(start in signs for start in starts))
    return next((name for name in candidates if module_for(name).recognises(text, request)), "edges")


def _check_options_for_binary(format: str, request: Request) -> None:
    if request.content == "edges":
        unusable = _CHARACTER_OPTIONS if format == "xlsx" else TEXT_OPTIONS
        refuse_options(request.options, unusable, f"the binary file {request.name}")
    if (asked := request.options.format) not in (None, "edges", format):
        raise request.refusal(f"this is a binary file, and not {asked}. Leave {option('format')} out")


def sniff(file: DataFile, request: Request) -> Sniffed:
    wrapping, asked = list(file.wrapping), request.options.format
    binary = asked if asked in _BINARY else _binary_format_of(file)
    if binary not in ("xlsx", "sqlite"):
        refuse_options(request.options, "table", f"{file.name}, which is no workbook or database")
    if binary is not None:
        _check_options_for_binary(binary, request)
        sniffed: Sniffed = module_for(binary).sniff(file, request)
    else:
        refuse_foreign_binary(file.name, file.stream.peek(_HEAD))
        text = opening.opened(opening.decoded(file.stream, request), request, request.option("comments"))
        if text.encoding and text.encoding != "utf-8":
            wrapping.append(text.encoding)
        sniffed = module_for(asked or _text_format_of(text, request)).sniff(text, request)
    return sniffed._replace(what=", ".join([*wrapping, sniffed.what]))
