"""Writes a large store's tiles, and the in-degrees of a store that gets no in-links."""

import numpy as np

from mmrank.native import Ints, Longs, Shorts, kernel
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads, zeros
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.outweights import OutWeights
from mmrank.store.places import Places
from mmrank.store.tiles import TARGET, Tiles, array_shapes, target_block
from mmrank.store.tiling import write_tiles
from mmrank.store.writer import StoreWriter


@kernel
def _count_targets(offsets: Longs, first: int, stop: int, ends: Shorts, block_bits: int, counts: Ints) -> None:
    blocks = len(counts) >> block_bits
    for tile in range(len(offsets) - 1):
        source, slot = divmod(tile, 1 + blocks)
        block_start = target_block(source, slot, blocks) << block_bits
        for at in range(max(offsets[tile], first), min(offsets[tile + 1], stop)):
            counts[block_start + ends[2 * at + TARGET]] += 1


def add_tiles(out_links: Matrix, sums: OutWeights | None, writer: StoreWriter, budget: Budget) -> Places:
    with shared_threads(budget.sweep_workers(weighted=False)) as map:
        places = Places.of(out_links, budget.sizes, map)
    files = {}
    for name, (dtype, length) in array_shapes(places.grid, len(out_links.columns), sums is not None).items():
        files[name] = writer.create(name, dtype)
        files[name].extend(length)
    write_tiles(out_links, places, sums, files, budget)
    for file in files.values():
        writer.start_sync(file)
    return places


def write_in_degrees_only(places: Places, weighted: bool, writer: StoreWriter, budget: Budget) -> None:
    """T's offsets, which a listing needs, and holes for the rest of it."""
    grid, offsets = places.grid, zeros(places.grid.nodes + 1, np.int64)
    tiles = Tiles(grid, MappedArray(writer.files["tile_offsets"]), MappedArray(writer.files["tile_edges"]))

    def count(stripe: tuple[int, int]) -> None:
        counts, first_tile = np.zeros(grid.stripe, np.int32), tiles.first_tile(stripe[0])
        for stretch in tiles.stretches(first_tile, first_tile + grid.tiles_to_a_stripe, budget.sizes.piece):
            _count_targets(stretch.offsets, stretch.first, stretch.stop, stretch.ends, grid.block_bits, counts)
        for at, nodes in places.blocks(*stripe):
            offsets[nodes + 1] = counts[at.start - stripe[0] :][: len(nodes)]

    with shared_threads(budget.sweep_workers(weighted=False)) as map:
        map(count, grid.stripes())
    writer.create("Trow", "<i8").append(np.cumsum(offsets, out=offsets))
    writer.leave_hole(writer.create("Tcol", "<i4"), int(offsets[-1]))
    writer.leave_hole(writer.create("Tval", "<f8" if weighted else "u1"), int(offsets[-1]))
