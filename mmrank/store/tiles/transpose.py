"""Makes T from the tiles, with no spool and no sort.

The tiles to a block hold its in-links in order of source. So once the in-degrees are known, each edge can go straight
to its position in T. A task fills one range of T, and passes over the edges of its blocks that lie outside it.
"""

from collections.abc import Iterator
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mmrank.arrays.bits import LOW_HALF
from mmrank.arrays.runs import accumulate
from mmrank.native import Ints, Longs, kernel
from mmrank.native.primitives import prefetch
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, ThreadBuffers, clear, in_order, shared_threads, spans, zeros
from mmrank.store.kernels import count_each
from mmrank.store.tiles.format import ENDPOINT_MASK, SOURCE, TARGET, Stretch, Tiles, edges_of, endpoint_of, target_block
from mmrank.store.tiles.layout import Tiling
from mmrank.store.tiles.positions import Positions
from mmrank.store.writer import StoreWriter

Span = tuple[int, int]
# A block's tiles are read by every task that has some of its edges. With more tasks than this, sorting is faster.
_MOST_TASKS_TO_A_BLOCK = 8
# An edge's position is asked for this many edges before it is written to.
_AHEAD = 32
# A row has fewer than 2^31 edges, so a cursor that starts here never reaches a task's range.
_NOWHERE = -(2**31)


@kernel
def _count_targets(stretch: Stretch, block_bits: int, counts: Ints) -> None:
    blocks = len(counts) >> block_bits
    for source in range((len(stretch.offsets) - 2 + stretch.stride) // stretch.stride):
        for slot in range(1 + blocks):
            start, end = edges_of(stretch, source, slot)
            to = target_block(source, slot, blocks) << block_bits
            count_each(stretch.edges, start, end, ENDPOINT_MASK, counts, to)


@kernel
def _gather(stretch: Stretch, block_bits: int, block: int, non_dangling: Ints, cursors: Ints, columns: Ints) -> None:
    """Put the sources of one block's in-links at their cursors. The last of `columns` takes those of other tasks."""
    edges, slots = stretch.edges, stretch.stride  # these tiles are by stripe
    spare, last_edge = len(columns) - 1, len(edges) - 1
    for source in range((len(stretch.offsets) - 1) // slots):
        for slot in (0, 1 + block):
            if target_block(source, slot, slots - 1) != block:
                continue
            start, end = edges_of(stretch, source, slot)
            for at in range(start, end):
                later_target = endpoint_of(edges[min(at + _AHEAD, last_edge)], TARGET)
                prefetch(columns, min(max(cursors[later_target], 0), spare))
                edge = edges[at]
                position = cursors[endpoint_of(edge, TARGET)]
                cursors[endpoint_of(edge, TARGET)] = position + 1
                node = non_dangling[(source << block_bits) + endpoint_of(edge, SOURCE)]
                columns[min(position & LOW_HALF, spare)] = node


def _capacity(budget: Budget) -> int:
    """The most edges in a task. They take two thirds of a sorter's room, which leaves enough to map the tiles."""
    return 4 * budget.sorting(weighted=False)[1]


def is_worth_gathering(tiling: Tiling, budget: Budget) -> bool:
    return tiling.most_edges_to_a_block <= _MOST_TASKS_TO_A_BLOCK * _capacity(budget)


class _Blocks(NamedTuple):
    """The node at each non-dangling position, and for each block, the range of T in which its in-links lie."""

    non_dangling: Ints
    starts: Longs
    stops: Longs


class Gatherer:
    """The constructor finds the offsets of T, and `write` gathers its columns."""

    def __init__(self, tiles: Tiles, positions: Positions, budget: Budget) -> None:
        self._tiles = tiles
        self._positions = positions
        self._budget = budget
        self._buffers = ThreadBuffers()
        self._edges = len(tiles.edges.whole)
        self._offsets = zeros(positions.grid.nodes + 1, np.int64)
        with shared_threads(budget.sweep_workers(weighted=False)) as map:
            map(self._find_in_degrees, positions.grid.stripes())
        accumulate(self._offsets)

    def _stretches(self, stripe_start: int) -> Iterator[Stretch]:
        grid = self._tiles.grid
        tiles = grid.tiles_between((0, grid.non_dangling_stop), stripe_start)
        return self._tiles.stretches(*tiles, self._budget.sizes.piece)

    def _find_in_degrees(self, stripe: Span) -> None:
        grid = self._positions.grid
        counts = self._buffers.get("counts", grid.stripe, np.int32)
        clear(counts)
        for stretch in self._stretches(stripe[0]):
            _count_targets(stretch, grid.block_bits, counts)
        for start, in_block in zip(range(*stripe, grid.block), counts.reshape(-1, grid.block), strict=True):
            degrees = in_block.astype(np.int64)
            self._positions.move((start, start + grid.block), self._offsets[1:], degrees, to_positions=False)

    def write_offsets(self, writer: StoreWriter) -> None:
        """The offsets give the in-degrees, which are all that a listing needs of T."""
        writer.create("Trow", "<i8").append(self._offsets)

    def _blocks(self) -> _Blocks:
        grid = self._positions.grid
        count = grid.positions // grid.block
        blocks = _Blocks(zeros(grid.non_dangling, np.int32), np.zeros(count, np.int64), np.zeros(count, np.int64))
        for block, (at, nodes) in enumerate(self._positions.blocks(0, grid.positions)):
            if at.start < grid.non_dangling:
                blocks.non_dangling[at] = nodes
            if len(nodes):
                blocks.starts[block], blocks.stops[block] = self._offsets[[nodes[0], nodes[-1] + 1]]
        return blocks

    def _tasks(self, blocks: _Blocks) -> list[Span]:
        """Ranges of T. They begin where a stripe of the non-dangling nodes does, so that most tiles are read once."""
        grid = self._positions.grid
        stripe_starts = [int(blocks.starts[start // grid.block]) for start, _ in grid.stripes(non_dangling_only=True)]
        borders = sorted({0, self._edges, *stripe_starts})
        return [span for start, stop in pairwise(borders) for span in spans(stop, _capacity(self._budget), start)]

    def _cursors(self, block: int, task: Span) -> Ints:
        """Where in the task's range each row of a block begins, or somewhere outside it."""
        grid, (start, stop) = self._positions.grid, task
        row_starts = self._offsets[self._positions.nodes_in(block * grid.block)] - start
        cursors = np.zeros(grid.block, np.int32)
        cursors[: len(row_starts)] = row_starts.clip(_NOWHERE, stop - start)
        return cursors

    def _write_columns(self, blocks: _Blocks, file: ArrayFile, task: Span, _: Buffers) -> int:
        grid, (start, stop) = self._positions.grid, task
        columns = self._buffers.get("columns", stop - start + 1, np.int32)
        for block in np.flatnonzero((blocks.starts < stop) & (blocks.stops > start)).tolist():
            cursors = self._cursors(block, task)
            stripe, within = divmod(block, 1 << grid.stripe_bits)
            for stretch in self._stretches(stripe * grid.stripe):
                _gather(stretch, grid.block_bits, within, blocks.non_dangling, cursors, columns)
        file.write(start, columns[:-1])
        return stop - start

    def write(self, writer: StoreWriter) -> None:
        """Write all of T. The graph must have no weights."""
        budget, blocks = self._budget, self._blocks()
        self.write_offsets(writer)
        columns, values = writer.create("Tcol", "<i4"), writer.create("Tval", "u1")
        writer.fill_with_ones(values, self._edges)
        writer.start_sync(values)
        columns.extend(self._edges)
        workers = min(budget.sorting(weighted=False)[0], budget.sweep_workers(weighted=False))
        with budget.bar("transposing", self._edges, "edge") as advance:
            for done in in_order(partial(self._write_columns, blocks, columns), self._tasks(blocks), workers):
                advance(done)
        writer.start_sync(columns)
