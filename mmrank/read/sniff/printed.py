"""Tables as a database's shell prints them, or Markdown has them. Their rulers, borders and footers are taken off."""

import re
from functools import partial

from mmrank.read.rows.cells import is_number
from mmrank.read.rows.plan import SAMPLE_ROWS
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request
from mmrank.read.text import preamble

_DASH, _JOINT = "-=─━═", "+|│┌┬┐├┼┤└┴┘"
_RULER = rf"[ \t{_JOINT}:,;]*(?:[{_DASH}][ \t{_JOINT}:,;]*){{2,}}"
_FOOTER = (
    r"[ \t│]*(?:\(\d+ rows?(?: affected)?\)|\d+ rows?(?:(?: in set| selected| +\d+ columns).*)?|Time: [\d.]+ ms.*|"
    r"ready to start consuming .*) *"
)
_PARTIAL = r"(?m)^only showing top \d+ row|^│.*\(\d+ shown\)|^│ +· +│|\|[^|\n]{17}\.\.\.\|"
_BORDER = r"(?m)^ *\||\| *$"
# The command may have been printed too, and DuckDB has the types below the names.
_TOP_LINES = 10


def _plain(lines: str, has_borders: bool, cuts: list[int], request: Request) -> str:
    """Take the frame off these lines. None is removed, so that messages give the right line numbers."""
    if re.search(_PARTIAL, lines):
        raise request.refusal(
            "the shell printed only some rows of this table, or cut its cells short. Export the whole table as CSV"
        )
    lines = re.sub(rf"(?m)^(?:{_RULER}|{_FOOTER})$", "", lines)
    if has_borders:
        lines = re.sub(_BORDER, "", lines.replace("│", "|"))
    if cuts:
        lines = lines.expandtabs()
    for cut in cuts:
        lines = re.sub(rf"(?m)^(.{{{cut}}}) ", "\\1\t", lines)
    return lines


def _fixed_columns(ruler: str, lines: list[str]) -> list[int]:
    """The positions of the ruler's gaps, if every line has them too. A cell may then be empty or hold blanks."""
    cuts = [gap.start() for gap in re.finditer(rf"(?<=[{_DASH}]) +(?=[{_DASH}])", ruler)]
    rows = [line.expandtabs() for line in lines if line.strip() and not re.fullmatch(_FOOTER, line)]
    are_aligned = all(len(row) > cuts[0] and not row[cut : cut + 1].strip() for cut in cuts for row in rows)
    return cuts if are_aligned else []


def without_frame(text: Text, request: Request) -> Text:
    stream = text.stream
    lines = preamble.first_lines(stream, SAMPLE_ROWS)
    # Most files have no such line, and need no pattern compiled.
    if not any(line.lstrip(" \t+|:")[:1] in set(_DASH + _JOINT + "(") for line in lines[:_TOP_LINES] + lines[-3:]):
        return text
    rulers = [at for at, line in enumerate(lines[:_TOP_LINES]) if re.fullmatch(_RULER, line)]
    is_boxed = len(rulers) > 1 and rulers[1] - rulers[0] in (2, 3) and lines[rulers[0] + 1].lstrip()[:1] in ("|", "│")
    # The header is below the top of a box, or else above the first ruler.
    header = max(rulers[0] + (1 if is_boxed else -1), 0) if rulers else 0
    # Below a row of numbers, dashes are missing values.
    if rulers and rulers[0] and not is_boxed and any(map(is_number, re.split(r"[\s,;|]+", lines[header])[:2])):
        return text
    if not rulers and not any(re.fullmatch(_FOOTER, line) for line in lines[-3:]):
        return text
    ruler = lines[rulers[0]].strip() if rulers else ""
    has_columns = bool(re.search(rf"[{_DASH}][^{_DASH}]+[{_DASH}]|^[{_JOINT}]", ruler)) and (is_boxed or rulers[0] > 0)
    has_bars = has_columns and any(joint in ruler for joint in _JOINT)
    cuts = _fixed_columns(lines[rulers[0]], lines[header:]) if has_columns and not has_bars else []
    has_borders = has_bars and lines[header].lstrip()[:1] in ("|", "│")
    if has_columns:
        preamble.skip_lines(stream, header)
    if is_boxed and rulers[1] - rulers[0] == 3:  # DuckDB's line of types
        stream = preamble.rewritten(stream, partial(re.sub, rf"(?m)^{re.escape(lines[header + 1])}$", ""))
    stream = preamble.rewritten(stream, lambda some: _plain(some, has_borders, cuts, request))
    delimiter = "|" if has_bars else "\t" if cuts else text.delimiter
    return text._replace(stream=stream, delimiter=delimiter, header=has_columns)
