"""Writes a large store's tiles."""

from dataclasses import replace
from functools import partial

from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.outweights import OutWeights
from mmrank.store.tiles.format import Tiles, array_shapes, size_of_tiles
from mmrank.store.tiles.layout import Tiling, tile_by_source
from mmrank.store.tiles.positions import Positions
from mmrank.store.tiles.scatter import Scatterer
from mmrank.store.writer import StoreWriter


def scatterer_for(out_links: Matrix, sums: OutWeights | None, budget: Budget) -> Scatterer:
    with shared_threads(budget.sweep_workers(weighted=False)) as map:
        positions = Positions.of(out_links, budget.sizes, map)
    return Scatterer(out_links, positions, sums, budget)


def _create_files(scatterer: Scatterer, writer: StoreWriter) -> dict[str, ArrayFile]:
    grid, edges, files = scatterer.positions.grid, len(scatterer.out_links.columns), {}
    for name, (dtype, length) in array_shapes(grid, edges, scatterer.out_weights is not None).items():
        files[name] = writer.create(name, dtype)
        writer.leave_hole(files[name], length)
    return files


def _hollow_out(out_links: Matrix, first_edge: int) -> None:
    for array in (out_links.columns, out_links.weights):
        if array is not None:
            array.file.hollow_out(first_edge)


def write_tiles(scatterer: Scatterer, tiling: Tiling, writer: StoreWriter, replaces_s: bool = False) -> Tiles:
    """With `replaces_s`, S is freed as the tiles grow, so they reuse its pages. Fresh pages are slow."""
    files = _create_files(scatterer, writer)
    tiling.write(files, partial(_hollow_out, scatterer.out_links) if replaces_s else None)
    for file in files.values():
        writer.start_sync(file)
    return Tiles(scatterer.positions.grid, MappedArray(files["tile_offsets"]), MappedArray(files["tile_edges"]))


def is_worth_tiling_in_place(scatterer: Scatterer) -> bool:
    """Tiles by source are slow to sweep unless one process holds them all, and are made a whole block at a time."""
    grid, budget = scatterer.positions.grid, scatterer.budget
    size = size_of_tiles(grid, len(scatterer.out_links.columns), scatterer.out_weights is not None)
    if budget.resources.cluster is not None or not budget.holds(size):
        return False
    return all(len(scatterer.edges_from(block)) <= scatterer.capacity for block in range(grid.source_blocks))


def write_tiles_in_place(scatterer: Scatterer, writer: StoreWriter) -> Tiles:
    """Write tiles by source over the columns and weights of S. The tiles' own files for those stay holes."""
    files = _create_files(scatterer, writer)
    tile_by_source(scatterer, files | {"tile_edges": writer.files["Scol"], "tile_shares": writer.files["Sval"]})
    grid = replace(scatterer.positions.grid, by_source=True)
    return Tiles(grid, MappedArray(files["tile_offsets"]), scatterer.out_links.columns)
