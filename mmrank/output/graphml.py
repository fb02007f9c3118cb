"""Writes a graph as GraphML, a batch of elements at a time."""

from typing import IO, Any

import pyarrow as pa
import pyarrow.compute as pc

from mmrank.errors import InputError
from mmrank.messages import quoted
from mmrank.output.exact import holds_any, joined, write_lines
from mmrank.output.sheet import Sheet
from mmrank.runtime.budget import Budget
from mmrank.spelling import option

# The ampersand comes first, since the others bring in more. A parser would turn a bare tab or line end into a blank.
_ESCAPES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}
_NOT_IN_XML = r"[\x00-\x08\x0b\x0c\x0e-\x1f\x{fffe}\x{ffff}]"
_SIGNS_OF_NOT_IN_XML = (*range(32), b"\xef\xbf")
_KEYS = {"label": ("node", "string"), "weight": ("edge", "double")}
_ATTRIBUTES = {"node": "id", "source": "source", "target": "target"}


def _escaped(array: Any) -> Any:
    if not pa.types.is_large_string(array.type):
        return array.cast(pa.large_string())
    if holds_any(array, _SIGNS_OF_NOT_IN_XML) and len(
        bad := array.filter(pc.match_substring_regex(array, _NOT_IN_XML))
    ):
        raise InputError(
            f"{quoted(bad[0].as_py())} has a control character, which XML cannot hold. Correct it in the input, or "
            f"use {option('to', 'parquet')}."
        )
    for mark, escape in _ESCAPES.items():
        if holds_any(array, mark.encode()):
            array = pc.replace_substring(array, mark, escape)
    return array


def _write_elements(tag: str, sheet: Sheet, out: IO[bytes], budget: Budget) -> None:
    def lines(batch: Any) -> Any:
        parts, data = [f"<{tag}"], []
        for name in sheet.kinds:
            if name in _KEYS:
                data += [f'<data key="{name}">', _escaped(batch[name]), "</data>"]
            else:
                parts += [f' {_ATTRIBUTES[name]}="', _escaped(batch[name]), '"']
        return joined(*parts, ">", *data, f"</{tag}>\n") if data else joined(*parts, "/>\n")

    write_lines(sheet, lines, out, budget)


def write_graphml(nodes: Sheet, edges: Sheet, out: IO[bytes], budget: Budget) -> None:
    out.write(b'<?xml version="1.0" encoding="UTF-8"?>\n<graphml xmlns="http://graphml.graphdrawing.org/xmlns">\n')
    for name, (owner, kind) in _KEYS.items():
        if name in nodes.kinds or name in edges.kinds:
            out.write(f'<key id="{name}" for="{owner}" attr.name="{name}" attr.type="{kind}"/>\n'.encode())
    out.write(b'<graph edgedefault="directed">\n')
    _write_elements("node", nodes, out, budget)
    _write_elements("edge", edges, out, budget)
    out.write(b"</graph>\n</graphml>\n")
