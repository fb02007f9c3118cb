"""Walks an XML document with expat. Nothing outside the file is ever read, and no entity of its own is expanded."""

import codecs
import re
from collections.abc import Callable, Mapping
from typing import IO, NoReturn
from xml.parsers import expat

from mmrank.errors import InputError
from mmrank.limits import MAX_NESTING, MAX_ROW_BYTES
from mmrank.messages import quoted, size_text
from mmrank.read.documents.characters import CHUNK
from mmrank.read.documents.collector import Collector
from mmrank.read.files import encoding
from mmrank.read.files.sources import Stream
from mmrank.spelling import option

XmlAttributes = dict[str, str]
# What to do when the element ends.
Closer = Callable[[], object] | None
# For the names of an element's parent and of the element, without their prefixes.
Handlers = Mapping[tuple[str, str], Callable[[XmlAttributes], Closer]]
# The name that an element with no handler has as a parent.
OTHER = "?"
_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]*\sencoding\s*=\s*[\"']([\w.:-]+)")
_CUT_OFF = {
    expat.errors.codes[message]
    for message in (
        expat.errors.XML_ERROR_NO_ELEMENTS,
        expat.errors.XML_ERROR_UNCLOSED_TOKEN,
        expat.errors.XML_ERROR_PARTIAL_CHAR,
        expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
    )
}
_ENTITIES = "it has an XML entity of its own, and those are never expanded. Save it with their text in their place"


class _AtTheRootError(Exception):
    pass


def refuse_entities(name: str, content: IO[bytes]) -> None:
    """For XML that another parser will read."""

    def refuse(*_: object) -> NoReturn:
        raise InputError(f"{name}: {_ENTITIES}.")

    def stop(*_: object) -> NoReturn:
        raise _AtTheRootError

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    try:
        parser.ParseFile(content)
    except (_AtTheRootError, expat.ExpatError):
        return


def go_inside(_: XmlAttributes) -> None:
    """The handler of an element that only holds others."""


class ElementHandler:
    def __init__(self, graph: Collector) -> None:
        self._graph = graph
        self._parser = expat.ParserCreate("utf-8")
        self._open: list[tuple[str, Closer]] = [("", None)]
        self._handlers: Handlers = {}
        self._text: list[str] = []
        self._graphs = 0

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_before

    def begin_the_graph(self) -> None:
        self._graphs += 1
        self._graph.lists_every_node = True
        if self._graphs > 1:
            raise self._graph.several_graphs(self.line)

    def text_to(self, take: Callable[[str], object]) -> Closer:
        """For a handler to return, if it wants the text of its element."""
        self._parser.CharacterDataHandler = self._text.append

        def close() -> None:
            self._parser.CharacterDataHandler = None
            take("".join(self._text).strip())
            self._text.clear()

        return close

    def _start(self, name: str, attributes: XmlAttributes) -> None:
        parent, name = self._open[-1][0], name[name.find(":") + 1 :]
        if handler := self._handlers.get((parent, name)):
            self._open.append((name, handler(attributes)))
        elif parent:
            self._open.append((OTHER, None))
        else:
            complaint = f"this is no {self._graph.what}, since it begins with {quoted(name)}"
            raise self._graph.error(self.line, f"{complaint}. Check {option('format')}")
        if len(self._open) > MAX_NESTING + 1:
            raise self._graph.too_deep(self.line)

    def _end(self, _: str) -> None:
        if close := self._open.pop()[1]:
            close()

    def _refuse_the_entity(self, *_: object) -> NoReturn:
        raise self._graph.error(self.line, _ENTITIES)

    def _in_utf8(self, stream: Stream) -> Stream:
        """If it declares UTF-16 or UTF-32 in letters that can be read, it is no longer in that, if it ever was."""
        declared = _DECLARED_ENCODING.match(stream.peek(256))
        if not declared or self._graph.request.option("encoding") or b"utf" in declared[1].lower():
            return stream
        try:
            name = codecs.lookup(declared[1].decode()).name
            "".encode(name)
        except (LookupError, UnicodeError):
            complaint = f"the encoding {quoted(declared[1])} is unknown. Name another with {option('encoding')}"
            raise self._graph.error(stream.line, complaint) from None
        return encoding.as_utf8(stream, name)

    def _failure(self, failure: expat.ExpatError) -> InputError:
        line = failure.lineno + self._lines_before
        if failure.code in _CUT_OFF:
            return self._graph.cut_off(line)
        remedy = f"Correct it, or check {option('encoding')}"
        return self._graph.error(
            line, f"the {self._graph.what} is broken ({expat.ErrorString(failure.code)}). {remedy}"
        )

    def through(self, stream: Stream, handlers: Handlers) -> None:
        parser, graph, fed = self._parser, self._graph, 0
        self._handlers, self._lines_before, stream = handlers, stream.line - 1, self._in_utf8(stream)
        parser.buffer_text = True
        parser.StartElementHandler, parser.EndElementHandler = self._start, self._end
        parser.EntityDeclHandler = parser.SkippedEntityHandler = self._refuse_the_entity
        try:
            while data := stream.read(CHUNK):
                parser.Parse(data)
                fed += len(data)
                graph.flush()
                if max(fed - parser.CurrentByteIndex, sum(map(len, self._text))) > MAX_ROW_BYTES:
                    limit = size_text(MAX_ROW_BYTES)
                    raise graph.error(self.line, f"a tag or a value is longer than the limit of {limit}. Shorten it")
            parser.Parse(b"", True)
        except expat.ExpatError as failure:
            raise self._failure(failure) from None
