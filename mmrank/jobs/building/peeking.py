"""Shows how an input will be read, from the start of its files."""

from collections.abc import Iterator
from contextlib import closing
from dataclasses import asdict, field, replace
from itertools import islice
from typing import Any

import numpy as np

from mmrank.arrays import integers
from mmrank.arrays.batch import Batch, Overlap
from mmrank.arrays.strings import Strings
from mmrank.assemble.review import is_first_edge_alone
from mmrank.errors import InputError, system_failures
from mmrank.messages import as_typed, printable
from mmrank.options import Resources
from mmrank.output.sheet import as_list
from mmrank.read.meaning.declared import settle
from mmrank.read.meaning.findings import Extent
from mmrank.read.meaning.reading import Reading
from mmrank.read.reader import Input
from mmrank.read.series import Series
from mmrank.records import dataclass
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import scratch_parent

_EDGES_SHOWN = 10
# Enough shards to meet an odd one, and enough rows to take in a small file whole, within about a second.
_MOST_FILES = 20
_MOST_ROWS = 200_000


@dataclass
class Glimpse:
    """`whole` says that the input was short enough to be read to its end."""

    format: str = ""
    columns: list[dict[str, Any]] = field(default_factory=list)
    edges: list[list[str]] = field(default_factory=list)
    weights: list[float] = field(default_factory=list)
    whole: bool = True
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def facts(self) -> dict[str, Any]:
        return asdict(self)

    def lines(self) -> Iterator[str]:
        yield f"format: {self.format}"
        if self.columns:
            yield "columns:"
        width = max((len(column["name"]) for column in self.columns), default=0)
        for column in self.columns:
            line = f"  {column['number'] or '/':>2}  {column['name']:<{width}}  {column['role'] or '-'}"
            yield printable(line)
        yield "first edges:"
        for at, (source, target) in enumerate(self.edges):
            yield printable(f"  {source} -> {target}" + (f"  ({self.weights[at]:g})" if self.weights else ""))


def _columns(reading: Reading) -> list[dict[str, Any]]:
    """A partition has no number."""
    if (roles := reading.roles) is None:
        return []
    jobs = dict.fromkeys(roles.sifted, "where") | {column: job for job, column in reversed(roles.jobs().items())}
    columns = [*range(reading.width), *range(-len(roles.partitions), 0)]
    return [{"number": at + 1 if at >= 0 else None, "name": roles.name(at), "role": jobs.get(at)} for at in columns]


def _overlap(ids: Strings) -> Overlap:
    distinct, nodes = ids.distinct()
    sources, targets = np.unique(nodes[::2]), np.unique(nodes[1::2])
    return Overlap(len(ids) // 2, len(sources), len(targets), len(np.intersect1d(sources, targets)), len(distinct))


@dataclass
class _Look:
    given: Input
    edges: Series
    glimpse: Glimpse = field(default_factory=Glimpse)
    extent: Extent = field(default_factory=Extent)
    seen: list[Strings] = field(default_factory=list)
    rows: int = 0
    first: Reading | None = None

    def take(self, batch: Batch) -> None:
        self.first = self.first or self.edges.current
        self.extent.include(batch)
        if batch.nodes_only:
            return
        batch = self.given.with_sides(batch, self.edges)
        as_integers = not batch.has_text_ids and not self.given.options.text_ids
        ids = integers.spell(batch.ids) if as_integers else batch.text()  # type: ignore[arg-type]
        room = _EDGES_SHOWN - len(self.glimpse.edges)
        shown = as_list(ids[: 2 * room])
        self.glimpse.edges += [[source, target] for source, target in zip(shown[::2], shown[1::2], strict=True)]
        self.glimpse.weights += [] if batch.weights is None else batch.weights[:room].tolist()
        self.rows += len(batch)
        self.seen += [Strings.joined([ids])] if self.rows <= _MOST_ROWS else []

    def stop_early(self) -> None:
        reading = self.edges.current
        assert reading is not None
        self.glimpse.whole = False
        reading.findings.conclude()
        if reading.undecided:
            self.given.remarks.describe(reading.name, reading.undecided)
        self.edges.remember(reading)

    def judge_the_whole(self) -> None:
        given, edges = self.given, self.edges
        settle(edges.tallies, edges.rows, self.extent, given.options, given.remarks)
        if self.rows and edges.judge.wants_review:
            edges.judge.review([_overlap(Strings.joined(self.seen))])
        if self.rows and edges.if_first_row_is_alone:
            names, ends = Strings.joined(self.seen).distinct()
            keys = ends[::2] << 32 | ends[1::2]
            if is_first_edge_alone(lambda: [keys], len(names)):
                given.remarks.warn(edges.if_first_row_is_alone)


def peek(given: Input, resources: Resources) -> Glimpse:
    # Further threads would only read further ahead.
    budget = Budget(replace(resources, threads=1, progress=False))
    with system_failures(given.name):
        look = _Look(given, given.edge_series(budget, scratch_parent(resources.tmp), lambda size: None))
        look.edges.most_rows = _MOST_ROWS
        parts = given.edge_parts(look.edges)
        for part in parts:
            with closing(part):
                for batch in part:
                    look.take(batch)
                    if max(look.rows, look.edges.rows_so_far) > _MOST_ROWS:
                        look.stop_early()
                        break
            if look.edges.files >= _MOST_FILES and any(islice(parts, 1)):
                look.glimpse.whole = False
                break
        if look.glimpse.whole:
            look.judge_the_whole()
    reading = look.first or look.edges.current
    if reading is None or not reading.format:
        raise InputError(
            f"{given.name}: there are no edges in it. Check that it is the right file, and any {as_typed('--where')}."
        )
    remarks = given.remarks
    return replace(
        look.glimpse, format=reading.format, columns=_columns(reading), notes=remarks.notes, warnings=remarks.warnings
    )
