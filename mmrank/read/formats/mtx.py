"""Matrix Market coordinates."""

import re
from collections.abc import Iterator
from dataclasses import replace

from mmrank.arrays.batch import Batch
from mmrank.errors import InputError
from mmrank.messages import as_typed, quoted
from mmrank.options import InputOptions, refuse_options
from mmrank.read.formats import metis
from mmrank.read.meaning.declared import Claim, count_of, require_square
from mmrank.read.meaning.reading import Reading
from mmrank.read.text import preamble
from mmrank.read.text.edges import read_rows
from mmrank.read.text.layout import Context
from mmrank.read.text.opening import Text

NAMES = ("mtx",)
_BANNER = re.compile(r"\s*%%?matrixmarket", re.IGNORECASE)


def recognises(text: Text, reading: Reading) -> bool:
    is_guessed = reading.content == "edges" and not reading.options.skip_rows
    if _BANNER.match(text.first_line):
        return True
    return is_guessed and _lacks_its_banner(text) and not metis.recognises(text, reading)


def _lacks_its_banner(text: Text) -> bool:
    """Copies of the Network Repository's files often start with their line of sizes, which is no edge."""
    first, *rest = [line.split() for line in text.stream.peek(256).splitlines()[:4]] or [[]]
    is_square = len(first) == 3 and all(word.isdigit() for word in first) and first[0] == first[1]
    rows_are_narrower = len(rest) > 2 and all(len(row) == 2 for row in rest)
    return is_square and (rows_are_narrower or ".mtx" in text.stream.name)


def _claim(file: str, banner: str, line: int, sizes: str, options: InputOptions) -> Claim:
    if not _BANNER.match(banner):
        raise InputError(
            f"{file}, line {line}: a Matrix Market file starts with a banner, which says whether it is symmetric. "
            f"Without one, use {as_typed(f'--skip-rows {line}')}, and {as_typed('--undirected')} if it is."
        )
    words = banner.lower().replace(",", " ").split()[1:5]
    readable = len(words) == 4 and words[:2] == ["matrix", "coordinate"]
    if not readable or words[2] not in ("pattern", "integer", "unsigned-integer", "real", "double"):
        raise InputError(
            f"{file}, line 1: {quoted(banner)} is not a kind of Matrix Market file that holds a graph. "
            "Save it as a coordinate matrix of pattern, integer or real values."
        )
    if words[3] not in ("general", "symmetric", "hermitian") and (words[3] != "skew-symmetric" or options.weight):
        raise InputError(
            f"{file}, line 1: a {words[3]} matrix gives no weights that are all positive. Drop {as_typed('--weight')}."
        )
    if not (found := re.fullmatch(r"\s*(\d+)\s+(\d+)\s+(\d+)\s*", sizes)):
        raise InputError(f"{file}, line {line}: expected 'ROWS COLUMNS ENTRIES', not {quoted(sizes)}. Correct it.")
    rows, columns, entries = map(count_of, found.groups())
    require_square(f"{file}, line {line}", rows, columns, options)
    return Claim(file, line, rows, entries, base=1, symmetric=words[3] != "general", binding=True, targets=columns)


def read(text: Text, reading: Reading) -> Iterator[Batch]:
    stream, options = text.stream, reading.options
    refuse_options(options, "header", "a Matrix Market file")
    preamble.leading_comments(stream, "%")
    reading.claim = _claim(stream.name, text.first_line, stream.line, preamble.peek_line(stream) or "", options)
    preamble.skip_lines(stream)
    weight = 3 if str(options.weight).lower() in ("weight", "value") else options.weight
    reading.options = replace(options, delimiter=" ", header=False, comments="%", weight=weight)
    presence = 2 if weight is None and "pattern" not in text.first_line.lower() else None
    context = Context(stream.line, settled=True)
    return read_rows(stream, reading, "mtx", "Matrix Market entries", context, presence=presence)
