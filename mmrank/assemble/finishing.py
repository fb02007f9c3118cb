"""Writes all that follows from S, which is T, the tiles and the out-weights, and seals the store."""

from collections.abc import Callable, Iterable
from pathlib import Path

import numpy as np

from mmrank.assemble.csr import EdgeCounts, sort_in_links, write_matrix
from mmrank.assemble.sorter import SortedRun
from mmrank.native import Ints, kernel
from mmrank.options.ranking import Needs
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.store.manifest import Manifest
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.outweights import OutWeights
from mmrank.store.tiles.layout import Tiling
from mmrank.store.tiles.positions import Grid
from mmrank.store.tiles.scatter import Scatterer
from mmrank.store.tiles.writing import is_worth_tiling_in_place, scatterer_for, write_tiles, write_tiles_in_place
from mmrank.store.writer import StoreWriter
from mmrank.version import __version__


def is_worth_tiling(out_links: Matrix, budget: Budget) -> bool:
    return len(out_links.columns) >= budget.sizes.least_tiled


@kernel
def _count(columns: Ints, counts: Ints) -> None:
    for edge in range(len(columns)):
        counts[columns[edge]] += 1


def _count_in_links(out_links: Matrix, writer: StoreWriter, budget: Budget) -> None:
    counts = zeros(out_links.nodes + 1, np.int32)
    for _, columns in out_links.columns.windows(budget.window_bytes()):
        _count(columns, counts[1:])
    writer.create("Trow", "<i8").append(np.cumsum(counts, dtype=np.int64))


def _copy(array: MappedArray, name: str, writer: StoreWriter, budget: Budget) -> None:
    copy = writer.create(name, array.file.dtype)
    for _, values in array.windows(budget.window_bytes()):
        copy.append(values)
    writer.start_sync(copy)


def _copy_as_in_links(out_links: Matrix, writer: StoreWriter, budget: Budget) -> Matrix:
    """In an undirected graph, T equals S."""
    _copy(out_links.offsets, "Trow", writer, budget)
    _copy(out_links.columns, "Tcol", writer, budget)
    if out_links.weights is None:
        writer.fill_with_ones(writer.create("Tval", "u1"), len(out_links.columns))
    else:
        _copy(out_links.weights, "Tval", writer, budget)
    return out_links


def _write_in_links_and_tiles(
    scatterer: Scatterer | None, find_in_links: Callable[[], Matrix], may_gather: bool, writer: StoreWriter
) -> tuple[Matrix | None, Grid | None]:
    """Returns T and the grid of the tiles. T is None if it was gathered from the tiles."""
    if scatterer is None:
        return find_in_links(), None
    from mmrank.store.tiles.transpose import Gatherer, is_worth_gathering

    tiling = Tiling(scatterer)
    gathers = may_gather and is_worth_gathering(tiling, scatterer.budget)
    # Before the tiles, so that any scratch file is gone by the time that they take their disk.
    in_links = None if gathers else find_in_links()
    tiles = write_tiles(scatterer, tiling, writer)
    if gathers:
        Gatherer(tiles, scatterer.positions, scatterer.budget).write(writer)
    return in_links, tiles.grid


def _write_in_degrees_and_tiles(
    out_links: Matrix,
    scatterer: Scatterer | None,
    is_symmetric: bool,
    needs: Needs,
    writer: StoreWriter,
    budget: Budget,
) -> Grid | None:
    """For a scratch store, whose T gets only its offsets. Returns the grid of the tiles."""
    writer.leave_hole(writer.create("Tcol", "<i4"), len(out_links.columns))
    writer.leave_hole(writer.create("Tval", "u1" if out_links.weights is None else "<f8"), len(out_links.columns))
    if is_symmetric:
        _copy(out_links.offsets, "Trow", writer, budget)
    elif scatterer is None:
        _count_in_links(out_links, writer, budget)
    if scatterer is None:
        return None
    from mmrank.store.tiles.transpose import Gatherer

    if needs == "tiles" and is_worth_tiling_in_place(scatterer):
        tiles = write_tiles_in_place(scatterer, writer)
    else:
        tiles = write_tiles(scatterer, Tiling(scatterer), writer, replaces_s=needs == "tiles")
    if not is_symmetric:
        Gatherer(tiles, scatterer.positions, budget).write_offsets(writer)
    return tiles.grid


def finish(
    out_links: Matrix,
    counts: EdgeCounts,
    tiled: bool,
    writer: StoreWriter,
    budget: Budget,
    folder: Path,
    needs: Needs = "everything",
    is_symmetric: bool = False,
    in_runs: Iterable[SortedRun] | None = None,
) -> Manifest:
    """Complete the store, and return a manifest that does not yet say where the graph came from.

    `folder` is for scratch files. `in_runs` are the edges of T, if the caller has those in order.
    """
    sums, in_links, scatterer = None, None, None
    if out_links.weights is not None:
        sums = OutWeights.of(out_links, counts.weights.least, counts.weights.greatest, budget.sizes.piece)
    if tiled:
        scatterer = scatterer_for(out_links, sums, budget)

    def find_in_links() -> Matrix:
        if is_symmetric:
            return _copy_as_in_links(out_links, writer, budget)
        if in_runs is not None:
            return write_matrix("T", in_runs, sums is not None, writer, budget)[0]
        return sort_in_links(out_links, writer, budget, folder)

    if needs == "everything":
        may_gather = sums is None and not is_symmetric and in_runs is None
        in_links, grid = _write_in_links_and_tiles(scatterer, find_in_links, may_gather, writer)
    else:
        grid = _write_in_degrees_and_tiles(out_links, scatterer, is_symmetric, needs, writer, budget)
    if sums is not None:
        sums.write(writer.create, in_links, budget.sizes.piece)
    if "Tshare" in writer.files:
        writer.leave_hole(writer.files["Tshare"], len(out_links.columns))
    files = writer.seal(budget)
    tile_files = {name: files.pop(name) for name in list(files) if name.startswith("tile_")}
    return Manifest(
        nodes=out_links.nodes,
        edges=len(out_links.columns),
        self_loops=counts.self_loops,
        weighted=sums is not None,
        least_weight=counts.weights.least,
        greatest_weight=counts.weights.greatest,
        text_ids="names" in writer.files,
        labelled="labels" in writer.files,
        options={},
        sources=[],
        notes=[],
        warnings=[],
        files=files,
        written_by=f"mmrank {__version__}",
        tiles=None if grid is None else {**grid.recorded(), "files": tile_files},
    )
