"""Writes the two matrices: S from the spooled edges, and T from S."""

import math
from bisect import bisect_left
from collections.abc import Generator, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mmrank.arrays.runs import accumulate
from mmrank.assemble import keys as kernels
from mmrank.assemble.numbering import Numbering
from mmrank.assemble.sorter import KeyRange, Loader, SortedRun, Sorter, Transposer
from mmrank.assemble.spool import Edges, Spool
from mmrank.assemble.weights import WeightRange
from mmrank.errors import InputError
from mmrank.options.reading import InputOptions
from mmrank.runtime.arrayfile import scratch_array
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, spans, zeros
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix, Piece
from mmrank.store.writer import StoreWriter


class EdgeRules(NamedTuple):
    """How the rows of the input become edges. With `mirror`, each also runs backwards."""

    weights_given: bool
    count_repeats: bool
    drop_loops: bool
    mirror: bool

    @classmethod
    def of(cls, options: InputOptions) -> "EdgeRules":
        return cls(
            options.weight is not None, options.duplicates == "count", options.self_loops == "drop", options.undirected
        )

    @property
    def weighted(self) -> bool:
        return self.weights_given or self.count_repeats

    @property
    def suit_ordered_edges(self) -> bool:
        """Whether rows that come in order need no sorting."""
        return not self.drop_loops and self.weighted == self.weights_given


@dataclass(eq=False, repr=False)
class EdgeCounts:
    self_loops: int = 0
    repeats: int = 0
    weights: WeightRange = field(default_factory=WeightRange)


def write_matrix(
    side: str, runs: Iterable[SortedRun], weighted: bool, writer: StoreWriter, budget: Budget
) -> tuple[Matrix, EdgeCounts]:
    """Write the three arrays of one `side`, which is "S" or "T"."""
    rows, columns = writer.create(f"{side}row", "<i8"), writer.create(f"{side}col", "<i4")
    values = writer.create(f"{side}val", "<f8" if weighted else "u1")
    offsets, counts = zeros(budget.nodes + 1, np.int64), EdgeCounts()
    for run in runs:
        offsets[run.first_row + 1 : run.first_row + 1 + len(run.lengths)] += run.lengths
        columns.append(run.columns)
        counts.self_loops += run.self_loops
        counts.repeats += run.repeats
        if weighted:
            values.append(run.weights)
            counts.weights.include(run.weights)
    if counts.weights.greatest == math.inf:
        raise InputError("the weights of a repeated edge add up to more than 1.8e308. Scale the weights down.")
    writer.start_sync(columns)
    accumulate(offsets)
    rows.append(offsets)
    if not weighted:
        writer.fill_with_ones(values, len(columns))
    writer.start_sync(values)
    return Matrix(MappedArray(rows), MappedArray(columns), MappedArray(values) if weighted else None), counts


def _all_keys(budget: Budget) -> tuple[int, int]:
    return 0, (budget.nodes << 32) - 1


def _spooled_ranges(
    spool: Spool, numbering: Numbering, rules: EdgeRules, sorter: Sorter, budget: Budget
) -> Iterator[KeyRange]:
    """The ranges of keys for the sorter. Their loaders renumber the edges and apply the rules."""
    growth = 2 if rules.mirror else 1
    chunk = sorter.chunk_size(len(spool)) // growth

    def load(start: int, stop: int, buffers: Buffers) -> Edges:
        count = stop - start
        keys, weights = spool.read([(start, stop)], buffers, growth * count)
        numbering.renumber(keys[:count])
        if rules.drop_loops:
            count = kernels.drop_loops(keys[:count], weights)
        if rules.mirror:
            count = kernels.mirror(keys, weights, count)
        return Edges(keys[:count], weights[:count])

    def loaders(start: int, stop: int) -> list[Loader]:
        return [partial(load, *span) for span in spans(stop, chunk, start)]

    if rules.mirror or not numbering.edges.sources_ascend:
        whole = KeyRange(growth * len(spool), loaders(0, len(spool)), _all_keys(budget))
        if rules.mirror:  # a chunk doubles, so it cannot go back to where it was read
            whole.release = spool.close
        else:
            whole.overwrite = spool, range(0, len(spool), chunk)
        yield whole
        return
    # In order of source, the spool needs only to be cut between rows.
    start, step = 0, min(chunk, budget.sizes.sort_bin)
    while start < len(spool):
        last_row = spool.keys[min(start + step, len(spool)) - 1] >> 32
        stop = bisect_left(spool.keys, last_row + 1 << 32, start)
        if stop - start > chunk and spool.keys[start] >> 32 < last_row:  # a long row gets a range of its own
            stop = bisect_left(spool.keys, last_row << 32, start)
        yield KeyRange(stop - start, loaders(start, stop))
        start = stop


def write_out_links(
    numbering: Numbering, rules: EdgeRules, writer: StoreWriter, budget: Budget, folder: Path
) -> tuple[Matrix, EdgeCounts]:
    """Write S. Edges that came in order are in the store already, or need only be merged with their transpose."""
    ordered = numbering.edges.ordered
    if ordered is not None and not rules.mirror:
        out_links = ordered.finish(budget.nodes, numbering.renumbering, writer.create("Srow", "<i8"))
        writer.start_sync(ordered.targets)
        if not rules.weighted:
            writer.fill_with_ones(writer.create("Sval", "u1"), len(ordered))
        writer.start_sync(writer.files["Sval"])
        return out_links, EdgeCounts(ordered.self_loops, weights=ordered.weight_range)
    if ordered is not None:
        from mmrank.assemble.mirroring import with_its_transpose

        with closing(ordered), closing(scratch_array(folder, np.int64)) as offsets:
            forward = ordered.finish(budget.nodes, numbering.renumbering, offsets)
            with closing(_transposed(forward, budget, folder)) as backward:
                runs = with_its_transpose(forward, backward, budget)
                return write_matrix("S", runs, rules.weighted, writer, budget)
    sorter = Sorter(budget, folder, rules.weights_given, rules.count_repeats)
    rows = numbering.edges.count * (2 if rules.mirror else 1)
    with closing(numbering.edges.spool) as spool, budget.bar("sorting", rows, "edge") as advance:
        ranges = _spooled_ranges(spool, numbering, rules, sorter, budget)
        return write_matrix("S", sorter.runs(ranges, advance), rules.weighted, writer, budget)


def _transposed(out_links: Matrix, budget: Budget, folder: Path) -> Generator[SortedRun, None, None]:
    edges, weighted = len(out_links.columns), out_links.weights is not None
    sorter = Transposer(budget, folder, weighted)

    def load(piece: Piece, buffers: Buffers) -> Edges:
        with out_links.rows(piece, check=False) as rows:
            keys = buffers.get("keys", len(rows.columns), np.int64)
            kernels.transposed(rows.offsets, piece.first_row, piece.first_edge, rows.columns, keys)
            weights = buffers.get("weights", len(rows.weights), np.int64)
            weights[:] = rows.weights.view(np.int64)
        return Edges(keys, weights)

    pieces = list(out_links.pieces(sorter.chunk_size(edges)))
    loaders: list[Loader] = [partial(load, piece) for piece in pieces]
    with closing(Spool(folder, weighted)) as room, budget.bar("transposing", edges, "edge") as advance:
        whole = KeyRange(edges, loaders, _all_keys(budget), (room, [piece.first_edge for piece in pieces]))
        yield from sorter.runs([whole], advance)


def sort_in_links(out_links: Matrix, writer: StoreWriter, budget: Budget, folder: Path) -> Matrix:
    """Sort T from S."""
    with closing(_transposed(out_links, budget, folder)) as runs:
        return write_matrix("T", runs, out_links.weights is not None, writer, budget)[0]
