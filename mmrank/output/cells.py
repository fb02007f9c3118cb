"""A column as text for people, with how wide each cell is on a terminal."""

import unicodedata
from typing import NamedTuple

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings, offsets_of
from mmrank.messages import printable
from mmrank.native import Floats, Longs
from mmrank.output.sheet import Column

_NEWLINE, _POINT = b"\n."


class ShownCells(NamedTuple):
    texts: Strings
    widths: Longs


def width_of(text: str) -> int:
    return sum(0 if unicodedata.combining(c) else 2 if unicodedata.east_asian_width(c) in "WF" else 1 for c in text)


def shortened(text: str, width: int) -> str:
    """Cut out the middle of a text, keeping more of its end, which tells most in a URL."""
    kept = min(len(text), width - 1)
    while width_of(short := text[: kept // 3] + "…" + text[len(text) - (kept - kept // 3) :]) > width:
        kept -= 1
    return short


def with_replaced(cells: ShownCells, rows: Longs, texts: list[str]) -> ShownCells:
    if not len(rows):
        return cells
    order, widths = np.arange(len(cells.widths)), cells.widths.copy()
    order[rows] = len(order) + np.arange(len(rows))
    widths[rows] = list(map(width_of, texts))
    return ShownCells(Strings.joined([cells.texts, Strings.of(text.encode() for text in texts)])[order], widths)


def _rounded(values: Floats, digits: int) -> Strings:
    # One format for the whole column keeps the loop in C.
    data = np.frombuffer((b"%%#.%dg\n" % digits * len(values)) % tuple(values.tolist()), np.uint8)
    stops = np.flatnonzero(data == _NEWLINE)
    starts = np.append(0, stops[:-1] + 1)
    # A zero is shown as 0, and no number ends with its point.
    is_negative_zero = np.signbit(values) & (values == 0)
    starts += is_negative_zero
    return Strings(data, starts, np.where(values == 0, starts + 1, stops - (data[stops - 1] == _POINT)))


def _of_text(column: Strings) -> ShownCells:
    """Each distinct character is measured once, and only the cells that need escapes go through Python."""
    data, offsets = column.packed()
    texts = Strings.from_offsets(data, offsets)
    if not len(data) or ord(" ") <= data.min() <= data.max() <= ord("~"):
        return ShownCells(texts, texts.lengths())
    points = np.frombuffer(data.tobytes().decode().encode("utf-32-le"), np.uint32)
    borders = offsets_of((data & 0xC0 != 0x80).astype(np.int64))[offsets]  # in characters

    def totals(of_each_point: Longs) -> Longs:
        return np.diff(offsets_of(of_each_point[points])[borders])

    widths, is_escaped = np.zeros((2, int(points.max()) + 1), np.int64)
    for point in np.flatnonzero(np.bincount(points)).tolist():
        widths[point], is_escaped[point] = width_of(chr(point)), printable(chr(point)) != chr(point)
    odd = np.flatnonzero(totals(is_escaped))
    escaped = [printable(texts.item(row).decode()) for row in odd.tolist()]
    return with_replaced(ShownCells(texts, totals(widths)), odd, escaped)


def cells_of(column: Column, digits: int) -> ShownCells:
    if isinstance(column, Strings):
        return _of_text(column)
    # Testing for a mask in this way spares most runs the import of numpy.ma.
    values = np.ma.getdata(column) if hasattr(column, "mask") else column
    are_whole = values.dtype.kind != "f" or ((values == np.floor(values)) & (abs(values) < 10.0**digits)).all()
    texts = integers.spell(values.astype(np.int64)) if are_whole else _rounded(values, digits)
    if hasattr(column, "mask"):
        dash = len(texts)
        texts = Strings.joined([texts, Strings.of([b"-"])])[np.where(column.mask, dash, np.arange(dash))]
    return ShownCells(texts, texts.lengths())
