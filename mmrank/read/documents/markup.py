"""Walks an XML document with expat. Nothing outside the file is ever read, and no entity of its own is expanded."""

import codecs
import re
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import IO, Any, NoReturn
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
# The handler of each element, by its parent's name and its own, without their namespace prefixes.
Handlers = Mapping[tuple[str, str], Callable[[XmlAttributes], Closer]]
# The name that an element with no handler has as a parent.
OTHER = "?"
_DECLARED_ENCODING = re.compile(rb"<\?xml[^>]*\sencoding\s*=\s*[\"']([\w.:-]+)")
_CUT_OFF = (
    expat.errors.XML_ERROR_NO_ELEMENTS,
    expat.errors.XML_ERROR_UNCLOSED_TOKEN,
    expat.errors.XML_ERROR_PARTIAL_CHAR,
    expat.errors.XML_ERROR_UNCLOSED_CDATA_SECTION,
)
_ENTITIES = "it has an XML entity of its own, and those are never expanded. Save it with their text in their place"


class _AtTheRootError(Exception):
    pass


def refuse_entities(name: str, content: IO[bytes]) -> None:
    """Checks the prologue of XML that another parser will read."""

    def refuse(*_: object) -> NoReturn:
        raise InputError(f"{name}: {_ENTITIES}.")

    def stop(*_: object) -> NoReturn:
        raise _AtTheRootError

    parser = expat.ParserCreate()
    parser.EntityDeclHandler, parser.StartElementHandler = refuse, stop
    with suppress(_AtTheRootError, expat.ExpatError):
        parser.ParseFile(content)


def go_inside(_: XmlAttributes) -> None:
    """The handler of an element that only holds others."""


class XmlReader:
    """The base of the readers of GraphML and GEXF, which give `walk` their handlers."""

    def __init__(self, graph: Collector) -> None:
        self.graph = graph
        self._parser = expat.ParserCreate("utf-8")
        self._open: list[tuple[str, Closer]] = [("", None)]
        self._handlers: Handlers = {}
        self._text: list[str] = []
        self._has_a_graph, self._lines_before = False, graph.stream.line - 1

    @property
    def line(self) -> int:
        return self._parser.CurrentLineNumber + self._lines_before

    def begin_the_graph(self) -> None:
        if self._has_a_graph:
            raise self.graph.several_graphs(self.line)
        self._has_a_graph = self.graph.lists_every_node = True

    def store_text(self, into: dict[str, Any], key: str) -> Closer:
        """A handler returns this to have the text of its element stored under `key`."""
        self._parser.CharacterDataHandler = self._text.append

        def close() -> None:
            self._parser.CharacterDataHandler = None
            into[key] = "".join(self._text).strip()
            self._text.clear()

        return close

    def _start(self, name: str, attributes: XmlAttributes) -> None:
        parent, name = self._open[-1][0], name[name.find(":") + 1 :]
        if handler := self._handlers.get((parent, name)):
            self._open.append((name, handler(attributes)))
        elif parent:
            self._open.append((OTHER, None))
        else:
            complaint = f"this is no {self.graph.what}, since it begins with {quoted(name)}"
            raise self.graph.error(self.line, f"{complaint}. Check {option('format')}")
        if len(self._open) > MAX_NESTING + 1:
            raise self.graph.too_deep(self.line)

    def _end(self, _: str) -> None:
        if close := self._open.pop()[1]:
            close()

    def _refuse_the_entity(self, *_: object) -> NoReturn:
        raise self.graph.error(self.line, _ENTITIES)

    def _in_utf8(self, stream: Stream) -> Stream:
        """A declaration of UTF-16 or UTF-32 is ignored: if it can be read here, the text is UTF-8 by now."""
        declared = _DECLARED_ENCODING.match(stream.peek(256))
        if not declared or self.graph.request.option("encoding") or b"utf" in declared[1].lower():
            return stream
        try:
            name = codecs.lookup(declared[1].decode()).name
            "".encode(name)
        except (LookupError, UnicodeError):
            complaint = f"the encoding {quoted(declared[1])} is unknown. Name another with {option('encoding')}"
            raise self.graph.error(stream.line, complaint) from None
        return encoding.as_utf8(stream, name)

    def walk(self, handlers: Handlers) -> None:
        self._handlers = handlers
        parser, graph, fed = self._parser, self.graph, 0
        stream = self._in_utf8(graph.stream)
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
            line, cause = failure.lineno + self._lines_before, expat.ErrorString(failure.code)
            if cause in _CUT_OFF:
                raise graph.cut_off(line) from None
            remedy = f"Correct it, or check {option('encoding')}"
            raise graph.error(line, f"the {graph.what} is broken ({cause}). {remedy}") from None
