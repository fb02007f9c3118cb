"""All that was decided about a file before its rows are decoded. It is plain data, which a manifest keeps."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal, NamedTuple

from mmrank.messages import quoted
from mmrank.options.conditions import Condition
from mmrank.read.files.sources import Partitions

ENDPOINTS = ("source", "target")
# Every format samples as many rows, so that the same table gets the same plan.
SAMPLE_ROWS = 100
ANY_WIDTH = 2**31 - 1
BLANKS, NO_DELIMITER = " ", "\n"
# A delimiter is one byte, so MovieLens's `::` is replaced by this one on the way in.
DOUBLE_COLON = "\x02"
# Where several fit equally well, the earlier is likelier to be the delimiter than to be part of a field.
DELIMITERS = {"\t": "tabs", "\x01": "Ctrl-A", ";": "semicolons", ",": "commas", "|": "bars", BLANKS: "blanks"}
# How far a quoted field may reach. Only with `always` may an id hold both a line end and the delimiter.
Quotes = Literal["none", "in line", "across lines", "always"]


def names_with_endpoints(attributes: Sequence[str]) -> tuple[str, ...]:
    """The columns of a graph whose edges have attributes. One that is called `source` keeps that name."""
    return *(f"{role} node" if role in attributes else role for role in ENDPOINTS), *attributes


class Dialect(NamedTuple):
    """How text is punctuated.

    `hash_rows` begin with `#` and no blank. With `attributes`, the third field is a dictionary from NetworkX.
    """

    delimiter: str
    quotes: Quotes = "in line"
    comments: str | None = None
    hash_rows: Literal["comments", "data", "unclear"] = "data"
    least_fields: int = 1
    most_fields: int = ANY_WIDTH
    attributes: bool = False

    def __str__(self) -> str:
        if self.delimiter == NO_DELIMITER:
            return "with one id to a line"
        named = DELIMITERS | {DOUBLE_COLON: "double colons"}
        return f"separated by {named.get(self.delimiter, repr(self.delimiter))}"


class Counts(NamedTuple):
    """What a file says of its graph's size, on this `line`. With `binding`, an id outside that range is an error.

    A matrix, or a graph with two sides, also says how many `targets` it has; `nodes` is then that of its sources.
    """

    line: int
    nodes: int | None = None
    edges: int | None = None
    base: int | None = None
    binding: bool = False
    targets: int | None = None
    # Two numbers above the rows, of which only the end of the file shows whether they are counts or an edge.
    may_be_an_edge: bool = False


class ReadPlan(NamedTuple):
    """Columns count from 0. Those that folders such as `day=3` give, the `partitions`, count back from -1.

    In a list of nodes, the source and the target are the same column.
    """

    format: str
    table: str | None = None
    encoding: str | None = None
    # The first of the lines that `skip_rows` dropped.
    title: Sequence[str] = ()
    dialect: Dialect | None = None
    # Empty if there is no header.
    names: Sequence[str] = ()
    width: int = 0
    partitions: Partitions = ()

    source: int = 0
    target: int = 1
    endpoints_by: Literal["options", "format", "names", "position"] = "position"
    weight: int | None = None
    label: int | None = None
    # A column of weights that is empty in the first rows, and so must be in all.
    absent_weight: int | None = None
    # A row is no edge if its `presence` is zero, and a removal if its `change` is negative.
    presence: int | None = None
    change: int | None = None
    # The id of the node that a row with no source and no target declares.
    node: int | None = None
    # The column that says of each row whether it runs both ways.
    direction: int | None = None
    conditions: Sequence[tuple[int, Condition]] = ()

    # None in a draft whose file does not say.
    undirected: bool | None = None
    # What goes before the ids of the sources and of the targets, if those are different kinds of thing.
    sides: Sequence[str] = ()
    # With `text`, ids are taken as they are written.
    ids: Literal["integers", "names", "text"] = "text"
    # The names that stand for a missing value, unless they are in quotes.
    missing: Sequence[str] = ()
    # Whether mmrank wrote the file, with an apostrophe before each id that looks like a formula.
    has_guards: bool = False
    decimal: str | None = None
    date_format: str | None = None
    counts: Counts | None = None

    def name(self, column: int) -> str:
        if column < 0:
            return self.partitions[column][0]
        return self.names[column] if column < len(self.names) else ""

    def title_of(self, column: int) -> str:
        return quoted(name) if (name := self.name(column)) else f"column {column + 1}"

    def endpoints(self) -> dict[str, int]:
        return {"source": self.source, "target": self.target}

    def roles(self) -> dict[str, int]:
        endpoints = {"id": self.source} if self.source == self.target else self.endpoints()
        others = {"weight": self.weight, "label": self.label, "direction": self.direction}
        return {role: column for role, column in (endpoints | others).items() if column is not None}

    def tested(self) -> list[int]:
        """The columns that have a condition."""
        return list(dict.fromkeys(column for column, _ in self.conditions))

    def used(self) -> list[int]:
        """The file's own columns that a decoder must find, each once, the ids first."""
        columns = (*self.roles().values(), *self.tested(), self.absent_weight, self.presence, self.change, self.node)
        return list(dict.fromkeys(column for column in columns if column is not None and column >= 0))

    @property
    def has_only_endpoints(self) -> bool:
        """Whether every row is an edge from its first column to its second, and no more."""
        return self.used() == [0, 1] == list(self.roles().values()) and not self.conditions

    def as_json(self) -> dict[str, Any]:
        """The fields that differ from their defaults."""
        values = {key: value for key, value in self._asdict().items() if value != self._field_defaults.get(key)}
        return values | {key: values[key]._asdict() for key in ("dialect", "counts") if key in values}

    @classmethod
    def from_json(cls, values: Mapping[str, Any]) -> "ReadPlan":
        parts = {key: kind(**values[key]) for key, kind in (("dialect", Dialect), ("counts", Counts)) if key in values}
        conditions = [(column, Condition(*condition)) for column, condition in values.get("conditions", ())]
        return cls(**{**values, **parts, "conditions": tuple(conditions)})
