"""The options of every command and function, with their defaults and their checks."""

import codecs
import math
import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import fields
from numbers import Integral, Real
from typing import Any, Literal, TypeVar, get_args

from mmrank.conditions import Condition, as_json, conditions_in
from mmrank.errors import UsageError
from mmrank.messages import as_typed
from mmrank.records import dataclass

PathName = str | os.PathLike[str]
NodeId = int | str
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
# What a job reads of a store, besides its ids and degrees. One that is made for that job alone may lack the rest.
Needs = Literal["tiles", "in-weights", "out-links", "everything"]
UrlPart = Literal["page", "folder", "host"]
Connection = Literal["weak", "strong"]
UnknownSeeds = Literal["error", "skip"]
Dangling = Literal["teleport", "uniform", "others", "drop"]
Scale = Literal["none", "sum", "mean", "max", "l2"]
NamedStart = Literal["uniform", "ones", "zeros", "sqrt"]
Norm = Literal["l1", "l2", "max"]
Update = Literal["sequential", "simultaneous"]
Exclusion = Literal["seeds", "neighbours"]
HitsScore = Literal["authority", "hub"]
Measure = Literal["jaccard", "kendall", "spearman"]
OutputFormat = Literal["table", "csv", "tsv", "jsonl", "parquet"]
ExportFormat = Literal["edges", "adjacency", "mtx", "matrix", "parquet"]

MEASURES = {"jaccard": "Jaccard similarity", "kendall": "Kendall's tau-b", "spearman": "Spearman's rho"}
USUAL_ITERATIONS = 1000
DEFAULT_TOP = 10
DEFAULT_K = (10, 20, 30)
GUARDED_TOP = 100
REPORTED_TOP, MOST_REPORTED = 100, 1000
# A wrong value that is longer than this, such as a data frame, would bury the message.
_LONGEST_SHOWN = 80
_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "blank": " ", "comma": ",", "semicolon": ";"}
_Options = TypeVar("_Options")


def flag(keyword: str) -> str:
    return as_typed("--from" if keyword == "format" else "--" + keyword.replace("_", "-"))


def require(holds: object, keyword: str, wanted: str, value: object) -> None:
    if not holds:
        shown = repr(value)
        if len(shown) > _LONGEST_SHOWN or "\n" in shown:
            shown = f"this {type(value).__name__}"
        raise UsageError(f"{flag(keyword)} must be {wanted}, not {shown}.")


def require_choice(keyword: str, value: object, choices: object) -> None:
    require(value in get_args(choices), keyword, "one of " + ", ".join(map(repr, get_args(choices))), value)


def require_count(keyword: str, value: Any, least: int) -> None:
    whole = isinstance(value, Integral) and not isinstance(value, bool)
    require(whole and value >= least, keyword, f"a whole number from {least}", value)


def given_for(kind: type, values: Mapping[str, Any]) -> dict[str, Any]:
    """The entries of `values` that are options of this kind. None stands for one that was not given."""
    return {field.name: values[field.name] for field in fields(kind) if values.get(field.name) is not None}


def pick(kind: type[_Options], given: Mapping[str, Any]) -> _Options:
    return kind(**given_for(kind, given))


def _is_path(item: PathName) -> bool:
    return not isinstance(item, str) or item == "-" or os.path.exists(item)


def paths_in(nodes: Any) -> list[PathName]:
    """The files and folders that a list of nodes names. A list of strings is of paths only if they look the part."""
    if isinstance(nodes, str | os.PathLike):
        return [nodes]
    items = nodes if isinstance(nodes, list | tuple) else []
    if not all(isinstance(item, str | os.PathLike) for item in items):
        return []
    is_mistyped = any(map(_is_path, items[:10])) and all(os.path.splitext(item)[1] for item in items)
    return list(items) if is_mistyped or all(map(_is_path, items)) else []


def parse_size(size: int | str) -> int:
    """Bytes from a number or from text such as `512M` or `1.5GiB`. Units are powers of 1024."""
    found = re.fullmatch(r"\s*(\d{1,20}(?:\.\d+)?)\s*([kmgt]?)(?:i?b)?\s*", str(size).lower())
    if not found or not float(found[1]):
        raise UsageError(f"{as_typed('--memory')} must be a size such as 512M or 2G, not {size!r}.")
    return int(float(found[1]) * 1024 ** " kmgt".index(found[2] or " "))


def require_share(keyword: str, value: Any) -> None:
    require(value is None or (isinstance(value, Real) and 0 <= float(value) <= 1), keyword, "from 0 to 1", value)


@dataclass(frozen=True)
class Resources:
    """What is not given comes from the environment, as `memory` does from MMRANK_MEMORY."""

    memory: int | str | None = None
    threads: int | None = None
    tmp: PathName | None = None
    progress: bool = False
    cluster: Any = None

    def __post_init__(self) -> None:
        for keyword in ("memory", "threads", "tmp"):
            variable = f"MMRANK_{keyword.upper()}"
            if getattr(self, keyword) is not None:
                self._check(keyword)
            elif text := os.environ.get(variable):
                object.__setattr__(self, keyword, int(text) if keyword == "threads" and text.isdecimal() else text)
                try:
                    self._check(keyword)
                except UsageError as mistake:
                    raise UsageError(str(mistake).replace(flag(keyword), variable, 1)) from None

    def _check(self, keyword: str) -> None:
        value = getattr(self, keyword)
        if keyword == "memory":
            parse_size(value)
        elif keyword == "threads":
            require_count(keyword, value, 1)
        else:
            require(os.path.isdir(value), keyword, "a folder that exists", os.fspath(value))


@dataclass(frozen=True)
class InputOptions:
    format: InputFormat | None = None
    source: Column | None = None
    target: Column | None = None
    # False ignores the weights that the input declares.
    weight: Column | Literal[False] | None = None
    where: Mapping[Column, object] | Sequence[str | Condition] | str = ()
    delimiter: str | None = None
    encoding: str | None = None
    header: bool | None = None
    skip_rows: int = 0
    quotes: bool | None = None
    comments: str | None = None
    decimal: DecimalMark | None = None
    date_format: str | None = None
    undirected: bool = False
    directed: bool = False
    self_loops: SelfLoops = "keep"
    duplicates: Duplicates = "merge"
    nodes: Any = None
    label: Column | None = None
    base: int | None = None
    on_bad_row: OnBadRow = "error"
    ignore_counts: bool = False
    ids: IdKind = "auto"
    bipartite: bool = False
    strict: bool = False
    table: str | None = None

    def __post_init__(self) -> None:
        choices = {"self_loops": SelfLoops, "duplicates": Duplicates, "on_bad_row": OnBadRow, "ids": IdKind}
        optional = {"format": InputFormat, "decimal": DecimalMark, "base": Literal[0, 1]}
        for keyword, allowed in (choices | optional).items():
            if keyword in choices or getattr(self, keyword) is not None:
                require_choice(keyword, getattr(self, keyword), allowed)
        for keyword in ("source", "target", "weight", "label"):
            column = getattr(self, keyword)
            named = isinstance(column, str) and column.strip() and not re.fullmatch(r"0+|-\d+", column)
            numbered = isinstance(column, Integral) and not isinstance(column, bool) and int(column) > 0
            is_left_out = column is None or (keyword == "weight" and column is False)
            require(is_left_out or named or numbered, keyword, "a column's name, or its number from 1", column)
        require(
            self.table is None or isinstance(self.table, str), "table", "the name of a sheet or a table", self.table
        )
        require_count("skip_rows", self.skip_rows, 0)
        is_a_pattern = isinstance(self.date_format, str) and re.search("%[YyFDs]", self.date_format)
        wanted = "a strptime pattern with a year, such as %d/%m/%Y"
        require(self.date_format is None or is_a_pattern, "date_format", wanted, self.date_format)
        if self.directed and self.undirected:
            raise UsageError(
                f"{as_typed('--directed')} and {as_typed('--undirected')} contradict each other. Drop one."
            )
        require(self.comments is None or self.comments.isascii(), "comments", "ASCII characters", self.comments)
        if self.label is not None and self.nodes is None:
            raise UsageError(
                f"{as_typed('--label')} names a column of the {as_typed('--nodes')} file. Give {as_typed('--nodes')} "
                "too."
            )
        if self.encoding is not None:
            try:
                codecs.getincrementaldecoder(self.encoding), "".encode(self.encoding)
            except (LookupError, UnicodeError):
                require(False, "encoding", "a known encoding such as utf-8 or cp1252", self.encoding)
        object.__setattr__(self, "where", self.conditions())  # an iterator could not be read again
        self.delimiter_mark()

    @property
    def text_ids(self) -> bool:
        return self.ids == "text" or self.bipartite

    def node_paths(self) -> list[PathName]:
        return paths_in(self.nodes)

    def conditions(self) -> tuple[Condition, ...]:
        return conditions_in(self.where)

    def delimiter_mark(self) -> str | None:
        if self.delimiter is None:
            return None
        mark = _DELIMITER_NAMES.get(self.delimiter.lower(), self.delimiter)
        usable = len(mark) == 1 and mark.isascii() and mark not in '"\r\n\0'
        require(usable, "delimiter", "one ASCII character, 'tab' or 'space'", self.delimiter)
        return mark

    def given(self) -> dict[str, Any]:
        """The options that shape the graph and differ from their defaults, as JSON values."""
        values = {field.name: getattr(self, field.name) for field in fields(self)}
        values |= {"where": as_json(self.conditions()) or (), "strict": False}
        if self.nodes is not None:
            paths = [str(path) if "://" in str(path) else os.path.abspath(path) for path in self.node_paths()]
            values["nodes"] = paths[0] if len(paths) == 1 else paths or "in memory"
        changed = {field.name: values[field.name] for field in fields(self) if values[field.name] != field.default}
        return changed | {key: str(changed[key]) for key in ("source", "target", "weight", "label") if changed.get(key)}


@dataclass(frozen=True)
class ShapeOptions:
    """What makes another graph of the one that was read. They apply in this order."""

    keep: Any = None
    match: str | None = None
    group: UrlPart | None = None
    group_by: Any = None
    largest: Connection | None = None

    def __post_init__(self) -> None:
        require(self.match is None or isinstance(self.match, str), "match", "a regular expression", self.match)
        for keyword, choices in (("group", UrlPart), ("largest", Connection)):
            if getattr(self, keyword) is not None:
                require_choice(keyword, getattr(self, keyword), choices)


def refuse_a_cluster(name: str, cluster: object) -> None:
    if cluster is not None:
        raise UsageError(f"{name} runs on one machine, so {flag('cluster')} does not apply to it. Leave it out.")


def refuse_options(options: InputOptions, keywords: str, what: str) -> None:
    given = options.given()
    for keyword in keywords.split():
        if keyword in given:
            raise UsageError(f"{flag(keyword)} does not apply to {what}. Leave it out, or check {as_typed('--from')}.")


@dataclass(frozen=True)
class UpdateOptions:
    add: Any = None
    remove: Any = None
    remove_nodes: Any = None
    drop_isolated: bool = False
    again: bool = False
    batch: str | None = None
    only_new: bool = False
    dry_run: bool = False
    backup: PathName | None = None
    overwrite: bool = False
    min_rows: int = 0
    max_shrink: float | None = None
    max_growth: float | None = None

    def __post_init__(self) -> None:
        require(self.batch is None or (isinstance(self.batch, str) and self.batch), "batch", "a name", self.batch)
        is_a_path = isinstance(self.backup, str | os.PathLike) and os.fspath(self.backup)
        require(self.backup is None or is_a_path, "backup", "the path of a folder", self.backup)
        require_count("min_rows", self.min_rows, 0)
        require_share("max_shrink", self.max_shrink)
        growth = 0 if self.max_growth is None else self.max_growth
        require(isinstance(growth, Real) and float(growth) >= 0, "max_growth", "a number from 0", growth)
        if self.again and (self.batch or self.only_new):
            once = flag("batch" if self.batch else "only_new")
            raise UsageError(f"{once} applies changes once, and {as_typed('--again')} once more. Drop one.")


@dataclass(frozen=True)
class SolverOptions:
    """What every ranking takes. Each has a subclass beside its entry in `rank/table.py`, which may say otherwise."""

    tol: float = 1e-8
    max_iterations: int | None = None
    iterations: int | None = None
    stop: Norm | None = None
    scale: Scale = "none"
    start: Any = "uniform"
    trace: Any = None
    allow_unconverged: bool = False
    reverse: bool = False
    only: str | None = None
    strict: bool = False

    def __post_init__(self) -> None:
        require(isinstance(self.tol, Real) and 0 < self.tol < math.inf, "tol", "a number above 0", self.tol)
        require_count("max_iterations", 1 if self.max_iterations is None else self.max_iterations, 1)
        require_choice("scale", self.scale, Scale)
        require(self.only is None or isinstance(self.only, str), "only", "a regular expression", self.only)
        if self.iterations is not None:
            require_count("iterations", self.iterations, 0)
        if self.stop is not None:
            require_choice("stop", self.stop, Norm)
        if self.iterations is not None:
            for keyword, usual in (("stop", None), ("tol", SolverOptions.tol), ("max_iterations", USUAL_ITERATIONS)):
                if getattr(self, keyword) not in (None, usual):
                    raise UsageError(
                        f"{as_typed('--iterations')} fixes the number of steps, so {flag(keyword)} cannot. Drop one."
                    )
        if self.trace and not self.textbook:
            raise UsageError(
                f"{as_typed('--trace')} shows the steps of textbook mode. Add {as_typed('--iterations')} or "
                f"{as_typed('--stop')}."
            )

    @property
    def iteration_limit(self) -> int:
        return self.max_iterations or USUAL_ITERATIONS

    @property
    def textbook(self) -> bool:
        return self.iterations is not None or self.stop is not None

    @property
    def named_start(self) -> bool:
        return isinstance(self.start, str) and self.start in get_args(NamedStart)

    @property
    def uses_start(self) -> bool:
        return True

    @property
    def is_proven(self) -> bool:
        """Whether the error is a bound, and not just the last change."""
        return False

    @property
    def measure(self) -> str:
        """What the error is, in words."""
        return f"{(self.stop or 'l1').upper().replace('MAX', 'largest')} change"

    @property
    def may_overflow(self) -> bool:
        """Otherwise every sum is bounded, and one that overflows shows that the store is damaged."""
        return self.textbook and not self.named_start

    def needs(self) -> Needs:
        return "everything" if self.textbook else "out-links"


@dataclass(frozen=True)
class DiffOptions:
    by: HitsScore | None = None
    k: Sequence[int] | None = None
    tol: float = SolverOptions.tol
    fail_below: float | None = None

    def __post_init__(self) -> None:
        if self.by is not None:
            require_choice("by", self.by, HitsScore)
        for k in self.k or ():
            require_count("k", k, 1)
        require(isinstance(self.tol, Real) and 0 <= self.tol < math.inf, "tol", "a number from 0", self.tol)
        require_share("fail_below", self.fail_below)

    @property
    def ks(self) -> Sequence[int]:
        return self.k or (DEFAULT_K if self.fail_below is None else (*DEFAULT_K, GUARDED_TOP))


@dataclass(frozen=True)
class OutputOptions:
    to: OutputFormat | None = None
    top: int | Literal["all"] = "all"
    columns: Sequence[str] | str | None = None
    digits: int = 6
    raw: bool = False

    def __post_init__(self) -> None:
        if self.to is not None:
            require_choice("to", self.to, OutputFormat)
        if self.top != "all":
            require_count("top", self.top, 1)
        require_count("digits", self.digits, 1)
        require(self.digits <= 17, "digits", "at most 17, which shows all of a float64", self.digits)

    def named_columns(self) -> list[str]:
        names = self.columns.split(",") if isinstance(self.columns, str) else self.columns or ()
        return [name.strip() for name in names]

    def chosen_columns(self, available: Sequence[str]) -> list[str]:
        if self.columns is None:
            return list(available)
        chosen = self.named_columns()
        valid = chosen and set(chosen) <= set(available) and len(set(chosen)) == len(chosen)
        require(valid, "columns", f"some of {','.join(available)}, each once", self.columns)
        return chosen
