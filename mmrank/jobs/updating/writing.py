"""Writes the store that an old one and its changes make together."""

from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from mmrank.assemble.csr import write_in_links, write_matrix
from mmrank.assemble.finishing import finish, is_worth_tiling
from mmrank.assemble.spool import Spool
from mmrank.errors import InputError
from mmrank.jobs.updating.edges import Merger, MergeTally, spooled
from mmrank.jobs.updating.nodes import SAME, Union
from mmrank.native import Ints
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import shared_threads, zeros
from mmrank.store.manifest import Manifest
from mmrank.store.reader import Store
from mmrank.store.writer import StoreWriter


@dataclass(frozen=True)
class Changes:
    """Each has the same kind of ids as the old store. `added` also holds the nodes and labels that were listed."""

    added: Store | None = None
    removed: Store | None = None
    removed_nodes: Store | None = None
    drop_isolated: bool = False


def arrays_read_from(store: Store) -> list[str]:
    """Those whose content an update carries over. The rest it works out again."""
    derived = ("Trow", "Tcol", "Tval", "outweight", "Tshare", *(() if store.weighted else ("Sval",)))
    return [name for name in store.manifest.arrays() if name not in derived]


def share_arrays(old: Store, writer: StoreWriter) -> None:
    """All that the writer has not made itself."""
    for name, array in old.arrays.items():
        if name not in writer.files:
            writer.share(array.file)


class Updater:
    """Settles the nodes at once. `tally` is complete after `write`."""

    def __init__(self, old: Store, changes: Changes, folder: Path, budget: Budget) -> None:
        self._old, self._changes, self._folder = old, changes, folder
        self.tally = MergeTally()
        self.union = union = Union(old, changes.added, budget.for_nodes(old.nodes))
        self._budget = budget = budget.for_nodes(union.size)
        self.of_removed = SAME if changes.removed is None else union.of_known(changes.removed, budget)
        self.unknown_nodes = 0
        if changes.removed_nodes is not None:
            listed = union.of_known(changes.removed_nodes, budget)
            self.unknown_nodes = int(np.count_nonzero(listed < 0))
            if self.unknown_nodes < len(listed):
                union.clear(listed[listed >= 0])
        self._out_links = self._merger()
        if changes.drop_isolated:
            linked = zeros(union.size, np.uint8)
            self._out_links.mark_linked(linked)
            union.stays = linked.view(bool)
        if not union.stays.any():
            raise InputError(f"{old.path}: the update would leave no node at all. Check what it removes.")

    def _merger(self) -> Merger:
        def spool(change: Store | None, indices: Ints) -> Spool:
            return spooled(None if change is None else change.out_links, indices, self._folder, self._budget)

        added, removed = spool(self._changes.added, self.union.of_added), spool(self._changes.removed, self.of_removed)
        return Merger(self._old.out_links, added, removed, self.union, self._budget)

    def _changes_only_labels(self) -> bool:
        edges_change = len(self._out_links.added) or len(self._out_links.removed) or len(self.union.cleared)
        return not edges_change and self.union.came_and_went() == (0, 0)

    def write(self, writer: StoreWriter) -> Manifest:
        old, union = self._old, self.union
        union.write_labels(writer)
        if writer.durable and self._changes_only_labels():
            share_arrays(old, writer)
            files = old.manifest.files | writer.seal(self._budget)
            return replace(old.manifest, labelled="labels" in writer.files, files=files)
        to_final, budget = union.to_final(), self._budget.for_nodes(int(np.count_nonzero(union.stays)))
        # A merge leaves some time free, since only one thread writes its result.
        with shared_threads(min(budget.threads, 2)) as map:
            runs = self._out_links.runs(to_final, self.tally)
            jobs = partial(write_matrix, "S", runs, old.weighted, writer, budget), partial(union.write_ids, writer)
            (out_links, counts), _ = map(lambda job: job(), jobs)
        to_final = union.of_old = SAME  # the rest needs the memory that these maps take
        in_links = partial(write_in_links, out_links, writer, budget, self._folder)
        tiled = writer.durable and is_worth_tiling(out_links, budget)
        return finish(out_links, in_links, counts, tiled, writer, budget)


def copy_store(old: Store, writer: StoreWriter) -> None:
    """Where the file system allows, the copy takes no time and no disk."""
    share_arrays(old, writer)
    if old.ledger is not None:
        writer.share(old.ledger)
    writer.finish(old.manifest)
