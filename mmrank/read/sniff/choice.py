"""Chooses one of the tables in a workbook or a database."""

from collections.abc import Mapping, Sequence

from mmrank.messages import listed, quoted
from mmrank.read.sniff.names import asked_names, find, is_known_header
from mmrank.read.sniff.request import Request
from mmrank.spelling import option

_MOST_LISTED = 30


def _suits(header: Sequence[str], request: Request) -> bool:
    options, content = request.options, request.content
    if any(find(header, name) is None for name in asked_names(request, header)):
        return False
    has_endpoints = is_known_header(header, "edges")
    if content != "edges":
        return is_known_header(header, content) and not has_endpoints
    return has_endpoints or any(column and not str(column).isdecimal() for column in (options.source, options.target))


def chosen_table(request: Request, noun: str, tops: Mapping[str, Sequence[Sequence[str]]], names: Sequence[str]) -> str:
    """Choose among the `names`. `tops` has the first rows of each table that may be chosen without being asked for."""
    every = f"It has {listed([*map(quoted, names)], _MOST_LISTED) or 'none'}"
    if (at := find(names, request.option("table") or "")) is not None:
        return names[at]
    if request.options.table is not None:
        raise request.refusal(f"there is no {noun} {quoted(request.options.table)}. {every}")
    if not tops:
        raise request.refusal(f"no {noun} has any rows. Check that it is the right file")
    suiting = [name for name in tops if len(tops) == 1 or any(_suits(row, request) for row in tops[name])]
    if len(suiting) != 1:
        remedy = f"Choose with {option('table')}" if request.content == "edges" else "Save that in a file of its own"
        raise request.refusal(f"it is not plain which {noun} has the {request.content}. {every}. {remedy}")
    return suiting[0]
