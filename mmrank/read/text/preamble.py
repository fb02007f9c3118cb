"""Reads the lines before the data, and takes a sample of what follows."""

import io
import re
from collections.abc import Callable, Iterator

import numpy as np

from mmrank.errors import InputError
from mmrank.limits import MAX_ODD_COMMENTS, MAX_ROW_BYTES
from mmrank.messages import as_typed
from mmrank.read.files.sources import Stream, pull_from
from mmrank.read.text import fields
from mmrank.read.text.blocks import Block, block_of, row_too_long
from mmrank.read.text.splitting import comment_marks

_LINE = re.compile(rb"([^\r\n]*)(\r\n|\n|\r)")
NETWORKX_TIME = re.compile(r"# GMT \w{3} \w{3} ")
_SAMPLE_BYTES = 1 << 16
_SAMPLE_LINES = 120
# Comments that go on for longer than this hide the format below them.
_MOST_PEEKED = 2 * MAX_ROW_BYTES
# Past so many, lines are skipped in bulk, since each costs microseconds in Python.
_LINES_ONE_BY_ONE = 1000


def _next_line(stream: Stream) -> tuple[bytes, int] | None:
    """The next line's text and its whole size, or None at the end. A line past the limit comes cut short."""
    for size in (1 << 8, 1 << 14, MAX_ROW_BYTES + 2):
        ahead = stream.peek(size)
        found = _LINE.match(ahead) if b"\n" in ahead or b"\r" in ahead else None  # it is slow to fail
        if found and (found.end() < len(ahead) or len(ahead) < size):
            return found[1], found.end()
        if len(ahead) < size:
            break
    return (ahead, len(ahead)) if ahead else None


def peek_line(stream: Stream) -> str | None:
    found = _next_line(stream)
    return found and found[0][:_SAMPLE_BYTES].decode(errors="replace")


def first_lines(stream: Stream, count: int) -> list[str]:
    """Up to `count` of the next lines, as far as a sample reaches. They stay in the stream."""
    lines = stream.peek(_SAMPLE_BYTES).splitlines()[: min(count, _SAMPLE_LINES)] if count else []
    return [line.decode(errors="replace") for line in lines]


def _whole_lines_ahead(stream: Stream) -> Block:
    ahead = stream.peek(_SAMPLE_BYTES)
    block = block_of(ahead, stream.line)
    size = fields.after_last_line(block.data, len(ahead))
    return block._replace(size=size, lines=fields.count_lines(block.data, size))


def _skip_start_of(block: Block, size: int, stream: Stream) -> None:
    stream.skip(size)
    stream.line += fields.count_lines(block.data, size)


def skip_lines(stream: Stream, count: int = 1) -> None:
    while count > _LINES_ONE_BY_ONE and 0 < (block := _whole_lines_ahead(stream)).lines <= count:
        _skip_start_of(block, block.size, stream)
        count -= block.lines
    while count and (found := _next_line(stream)):
        if len(found[0]) > MAX_ROW_BYTES:
            raise row_too_long(stream.name, stream.line)
        stream.skip(found[1])
        stream.line += 1
        count -= 1


def _skip_in_bulk(stream: Stream, marks: str | None) -> list[tuple[int, str]]:
    """Consume empty lines and plain comments. Returns the last comment, if there was one."""
    last: list[tuple[int, str]] = []
    while True:
        block, comment = _whole_lines_ahead(stream), np.full(1, -1)
        size = fields.after_comments(block.data, block.size, comment_marks(marks), comment)
        if (start := int(comment[0])) >= 0:
            text = block.data[start:size].tobytes().splitlines()[0]
            last = [(stream.line + fields.count_lines(block.data, start), text.decode(errors="replace").strip())]
        _skip_start_of(block, size, stream)
        if size == 0 or size < block.size:
            return last


def leading_comments(stream: Stream, marks: str | None) -> list[tuple[int, str]]:
    """Consume the empty lines and the certain comments at the top. Returns the first comments and the last."""
    certain = r"\s*(#([ #]|\s*$|\s*nodes\s*:)|%([ %]|\s*$)|//\s)|\"[#%] "
    if marks is not None:
        certain = rf"\s*[{re.escape(marks)}]" if marks else "(?!)"
    comments: list[tuple[int, str]] = []
    # NetworkX begins with the command line that wrote the file, and puts no blank after the mark.
    top = first_lines(stream, 2) if marks is None and stream.peek(1) == b"#" else []
    if len(top) == 2 and NETWORKX_TIME.match(top[1]):
        comments.append((stream.line, top[0]))
        skip_lines(stream)
    for taken in range(MAX_ODD_COMMENTS):
        if taken > _LINES_ONE_BY_ONE and (last := _skip_in_bulk(stream, marks)):
            comments[_LINES_ONE_BY_ONE:] = last
        line = peek_line(stream)
        if line is None or (line.strip() and not re.match(certain, line, re.IGNORECASE)):
            return comments
        if line.strip():
            comments[_LINES_ONE_BY_ONE:] = [(stream.line, line.strip().strip('"'))]
        skip_lines(stream)
    raise InputError(
        f"{stream.name}, line {stream.line}: the limit is {MAX_ODD_COMMENTS:,} unusual comments before the data. "
        f"Name their mark with {as_typed('--comments')}."
    )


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


def rewritten(stream: Stream, rewrite: Callable[[str], str]) -> Stream:
    """`rewrite` is given whole lines. Bytes that are not UTF-8 pass through it, and are refused later."""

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


def _few_lines(text: bytes) -> list[bytes]:
    """Up to four lines, then the rest."""
    lines: list[bytes] = []
    at = 0
    while len(lines) < 4 and (found := _LINE.match(text, at)):
        lines.append(found[0])
        at = found.end()
    return [*lines, text[at:]]
