"""Checks what files say of their graph's size against what they hold."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from mmrank.arrays.batch import Batch
from mmrank.errors import InputError
from mmrank.limits import MAX_NODES
from mmrank.messages import Remarks, counted
from mmrank.options.reading import InputOptions
from mmrank.read.rows.plan import Counts, ReadPlan
from mmrank.spelling import option

# A file may lose or gain some rows by accident, but seldom a third of them.
_FAR_OFF = 1.5
# This is past every limit, and Python refuses to parse thousands of digits.
_MOST_DIGITS = 30


@dataclass(eq=False, repr=False)
class Extent:
    """The least and the greatest of the integer ids seen, and whether any id was `text`."""

    low: int = 2**63
    high: int = -(2**63)
    text: bool = False

    def include(self, batch: Batch) -> None:
        if batch.extent is not None:
            self.low, self.high = min(self.low, batch.extent[0]), max(self.high, batch.extent[1])
        elif len(batch):
            self.text = True

    def base_for(self, nodes: int, base: int | None) -> int | None:
        """The first id of a range of that many nodes that holds every id, if there is one."""
        bases = (0, 1) if base is None else (base,)
        fitting = (first for first in bases if first <= self.low and self.high < first + nodes)
        return None if self.text else next(fitting, None)


def count_of(digits: str) -> int:
    return int(digits.replace(",", "").lstrip("0")[:_MOST_DIGITS] or 0)


def location_of(file: str, counts: Counts) -> str:
    return f"{file}, line {counts.line}" if counts.line else file


def require_possible(file: str, plan: ReadPlan) -> None:
    if (counts := plan.counts) is None:
        return
    location = location_of(file, counts)
    if (most := max(counts.nodes or 0, counts.targets or 0)) > MAX_NODES:
        raise InputError(f"{location}: it declares {most:,} nodes, and the limit is {MAX_NODES:,}. Correct that count.")
    if counts.binding and counts.targets not in (None, counts.nodes) and not plan.sides:
        raise InputError(
            f"{location}: the matrix is {counts.nodes} by {counts.targets}. A graph needs a square one; if its rows "
            f"and columns are different kinds of thing, use {option('bipartite', True)}."
        )


def cut_off(location: str, declared: str, found: int) -> InputError:
    return InputError(
        f"{location}: {declared} declared, but {found:,} found. The download may be cut off: fetch it again, or use "
        f"{option('ignore_counts', True)}."
    )


def is_a_count_line(file: str, counts: Counts, rows: int, extent: Extent) -> bool:
    """Whether a first line of two numbers is counts, and no edge, given the `rows` below it and their `extent`."""
    nodes, edges = counts.nodes or 0, counts.edges or 0
    fits = extent.base_for(nodes, None) is not None
    if not fits or rows in (0, edges):
        return fits and rows == edges
    is_far_off = max(rows, edges) > _FAR_OFF * min(rows, edges)
    # A greater second number would be the one id beyond all others, and is likelier the count of a file that was cut.
    if extent.high == nodes and is_far_off and (edges <= nodes or edges < rows):
        return False
    raise InputError(
        f"{location_of(file, counts)}: '{nodes} {edges}' may count the nodes and the edges, but {rows:,} rows follow. "
        f"If it is an edge, use {option('format', 'edges')}. If not, check that the file is whole, or use "
        f"{option('format', 'counted')} {option('ignore_counts', True)}."
    )


class Tally(NamedTuple):
    """What a file declared, and the rows that it turned out to have."""

    file: str
    counts: Counts
    rows: int


def require_declared_edges(tally: Tally, undirected: bool = False) -> None:
    location, edges = location_of(tally.file, tally.counts), tally.counts.edges or 0
    if tally.rows < edges:
        raise cut_off(location, counted(edges, "edge"), tally.rows)
    # Some of SNAP's undirected graphs count each edge once, and list it both ways.
    if tally.rows > (2 * edges if undirected and not tally.counts.binding else edges):
        raise InputError(
            f"{location}: {counted(edges, 'edge')} declared, but {tally.rows:,} found. If all the rows are meant, use "
            f"{option('ignore_counts', True)}."
        )


def check_edge_counts(tallies: Sequence[Tally], undirected: bool, options: InputOptions, remarks: Remarks) -> None:
    counting = [tally for tally in tallies if tally.counts.edges is not None]
    if len(counting) > 1 and {tally.counts.edges for tally in counting} == {sum(tally.rows for tally in counting)}:
        return  # each shard repeats the header of the whole
    for tally in counting:
        if not options.ignore_counts:
            require_declared_edges(tally, undirected)
        elif tally.rows != (edges := tally.counts.edges or 0):
            location = location_of(tally.file, tally.counts)
            remarks.note(f"{location}: {counted(edges, 'edge')} declared, but {tally.rows:,} found")


def declared_ids(tallies: Sequence[Tally], extent: Extent, options: InputOptions, remarks: Remarks) -> list[range]:
    """The ids that exist whether or not they occur. Where two counts are given, the sources and then the targets."""
    if not (counting := [tally for tally in tallies if tally.counts.nodes]):
        return []
    file, counts, _ = max(counting, key=lambda tally: tally.counts.nodes or 0)
    sizes = [size for size in (counts.nodes, counts.targets) if size is not None]
    count, wanted = max(sizes), counts.base if options.base is None else options.base
    if (base := extent.base_for(count, wanted)) is None:
        if counts.binding or (options.base is not None and extent.base_for(count, None) is not None):
            found = "some ids are not integers" if extent.text else f"the ids run from {extent.low} to {extent.high}"
            start = "" if wanted is None else f" from {wanted}"
            raise InputError(
                f"{location_of(file, counts)}: {counted(count, 'node')}{start} declared, but {found}. "
                f"Correct the count, or check {option('base')}."
            )
        return []
    if wanted is None and extent.low > 0 and extent.high < count:
        remarks.note(
            f"neither id 0 nor id {count} occurs: the nodes are taken to start at 0 (else use {option('base', 1)})"
        )
    return [range(base, base + size) for size in sizes]
