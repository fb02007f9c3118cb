"""Counts the out-links of one block of sources by their tiles, and scatters them into those, with no sort."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.bits import LOW_HALF
from mmrank.native import Floats, Ints, Longs, helper, kernel
from mmrank.native.primitives import INTS_AT_ONCE, fill_ints, prefetch
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import ThreadBuffers
from mmrank.store.kernels import advance_two, count_each
from mmrank.store.matrix import NO_WEIGHTS, Matrix, Piece, Rows
from mmrank.store.outweights import OutWeights
from mmrank.store.tiles.format import SOURCE
from mmrank.store.tiles.positions import CHUNK, Positions, fetch_words, position_of

# Two of the widest SIMD stores, which is more than most rows need.
_SPILL = 2 * INTS_AT_ONCE
# A cache line and a half, which is about what a busy tile gains while memory answers.
_EDGES_AHEAD = 24
# Successive edges are counted apart, since each would otherwise wait for the last when they share a bin.
_COUNTERS = 4
# What the kernels are told of a piece and of the grid. As int32, since LLVM then keeps their SIMD to 32 bits a lane.
_FIRST_ROW, _BLOCK_START, _BLOCK_LAST, _BLOCK_BITS, _NON_DANGLING_STOP = range(5)

_NOT_KEPT = np.empty(0, np.int32)


class _Locator(NamedTuple):
    """What turns a piece's edges into positions: the nodes' `words`, some `facts`, and room for one chunk."""

    words: Longs
    facts: Ints
    sources: Ints
    fetched: Ints
    found: Ints


@helper
def _find_sources(rows: Rows, row: int, start: int, count: int, locator: _Locator) -> int:
    """The position of each edge's source, for a chunk that begins in `row` or later. Returns the row that it ends in.

    `sources` has room for `_SPILL` more, so that a short row needs no loop.
    """
    words, facts, sources, _, _ = locator
    offsets, first_edge, first_row, filled = rows.offsets, rows.first_edge + start, facts[_FIRST_ROW], 0
    while row < len(offsets) - 1:
        stop = min(offsets[row + 1] - first_edge, count)
        word = words[first_row + row >> 5]
        position = position_of(word, word >> 32, first_row + row, 0)
        while filled < stop:
            fill_ints(sources, filled, position)
            fill_ints(sources, filled + INTS_AT_ONCE, position)
            filled += _SPILL
        if stop == count:
            break
        filled = max(stop, 0)
        row += 1
    return row


@helper
def _find_targets(columns: Ints, start: int, count: int, locator: _Locator) -> None:
    """Each edge's bin, above its target's position within a block. Bin 0 has the forward edges, and 1 + b block b."""
    words, facts, sources, fetched, found = locator
    fetch_words(columns, start, count, words, fetched)
    non_dangling_stop, last_in_block = facts[_NON_DANGLING_STOP], facts[_BLOCK_LAST]
    forward_start, block = -facts[_BLOCK_START], last_in_block + 1 - facts[_BLOCK_START]
    for i in range(count):
        position = position_of(fetched[2 * i], fetched[2 * i + 1], columns[start + i], non_dangling_stop)
        is_forward = (position > sources[i]) & (position <= last_in_block)
        found[i] = position + (np.int32(forward_start) if is_forward else np.int32(block))


@helper
def _bin_of(found: int, block_bits: int) -> int:
    return (found & LOW_HALF) >> (block_bits & 31)  # the last position may pass 2^31


@helper
def _put(edges: Ints, at: int, edge: int) -> None:
    prefetch(edges, at + _EDGES_AHEAD)
    edges[at] = edge


@kernel
def _count(rows: Rows, locator: _Locator, kept: Ints, counts: Longs) -> None:
    """Count a piece's edges by bin. Unless `kept` is empty, it gets each target's bin and position, for `_scatter`."""
    columns, found = rows.columns, locator.found
    row, block_bits = 0, locator.facts[_BLOCK_BITS]
    for start in range(0, len(columns), CHUNK):
        count = min(CHUNK, len(columns) - start)
        row = _find_sources(rows, row, start, count, locator)
        _find_targets(columns, start, count, locator)
        for i in range(count if len(kept) else 0):
            kept[start + i] = found[i]
        for i in range(count):
            found[i] = _bin_of(found[i], block_bits) * _COUNTERS + i % _COUNTERS
        count_each(found, 0, count, LOW_HALF, counts, 0)


@kernel
def _scatter(
    rows: Rows, locator: _Locator, kept: Ints, shares: Floats, cursors: Longs, edges: Ints, scattered_shares: Floats
) -> None:
    columns, (_, facts, sources, _, found) = rows.columns, locator
    row, block_start, block_bits = 0, facts[_BLOCK_START], facts[_BLOCK_BITS]
    within_a_block = facts[_BLOCK_LAST] - block_start
    for start in range(0, len(columns), CHUNK):
        count = min(CHUNK, len(columns) - start)
        row = _find_sources(rows, row, start, count, locator)
        for i in range(count if len(kept) else 0):
            found[i] = kept[start + i]
        if not len(kept):
            _find_targets(columns, start, count, locator)
        packed, bins = sources, found
        for i in range(count):
            packed[i] = sources[i] - block_start << SOURCE | found[i] & within_a_block
            bins[i] = _bin_of(found[i], block_bits)
        for pair in range(count // 2):
            edge_of_one, edge_of_other = packed[2 * pair], packed[2 * pair + 1]
            at_one, at_other = advance_two(cursors, bins[2 * pair], bins[2 * pair + 1])
            _put(edges, at_one, edge_of_one)
            _put(edges, at_other, edge_of_other)
            if len(shares):
                first = start + 2 * pair
                scattered_shares[at_one], scattered_shares[at_other] = shares[first], shares[first + 1]
        if count % 2:
            at = cursors[bins[count - 1]]
            cursors[bins[count - 1]], edges[at] = at + 1, packed[count - 1]
            if len(shares):
                scattered_shares[at] = shares[start + count - 1]


def _edges_in(pieces: list[Piece]) -> int:
    return pieces[-1].stop_edge - pieces[0].first_edge if pieces else 0


class Scatterer:
    """Threads may work on different blocks at once. The arrays that a thread gets are valid until its next call."""

    def __init__(self, out_links: Matrix, positions: Positions, out_weights: OutWeights | None, budget: Budget) -> None:
        self.out_links = out_links
        self.positions = positions
        self.out_weights = out_weights
        self.budget = budget
        self.workers, sorted_at_once = budget.sorting(weighted=out_weights is not None)
        # The edges that a thread may scatter at once. Each takes far less room than one that is sorted.
        self.capacity = sorted_at_once * (3 if out_weights is None else 2)
        self._buffers = ThreadBuffers()

    def _rows(self, block: int) -> tuple[int, int]:
        grid = self.positions.grid
        first, last = block * grid.block, min((block + 1) * grid.block, grid.non_dangling) - 1
        if last < first:  # it only fills up the last stripe
            return grid.nodes, grid.nodes
        return int(self.positions.nodes_in(first, 1)[0]), int(self.positions.nodes_in(last, 1)[0]) + 1

    def edges_from(self, block: int) -> range:
        """The range of this source block's edges in S."""
        return range(*(self.out_links.offsets.file[row] for row in self._rows(block)))

    def pieces(self, block: int) -> list[Piece]:
        return list(self.out_links.pieces(min(self.budget.sizes.piece, self.capacity), *self._rows(block)))

    def _tiles_of_bins(self, block: int) -> Longs:
        """Where each of the kernels' bins is among the tiles from this block."""
        grid = self.positions.grid
        targets = np.arange(grid.positions // grid.block)
        forward = (block >> grid.stripe_bits) * grid.slots
        return np.append(forward, targets + (targets >> grid.stripe_bits) + 1)

    def _locator(self, block: int, piece: Piece) -> _Locator:
        grid = self.positions.grid
        start = block * grid.block
        facts = np.array([piece.first_row, start, start + grid.block - 1, grid.block_bits, grid.non_dangling_stop])
        sources, found = np.empty((2, CHUNK + _SPILL), np.int32)
        return _Locator(self.positions.words, facts.astype(np.int32), sources, np.empty(2 * CHUNK, np.int32), found)

    def counts(self, block: int, pieces: list[Piece], check: bool = False, kept: Ints = _NOT_KEPT) -> Longs:
        """The number of edges in each tile from the block, by stripe and then by slot."""
        grid, tiles = self.positions.grid, self._tiles_of_bins(block)
        by_bin = np.zeros(_COUNTERS * len(tiles), np.int64)
        for piece in pieces:
            with self.out_links.rows(piece, check) as rows:
                _count(rows, self._locator(block, piece), kept[piece.first_edge - pieces[0].first_edge :], by_bin)
        counts = np.zeros(grid.positions // grid.stripe * grid.slots, np.int64)
        counts.put(tiles, by_bin.reshape(-1, _COUNTERS).sum(axis=1))
        return counts

    def scattered(
        self, block: int, pieces: list[Piece], counts: Longs, kept: Ints = _NOT_KEPT
    ) -> dict[str, NDArray[Any]]:
        """The edges of these pieces, and any shares, grouped into tiles of the sizes in `counts`."""
        buffers = self._buffers
        cursors, total = (np.cumsum(counts) - counts)[self._tiles_of_bins(block)], _edges_in(pieces)
        edges = buffers.get("edges", total, np.int32)
        scattered_shares = buffers.get("scattered shares", 0 if self.out_weights is None else total, np.float64)
        for piece in pieces:
            with self.out_links.rows(piece, check=False) as rows:
                shares = NO_WEIGHTS if self.out_weights is None else self.out_weights.shares(piece, rows, buffers)
                own = kept[piece.first_edge - pieces[0].first_edge :]
                _scatter(rows, self._locator(block, piece), own, shares, cursors, edges, scattered_shares)
        return {"tile_edges": edges} | ({} if self.out_weights is None else {"tile_shares": scattered_shares})

    def counted_and_scattered(self, block: int) -> tuple[Longs, dict[str, NDArray[Any]]]:
        """`counts` and `scattered` at once, which is faster since each target is looked up once."""
        pieces = self.pieces(block)
        kept = self._buffers.get("kept", _edges_in(pieces), np.int32)
        counts = self.counts(block, pieces, kept=kept)
        return counts, self.scattered(block, pieces, counts, kept)
