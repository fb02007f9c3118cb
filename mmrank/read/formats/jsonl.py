"""JSON Lines: an object or an array on each line. A field inside another is named with dots, as in `paper.id`."""

import json
from collections import Counter
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import PurePath
from typing import Any

from mmrank.limits import MAX_NESTING, MAX_ROW_BYTES
from mmrank.options.reading import refuse_options
from mmrank.read.rows.plan import ENDPOINTS, SAMPLE_ROWS, names_with_endpoints
from mmrank.read.sniff.names import is_known_header, weight_among
from mmrank.read.sniff.opening import Text
from mmrank.read.sniff.planning import planned
from mmrank.read.sniff.request import Request, Sample, Sniffed
from mmrank.read.text import preamble
from mmrank.spelling import option

_SUFFIXES = {".jsonl", ".ndjson"}
# An index of words, as OpenAlex has for abstracts, would make a column of every word.
_MOST_INNER_FIELDS = 64
# The most columns that a row which is an array may have.
_MOST_ITEMS = 4096
# Enough to find a second record among empty lines.
_PROBED_LINES = 10
# Neo4j writes all its nodes first, and there may be more than a sample holds.
_NEO4J_RELATIONSHIP = {"id": None, "label": None, "start": {"id": None}, "end": {"id": None}}
# NetworkX has an object of attributes after the source and the target.
_ATTRIBUTES = "2."
# The keys that lead to a value. None stands for each item of a list, and a number for an item of a row.
Path = tuple[str | int | None, ...]


def first_records(text: Text, count: int = _PROBED_LINES, having: bytes = b"") -> Iterator[Any]:
    """Decodes the first lines that contain `having`, and yields None for one that is not JSON."""
    ahead = text.stream.peek(MAX_ROW_BYTES)
    lines = ahead.split(b"\n" if b"\n" in ahead else b"\r", -1 if having else count + 1)
    whole_lines = lines if len(ahead) < MAX_ROW_BYTES else lines[:-1]
    for line in islice((line for line in whole_lines if having in line), count):
        try:
            if line.strip():
                yield json.loads(line.decode(errors="replace"))
        except (ValueError, RecursionError):
            yield None


def _is_from_neo4j(record: Any) -> bool:
    return isinstance(record, dict) and record.get("type") in ("node", "relationship") and "id" in record


def recognises(text: Text, request: Request) -> bool:
    """A single line is more likely a whole document, unless its fields are known or asked for, or its name says so."""
    if text.stream.peek(64).lstrip()[:1] not in (b"{", b"["):
        return False
    first, *more = [*first_records(text)] or [None]
    if not first:
        return False
    is_named = isinstance(first, dict) and is_known_header(list(first), request.content)
    is_named = is_named and not any(isinstance(value, dict) for value in list(first.values())[:2])
    is_expected = request.options.source is not None or (request.known is not None and request.known.format == "jsonl")
    has_the_suffix = not _SUFFIXES.isdisjoint(PurePath(request.name.lower()).suffixes)
    return bool(more) or is_named or is_expected or has_the_suffix or _is_from_neo4j(first)


def _leaves(value: Any, path: Path) -> Iterator[tuple[Path, Any]]:
    """Yields each plain value in a record after its path. Of a list inside the record, only the first item counts."""
    if isinstance(value, dict) and len(path) < MAX_NESTING:
        for key, inner in islice(value.items(), _MOST_INNER_FIELDS if path else None):
            yield from _leaves(inner, (*path, key))
    elif isinstance(value, list) and not path:
        for at, inner in enumerate(value[:_MOST_ITEMS]):
            yield from _leaves(inner, (at,))
    elif isinstance(value, list) and len(path) < MAX_NESTING:
        yield from _leaves(value[0] if value else None, (*path, None))
    else:
        yield path, value


def _name_of(path: Path) -> str:
    return ".".join(str(key) for key in path if key is not None)


def _cell(value: Any) -> str:
    return value if isinstance(value, str) else "" if value is None else json.dumps(value).removesuffix(".0")


def _sampled_records(text: Text, request: Request) -> tuple[list[str], list[Any]]:
    """Returns the header, if the first row is an array of names, and the records of the sample."""
    records = [record for record in first_records(text, SAMPLE_ROWS) if isinstance(record, dict | list)]
    if not records:
        complaint = f"this is not one whole JSON object or array. Correct it, or check {option('format')}"
        raise request.refusal(complaint, text.stream.line)
    if isinstance(records[0], dict):
        refuse_options(request.options, "header", f"the JSON objects in {request.name}")
        if _is_from_neo4j(records[0]):
            relationships = [one for one in first_records(text, SAMPLE_ROWS, b'"relationship"') if _is_from_neo4j(one)]
            records = relationships or [*records, _NEO4J_RELATIONSHIP | {"properties": {"weight": None}}]
        return [], records
    header, wanted = [str(name) for name in records[0]], request.options.header
    if not (is_known_header(header, request.content) if wanted is None else wanted):
        return [], records
    preamble.skip_lines(text.stream)
    return header, records[1:] or [[None] * len(header)]


def sniff(text: Text, request: Request, format: str = "jsonl", what: str = "JSON Lines", unit: str = "line") -> Sniffed:
    from mmrank.read.tables.json_lines import Field, checked_rows

    refuse_options(request.options, "delimiter quotes", f"the JSON in {request.name}")
    header, records = _sampled_records(text, request)
    rows = [{_name_of(path): (path, value) for path, value in _leaves(record, ())} for record in records]
    keys, width = list(dict.fromkeys(name for row in rows for name in row)), None
    attributes: list[str] = []
    if isinstance(records[0], list):
        width = min(Counter(map(len, records)).most_common(1)[0][0], _MOST_ITEMS)
        if width == len(ENDPOINTS) + 1 and not header:
            attributes = [key.removeprefix(_ATTRIBUTES) for key in keys if key.startswith(_ATTRIBUTES)]
        keys = ["0", "1", *(_ATTRIBUTES + name for name in attributes)] if attributes else list(map(str, range(width)))
    lacks_weights = width is None and request.content == "edges" and not any("weight" in key.lower() for key in keys)
    if lacks_weights and request.options.weight == "weight":
        keys.append("weight")

    def field(column: int) -> Field:
        if column == len(keys):  # the plan's `absent_weight`, which notices a weight after the sample
            return Field(("weight",), frozenset())
        found = [row[keys[column]] for row in rows if keys[column] in row]
        path = max((path for path, _ in found), key=len, default=(keys[column] if width is None else column,))
        return Field(path, frozenset(type(value) for _, value in found if value is not None))

    def cells(column: int) -> list[str]:
        return [_cell(row.get(keys[column], ((), None))[1]) for row in rows]

    lists = {column for column in range(len(keys)) if None in field(column).path}
    sample = Sample(cells, lists, has_fields=width is None, typed=True)
    draft = text.draft(format, names=tuple(keys if width is None else header[:width]), width=len(keys))
    if attributes:
        names = names_with_endpoints(attributes)
        draft = draft._replace(names=names, endpoints_by="format", weight=weight_among(names))
    # A longer row may be a list of targets.
    most_items = width if request.options.target is None and request.content == "edges" else None
    return planned(draft, sample, request, partial(checked_rows, text.stream, field, most_items), what, unit)
