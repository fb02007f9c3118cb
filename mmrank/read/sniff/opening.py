"""Opens a file as text: decodes it, and takes off what comes before the data."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from mmrank.messages import quoted
from mmrank.read.files import encoding as encodings
from mmrank.read.files.sources import Stream
from mmrank.read.rows.cells import is_number
from mmrank.read.rows.plan import DOUBLE_COLON, ReadPlan
from mmrank.read.sniff.names import is_recognised
from mmrank.read.sniff.request import Request
from mmrank.read.text import preamble
from mmrank.spelling import option

_EXCEL_SEPARATOR = r'(?i)"?sep=([\t -!#-~])"?[,;\t]*'
_DOUBLE_COLONS = rb"\d+::(\d+|[^\t:]*[g-zG-Z][^\t]*)::"
_PROBED_BYTES = 256
# How a line begins in Matrix Market, in JSON Lines and in N-Triples.
_SIGNATURE = r"(?i)\s*(%%?matrixmarket|[{\[]\s*\"|\[.*\]\s*$|<[^<>]*>\s*<)"
# A manifest keeps the title, and is read each time that its store is opened.
_LONGEST_TITLE = 200
_NOT_ASCII = rb"[\x80-\xff]{1,256}"
# So much of a file of changes is checked for UTF-8. Few are larger.
_CHECKED_BYTES = 1 << 22


class Text(NamedTuple):
    """UTF-8 from the first line of data on. `comments` came before it, each after its line number.

    The file itself may say what its `delimiter` is, and that it has a `header`.
    """

    stream: Stream
    encoding: str | None
    title: Sequence[str] = ()
    first_line: str = ""
    comments: Sequence[tuple[int, str]] = ()
    delimiter: str | None = None
    header: bool = False

    def draft(self, format: str, **declared: Any) -> ReadPlan:
        return ReadPlan(format, encoding=self.encoding, title=self.title, **declared)


def _has_double_colons(head: bytes) -> bool:
    """Whether `::` separates the fields. An IPv6 address may start the same way, but has only one pair."""
    lines = head.splitlines()[: -1 if len(head) == _PROBED_BYTES else None]
    return bool(lines) and all(re.match(_DOUBLE_COLONS, line) for line in lines if line)


def _fields(line: str, like: str, request: Request) -> list[str]:
    """Split a line roughly, by the delimiter that the line `like` has."""
    marks = (request.option("delimiter") or "", *"\t;,|")
    return line.replace('"', "").split(next((mark for mark in marks if mark and mark in like), None))


def _inherited_title(stream: Stream, count: int, request: Request) -> int:
    """How many lines to skip in a file of changes, if the store was converted with `count` lines skipped."""
    assert request.known is not None
    lines = preamble.first_lines(stream, count + 1)
    below, old_title = "".join(lines[count:]), request.known.title
    strange = [line for line in lines[:count] if line.strip() and line[:_LONGEST_TITLE] not in old_title]
    if not strange or is_recognised(_fields(below, below, request), request):
        return count
    if any(is_recognised(_fields(line, line, request), request) for line in strange):
        return count if request.option("header") is False else 0
    has_a_signature = re.compile(_SIGNATURE).match
    if any(map(has_a_signature, strange)) and not any(map(has_a_signature, old_title)):
        return 0
    # Among names, the two ids may or may not be numbers.
    first = 0 if request.known.ids == "integers" else 2
    for line in strange:
        fields, row = (_fields(one, below or line, request) for one in (line, below or line))
        is_alike = len(fields) == len(row) > 1 and [*map(is_number, fields[first:])] == [*map(is_number, row[first:])]
        if is_alike or (request.known.format == "adjlist" and first):
            raise request.refusal(
                f"the store was converted with {option('skip_rows', count)}, but {quoted(line)} could be an "
                f"edge. Give {option('skip_rows')} to say how many lines to skip here",
                lines.index(line) + 1,
            )
    return count


def _refuse_utf8_under_another_encoding(raw: Stream, encoding: str, request: Request) -> None:
    """Many encodings accept any bytes, so the store's encoding would garble UTF-8 without an error."""
    runs = re.findall(_NOT_ASCII, raw.peek(_CHECKED_BYTES))
    runs = runs[:-1] or runs  # the last may end in the middle of a character
    if runs and "\ufffd" not in b" ".join(runs).decode(errors="replace"):
        raise request.refusal(
            f"the store was converted from {encoding}, but this could be UTF-8. Say which with {option('encoding')}"
        )


def decoded(raw: Stream, request: Request) -> Text:
    encoding = encodings.encoding_of(raw, request.option("encoding"))
    if encoding != encodings.encoding_of(raw, request.options.encoding) and encoding != "utf-8":
        _refuse_utf8_under_another_encoding(raw, encoding, request)
    return Text(encodings.as_utf8(raw, encoding), encoding)


def opened(text: Text, request: Request, comments: str | None) -> Text:
    stream, count = text.stream, request.options.skip_rows
    if "skip_rows" in request.inherited:
        count = _inherited_title(stream, request.inherited["skip_rows"], request)
    title = tuple(line[:_LONGEST_TITLE] for line in preamble.first_lines(stream, count))
    preamble.skip_lines(stream, count)
    text = text._replace(title=title, first_line=preamble.peek_line(stream) or "")
    if "=" in text.first_line and (separator := re.fullmatch(_EXCEL_SEPARATOR, text.first_line)):
        text = text._replace(delimiter=separator[1])
        preamble.skip_lines(stream)
    text = text._replace(comments=preamble.leading_comments(stream, comments))
    if not (text.delimiter or request.option("delimiter")) and _has_double_colons(stream.peek(_PROBED_BYTES)):
        single = preamble.rewritten(stream, lambda lines: lines.replace("::", DOUBLE_COLON))
        return text._replace(stream=single, delimiter=DOUBLE_COLON)
    return text
