"""Opens a store: one version of it, whole, checked as far as is cheap."""

import os
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from copy import copy
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from mmrank.errors import StoreError, UsageError, system_failures
from mmrank.messages import Remarks
from mmrank.native import Floats
from mmrank.options.declaration import PathName
from mmrank.options.ranking import Needs
from mmrank.runtime.addresses import require_a_file_system
from mmrank.runtime.arrayfile import ArrayFile, scratch_array
from mmrank.runtime.budget import Budget, Sizes
from mmrank.runtime.parallel import Mapper
from mmrank.runtime.scratch import scratch_parent
from mmrank.runtime.system import filesystem
from mmrank.spelling import option
from mmrank.store import kernels, publish
from mmrank.store.manifest import HEADER_BYTES, LARGEST_MANIFEST, LEDGER, MANIFEST, damaged, decode, npy_header
from mmrank.store.mapped import MappedArray
from mmrank.store.matrix import Matrix
from mmrank.store.nodes import Nodes
from mmrank.store.outweights import OutWeights
from mmrank.store.tiles.format import Tiles, array_shapes
from mmrank.store.tiles.positions import MOST_BLOCK_BITS, MOST_STRIPE_BITS, Grid, Positions

_ATTEMPTS = 100
# Where a store's files are opened from: a handle on its folder, or on a system that has none, the folder's path.
_Folder = int | Path


class Store(Nodes):
    """Holds every file open, so that it stays the same graph if the folder is replaced."""

    def __init__(self, path: Path, folder: _Folder) -> None:
        self.path, self.location = path, os.path.abspath(path)
        file = self._manifest_file = self._open(MANIFEST, folder)
        self.raw_manifest = file.read(0, min(len(file), LARGEST_MANIFEST)).tobytes()
        self.manifest = manifest = decode(self.raw_manifest, path / MANIFEST)
        super().__init__(manifest, {name: self._map(name, *shape, folder) for name, shape in manifest.arrays().items()})
        self.edges, self.weighted = manifest.edges, manifest.weighted
        self._join_matrices()
        self.tiles = None if manifest.tiles is None else self._map_tiles(manifest.tiles, folder)
        self.ledger = None if manifest.ledger is None else self._open_ledger(manifest.ledger["size"], folder)
        # False in a scratch store that has only the offsets of T.
        self.has_in_links = True
        self.is_turned_round = False

    def _join_matrices(self) -> None:
        arrays, manifest = self.arrays, self.manifest
        self.out_links, self.in_links = (
            Matrix(arrays[row], arrays[col], arrays[val] if self.weighted else None, manifest.greatest_weight)
            for row, col, val in (("Srow", "Scol", "Sval"), ("Trow", "Tcol", "Tval"))
        )
        # In-links whose weights, divided by their source's out-weight, are the steps of a random walk.
        self.walk = self.in_links
        if manifest.has_shares:
            self.walk = Matrix(arrays["Trow"], arrays["Tcol"], arrays["Tshare"], 1.0)

    def has_been_replaced(self) -> bool:
        """Every version has a manifest of its own. This one is held open, so no later file can be taken for it."""
        try:
            return not os.path.samestat(
                os.fstat(self._manifest_file.descriptor), os.stat(Path(self.location, MANIFEST))
            )
        except (FileNotFoundError, NotADirectoryError):  # nothing has taken its place yet
            return False

    def has_only(self, parts: Needs) -> None:
        """Declare which parts a scratch store has. The rest are holes, and tiles by source lie in the files of S."""
        self.has_in_links = parts == "everything"
        self.out_links = self.out_links._replace(is_hollow=parts == "tiles")
        if self.tiles is not None and self.manifest.tiles is not None and "by_source" in self.manifest.tiles:
            grid = replace(self.tiles.grid, by_source=True)
            self.tiles = self.tiles._replace(grid=grid, edges=self.out_links.columns, shares=self.out_links.weights)

    def turned_round(self, weights: Mapping[str, MappedArray]) -> "Store":
        """The graph with every edge reversed. `weights` has the arrays that follow from the sums of its weights."""
        swapped = {a + part: self.arrays[b + part] for a, b in ("ST", "TS") for part in ("row", "col", "val")}
        turned = copy(self)
        turned.arrays, turned.tiles = self.arrays | swapped | dict(weights), None
        turned.is_turned_round = True
        turned._join_matrices()
        return turned

    def _map_tiles(self, entry: dict[str, Any], folder: _Folder) -> Tiles:
        limits = {"core": (1, self.nodes), "block_bits": (1, MOST_BLOCK_BITS), "stripe_bits": (0, MOST_STRIPE_BITS)}
        if not all(type(entry.get(key)) is int and low <= entry[key] <= high for key, (low, high) in limits.items()):
            raise damaged(self.path / MANIFEST, "the grid of its tiles is impossible")
        grid = Grid(self.nodes, entry["core"], entry["block_bits"], entry["stripe_bits"])
        shapes = array_shapes(grid, self.edges, self.weighted)
        if set(entry["files"]) != {f"{name}.npy" for name in shapes}:
            raise damaged(self.path / MANIFEST, "it does not list the files of its tiles")
        self.arrays |= {name: self._map(name, *shape, folder) for name, shape in shapes.items()}
        return Tiles.of(grid, self.arrays.get)

    def accept(self, reading: Mapping[str, Any]) -> None:
        """Refuse any option for reading a file, except `strict`, which applies to the store's warnings."""
        if keyword := next((keyword for keyword in reading if keyword != "strict"), None):
            raise UsageError(
                f"{option(keyword)} is for reading a file, but {self.path} is a store. Convert again with it."
            )
        if reading.get("strict") and self.manifest.warnings:
            Remarks(strict=True).warn(f"{self.path} was converted with a warning: {self.manifest.warnings[0]}")

    def positions(self, sizes: Sizes, map: Mapper) -> Positions:
        found = Positions.of(self.out_links, sizes, map)
        if self.tiles is None:
            return found
        if found.grid.non_dangling != self.tiles.grid.non_dangling:
            raise damaged(self.out_links.offsets.file.path, "it does not agree with the tiles")
        return found._replace(grid=self.tiles.grid)

    def sums_of_weights(self, piece: int) -> OutWeights | None:
        least, greatest = self.manifest.least_weight, self.manifest.greatest_weight
        return OutWeights.of(self.out_links, least, greatest, piece) if self.weighted else None

    def _open(self, name: str, folder: _Folder) -> ArrayFile:
        path = self.path / name
        where, handle = (name, folder) if isinstance(folder, int) else (folder / name, None)
        try:
            if not stat.S_ISREG(os.stat(where, dir_fd=handle, follow_symlinks=False).st_mode):
                raise damaged(path, "it is a link or a special file, which a store never holds")
            descriptor = os.open(where, os.O_RDONLY | filesystem.BINARY | filesystem.NO_WAIT, dir_fd=handle)
        except FileNotFoundError:
            if name == MANIFEST:
                raise StoreError(f"{self.path}: no {MANIFEST}, so this is no store. Use 'mmrank convert'.") from None
            raise damaged(path, "the file is missing") from None
        return ArrayFile(descriptor, np.uint8, path, length=os.fstat(descriptor).st_size)

    def _open_ledger(self, size: int, folder: _Folder) -> ArrayFile:
        file = self._open(LEDGER, folder)
        if len(file) != size:
            raise damaged(file.path, f"it has {len(file):,} bytes, not {size:,}")
        return file

    def _map(self, name: str, descr: str, length: int | None, folder: _Folder) -> MappedArray:
        file, dtype = self._open(f"{name}.npy", folder), np.dtype(descr)
        size = self.manifest.all_files()[f"{name}.npy"]["size"]
        length = size - HEADER_BYTES if length is None else length
        if not len(file) == size == HEADER_BYTES + length * dtype.itemsize or length < 0:
            raise damaged(file.path, f"it has {len(file):,} bytes, not {HEADER_BYTES + length * dtype.itemsize:,}")
        if file.read(0, HEADER_BYTES).tobytes() != npy_header(dtype, length):
            raise damaged(file.path, f"its header is not that of {length:,} values of {dtype.name}")
        return MappedArray(ArrayFile(os.dup(file.descriptor), dtype, file.path, HEADER_BYTES, length))

    def out_weights(self, into: Floats, piece: int) -> None:
        """What each node's outgoing weights in `walk` add up to. Zero for a dangling node."""
        if not self.weighted:
            self.out_links.all_degrees(into, piece)
            return
        file = self.arrays["outweight"].file
        if kernels.any_bad_weight(file.read(0, self.nodes, into), sys.float_info.max):
            raise damaged(file.path, "a weight is negative or not finite")


@contextmanager
def _pinned(path: Path) -> Iterator[_Folder]:
    """A handle on the folder that is at `path` now. Where there are none, open files stop a replacement."""
    if os.open not in os.supports_dir_fd:
        if not path.is_dir():
            raise NotADirectoryError(path)
        yield path
        return
    descriptor = os.open(path, os.O_RDONLY | filesystem.FOLDER)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def _was_replaced(path: Path, folder: _Folder) -> bool:
    if isinstance(folder, Path):
        return not folder.exists()
    try:
        return not os.path.samestat(os.fstat(folder), os.stat(path))
    except FileNotFoundError:
        return True


def open_store(path: Path) -> Store:
    for _ in range(_ATTEMPTS):
        found = publish.locate(path)
        with suppress(FileNotFoundError, NotADirectoryError), _pinned(found) as folder:
            try:
                return Store(path, folder)
            except StoreError:
                if not _was_replaced(found, folder):
                    raise
    what = "a file, not a store" if path.exists() else "no such store"
    raise StoreError(f"{path}: {what}. Make a store with 'mmrank convert FILE -o STORE'.")


def open_existing(path: PathName) -> Store:
    require_a_file_system(path)
    with system_failures(os.fspath(path)):
        return open_store(Path(path))


def is_store(path: Path) -> bool:
    """Whether `path` is meant as a store, whole or not, rather than as a file or a folder of shards."""
    folders = (path, publish.set_aside(path), path)  # a replacement in progress moves it there and back
    return any((folder / name).exists() for folder in folders for name in ("Srow.npy", "Trow.npy", "Tcol.npy"))


def reversed_store(store: Store, budget: Budget) -> Store:
    """The store with every edge reversed. It shares the matrices, and has new out-weights in scratch files."""
    assert store.has_in_links
    files: dict[str, ArrayFile] = {}

    def create(name: str, dtype: str) -> ArrayFile:
        return files.setdefault(name, scratch_array(scratch_parent(budget.resources.tmp), dtype))

    with system_failures(store.path):
        if sums := store.turned_round({}).sums_of_weights(budget.sizes.piece):
            sums.write(create, store.out_links, budget.sizes.piece)
    return store.turned_round({name: MappedArray(file) for name, file in files.items()})
