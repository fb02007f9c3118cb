"""Writes the store that an old one and its changes make together."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from mmrank.assemble.csr import write_matrix
from mmrank.assemble.finishing import finish, is_worth_tiling
from mmrank.errors import InputError
from mmrank.jobs.building import scratch
from mmrank.jobs.building.plans import plan_of
from mmrank.jobs.updating.changes import Changes, refuse_what_needs_the_whole_graph
from mmrank.jobs.updating.edges import Merger, spooled
from mmrank.jobs.updating.nodes import SAME, Union
from mmrank.jobs.updating.respelling import respell
from mmrank.messages import Remarks, counted
from mmrank.runtime.budget import Budget
from mmrank.runtime.parallel import zeros
from mmrank.runtime.system import mapping
from mmrank.store.manifest import Manifest
from mmrank.store.reader import Store
from mmrank.store.verify import check_sums
from mmrank.store.writer import StoreWriter


@dataclass(eq=False, repr=False)
class UpdateCounts:
    """What an update did. The fields are keys of the summary."""

    edges_added: int = 0
    edges_removed: int = 0
    edges_not_found: int = 0
    nodes_added: int = 0
    nodes_removed: int = 0


@dataclass(eq=False, repr=False)
class Outcome:
    """`changes` has the counts in words, or is None if the update was skipped. A dry run has a `manifest` too."""

    manifest: Manifest
    changes: str | None = None
    counts: UpdateCounts = field(default_factory=UpdateCounts)


def share_arrays(old: Store, writer: StoreWriter) -> None:
    """Give the new store each array of `old` that the writer has not made itself."""
    for name, array in old.arrays.items():
        if name not in writer.files:
            writer.share(array.file)


class _Merge:
    """Settles which nodes stay as soon as it is made. The changes must have the same kind of ids as `old`."""

    def __init__(self, old: Store, changes: Changes, folder: Path, budget: Budget) -> None:
        self._old, self._folder = old, folder
        self.union = union = Union(old, changes.added, budget.for_nodes(old.nodes))
        self._budget = budget = budget.for_nodes(union.size)
        listed = union.of_known(changes.removed_nodes, budget)
        self.unknown_nodes = int(np.count_nonzero(listed < 0))
        if self.unknown_nodes < len(listed):
            union.clear(listed[listed >= 0])
        added = spooled(changes.added, union.of_added, folder, budget)
        removed = spooled(changes.removed, union.of_known(changes.removed, budget), folder, budget)
        self.edges = Merger(old.out_links, added, removed, union, budget)
        if changes.drop_isolated:
            linked = zeros(union.size, np.uint8)
            self.edges.mark_linked(linked)
            union.stays = linked.view(bool)
        if not union.stays.any():
            raise InputError(f"{old.path}: the update would leave no node at all. Check what it removes.")

    def write(self, writer: StoreWriter) -> Manifest:
        old, union = self._old, self.union
        union.write_labels(writer)
        edges_change = len(self.edges.added) or len(self.edges.removed) or len(union.cleared)
        if writer.durable and not edges_change and union.came_and_went() == (0, 0):
            share_arrays(old, writer)
            files = old.manifest.files | writer.seal(self._budget)
            return old.manifest._replace(labelled="labels" in writer.files, files=files)
        budget = self._budget.for_nodes(int(np.count_nonzero(union.stays)))
        union.write_ids(writer)
        out_links, counts = write_matrix("S", self.edges.runs(union.to_final()), old.weighted, writer, budget)
        union.of_old = SAME  # the rest needs the memory that this map takes
        mapping.trim_heap()
        tiled = writer.durable and is_worth_tiling(out_links, budget)
        return finish(out_links, counts, tiled, writer, budget, self._folder)


def _merge_of(old: Store, changes: Changes, folder: Path, budget: Budget) -> _Merge:
    """If the update brings text to a store of integer ids, first rebuild that store and the removals as text."""

    def as_text(name: str, store: Store) -> Store:
        return scratch.written(folder / f"{name} as text", lambda writer: respell(store, writer, folder, budget))

    if changes.has_text_ids and not old.manifest.text_ids:
        removed = changes.removed and as_text("removed", changes.removed)
        removed_nodes = changes.removed_nodes and as_text("removed nodes", changes.removed_nodes)
        changes = replace(changes, removed=removed, removed_nodes=removed_nodes)
        old = as_text("old", old)
    return _Merge(old, changes, folder, budget)


def _in_words(counts: UpdateCounts, repeated: int, weighted: bool, added: Store | None) -> Iterator[str]:
    yield f"{counted(counts.edges_added, 'edge')} added"
    if repeated:
        yield f"{repeated:,} {'given more weight' if weighted else 'there already'}"
    yield f"{counts.edges_removed:,} removed"
    yield f"{counted(counts.nodes_added, 'node')} added"
    yield f"{counts.nodes_removed:,} removed"
    if added is not None and added.labels is not None:
        yield "labels set"


def merge(old: Store, changes: Changes, writer: StoreWriter, remarks: Remarks, folder: Path, budget: Budget) -> Outcome:
    """Write the new store's arrays. The manifest that is returned does not yet say where the graph came from."""
    # Damage in an array that is carried over would get a fresh checksum, and could never be found again.
    derived = ("Trow", "Tcol", "Tval", "outweight", "Tshare", *(() if old.weighted else ("Sval",)))
    check_sums(old, [name for name in old.manifest.arrays() if name not in derived], budget)

    merged = _merge_of(old, changes, folder, budget)
    stays_text = changes.stored_options.get("ids") == "text" or plan_of(old).sides
    if changes.has_text_ids and not stays_text and merged.union.all_names_are_integers():
        remarks.note("the last id that was no integer went, so the ids are integers")
        manifest = respell(scratch.written(folder / "merged", merged.write), writer, folder, budget)
    else:
        manifest = merged.write(writer)

    removed, cleared, repeated = merged.edges.tally.tolist()
    to_add = changes.added.edges if changes.added else 0
    to_remove = (changes.removed.edges if changes.removed else 0) + changes.dropped["removed"]
    counts = UpdateCounts(to_add - repeated, removed + cleared, to_remove - removed, *merged.union.came_and_went())
    removes = bool(changes.removed or changes.removed_nodes)
    refuse_what_needs_the_whole_graph(old, counts.nodes_added > 0, to_add > repeated, removes)
    unknown_nodes = merged.unknown_nodes + changes.dropped["removed nodes"]
    for count, noun in ((counts.edges_not_found, "edge"), (unknown_nodes, "node")):
        if count:
            remarks.note(f"{counted(count, noun)} to remove {'was' if count == 1 else 'were'} not there")
    words = ", ".join(_in_words(counts, repeated, old.weighted, changes.added))
    return Outcome(manifest._replace(options=changes.stored_options), words, counts)
