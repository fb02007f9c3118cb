"""Checks every byte of a store, and the rules that its arrays must obey."""

import json
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from mmrank.arrays.strings import Strings
from mmrank.runtime.arrayfile import ArrayFile
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import in_order, shared_threads
from mmrank.store.ids import IntegerIds, TextColumn
from mmrank.store.ledger import Ledger
from mmrank.store.manifest import MANIFEST, damaged
from mmrank.store.matrix import Matrix
from mmrank.store.reader import Store
from mmrank.store.tiles.layout import Tiling
from mmrank.store.tiles.scatter import Scatterer
from mmrank.store.writer import checksum

_MIXER = np.uint64(0x9E3779B97F4A7C15)


def _check_bytes(store: Store, budget: Budget) -> None:
    if (json.dumps(json.loads(store.raw_manifest), indent=1) + "\n").encode() != store.raw_manifest:
        raise damaged(store.path / MANIFEST, "its text was changed")
    check_sums(store, store.arrays, budget)
    Ledger(store)


def check_sums(store: Store, names: Iterable[str], budget: Budget) -> None:
    listed = {store.arrays[name].file: store.manifest.all_files()[f"{name}.npy"] for name in names}
    files = [file for file, entry in listed.items() if "xxh3_64" in entry]  # a scratch store has none
    with budget.bar("checksums", sum(entry["size"] for entry in listed.values()), "B") as advance:
        for file, found in zip(files, in_order(lambda f, _: checksum(f), files, min(budget.threads, 4)), strict=True):
            if found != listed[file]["xxh3_64"]:
                raise damaged(file.path, "its checksum is wrong")
            advance(listed[file]["size"])


def _fingerprint(matrix: Matrix, transposed: bool, budget: Budget) -> int:
    """Check the order of each row, and hash the edges in a way that ignores their order."""
    total, last = 0, -1
    with budget.bar("in-links" if transposed else "out-links", len(matrix.columns), "edge") as advance:
        for owners, rows in matrix.edges(budget.sizes.piece // 4):
            if not len(owners):
                continue
            keys = owners << 32 | rows.columns
            if keys[0] <= last or (keys[1:] <= keys[:-1]).any():
                raise damaged(matrix.columns.file.path, "the columns of a row do not ascend")
            last = keys[-1]
            hashes = (rows.columns.astype(np.int64) << 32 | owners if transposed else keys).view(np.uint64) * _MIXER
            if len(rows.weights):
                hashes ^= rows.weights.view(np.uint64)
            hashes ^= hashes >> np.uint64(29)
            hashes *= _MIXER
            total += int((hashes ^ hashes >> np.uint64(32)).sum())
            advance(len(owners))
    return total % 2**64


def _check_ids(ids: IntegerIds | TextColumn, window: int) -> None:
    if isinstance(ids, IntegerIds):
        file = ids.values.file
        for first, values in ids.values.windows(window):
            if (values[1:] <= values[:-1]).any() or (first and values[0] <= file[first - 1]):
                raise damaged(file.path, "the ids do not ascend")
        return
    last = Strings.of([b""])
    for _, names in ids.windows(window):
        ids.check_text(names)
        if names[:1].compared(last)[0] <= 0 or (len(names) > 1 and (names[1:].compared(names[:-1]) <= 0).any()):
            raise damaged(ids.heap.file.path, "the names do not ascend")
        last = Strings.of([names.item(-1)])


@dataclass(eq=False, repr=False)
class _Comparison:
    """Takes the place of a file that tiles are written to."""

    file: ArrayFile

    def write(self, at: int, values: NDArray[Any]) -> None:
        if not np.array_equal(self.file.read(at, at + len(values)), values):
            raise damaged(self.file.path, "it does not follow from the out-links")


def _check_tiles(store: Store, budget: Budget) -> None:
    with shared_threads(1) as map:
        positions = store.positions(budget.sizes, map)
    stored = {name: _Comparison(array.file) for name, array in store.arrays.items() if name.startswith("tile_")}
    Tiling(Scatterer(store.out_links, positions, store.sums_of_weights(budget.sizes.piece), budget)).write(stored)


def verify(store: Store, budget: Budget) -> None:
    _check_bytes(store, budget)
    if _fingerprint(store.out_links, False, budget) != _fingerprint(store.in_links, True, budget):
        raise damaged(store.path / "Tcol.npy", "it is not the transpose of Scol.npy, or their weights differ")
    if store.tiles is not None:
        _check_tiles(store, budget)
    window = budget.window_bytes()
    _check_ids(store.ids, window)
    if store.labels is not None:
        for _, labels in store.labels.windows(window):
            store.labels.check_text(labels)
    filled = "xxh3_64" in store.manifest.files["Sval.npy"]  # a scratch store leaves a hole
    for name in ("Sval", "Tval") if filled and not store.weighted else ():
        if any((values != 1).any() for _, values in store.arrays[name].windows(window)):
            raise damaged(store.path / f"{name}.npy", "an unweighted store has a value other than 1")
