"""Reads the lines before the data, and takes a sample of what follows."""

import re

from mmrank.limits import MAX_ROW_BYTES
from mmrank.read.files import encoding
from mmrank.read.files.sources import Stream
from mmrank.read.text.blocks import row_too_long

_LINE = re.compile(rb"([^\r\n]*)(\r\n|\n|\r)")
_SAMPLE_BYTES = 1 << 16
_SAMPLE_LINES = 120
_MOST_COMMENTS = 1000


def _next_line(stream: Stream) -> tuple[bytes, int] | None:
    """The next line's text and its whole size, or None at the end. A line past the limit comes cut short."""
    for size in (1 << 8, 1 << 14, MAX_ROW_BYTES + 2):
        ahead = stream.peek(size)
        if (found := _LINE.match(ahead)) and (found.end() < len(ahead) or len(ahead) < size):
            return found[1], found.end()
        if len(ahead) < size:
            break
    return (ahead, len(ahead)) if ahead else None


def peek_line(stream: Stream) -> str | None:
    found = _next_line(stream)
    return found and encoding.decoded(found[0][:_SAMPLE_BYTES])


def skip_lines(stream: Stream, count: int = 1) -> None:
    while count and (found := _next_line(stream)):
        if len(found[0]) > MAX_ROW_BYTES:
            raise row_too_long(stream.name, stream.line)
        stream.skip(found[1])
        stream.line += 1
        count -= 1


def leading_comments(stream: Stream, marks: str | None) -> list[tuple[int, str]]:
    """Consume the empty lines and the certain comments at the top. Returns the comments after their line numbers."""
    certain = r"\s*(#([ #]|\s*$|\s*nodes\s*:)|%([ %]|\s*$)|//\s)|\"[#%] "
    if marks is not None:
        certain = rf"\s*[{re.escape(marks)}]" if marks else "(?!)"
    comments: list[tuple[int, str]] = []
    while (line := peek_line(stream)) is not None and (not line.strip() or re.match(certain, line, re.IGNORECASE)):
        if line.strip():
            comments[_MOST_COMMENTS:] = [(stream.line, line.strip().strip('"'))]
        skip_lines(stream)
    return comments


def sample(stream: Stream) -> bytes:
    """The next whole lines."""
    for size in (_SAMPLE_BYTES, MAX_ROW_BYTES + 2):
        ahead = stream.peek(size)
        lines = ahead.splitlines(keepends=True) if size == _SAMPLE_BYTES else _few_lines(ahead)
        if len(ahead) < size and sum(map(len, lines[:_SAMPLE_LINES])) == len(ahead):
            return ahead
        if len(lines) > 3:
            break
    if len(lines) < 2:
        raise row_too_long(stream.name, stream.line)
    return b"".join(lines[:-1][:_SAMPLE_LINES])


def _few_lines(text: bytes) -> list[bytes]:
    """Up to four lines, then the rest."""
    lines: list[bytes] = []
    at = 0
    while len(lines) < 4 and (found := _LINE.match(text, at)):
        lines.append(found[0])
        at = found.end()
    return [*lines, text[at:]]
