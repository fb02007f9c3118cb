"""Matrix Market coordinates."""

import re

from mmrank.messages import quoted
from mmrank.options.reading import refuse_options
from mmrank.read.formats import metis
from mmrank.read.rows.counts import count_of
from mmrank.read.rows.plan import BLANKS, ENDPOINTS, Counts, Dialect
from mmrank.read.sniff.delimited import sniff_rows
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.request import Request, Sniffed
from mmrank.read.text import preamble
from mmrank.spelling import option

_BANNER = r"(?i)\s*%%?matrixmarket"
_FIELDS = ("pattern", "integer", "unsigned-integer", "real", "double")


def recognises(text: Text, request: Request) -> bool:
    if re.match(_BANNER, text.first_line):
        return True
    may_be_entries = request.content == "edges" and not text.title
    return may_be_entries and _lacks_its_banner(text) and not metis.recognises(text, request)


def _lacks_its_banner(text: Text) -> bool:
    """Copies of the Network Repository's files often start with their line of sizes, which is no edge."""
    first, *rest = [line.split() for line in text.stream.peek(256).splitlines()[:4]] or [[]]
    is_square = len(first) == 3 and all(word.isdigit() for word in first) and first[0] == first[1]
    rows_are_narrower = len(rest) > 2 and all(len(row) == 2 for row in rest)
    return is_square and (rows_are_narrower or ".mtx" in text.stream.name)


def _field_and_symmetry(banner: str, line: int, request: Request) -> list[str]:
    if not re.match(_BANNER, banner):
        raise request.refusal(
            "a Matrix Market file starts with a banner, which says whether it is symmetric. Without one, use "
            f"{option('format', 'edges')} {option('skip_rows', line)}, and {option('undirected', True)} if it is",
            line,
        )
    words = banner.lower().replace(",", " ").split()[1:5]
    if len(words) < 4 or words[:2] != ["matrix", "coordinate"] or words[2] not in _FIELDS:
        remedy = "Save it as a coordinate matrix of pattern, integer or real values"
        raise request.refusal(f"{quoted(banner)} is not a kind of Matrix Market file that holds a graph. {remedy}", 1)
    if words[3] not in ("general", "symmetric", "hermitian") and request.options.weight is not False:
        raise request.refusal(f"a {words[3]} matrix has negative weights. Use {option('weight', False)}", 1)
    return words[2:]


def sniff(text: Text, request: Request) -> Sniffed:
    stream = text.stream
    refuse_options(request.options, "header", "a Matrix Market file")
    preamble.leading_comments(stream, "%")
    field, symmetry = _field_and_symmetry(text.first_line, stream.line, request)
    sizes = preamble.peek_line(stream) or ""
    if not (found := re.fullmatch(r"\s*(\d+)\s+(\d+)\s+(\d+)\s*", sizes)):
        raise request.refusal(f"expected 'ROWS COLUMNS ENTRIES', not {quoted(sizes)}. Correct it", stream.line)
    rows, columns, entries = map(count_of, found.groups())
    counts = Counts(stream.line, rows, entries, base=1, binding=True, targets=columns)
    values = None if field == "pattern" else 2
    preamble.skip_lines(stream)
    names = ENDPOINTS if values is None else (*ENDPOINTS, "weight")
    draft = text.draft(
        "mtx",
        dialect=Dialect(BLANKS, "none", "%"),
        names=names,
        endpoints_by="format",
        weight=values,
        presence=values,
        undirected=symmetry != "general",
        counts=counts,
    )
    return sniff_rows(text, draft, request, "Matrix Market entries", may_have_header=False)
