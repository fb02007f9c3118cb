"""Detects the encoding of a stream of text, and turns it into UTF-8."""

import codecs
import json
from collections.abc import Iterator

from mmrank.errors import InputError
from mmrank.read.files.sources import CHUNK, Stream, pull_from

_WITH_A_MARK = ("utf-8-sig", "utf-16", "utf-32")


class EncodingError(InputError):
    """Its message has no remedy yet, since only some inputs take an encoding."""


def not_in(encoding: str, name: str, line: int) -> EncodingError:
    return EncodingError(f"{name}, line {line}: the text is not {encoding}")


def decoded(text: bytes, name: str, first_line: int) -> str:
    try:
        return text.decode()
    except UnicodeDecodeError as failure:
        lines_before = text[: failure.start + 1].splitlines()[:-1]
        raise not_in("UTF-8", name, first_line + len(lines_before)) from None


def text_chunks(stream: Stream, encoding: str, size: int = CHUNK) -> Iterator[str]:
    line = stream.line
    try:
        for text in codecs.iterdecode(stream.chunks(size), encoding):
            yield text
            line += text.count("\n")
    except UnicodeError as failure:
        before = getattr(failure, "object", b"")[: getattr(failure, "start", 0)]
        raise not_in(encoding, stream.name, line + before.count(b"\n")) from None


def encoding_of(stream: Stream, given: str | None) -> str:
    """A byte-order mark counts before the encoding that was given."""
    shown = json.detect_encoding(stream.peek(4))
    chosen = shown if shown in _WITH_A_MARK else given or shown
    return codecs.lookup(chosen).name.removesuffix("-sig")


def as_utf8(stream: Stream, encoding: str) -> Stream:
    """UTF-8 is passed through unchecked, since the parsers check it on their own threads."""
    if encoding != "utf-8":
        chunks = (text.encode(errors="surrogatepass") for text in text_chunks(stream, encoding))
        stream = Stream(stream.name, pull_from(chunks))
    while stream.peek(3) == codecs.BOM_UTF8:
        stream.skip(3)
    return stream
