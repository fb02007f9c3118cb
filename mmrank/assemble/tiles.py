"""Writes a large store's tiles."""

from dataclasses import replace
from functools import partial

from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads
from mmrank.store.dealing import Dealer
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.outweights import OutWeights
from mmrank.store.places import Places
from mmrank.store.tiles import Tiles, array_shapes, size_of_tiles
from mmrank.store.tiling import Tiling, can_tile_by_source, tile_by_source
from mmrank.store.writer import StoreWriter


def dealer_for(out_links: Matrix, sums: OutWeights | None, budget: Budget) -> Dealer:
    with shared_threads(budget.sweep_workers(weighted=False)) as map:
        places = Places.of(out_links, budget.sizes, map)
    return Dealer(out_links, places, sums, budget)


def _create_files(dealer: Dealer, writer: StoreWriter) -> dict[str, ArrayFile]:
    files, edges = {}, len(dealer.out_links.columns)
    for name, (dtype, length) in array_shapes(dealer.places.grid, edges, dealer.out_weights is not None).items():
        files[name] = writer.create(name, dtype)
        writer.leave_hole(files[name], length)
    return files


def _hollow_out(out_links: Matrix, first_edge: int) -> None:
    for array in (out_links.columns, out_links.weights):
        if array is not None:
            array.file.hollow_out(first_edge)


def write_tiles(dealer: Dealer, tiling: Tiling, writer: StoreWriter, replaces_s: bool) -> Tiles:
    """Tiles that replace S take over its disk and its pages of memory as they grow, and fresh pages are slow."""
    files = _create_files(dealer, writer)
    tiling.write(files, partial(_hollow_out, dealer.out_links) if replaces_s else None)
    for file in files.values():
        writer.start_sync(file)
    return Tiles(dealer.places.grid, MappedArray(files["tile_offsets"]), MappedArray(files["tile_edges"]))


def is_worth_tiling_in_place(dealer: Dealer) -> bool:
    """The tiles to a stripe are then scattered, which is slow unless one process keeps them all in memory."""
    size = size_of_tiles(dealer.places.grid, len(dealer.out_links.columns), dealer.out_weights is not None)
    return dealer.budget.resources.cluster is None and dealer.budget.holds(size) and can_tile_by_source(dealer)


def write_tiles_in_place(dealer: Dealer, writer: StoreWriter) -> Tiles:
    """Over the columns and the weights of S. The files of the tiles' own edges and shares stay holes."""
    files = _create_files(dealer, writer)
    tile_by_source(dealer, files | {"tile_edges": writer.files["Scol"], "tile_shares": writer.files["Sval"]})
    grid = replace(dealer.places.grid, by_source=True)
    return Tiles(grid, MappedArray(files["tile_offsets"]), dealer.out_links.columns)
