"""Cuts a stream of text into blocks of whole rows, which threads can parse apart."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from mmrank.errors import InputError
from mmrank.limits import MAX_ROW_BYTES
from mmrank.messages import size_text
from mmrank.native import Bytes
from mmrank.read.files import encoding
from mmrank.read.files.sources import Stream
from mmrank.read.text.fields import LF, PADDING, after_last_line, count_lines
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, buffer_ring, in_order
from mmrank.spelling import option

# Parsed, a row takes far more than its text, so blocks of short rows are cut smaller.
_BYTES_PER_LINE = 12
_Parsed = TypeVar("_Parsed")


class Block(NamedTuple):
    """`size` bytes of text, then padding."""

    data: Bytes
    size: int
    first_line: int
    lines: int


def block_of(text: bytes, first_line: int) -> Block:
    text += b"" if text.endswith(b"\n") else b"\n"
    data = np.frombuffer(bytearray(text + bytes(PADDING)), np.uint8)
    return Block(data, len(text), first_line, count_lines(data, len(text)))


def require_utf8(block: Block, name: str) -> None:
    if block.data[: block.size].max(initial=0) >= 0x80:
        encoding.decoded(block.data[: block.size].tobytes(), name, block.first_line)


def row_too_long(name: str, line: int) -> InputError:
    return InputError(
        f"{name}, line {line}: a row is longer than the limit of {size_text(MAX_ROW_BYTES)}. If a quote there is "
        f"never closed, use {option('quotes', False)}; if the line lists one node's targets, use "
        f"{option('format', 'adjlist')}."
    )


def blocks(
    stream: Stream, size: int, ring: Iterator[Buffers], after_last_row: Callable[[Bytes, int], int]
) -> Iterator[Block]:
    """Read about `size` bytes at a time. An unfinished last row is `held` for the next read, which grows to fit it."""
    held, line, most_lines = np.empty(0, np.uint8), stream.line, size // _BYTES_PER_LINE + 1
    buffers = next(ring)
    while True:
        room = min(max(size, 2 * len(held)), MAX_ROW_BYTES + 2)
        if len(held) >= room:
            raise row_too_long(stream.name, line)
        data = buffers.get("text", room + 1 + PADDING, np.uint8)
        data[: len(held)] = held
        filled = len(held) + stream.readinto(data[len(held) : room])
        at_end = filled < room
        if at_end and filled and data[filled - 1] != LF:
            data[filled] = LF
            filled += 1
        data[filled], first_line = 0, line
        while filled:
            stop = whole = filled if at_end else after_last_row(data, after_last_line(data, filled))
            lines = count_lines(data, stop)
            while lines > most_lines and (less := after_last_row(data, after_last_line(data, stop // 2))):
                stop, lines = less, count_lines(data, less)
            if stop:
                yield Block(data[: stop + PADDING], stop, line, lines)
            data, filled, line = data[stop:], filled - stop, line + lines
            if stop == whole:
                break
        if at_end:
            return
        held = data[:filled].copy()
        if line > first_line:  # only a buffer that gave a block is still needed
            buffers = next(ring)


def parsed_blocks(
    stream: Stream,
    parse: Callable[[Block, Buffers], _Parsed],
    budget: Budget,
    share: float = 0.5,
    after_last_row: Callable[[Bytes, int], int] = lambda data, stop: stop,
) -> Iterator[_Parsed]:
    """Parse on threads, in blocks of this `share` of the usual size. By default no row spans lines."""
    workers, size = budget.reading()
    # The cutter runs one block ahead of the parsers.
    cut = blocks(stream, int(size * share), buffer_ring(workers + (workers > 1)), after_last_row)
    return in_order(parse, cut, workers)
