"""Makes the tiles from the out-links, with no sort: one pass counts each tile's edges, and one deals them out."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.strings import spans_within
from mmrank.native import Floats, Ints, Longs, helper, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import Buffers, in_order, zeros
from mmrank.store.matrix import NO_WEIGHTS, Matrix, Piece, Rows
from mmrank.store.outweights import OutWeights
from mmrank.store.places import Places, place_of
from mmrank.store.tiles import SOURCE_SHIFT

# So many edges are located at a time, in a loop that can use SIMD, and then counted or dealt in one that cannot.
_CHUNK = 1024
# Two of the widest SIMD stores, which is more than most rows need.
_SPILL = 32


_Locating = tuple[Ints, Ints, Longs, Longs, int, Longs]


class Destination(Protocol):
    def write(self, at: int, values: NDArray[Any]) -> None: ...


@helper
def _locate(
    columns: Ints, sources: Ints, start: int, words: Longs, shape: Longs, source_block: int, found: Longs
) -> int:
    """For a chunk of edges, which of the source block's tiles each is in, above its target's place within a block."""
    block_bits, stripe_bits, core_places = shape[0], shape[1], shape[2]
    count = min(_CHUNK, len(columns) - start)
    for i in range(count):
        found[i] = words[columns[start + i] >> 5]
    for i in range(count):
        target = place_of(found[i], columns[start + i], core_places)
        block = target >> block_bits
        stripe, is_forward = block >> stripe_bits, (block == source_block) & (target > sources[start + i])
        tile = stripe + (stripe << stripe_bits if is_forward else block + 1)
        found[i] = tile << SOURCE_SHIFT | target & (1 << block_bits) - 1
    return count


@kernel
def _count(
    columns: Ints, sources: Ints, words: Longs, shape: Longs, source_block: int, found: Longs, counts: Longs
) -> None:
    for start in range(0, len(columns), _CHUNK):
        for i in range(_locate(columns, sources, start, words, shape, source_block, found)):
            counts[found[i] >> SOURCE_SHIFT] += 1


@kernel
def _find_sources(offsets: Longs, first_row: int, first_edge: int, words: Longs, sources: Ints) -> None:
    """The place of each edge's source. `sources` has room for `_SPILL` more, so that a short row needs no loop."""
    count = len(sources) - _SPILL
    for row in range(len(offsets) - 1):
        start, stop = max(offsets[row] - first_edge, 0), min(offsets[row + 1] - first_edge, count)
        place = place_of(words[first_row + row >> 5], first_row + row, 0)
        while start < stop:
            for i in range(_SPILL):
                sources[start + i] = place
            start += _SPILL


@kernel
def _deal(
    columns: Ints,
    sources: Ints,
    words: Longs,
    shape: Longs,
    source_block: int,
    found: Longs,
    shares: Floats,
    cursors: Longs,
    edges: Ints,
    dealt_shares: Floats,
) -> None:
    block_start = source_block << shape[0]
    for start in range(0, len(columns), _CHUNK):
        for i in range(_locate(columns, sources, start, words, shape, source_block, found)):
            tile, target = found[i] >> SOURCE_SHIFT, found[i] & (1 << SOURCE_SHIFT) - 1
            at = cursors[tile]
            cursors[tile] = at + 1
            edges[at] = sources[start + i] - block_start << SOURCE_SHIFT | target
            if len(shares):
                dealt_shares[at] = shares[start + i]


class Tiling:
    """Counts at once, and deals when asked. Both passes take one block of sources at a time."""

    def __init__(self, out_links: Matrix, places: Places, out_weights: OutWeights | None, budget: Budget) -> None:
        self.places = places
        self._out_links = out_links
        self._out_weights = out_weights
        self._budget = budget
        self._workers, self._capacity = budget.sorting(weighted=out_weights is not None)
        self._offsets = zeros(places.grid.tiles + 1, np.int64)
        self._pieces_by_block: list[list[Piece]] = []
        counts = self._by_block(self._offsets[1:])
        blocks = range(places.grid.core_places // places.grid.block)
        for block, (pieces, counted) in enumerate(in_order(self._count_block, blocks, self._workers)):
            counts[:, block] = counted
            self._pieces_by_block.append(pieces)
        # The forward tiles of a stripe count as one more block.
        self.most_edges_to_a_block = int(counts.sum(axis=1).max(initial=0))
        np.cumsum(self._offsets, out=self._offsets)

    def write(self, to: Mapping[str, Destination]) -> None:
        to["tile_offsets"].write(0, self._offsets)
        with self._budget.bar("tiling", len(self._out_links.columns), "edge") as advance:
            for done in in_order(partial(self._deal_block, to), range(len(self._pieces_by_block)), self._workers):
                advance(done)

    def _by_block(self, values: Longs) -> Longs:
        """A value for each tile, arranged by stripe, source block and slot."""
        grid = self.places.grid
        return values.reshape(grid.places // grid.stripe, grid.core_places // grid.block, grid.slots)

    def _pieces(self, block: int) -> list[Piece]:
        nodes = self.places.nodes_in(block * self.places.grid.block)
        size = min(self._budget.sizes.piece, self._capacity)
        return list(self._out_links.pieces(size, int(nodes[0]), int(nodes[-1]) + 1)) if len(nodes) else []

    def _locating(self, block: int, piece: Piece, rows: Rows, buffers: Buffers) -> _Locating:
        grid, words = self.places.grid, self.places.words
        sources = buffers.get("sources", len(rows.columns) + _SPILL, np.int32)
        _find_sources(rows.offsets, piece.first_row, piece.first_edge, words, sources)
        shape = np.array([grid.block_bits, grid.stripe_bits, grid.core_places])
        return rows.columns, sources, words, shape, block, np.empty(_CHUNK, np.int64)

    def _counts(self, block: int, pieces: list[Piece], buffers: Buffers, check: bool) -> Longs:
        grid = self.places.grid
        counts = np.zeros((grid.places // grid.stripe, grid.slots), np.int64)
        for piece in pieces:
            with self._out_links.rows(piece, check) as rows:
                _count(*self._locating(block, piece, rows, buffers), counts)
        return counts

    def _count_block(self, block: int, buffers: Buffers) -> tuple[list[Piece], Longs]:
        pieces = self._pieces(block)
        return pieces, self._counts(block, pieces, buffers, check=True)

    def _dealt(self, block: int, pieces: list[Piece], counts: Longs, buffers: Buffers) -> dict[str, NDArray[Any]]:
        cursors, total = np.cumsum(counts) - counts, int(counts.sum())
        edges = buffers.get("edges", total, np.int32)
        dealt_shares = NO_WEIGHTS if self._out_weights is None else buffers.get("dealt shares", total, np.float64)
        for piece in pieces:
            with self._out_links.rows(piece, check=False) as rows:
                shares = NO_WEIGHTS if self._out_weights is None else self._out_weights.shares(piece, rows, buffers)
                _deal(*self._locating(block, piece, rows, buffers), shares, cursors, edges, dealt_shares)
        return {"tile_edges": edges} | ({} if self._out_weights is None else {"tile_shares": dealt_shares})

    def _deal_block(self, to: Mapping[str, Destination], block: int, buffers: Buffers) -> int:
        pieces = self._pieces_by_block[block]
        offsets = self._by_block(self._offsets[:-1])[:, block].flatten()
        ends = self._by_block(self._offsets[1:])[:, block].flatten()
        sizes = np.array([piece.stop_edge - piece.first_edge for piece in pieces], np.int64)
        groups = [pieces[start:stop] for start, stop in spans_within(sizes, self._capacity)]
        for group in groups:
            counts = self._counts(block, group, buffers, check=False).ravel() if len(groups) > 1 else ends - offsets
            for name, values in self._dealt(block, group, counts, buffers).items():
                for start, stop, offset in _runs(counts, offsets):
                    to[name].write(offset, values[start:stop])
            offsets += counts
        if self._out_weights is not None:
            start = block * self.places.grid.block
            totals = self._out_weights.relative(self.places.nodes_in(start))
            to["tile_totals"].write(start, np.pad(totals, (0, self.places.grid.block - len(totals))))
        return int(sizes.sum())


def _runs(counts: Longs, offsets: Longs) -> Iterator[tuple[int, int, int]]:
    """The ranges of dealt edges that belong in one piece, each with its offset."""
    filled = np.flatnonzero(counts)
    starts = (np.cumsum(counts) - counts)[filled]
    is_first = np.diff(offsets[filled] - starts, prepend=-(2**62)) != 0
    bounds = np.append(starts[is_first], counts.sum()).tolist()
    return zip(bounds, bounds[1:], offsets[filled[is_first]].tolist(), strict=False)
