"""What a sniffer is given, and what it gives back."""

from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, NamedTuple

from mmrank.errors import InputError
from mmrank.messages import Remarks
from mmrank.options.conditions import Condition
from mmrank.options.reading import InputOptions
from mmrank.read.files.sources import Partitions
from mmrank.read.rows.checks import CheckedRows, Scan
from mmrank.read.rows.plan import SAMPLE_ROWS, ReadPlan
from mmrank.runtime.budget import Budget

# What a file holds. "nodes" are ids, "seeds" are ids with weights, and "sets" are seeds after the name of their set.
# "groups" are ids whose label is their group, and "scores" are a saved ranking.
Content = Literal["edges", "nodes", "seeds", "sets", "groups", "scores"]


@dataclass(eq=False, repr=False)
class Request:
    """How to read some files, and which of them is next."""

    content: Content
    options: InputOptions
    budget: Budget
    folder: Path
    remarks: Remarks
    # Whether these are the files that the user's input options describe, rather than seeds and the like.
    is_input: bool = False
    # The plan that a file is bound to: that of the first shard, or that of the store which it changes.
    known: ReadPlan | None = None
    is_change: bool = False
    is_a_removal: bool = False
    # The options of that store's conversion, which hold where they fit the file.
    inherited: Mapping[str, Any] = field(default_factory=dict)
    # The sides of a bipartite graph. With `has_marked_ids`, the ids in its input already began with a side's name.
    sides: Sequence[str] = ()
    has_marked_ids: bool = False
    is_a_node: Callable[[str], bool] = lambda text: False
    # For scores: the columns that may hold them, the best first.
    score_columns: Sequence[str] = ()
    # If set, no more than about so many rows are wanted.
    most_rows: int | None = None

    name: str = ""
    partitions: Partitions = ()
    # What is entered here stays open until the file has been decoded.
    resources: ExitStack = field(default_factory=ExitStack)

    def option(self, keyword: str) -> Any:
        given = getattr(self.options, keyword)
        return self.inherited.get(keyword) if given is None else given

    def conditions(self) -> Sequence[Condition]:
        """The conditions that were given, or else those of the known plan, by column name if it has one."""
        if (known := self.known) is None or self.options.conditions():
            return self.options.conditions()
        return [one._replace(column=known.name(at) or str(at + 1), text="") for at, one in known.conditions]

    def refusal(self, complaint: str, line: int | None = None) -> InputError:
        return InputError(f"{self.name}{'' if line is None else f', line {line}'}: {complaint}.")


class Sample(NamedTuple):
    """`cells` gives the first rows of a column as text, with "" for none.

    Of a column in `lists`, the cells are each list's first item. A data frame's named index counts as the last
    columns, `index_names`, and an unnamed one gives `row_labels`. A `typed` container says which cells are text, and
    its `texts` are known to be no numbers without being read. If each row `has_fields`, as in JSON, their order means
    nothing, and the column after the last is the field `weight`, which a row after the sample may yet have.
    """

    cells: Callable[[int], Sequence[str]] = lambda column: ()
    lists: Collection[int] = ()
    index_names: Sequence[str] = ()
    row_labels: Sequence[str] = ()
    has_fields: bool = False
    typed: bool = False
    texts: Collection[int] = ()
    # A frame's header is never in a comment. That of graph-tool is, and its column `index` has the ids.
    may_be_a_frame: bool = True


def cells_of(rows: Sequence[Sequence[str]]) -> Callable[[int], Sequence[str]]:
    return lambda column: [row[column] if column < len(row) else "" for row in rows[:SAMPLE_ROWS]]


class FirstRow(NamedTuple):
    """A row that may be a header, if its `ids` never recur. With `is_unlike`, it also looks like one."""

    line: int
    ids: tuple[str, str]
    is_unlike: bool


class Doubts(NamedTuple):
    """What the first rows left open, and only the whole graph can settle."""

    first_row: FirstRow | None = None
    # Whether the names say that the endpoints are different kinds of thing.
    two_kinds: bool = False
    # The share of their ids that the endpoints must have in common.
    least_shared: float = 0
    # For each guessed endpoint: the number of values in each column that could take its place, and whether one varies.
    rivals: Mapping[str, tuple[Sequence[int], bool]] | None = None
    # An unused column of numbers with zeros, which may say which pairs are edges.
    zeros: int | None = None
    # Whether the format wants every node of an edge to be declared.
    lists_every_node: bool = False


Decoder = Callable[[Scan], Iterable[CheckedRows]]


class Sniffed(NamedTuple):
    """`what` describes the file to people, and `unit` is what its rows are counted in."""

    plan: ReadPlan
    decode: Decoder
    what: str
    doubts: Doubts = Doubts()
    unit: str = "line"
    # Decodes a first line that looked like counts, if it turns out to be an edge.
    decode_the_counts: Decoder = lambda scan: ()
