"""From a store and its changes to the store that they make together."""

import os
from collections.abc import Callable, Iterator
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from mmrank.arrays import integers
from mmrank.arrays.strings import Strings
from mmrank.assemble.updating.respelling import respell
from mmrank.assemble.updating.updater import Changes, Updater, arrays_read_from, share_arrays
from mmrank.errors import UsageError, system_failures
from mmrank.jobs.changes import ChangeReader, by_the_rules_of
from mmrank.jobs.conversion import counts_of, refuse_shrinking
from mmrank.limits import DISK_PER_EDGE, DISK_PER_NODE, DISK_PER_WEIGHTED_EDGE
from mmrank.messages import MOST_REMARKS, Remarks, counted, log, now, quoted, size_text
from mmrank.options import InputOptions, PathName, Resources, UpdateOptions, flag
from mmrank.records import dataclass
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder
from mmrank.store.manifest import Manifest
from mmrank.store.publish import drafting
from mmrank.store.reader import Store, open_existing, open_store
from mmrank.store.verify import check_sums
from mmrank.store.writer import StoreWriter
from mmrank.version import __version__

# Enough to see a week of nights, while years of them cannot bloat the manifest.
_UPDATES_KEPT = 10


@dataclass(frozen=True)
class Outcome:
    """`changes` says in words what the update did. It is None if that was skipped, as a repeat of the last."""

    store: Store
    changes: str | None


def _first_name(store: Store, budget: Budget) -> bytes:
    for names in store.ids.each_window(budget.window_bytes()):
        assert isinstance(names, Strings)
        is_name = integers.parse_each(names)[1] != 0  # a typed table's text may be spelled 1.0
        if is_name.any():
            return names.item(int(is_name.argmax()))
    return b""


class _Update:
    """`folder` is for scratch files."""

    def __init__(self, old: Store, wanted: UpdateOptions, options: InputOptions, folder: Path, budget: Budget) -> None:
        self._old, self._wanted, self._folder, self._budget = old, wanted, folder, budget
        self._remarks = Remarks(strict=options.strict)
        self._stored_options = old.manifest.options | ({"ids": "text"} if options.ids == "text" else {})
        self._reader = ChangeReader(old, by_the_rules_of(old, options), self._remarks, folder, budget.for_nodes(0))
        self._text_ids = self._reader.options.text_ids
        self._changes = self._read()
        self.digest = self._reader.digest.text(wanted.drop_isolated)

    def _read(self) -> Changes:
        reader, wanted, options = self._reader, self._wanted, self._reader.options
        # All are listed first, so that a missing file is found before any work is done.
        to_add = reader.input_of(wanted.add, options)
        to_remove = reader.input_of(wanted.remove, replace(options, weight=None, nodes=None, label=None))
        nodes_to_remove = reader.input_of(None, replace(options, nodes=wanted.remove_nodes, label=None))
        added, removed = reader.added_and_removed(to_add, to_remove)
        removed_nodes = reader.removed("removed nodes", nodes_to_remove)
        if added is not None and added.manifest.text_ids and not self._text_ids:
            self._text_ids = True
            self._remarks.warn(
                f"{to_add.name}: {quoted(_first_name(added, self._budget))} is no plain integer, unlike the ids in "
                f"{self._old.path}, so all ids become text. Correct it, or use --ids text if it is meant."
            )
        return Changes(added, removed, removed_nodes, wanted.drop_isolated)

    def _scratch_store(self, name: str, write: Callable[[StoreWriter], Manifest]) -> Store:
        (self._folder / name).mkdir()
        with closing(StoreWriter(self._folder / name, durable=False)) as writer:
            writer.finish(write(writer))
        return open_store(self._folder / name)

    def _as_text(self, name: str, store: Store) -> Store:
        return self._scratch_store(f"{name} as text", lambda writer: respell(store, writer, self._folder, self._budget))

    def _merge(self, writer: StoreWriter) -> tuple[Manifest, Updater]:
        old, changes, folder, budget = self._old, self._changes, self._folder, self._budget
        check_sums(old, arrays_read_from(old), budget)  # or damage would get a fresh checksum
        if self._text_ids and not old.manifest.text_ids:
            removed = changes.removed and self._as_text("removed", changes.removed)
            removed_nodes = changes.removed_nodes and self._as_text("removed nodes", changes.removed_nodes)
            old, changes = self._as_text("old", old), replace(changes, removed=removed, removed_nodes=removed_nodes)
        updater = Updater(old, changes, folder, budget)
        stays_text = self._stored_options.get("ids") == "text" or self._stored_options.get("bipartite")
        if self._text_ids and not stays_text and updater.union.all_names_are_integers():
            self._remarks.note("the last id that was no integer went, so the ids are integers")
            return respell(self._scratch_store("merged", updater.write), writer, folder, budget), updater
        return updater.write(writer), updater

    def _note_what_was_not_there(self, updater: Updater) -> None:
        strangers, removed = self._reader.strangers, self._changes.removed
        edges = strangers.get("removed", 0) + (removed.edges - updater.tally.removed if removed else 0)
        nodes = strangers.get("removed nodes", 0) + updater.unknown_nodes
        for count, noun in ((edges, "edge"), (nodes, "node")):
            if count:
                self._remarks.note(f"{counted(count, noun)} to remove {'was' if count == 1 else 'were'} not there")

    def _in_words(self, updater: Updater) -> Iterator[str]:
        tally, added = updater.tally, self._changes.added
        came, went = updater.union.came_and_went()
        yield f"{counted((added.edges if added else 0) - tally.repeated, 'edge')} added"
        if tally.repeated:
            yield f"{tally.repeated:,} {'given more weight' if self._old.weighted else 'there already'}"
        yield f"{tally.removed + tally.cleared:,} removed"
        yield f"{counted(came, 'node')} added"
        yield f"{went:,} removed"
        if added is not None and added.labels is not None:
            yield "labels set"

    def write(self, writer: StoreWriter) -> Manifest:
        old = self._old.manifest
        merged, updater = self._merge(writer)
        self._note_what_was_not_there(updater)
        earlier = old.updates or []
        record: dict[str, Any] = {
            "number": earlier[-1]["number"] + 1 if earlier else 1,
            "finished": now(),
            "changes": ", ".join(self._in_words(updater)),
            "digest": self.digest,
        }
        return replace(
            merged,
            options=self._stored_options,
            sources=old.sources,
            sides=old.sides,
            notes=old.notes,
            warnings=(old.warnings + self._remarks.warnings)[-MOST_REMARKS:],
            written_by=f"mmrank {__version__}",
            updates=[*earlier, record][-_UPDATES_KEPT:],
        )


def _space_needed(old: Store) -> str:
    per_edge = DISK_PER_WEIGHTED_EDGE if old.weighted else DISK_PER_EDGE
    return f"{size_text(per_edge * old.edges + DISK_PER_NODE * old.nodes)}, and more for the changes"


def _write_draft(
    path: PathName, draft: Path, wanted: UpdateOptions, options: InputOptions, budget: Budget, in_place: bool
) -> str | None:
    """Returns what the update did, or None if it repeats the last. Then there is no draft if it is `in_place`."""
    old, writer, tmp = open_existing(path), StoreWriter(draft, durable=True), budget.resources.tmp
    scratch = ScratchFolder(draft.parent if tmp is None else Path(tmp))
    with system_failures(draft, partial(_space_needed, old)), scratch as folder, closing(writer):
        job, last = _Update(old, wanted, options, folder, budget), (old.manifest.updates or [{}])[-1]
        if job.digest == last.get("digest") and not wanted.again:
            skipped = f"these changes were applied at {last['finished']}, so they are skipped"
            log.info(f"{old.path}: {skipped}. To apply them once more, use --again")
            if not in_place:
                share_arrays(old, writer)
                writer.finish(old.manifest)
            return None
        manifest = job.write(writer)
        refuse_shrinking(old.path, old.manifest, manifest, wanted.max_shrink)
        writer.finish(manifest)
    changes: str = (manifest.updates or [{}])[-1]["changes"]
    return changes


def _refuse_options_for_edges(options: InputOptions) -> None:
    """Someone who gives `--where` with `--remove-nodes` would lose every node in the file."""
    for keyword in ("where", "source", "target", "weight"):
        if keyword in options.given():
            raise UsageError(
                f"{flag(keyword)} describes --add and --remove, and neither is given. A list of nodes is read whole, "
                "by its first column, so give one that has only the nodes that you mean."
            )


def update(
    path: PathName, output: PathName | None, wanted: UpdateOptions, options: InputOptions, resources: Resources
) -> Outcome:
    inputs = wanted.add, wanted.remove, wanted.remove_nodes, options.nodes
    if all(given is None for given in inputs) and not wanted.drop_isolated:
        raise UsageError(
            "there is nothing to change. Give --add, --remove, --remove-nodes, --nodes or --drop-isolated."
        )
    if wanted.add is None and wanted.remove is None:
        _refuse_options_for_edges(options)
    budget, target = Budget(resources, open_existing(path).nodes), Path(path if output is None else output)
    in_place = os.path.realpath(target) == os.path.realpath(path)
    # Only with the lock held is it sure that no other update comes between the reading and the writing.
    with system_failures(target), drafting(target) as draft:
        changes = _write_draft(path, draft.folder, wanted, options, budget, in_place)
        if changes is not None or not in_place:
            draft.publish()
        store = open_store(target)
    log.info(f"{changes}; now {counts_of(store.manifest)}" if changes else counts_of(store.manifest))
    return Outcome(store, changes)
