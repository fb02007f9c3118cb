"""Aligned text for people. It is the only format that rounds, and on a terminal the only one that shortens."""

import shutil
from collections.abc import Sequence
from itertools import chain
from typing import IO

import numpy as np

from mmrank.arrays.strings import Strings, copy_overlaps, offsets_of
from mmrank.messages import printable
from mmrank.native import Bytes
from mmrank.output.cells import ShownCells, cells_of, shortened, with_replaced
from mmrank.output.sheet import Columns, Sheet, rows_in, slices, texts

_ROWS_AT_ONCE = 10_000
# A table is written as its rows come, so a column widens further down if a later row needs that.
_ROWS_THAT_SET_WIDTHS = 1000
_NARROWEST_TEXT = 20  # enough for any integer id
_SHORTENED = ("node", "label")
_GAP = "  "


def _cells(batch: Columns, names: Sequence[str], digits: int) -> list[ShownCells]:
    missing = Strings.repeated(b"", rows_in(batch))
    return [cells_of(batch.get(name, missing), digits) for name in names]


def _lines(columns: Sequence[ShownCells], widths: Sequence[int], left: Sequence[bool]) -> Bytes:
    """Each cell padded to its column's width, with no blanks at the end of a line."""
    placed = []
    column_starts = ends = np.zeros(len(columns[0].widths), np.int64)  # in bytes, within each line
    for cells, width, is_left in zip(columns, widths, left, strict=False):
        wide = np.flatnonzero(cells.widths > width)  # only on a terminal
        cells = with_replaced(cells, wide, [shortened(cells.texts.item(row).decode(), width) for row in wide.tolist()])
        padding, sizes = width - cells.widths, cells.texts.lengths()
        starts = column_starts if is_left else column_starts + padding
        placed.append((cells.texts, starts))
        ends = np.where(sizes > 0, starts + sizes, ends)
        column_starts = column_starts + padding + sizes + len(_GAP)
    line_starts = offsets_of(ends + 1)
    data = np.full(line_starts[-1], ord(" "), np.uint8)
    data[line_starts[1:] - 1] = ord("\n")
    for text, starts in placed:
        copy_overlaps(text.data, 0, text.starts, text.stops, data, line_starts[:-1] + starts)
    return data


def _narrowed(names: Sequence[str], widths: list[int]) -> list[int]:
    """Fit a terminal: first shorten ids and labels, then leave out the last columns."""
    widths, room = list(widths), shutil.get_terminal_size().columns + len(_GAP)
    while len(widths) > 1 and sum(widths) + len(_GAP) * len(widths) > room:
        widest = max(range(len(widths)), key=lambda at: widths[at] * (names[at] in _SHORTENED))
        if names[widest] in _SHORTENED and widths[widest] > _NARROWEST_TEXT:
            widths[widest] -= 1
        else:
            widths.pop()
    return widths


def _write(sheet: Sheet, out: IO[bytes], digits: int) -> None:
    names, on_terminal = list(sheet.kinds), out.isatty()
    left = [sheet.kinds[name] is str for name in names]
    batches = (_cells(batch, names, digits) for batch in slices(sheet.batches, _ROWS_AT_ONCE))
    first, rows = [[cells_of(texts(name), digits) for name in names]], 0
    while rows < _ROWS_THAT_SET_WIDTHS and (more := next(batches, None)):
        first.append(more)
        rows += len(more[0].widths)
    widths = [max(int(columns[at].widths.max()) for columns in first) for at in range(len(names))]
    for columns in chain(first, batches):
        widths = [max(width, int(cells.widths.max())) for width, cells in zip(widths, columns, strict=False)]
        if on_terminal:
            widths = _narrowed(names, widths)
        out.write(_lines(columns, widths, left).data)
    if hidden := names[len(widths) :]:
        out.write(f"(no room for: {', '.join(hidden)})\n".encode())


def write_tables(sheets: Sequence[Sheet], out: IO[bytes], digits: int) -> None:
    """A sheet with no rows is left out, and one with no columns is only its title."""
    gap = b""
    for sheet in sheets:
        batches = filter(rows_in, sheet.batches)
        first = next(batches, None)
        if first is None and sheet.kinds:
            continue
        out.write(gap + (f"{printable(sheet.title)}\n".encode() if sheet.title else b""))
        if first is not None:
            _write(sheet._replace(batches=chain([first], batches)), out, digits)
        gap = b"\n"
