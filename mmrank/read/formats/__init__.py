"""The formats. Each module recognises its files, and drafts a plan from what they declare."""

from collections.abc import Iterable
from importlib import import_module
from typing import Any, Protocol, TypeVar, cast

from mmrank.options.reading import refuse_options
from mmrank.read.files.archives import DataFile
from mmrank.read.files.signatures import binary_format, refuse_foreign_binary
from mmrank.read.files.sources import SQLITE_MAGIC
from mmrank.read.sniff import opening
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.spelling import option

_Content = TypeVar("_Content", contravariant=True)
_CHARACTER_OPTIONS = "delimiter encoding quotes comments"
TEXT_OPTIONS = f"{_CHARACTER_OPTIONS} header skip_rows"


class Format(Protocol[_Content]):
    """What the module of a format has."""

    @property
    def NAMES(self) -> tuple[str, ...]:
        """The values of `--from` that ask for this format."""

    def recognises(self, content: _Content, request: Request, /) -> bool: ...

    def sniff(self, content: _Content, request: Request, /) -> Sniffed: ...


# The first format that recognises a file reads it. Each is imported only for a file that may be in it.
BINARY = ("workbook", "typed", "sqlite", "bvgraph")
# For text, that goes by its first character. None stands for any.
TEXT = {
    "mtx": "%0123456789",
    "documents": None,
    "jsonl": "{[",
    "ntriples": "<_#",
    "metis": "%0123456789",
    "plain_text": None,
}
_HEAD = 512


def format_in(module: str) -> Format[Any]:
    return cast("Format[Any]", import_module(f"{__name__}.{module}"))


def _asked_for(modules: Iterable[str], request: Request) -> str | None:
    asked = request.options.format
    return next((module for module in modules if asked in format_in(module).NAMES), None) if asked else None


def _recognising(modules: Iterable[str], content: object, request: Request) -> str | None:
    return next((module for module in modules if format_in(module).recognises(content, request)), None)


def _binary_candidates(file: DataFile) -> Iterable[str]:
    head = file.stream.peek(len(SQLITE_MAGIC))
    has_parts = file.workbook is not None or file.arrays is not None or file.companion is not None
    return BINARY if has_parts or head == SQLITE_MAGIC or binary_format(head) else ()


def _text_candidates(text: Text) -> Iterable[str]:
    """Any comments have been taken off the stream, but Matrix Market's banner is one."""
    starts = [start.lstrip()[:1] for start in (text.first_line, text.stream.peek(_HEAD).decode("latin-1"))]
    return [module for module, signs in TEXT.items() if signs is None or any(start in signs for start in starts)]


def _sniff_binary(module: str, file: DataFile, request: Request) -> Sniffed:
    if request.content == "edges":
        unusable = _CHARACTER_OPTIONS if module == "workbook" else TEXT_OPTIONS
        refuse_options(request.options, unusable, f"the binary file {file.name}")
    if (asked := request.options.format) not in (None, "edges", *format_in(module).NAMES):
        raise request.refusal(f"this is a binary file, and not {asked}. Leave {option('format')} out")
    return format_in(module).sniff(file, request)


def sniff(file: DataFile, request: Request) -> Sniffed:
    wrapping = list(file.wrapping)
    binary = _asked_for(BINARY, request) or _recognising(_binary_candidates(file), file, request)
    if binary not in ("workbook", "sqlite"):
        refuse_options(request.options, "table", f"{file.name}, which is no workbook or database")
    if binary is not None:
        sniffed = _sniff_binary(binary, file, request)
    else:
        refuse_foreign_binary(file.name, file.stream.peek(_HEAD))
        text = opening.opened(opening.decoded(file.stream, request), request, request.option("comments"))
        if text.encoding and text.encoding != "utf-8":
            wrapping.append(text.encoding)
        module = _asked_for(TEXT, request) or _recognising(_text_candidates(text), text, request)
        assert module is not None
        sniffed = format_in(module).sniff(text, request)
    return sniffed._replace(what=", ".join([*wrapping, sniffed.what]))
