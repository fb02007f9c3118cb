"""The edges again, in an order that sweeps can follow without leaving the cache.

A tile holds the edges from one block of positions to another, each as the two positions within their blocks. Tiles lie
in order of the target's stripe, then of the source's block. So a sweep keeps a stripe's sums in the cache while it
streams the edges and the vector past them, in a loop that has no rows and no branches. The *forward* edges, which lead
to a later position in their own block, have a tile to themselves. docs/store.md has the details.

A scratch store whose tiles all stay in memory has them in order of the source's block first, which is quicker to make.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from mmrank.native import Floats, Ints, Longs, helper
from mmrank.runtime.parallel import spans
from mmrank.store import kernels
from mmrank.store.manifest import damaged
from mmrank.store.mapped import MappedArray, require_offsets
from mmrank.store.matrix import NO_WEIGHTS
from mmrank.store.tiles.positions import MOST_BLOCK_BITS, Grid

# An edge is 32 bits, and its two endpoints of 16 begin at these.
TARGET, SOURCE = 0, 16
ENDPOINT_MASK = 0xFFFF


class Stretch(NamedTuple):
    """What a kernel needs to take the edges from `first` up to `stop`, of the tiles from some blocks to a stripe.

    The tiles from each block begin `stride` further on in the `offsets`.
    """

    offsets: Longs
    stride: int
    first: int
    stop: int
    edges: Ints
    shares: Floats


@helper
def endpoint_of(edge: int, end: int) -> int:
    """Loading an edge whole and shifting it is a sixth faster than loading each endpoint."""
    return edge >> end & ENDPOINT_MASK


@helper
def edges_of(stretch: Stretch, source: int, slot: int) -> tuple[int, int]:
    """The range of a tile's edges that lie in the stretch. If none do, it may end before it begins."""
    tile = source * stretch.stride + slot
    return max(stretch.offsets[tile], stretch.first), min(stretch.offsets[tile + 1], stretch.stop)


@helper
def target_block(source: int, slot: int, blocks: int) -> int:
    """The block, within a stripe of `blocks` blocks, that a tile from the block `source` leads to."""
    return slot - 1 if slot else source & blocks - 1


class Held(Protocol):
    """An array that is mapped from a file, or that is simply in memory."""

    @property
    def whole(self) -> NDArray[Any]: ...

    def release(self, start: int, stop: int) -> None: ...


@dataclass(eq=False, repr=False)
class InMemory:
    whole: NDArray[Any]

    def write(self, at: int, values: NDArray[Any]) -> None:
        self.whole[at : at + len(values)] = values

    def release(self, start: int, stop: int) -> None:
        pass


def array_shapes(grid: Grid, edges: int, weighted: bool) -> dict[str, tuple[str, int]]:
    shapes = {"tile_offsets": ("<i8", grid.tiles + 1), "tile_edges": ("<i4", edges)}
    if weighted:
        shapes |= {"tile_shares": ("<f8", edges), "tile_totals": ("<f8", grid.non_dangling_stop)}
    return shapes


def size_of_tiles(grid: Grid, edges: int, weighted: bool) -> int:
    return sum(np.dtype(dtype).itemsize * length for dtype, length in array_shapes(grid, edges, weighted).values())


class Tiles(NamedTuple):
    """With weights, an edge has its share of its source's total, and each non-dangling node has that total."""

    grid: Grid
    offsets: Held
    edges: Held
    shares: Held | None = None
    totals: Held | None = None

    @classmethod
    def of(cls, grid: Grid, arrays: Callable[[str], Held | None]) -> "Tiles":
        offsets, edges = arrays("tile_offsets"), arrays("tile_edges")
        assert offsets is not None and edges is not None
        return cls(grid, offsets, edges, arrays("tile_shares"), arrays("tile_totals"))

    def check_offsets(self, window: int) -> None:
        if isinstance(offsets := self.offsets, MappedArray):
            edges = len(self.edges.whole)
            for start, stop in spans(len(offsets), max(window // 8, 1)):
                with offsets.window(start, stop + 1) as values:
                    require_offsets(offsets, not kernels.any_descent(values, edges))
            if (offsets.file[0], offsets.file[len(offsets) - 1]) != (0, edges):
                raise damaged(offsets.file.path, "the offsets do not cover the edges")

    def check(self, stretch: Stretch) -> None:
        """Check the endpoints and shares, which kernels trust. In blocks of the full size, any endpoint is valid."""
        if self.grid.by_source:  # this process has only just made them
            return
        *_, first, stop, edges, shares = stretch
        if isinstance(self.edges, MappedArray) and self.grid.block_bits < MOST_BLOCK_BITS:
            greatest = edges[first:stop].view(np.uint16).max(initial=0)
            if greatest >= self.grid.block:
                raise damaged(self.edges.file.path, "a position is out of range")
        if isinstance(self.shares, MappedArray) and kernels.any_bad_weight(shares[first:stop], 1):
            raise damaged(self.shares.file.path, "a share is out of range")

    def stretches(self, first_tile: int, stop_tile: int, size: int | None) -> Iterator[Stretch]:
        """Yield these tiles `size` edges at a time, and release each stretch. With no size, they stay mapped."""
        offsets = self.offsets.whole[first_tile : stop_tile + 1]
        first, stop = int(offsets[0]), int(offsets[-1])
        shares = NO_WEIGHTS if self.shares is None else self.shares.whole
        edges = self.edges.whole
        if size is None or self.grid.by_source:
            yield Stretch(offsets, self.grid.stride, first, stop, edges, shares)
            return
        for span in list(spans(stop, size, first)) or [(first, stop)]:
            yield Stretch(offsets, self.grid.stride, *span, edges, shares)
            self._release_edges(*span)
        self.offsets.release(first_tile, stop_tile + 1)

    def _release_edges(self, start: int, stop: int) -> None:
        self.edges.release(start, stop)
        if self.shares is not None:
            self.shares.release(start, stop)

    def release(self) -> None:
        self._release_edges(0, len(self.edges.whole))
        self.offsets.release(0, len(self.offsets.whole))
