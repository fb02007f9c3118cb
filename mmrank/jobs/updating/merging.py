"""Reads the changes of an update, and writes the store that they and the old one make together."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from mmrank.assemble.lookalikes import complaint_about_new_lookalikes
from mmrank.errors import InputError
from mmrank.jobs.building import scratch
from mmrank.jobs.building.plans import plan_of
from mmrank.jobs.updating.changes import ChangeReader
from mmrank.jobs.updating.respelling import respell
from mmrank.jobs.updating.writing import Changes, Updater, arrays_read_from
from mmrank.messages import Remarks, counted
from mmrank.options.updating import UpdateOptions
from mmrank.runtime.budget import Budget
from mmrank.store.ids import TextColumn
from mmrank.store.manifest import Manifest
from mmrank.store.reader import Store
from mmrank.store.verify import check_sums
from mmrank.store.writer import StoreWriter


@dataclass(frozen=True)
class UpdateCounts:
    """What an update did, by the names that a summary has for it."""

    edges_added: int = 0
    edges_removed: int = 0
    edges_not_found: int = 0
    nodes_added: int = 0
    nodes_removed: int = 0


@dataclass(frozen=True)
class Merged:
    """The `manifest` does not yet say where the graph came from. `changes` has the counts in words."""

    manifest: Manifest
    counts: UpdateCounts
    changes: str


class Merge:
    """Lists its `inputs` at once, so that a missing file is found before any work. `folder` is for scratch files."""

    def __init__(
        self, old: Store, wanted: UpdateOptions, given: Mapping[str, Any], folder: Path, budget: Budget
    ) -> None:
        self._old, self._wanted, self._folder, self._budget = old, wanted, folder, budget
        self.remarks = Remarks(strict=bool(given.get("strict")))
        self._stored_options = old.manifest.options | ({"ids": "text"} if given.get("ids") == "text" else {})
        self._reader = ChangeReader(old, given, self.remarks, folder, budget.for_nodes(0))
        self._text_ids = self._reader.has_text_ids
        self._changes = Changes()
        self.inputs = self._reader.inputs(wanted)

    def _refuse_lookalikes(self, name: str, added: Store) -> None:
        new, old = added.ids, self._old.ids
        if not isinstance(new, TextColumn) or not isinstance(old, TextColumn):
            return
        if self._stored_options.get("ids") != "text" and (
            complaint := complaint_about_new_lookalikes(new, old, self._budget.window_bytes())
        ):
            raise InputError(f"{name}: {complaint}.")

    def read(self) -> str:
        """Returns a digest of the changes."""
        reader, (to_add, to_remove, nodes_to_remove) = self._reader, self.inputs
        added, removed = reader.added_and_removed(to_add, to_remove)
        removed_nodes = reader.removed("removed nodes", nodes_to_remove)
        if added is not None:
            self._refuse_lookalikes(to_add.name, added)
        self._changes = Changes(added, removed, removed_nodes, self._wanted.drop_isolated)
        return reader.digest.text(self._wanted.drop_isolated)

    @property
    def adds_weight(self) -> bool:
        return self._old.weighted and self._changes.added is not None and self._changes.added.edges > 0

    def _as_text(self, name: str, store: Store) -> Store:
        folder = self._folder
        return scratch.written(folder / f"{name} as text", lambda writer: respell(store, writer, folder, self._budget))

    def _merge(self, writer: StoreWriter) -> tuple[Manifest, Updater]:
        old, changes, folder, budget = self._old, self._changes, self._folder, self._budget
        check_sums(old, arrays_read_from(old), budget)  # or damage would get a fresh checksum
        if self._text_ids and not old.manifest.text_ids:
            removed = changes.removed and self._as_text("removed", changes.removed)
            removed_nodes = changes.removed_nodes and self._as_text("removed nodes", changes.removed_nodes)
            old, changes = self._as_text("old", old), replace(changes, removed=removed, removed_nodes=removed_nodes)
        updater = Updater(old, changes, folder, budget)
        stays_text = self._stored_options.get("ids") == "text" or plan_of(self._old).sides
        if self._text_ids and not stays_text and updater.union.all_names_are_integers():
            self.remarks.note("the last id that was no integer went, so the ids are integers")
            return respell(scratch.written(folder / "merged", updater.write), writer, folder, budget), updater
        return updater.write(writer), updater

    def _counts(self, updater: Updater) -> UpdateCounts:
        tally, added, removed = updater.tally, self._changes.added, self._changes.removed
        edges_added = (added.edges if added else 0) - tally.repeated
        not_found = self._reader.strangers.get("removed", 0) + (removed.edges - tally.removed if removed else 0)
        return UpdateCounts(edges_added, tally.removed + tally.cleared, not_found, *updater.union.came_and_went())

    def _in_words(self, counts: UpdateCounts, repeated: int) -> Iterator[str]:
        yield f"{counted(counts.edges_added, 'edge')} added"
        if repeated:
            yield f"{repeated:,} {'given more weight' if self._old.weighted else 'there already'}"
        yield f"{counts.edges_removed:,} removed"
        yield f"{counted(counts.nodes_added, 'node')} added"
        yield f"{counts.nodes_removed:,} removed"
        if self._changes.added is not None and self._changes.added.labels is not None:
            yield "labels set"

    def write(self, writer: StoreWriter) -> Merged:
        manifest, updater = self._merge(writer)
        counts = self._counts(updater)
        removes = self._changes.removed is not None or self._changes.removed_nodes is not None
        self._reader.refuse_what_its_shape_may_not_allow(counts.nodes_added > 0, removes)
        unknown_nodes = self._reader.strangers.get("removed nodes", 0) + updater.unknown_nodes
        for count, noun in ((counts.edges_not_found, "edge"), (unknown_nodes, "node")):
            if count:
                self.remarks.note(f"{counted(count, noun)} to remove {'was' if count == 1 else 'were'} not there")
        changes = ", ".join(self._in_words(counts, updater.tally.repeated))
        return Merged(replace(manifest, options=self._stored_options), counts, changes)
