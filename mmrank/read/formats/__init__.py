"""The formats. Each module recognises its files, and drafts a plan from what they declare."""

from typing import Protocol, TypeVar

from mmrank.options.reading import refuse_options
from mmrank.read.files.archives import DataFile
from mmrank.read.files.signatures import refuse_foreign_binary
from mmrank.read.formats import bvgraph, documents, jsonl, metis, mtx, ntriples, plain_text, sqlite, typed, workbook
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


# The first format that recognises a file reads it.
BINARY: list[Format[DataFile]] = [workbook, typed, sqlite, bvgraph]
TEXT: list[Format[Text]] = [mtx, documents, jsonl, ntriples, metis, plain_text]


def _sniff_binary(format: Format[DataFile], file: DataFile, request: Request) -> Sniffed:
    if request.content == "edges":
        unusable = _CHARACTER_OPTIONS if format is workbook else TEXT_OPTIONS
        refuse_options(request.options, unusable, f"the binary file {file.name}")
    if (asked := request.options.format) not in (None, "edges", *format.NAMES):
        raise request.refusal(f"this is a binary file, and not {asked}. Leave {option('format')} out")
    return format.sniff(file, request)


def sniff(file: DataFile, request: Request) -> Sniffed:
    asked, wrapping = request.options.format, list(file.wrapping)
    binary = next((format for format in BINARY if asked in format.NAMES), None)
    binary = binary or next((format for format in BINARY if format.recognises(file, request)), None)
    if binary not in (workbook, sqlite):
        refuse_options(request.options, "table", f"{file.name}, which is no workbook or database")
    if binary is not None:
        sniffed = _sniff_binary(binary, file, request)
    else:
        refuse_foreign_binary(file.name, file.stream.peek(512))
        text = opening.opened(opening.decoded(file.stream, request), request, request.option("comments"))
        if text.encoding and text.encoding != "utf-8":
            wrapping.append(text.encoding)
        format = next(one for one in TEXT if (asked in one.NAMES if asked else one.recognises(text, request)))
        sniffed = format.sniff(text, request)
    return sniffed._replace(what=", ".join([*wrapping, sniffed.what]))
