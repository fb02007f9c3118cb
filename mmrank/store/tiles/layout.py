"""Makes the tiles from the out-links, one block of sources at a time."""

from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.strings import spans_within
from mmrank.native import Longs
from mmrank.runtime.parallel import Buffers, in_order, zeros
from mmrank.store.tiles.scatter import Scatterer


class Destination(Protocol):
    def write(self, at: int, values: NDArray[Any]) -> None: ...


def _write_totals(scatterer: Scatterer, to: Mapping[str, Destination], block: int) -> None:
    """With weights, write the out-weight at each of the block's positions."""
    if scatterer.out_weights is not None:
        size = scatterer.positions.grid.block
        totals = scatterer.out_weights.relative(scatterer.positions.nodes_in(block * size))
        to["tile_totals"].write(block * size, np.pad(totals, (0, size - len(totals))))


class Tiling:
    """Lays the tiles out by stripe, as a kept store has them. The constructor counts them, and `write` fills them."""

    def __init__(self, scatterer: Scatterer) -> None:
        self._scatterer = scatterer
        self._offsets = zeros(scatterer.positions.grid.tiles + 1, np.int64)
        counts = self._by_block(self._offsets[1:])
        for block, counted in enumerate(in_order(self._count_block, range(counts.shape[1]), scatterer.workers)):
            counts[:, block] = counted.reshape(len(counts), -1)
        # The forward tiles of a stripe count as one more block.
        self.most_edges_to_a_block = int(counts.sum(axis=1).max(initial=0))
        np.cumsum(self._offsets, out=self._offsets)

    def write(self, to: Mapping[str, Destination], give_up: Callable[[int], None] | None = None) -> None:
        """With `give_up`, the blocks go last to first, and it is told from which edge on S is no longer needed."""
        scatterer = self._scatterer
        to["tile_offsets"].write(0, self._offsets)
        blocks = range(scatterer.positions.grid.source_blocks)[:: 1 if give_up is None else -1]
        scattering = in_order(partial(self._scatter_block, to), blocks, scatterer.workers)
        with scatterer.budget.bar("tiling", len(scatterer.out_links.columns), "edge") as advance:
            for block, done in zip(blocks, scattering, strict=True):
                advance(done)
                if give_up is not None and done:
                    give_up(scatterer.edges_from(block).start)

    def _by_block(self, values: Longs) -> Longs:
        """A value for each tile, arranged by stripe, source block and slot."""
        grid = self._scatterer.positions.grid
        return values.reshape(grid.positions // grid.stripe, grid.source_blocks, grid.slots)

    def _count_block(self, block: int, _: Buffers) -> Longs:
        return self._scatterer.counts(block, self._scatterer.pieces(block), check=True)

    def _scatter_block(self, to: Mapping[str, Destination], block: int, _: Buffers) -> int:
        scatterer, pieces = self._scatterer, self._scatterer.pieces(block)
        offsets = self._by_block(self._offsets[:-1])[:, block].flatten()
        ends = self._by_block(self._offsets[1:])[:, block].flatten()
        sizes = np.array([piece.stop_edge - piece.first_edge for piece in pieces], np.int64)
        groups = [pieces[start:stop] for start, stop in spans_within(sizes, scatterer.capacity)]
        for group in groups:
            # A block that does not fit has to be counted again, part by part.
            counts = scatterer.counts(block, group) if len(groups) > 1 else ends - offsets
            for name, values in scatterer.scattered(block, group, counts).items():
                for start, stop, offset in _runs(counts, offsets):
                    to[name].write(offset, values[start:stop])
            offsets += counts
        _write_totals(scatterer, to, block)
        return int(sizes.sum())


def _runs(counts: Longs, offsets: Longs) -> Iterator[tuple[int, int, int]]:
    """Join the tiles that are neighbours in the file into one write: a start, a stop and an offset for each."""
    filled = np.flatnonzero(counts)
    starts = (np.cumsum(counts) - counts)[filled]
    is_first = np.diff(offsets[filled] - starts, prepend=-(2**62)) != 0
    bounds = np.append(starts[is_first], counts.sum()).tolist()
    return zip(bounds, bounds[1:], offsets[filled[is_first]].tolist(), strict=False)


def tile_by_source(scatterer: Scatterer, to: Mapping[str, Destination]) -> None:
    """Make the tiles in one pass. Those from a block lie where its edges do in S, so they may overwrite S."""
    tiles_from_a_block = scatterer.positions.grid.tiles // scatterer.positions.grid.source_blocks

    def tile(block: int, _: Buffers) -> int:
        edges = scatterer.edges_from(block)
        counts, arrays = scatterer.counted_and_scattered(block)
        for name, values in arrays.items():
            to[name].write(edges.start, values)
        to["tile_offsets"].write(1 + block * tiles_from_a_block, edges.start + np.cumsum(counts))
        _write_totals(scatterer, to, block)
        return len(edges)

    with scatterer.budget.bar("tiling", len(scatterer.out_links.columns), "edge") as advance:
        for done in in_order(tile, range(scatterer.positions.grid.source_blocks), scatterer.workers):
            advance(done)
