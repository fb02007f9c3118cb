"""Reads the lines before the data, and takes a sample of what follows."""

import io
import re
from collections.abc import Callable, Iterator
from itertools import takewhile

from mmrank.limits import MAX_ROW_BYTES
from mmrank.read.files.sources import Stream, pull_from
from mmrank.read.text.blocks import row_too_long

NETWORKX_TIME = re.compile(r"# GMT \w{3} \w{3} ")
_SAMPLE_BYTES = 1 << 16
_SAMPLE_LINES = 120
# Fewer lines than this show no dialect, so the sample grows if lines are long.
_LEAST_LINES = 3
# Comments that go on for longer than this hide the format below them.
_MOST_PEEKED = 2 * MAX_ROW_BYTES
# What a format declares is in the first comments, and the names of the columns in the last.
_MOST_COMMENTS = 1000


def peek_line(stream: Stream) -> str | None:
    """The start of the next line, or None at the end."""
    ahead = stream.peek(_SAMPLE_BYTES)
    return re.split(rb"[\r\n]", ahead, maxsplit=1)[0].decode(errors="replace") if ahead else None


def first_lines(stream: Stream, count: int) -> list[str]:
    """Up to `count` of the next lines, as far as a sample reaches. They stay in the stream."""
    lines = stream.peek(_SAMPLE_BYTES).splitlines()[: min(count, _SAMPLE_LINES)] if count else []
    return [line.decode(errors="replace") for line in lines]


def _whole_lines(stream: Stream, least: int = 1) -> list[bytes]:
    """Peek at the next lines, and look further if the usual sample has fewer than `least`."""
    for size in (_SAMPLE_BYTES, MAX_ROW_BYTES + len(b"\r\n")):
        ahead = stream.peek(size)
        lines = ahead.splitlines(keepends=True)
        if len(ahead) < size:
            return lines
        if len(lines) > least:
            break
    if len(lines) < 2:
        raise row_too_long(stream.name, stream.line)
    return lines[:-1]


def sample(stream: Stream) -> bytes:
    return b"".join(_whole_lines(stream, _LEAST_LINES)[:_SAMPLE_LINES])


def skip_lines(stream: Stream, count: int = 1) -> None:
    while count and (lines := _whole_lines(stream)[:count]):
        stream.skip(sum(map(len, lines)))
        stream.line += len(lines)
        count -= len(lines)


def taken_line(stream: Stream) -> Stream:
    """Take the next line off the stream, as a stream of its own."""
    line = Stream(stream.name, pull_from(iter(_whole_lines(stream)[:1])))
    line.line = stream.line
    skip_lines(stream)
    return line


def leading_comments(stream: Stream, marks: str | None) -> list[tuple[int, str]]:
    """Consume the empty lines and the certain comments at the top. Returns the first comments and the last."""
    certain = r"\s*(#([ #]|\s*$|\s*nodes\s*:)|%([ %]|\s*$)|//\s)|\"[#%] "
    if marks is not None:
        certain = rf"\s*[{re.escape(marks)}]" if marks else "(?!)"
    is_no_data = re.compile(rf"\s*$|{certain}", re.IGNORECASE).match
    comments: list[tuple[int, str]] = []
    # NetworkX begins with the command line that wrote the file, and puts no blank after the mark.
    top = first_lines(stream, 2) if marks is None and stream.peek(1) == b"#" else []
    if len(top) == 2 and NETWORKX_TIME.match(top[1]):
        comments.append((stream.line, top[0]))
        skip_lines(stream)
    while (first := peek_line(stream)) is not None and is_no_data(first):
        lines = [*takewhile(is_no_data, (line.decode(errors="replace") for line in _whole_lines(stream)))]
        comments += [(at, line.strip().strip('"')) for at, line in enumerate(lines, stream.line) if line.strip()]
        del comments[_MOST_COMMENTS:-1]
        if not lines:  # only its start was blank
            break
        skip_lines(stream, len(lines))
    return comments


def rewritten(stream: Stream, rewrite: Callable[[str], str]) -> Stream:
    """Pass the text through `rewrite`, whole lines at a time. Bytes that are not UTF-8 stay, and are refused later."""

    def chunks() -> Iterator[bytes]:
        text = io.TextIOWrapper(io.BufferedReader(stream), "utf-8", "surrogateescape")
        while lines := text.read(_SAMPLE_BYTES) + text.readline(MAX_ROW_BYTES):
            yield rewrite(lines).encode(errors="surrogateescape")

    result = Stream(stream.name, pull_from(chunks()))
    result.line = stream.line
    return result


def lines_past_comments(stream: Stream, mark: bytes, count: int) -> tuple[list[bytes], bool]:
    """The next `count` lines that do not begin with `mark`, and whether the text ends there. They stay in the stream.

    If the lines are very long there are fewer, and the last may be cut short.
    """
    for size in (_SAMPLE_BYTES, MAX_ROW_BYTES, _MOST_PEEKED):
        ahead = stream.peek(size)
        lines = ahead.splitlines()
        if mark in ahead:
            lines = [line for line in lines if not line.lstrip().startswith(mark)]
        if len(ahead) < size or len(lines) > count or sum(map(len, lines)) > MAX_ROW_BYTES // 2:
            break
    return lines[:count], len(ahead) < size and len(lines) <= count
