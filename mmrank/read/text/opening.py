"""Opens a file as text: decodes it, and takes off what comes before the data."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

from mmrank.read.files import encoding
from mmrank.read.files.sources import Stream, pull_from
from mmrank.read.meaning.reading import Reading
from mmrank.read.text import preamble
from mmrank.read.text.dialect import DOUBLE_COLON

_EXCEL_SEPARATOR = re.compile(r'"?sep=([\t -!#-~])"?[,;\t]*', re.IGNORECASE)
_DOUBLE_COLONS = re.compile(rb"\d+::(\d+|[^\t:]*[g-zG-Z][^\t]*)::")
_PROBED_BYTES = 256


class Text(NamedTuple):
    """UTF-8 from the first line of data on. `comments` came before it, each after its line number."""

    stream: Stream
    first_line: str
    comments: Sequence[tuple[int, str]]

    @property
    def last_comment(self) -> str:
        return self.comments[-1][1] if self.comments else ""


def _has_double_colons(head: bytes) -> bool:
    """An IPv6 address may start the same way, but has only one pair."""
    lines = head.splitlines()[: -1 if len(head) == _PROBED_BYTES else None]
    return bool(lines) and all(_DOUBLE_COLONS.match(line) for line in lines if line)


def _with_single_delimiters(stream: Stream) -> Iterator[bytes]:
    held = b""
    while fresh := stream.read(1 << 18):
        text = (held + fresh).replace(b"::", DOUBLE_COLON.encode())
        held = b":" if text.endswith(b":") else b""
        yield text.removesuffix(held)
    yield held


def decoded(raw: Stream, reading: Reading, likely: str | None = None) -> Stream:
    """The `likely` encoding is used only if the bytes agree with it."""
    stream, known = encoding.as_utf8(raw, reading.options.encoding, likely)
    if known == "utf-8":
        reading.findings.events["utf-8"] = 0, 0
    elif known:
        reading.wrapping = [*reading.wrapping, known]
    return stream


def open_text(stream: Stream, reading: Reading) -> Text:
    """`stream` has been decoded."""
    options = reading.options
    reading.title = preamble.first_lines(stream, options.skip_rows)
    preamble.skip_lines(stream, options.skip_rows)
    first_line = preamble.peek_line(stream) or ""
    if separator := _EXCEL_SEPARATOR.fullmatch(first_line):
        reading.options = replace(options, delimiter=options.delimiter or separator[1])
        preamble.skip_lines(stream)
    comments = preamble.leading_comments(stream, options.comments)
    if reading.options.delimiter is None and _has_double_colons(stream.peek(_PROBED_BYTES)):
        reading.options = replace(options, delimiter=DOUBLE_COLON, quotes=bool(options.quotes))
        stream, line = Stream(stream.name, pull_from(_with_single_delimiters(stream))), stream.line
        stream.line = line
    return Text(stream, first_line, comments)
