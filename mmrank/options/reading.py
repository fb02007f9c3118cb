"""How an input is read, and which part of it is kept."""

import codecs
import os
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import fields
from typing import Any, Literal

from mmrank.errors import UsageError
from mmrank.options.conditions import Condition, as_json, conditions_in
from mmrank.options.declaration import (
    Check,
    Options,
    PathName,
    one_of,
    require,
    setting,
    text,
    whole_number,
)
from mmrank.spelling import option

Column = int | str
InputFormat = Literal[
    "edges",
    "counted",
    "adjacency",
    "adjlist",
    "matrix",
    "mtx",
    "metis",
    "bvgraph",
    "jsonl",
    "ntriples",
    "parquet",
    "arrow",
    "npy",
    "npz",
    "graphml",
    "gexf",
    "gml",
    "pajek",
    "dot",
    "json",
    "dimacs",
    "sif",
    "xlsx",
    "sqlite",
]
IdKind = Literal["auto", "text"]
SelfLoops = Literal["keep", "drop"]
Duplicates = Literal["merge", "count"]
OnBadRow = Literal["error", "skip"]
DecimalMark = Literal[".", ","]
UrlPart = Literal["page", "folder", "host"]
Connection = Literal["weak", "strong"]
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "blank": " ", "comma": ",", "semicolon": ";"}


def _is_path(item: PathName) -> bool:
    return not isinstance(item, str) or item == "-" or os.path.exists(item)


def refuse_a_doubtful_series(given: Any) -> None:
    """Where ids are expected, a pandas Series of numbers with a named index may be counts, as `value_counts` gives."""
    if hasattr(given, "iloc") and given.ndim == 1 and given.dtype.kind in "iuf" and given.index.name is not None:
        raise UsageError("the ids could be the values of this Series or its index. Give its to_list(), or its index.")


def paths_in(nodes: Any) -> list[PathName]:
    """The files and folders that a list of nodes names. A list of strings is of paths only if they look the part."""
    if isinstance(nodes, str | os.PathLike):
        return [nodes]
    items = nodes if isinstance(nodes, list | tuple) else []
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    is_mistyped = any(map(_is_path, items[:10])) and all(os.path.splitext(item)[1] for item in items)
    return list(items) if is_mistyped or all(map(_is_path, items)) else []


def _is_a_column(column: Any) -> bool:
    if isinstance(column, str):
        return bool(column.strip()) and not re.fullmatch(r"0+|-\d+", column)
    return bool(whole_number(1).holds(column))


def _is_an_encoding(name: str) -> bool:
    try:
        codecs.getincrementaldecoder(name), "".encode(name)
    except (LookupError, UnicodeError):
        return False
    return True


def _is_a_delimiter(name: str) -> bool:
    mark = _DELIMITER_NAMES.get(name.lower(), name)
    return len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'


_COLUMN = Check("a column's name, or its number from 1", _is_a_column)
_COLUMN_OR_FALSE = Check(_COLUMN.wanted, lambda column: column is False or _is_a_column(column))
_ENCODING = Check("a known encoding such as utf-8 or cp1252", _is_an_encoding)
_DELIMITER = Check("one ASCII character, 'tab' or 'space'", _is_a_delimiter)
# strptime also reads weeks, days of the year and the names of zones, but then gives a wrong time.
_SOUND_DATE_PATTERN = r"(?=.*%[YyFDs])((:%S|%T)[.,]%f|%-?[YymdeHIMSpbBhaAzFDTRs%]|[^%])*"
_DATE_PATTERN = Check(
    "a pattern with a year, such as %d/%m/%Y, made of %Y %y %m %b %B %d %a %A %H %I %p %M %S %z and :%S.%f",
    lambda pattern: isinstance(pattern, str) and re.fullmatch(_SOUND_DATE_PATTERN, pattern),
)
_ASCII = Check("ASCII characters", str.isascii)
_TABLE = text("the name of a sheet or a table")


class InputOptions(Options):
    heading = "Input (all is detected unless given)"

    format: InputFormat | None = setting(None, "Such as edges, adjlist, parquet or graphml.", "FORMAT")
    table: str | None = setting(None, "The sheet of a workbook, or a database's table.", "NAME", check=_TABLE)
    source: Column | None = setting(
        None, "The column of sources, by name or number from 1.", "COL", check=_COLUMN, common=True
    )
    target: Column | None = setting(None, "The column of targets.", "COL", check=_COLUMN, common=True)
    # False ignores the weights that the input declares.
    weight: Column | Literal[False] | None = setting(
        None, "The column of weights, if not called weight.", "COL", check=_COLUMN_OR_FALSE, common=True
    )
    where: Mapping[Column, object] | Sequence[str | Condition] | str = setting(
        (), "Only rows like 'kind=a' or 'n>=5'.", "TEST", repeats=True, common=True
    )
    delimiter: str | None = setting(None, "One character, 'tab' or 'space'.", "CHAR", check=_DELIMITER)
    encoding: str | None = setting(None, "Such as utf-8, cp1252 or shift-jis.", "NAME", check=_ENCODING)
    header: bool | None = setting(None, "Whether the first row names the columns.")
    skip_rows: int = setting(0, "Skip so many lines at the top of each file.", "N", check=whole_number(0))
    quotes: bool | None = setting(None, "Whether double quotes enclose fields.")
    comments: str | None = setting(None, "What starts a comment line; '' for nothing.", "CHARS", check=_ASCII)
    decimal: DecimalMark | None = setting(None, "The decimal mark in weights: '.' or ','.", "MARK")
    date_format: str | None = setting(None, "The pattern of times for --where, as %d/%m/%Y.", "F", check=_DATE_PATTERN)
    undirected: bool = setting(False, "Every edge also runs backwards.", common=True)
    directed: bool = setting(False, "Each row is one edge, whatever the file says.")
    self_loops: SelfLoops = setting("keep", "Edges from a node to itself.", default=True)
    duplicates: Duplicates = setting("merge", "'count' makes the repeats of an edge its weight.")
    ids: IdKind = setting("auto", "'text' keeps ids that look like numbers as text.")
    bipartite: bool = setting(False, "Sources and targets are two kinds of thing.")
    nodes: Any = setting(None, "Add the nodes in its first column.", "INPUT", repeats=True, common=True)
    label: Column | None = setting(
        None, "Show this column of --nodes beside each id.", "COL", check=_COLUMN, common=True
    )
    base: int | None = setting(None, "The first id, if the file declares a node count.", "0|1", check=one_of((0, 1)))
    on_bad_row: OnBadRow = setting("error", "Stop, or count and skip it.", default=True)
    ignore_counts: bool = setting(False, "Accept a file that may have been cut off.")
    strict: bool = setting(False, "Exit 3 at any warning about the input.")

    def check(self) -> None:
        super().check()
        if self.directed and self.undirected:
            raise UsageError(
                f"{option('directed', True)} and {option('undirected', True)} contradict each other. Drop one."
            )
        if self.label is not None and self.nodes is None:
            raise UsageError(f"{option('label')} names a column of the {option('nodes')} file. Give that too.")
        object.__setattr__(self, "where", self.conditions())  # an iterator could not be read again

    @property
    def text_ids(self) -> bool:
        return self.ids == "text" or self.bipartite

    def node_paths(self) -> list[PathName]:
        return paths_in(self.nodes)

    def conditions(self) -> tuple[Condition, ...]:
        return conditions_in(self.where)

    def delimiter_mark(self) -> str | None:
        return self.delimiter and _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)

    def given(self) -> dict[str, Any]:
        """The options that shape the graph and differ from their defaults, as JSON values."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {"where": as_json(self.conditions()) or (), "strict": False}
        if self.nodes is not None:
            paths = [str(path) if "://" in str(path) else os.path.abspath(path) for path in self.node_paths()]
            values["nodes"] = paths[0] if len(paths) == 1 else paths or "in memory"
        changed = {field.name: values[field.name] for field in fields(self) if values[field.name] != field.default}
        return changed | {key: str(changed[key]) for key in ("source", "target", "weight", "label") if changed.get(key)}


def refuse_options(options: InputOptions, keywords: str, what: str) -> None:
    given = options.given()
    for keyword in keywords.split():
        if keyword in given:
            raise UsageError(f"{option(keyword)} does not apply to {what}. Leave it out, or check {option('format')}.")


class ShapeOptions(Options):
    """The options that select a part of the graph or merge its nodes. They apply in this order."""

    heading = "Part of a graph, or groups (in this order)"

    keep: Any = setting(None, "Only the nodes that this input lists.", "INPUT")
    around: Any = setting(None, "Only this node and those near it.", "ID", repeats=True, common=True)
    hops: int | None = setting(None, "Links from --around or --keep.", "K", default="1", check=whole_number(0))
    match: str | None = setting(
        None, "Only the nodes whose id or label has a match.", "REGEX", check=text("a regular expression"), common=True
    )
    group: UrlPart | None = setting(None, "Merge the URLs of each.")
    group_by: Any = setting(None, "Merge nodes by rows of a node and its group.", "INPUT")
    group_column: Column | None = setting(None, "The column of --group-by that has the groups.", "COL", check=_COLUMN)
    largest: Connection | None = setting(None, "Only the largest component of this kind.", common=True)

    def check(self) -> None:
        super().check()
        if self.hops is not None and self.around is None and self.keep is None:
            raise UsageError(f"{option('hops')} grows the nodes of {option('around')} or {option('keep')}. Give one.")
        if self.group_column is not None and self.group_by is None:
            raise UsageError(f"{option('group_column')} names a column of {option('group_by')}. Give that too.")
        if self.around is not None:
            refuse_a_doubtful_series(self.around)
            is_one = isinstance(self.around, str) or not isinstance(self.around, Iterable)
            ids = [self.around] if is_one else self.around
            object.__setattr__(self, "around", [str(node) for node in ids])
            require(self.around, "around", "an id, or a list of ids", self.around)

    @property
    def follows_links(self) -> bool:
        return self.around is not None or bool(self.hops)
