"""Applies changes to a store: once, if they pass the guards, and with a backup of what is replaced."""

import os
from collections.abc import Mapping
from contextlib import closing, nullcontext
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from mmrank.errors import GuardError, InputError, UsageError, system_failures
from mmrank.jobs.building.conversion import counts_of, refuse_shrinking, refuse_to_lose_updates
from mmrank.jobs.building.plans import plan_of
from mmrank.jobs.updating.changes import ChangeReader
from mmrank.jobs.updating.history import History
from mmrank.jobs.updating.merging import Outcome, merge, share_arrays
from mmrank.limits import DISK_PER_EDGE, DISK_PER_NODE, DISK_PER_WEIGHTED_EDGE
from mmrank.messages import MOST_REMARKS, Remarks, counted, log, now, quoted, size_text
from mmrank.options.declaration import PathName, pick
from mmrank.options.reading import InputOptions
from mmrank.options.resources import Resources
from mmrank.options.updating import UpdateOptions
from mmrank.runtime.addresses import require_a_file_system
from mmrank.runtime.budget import Budget
from mmrank.runtime.scratch import ScratchFolder, scratch_parent
from mmrank.spelling import option
from mmrank.store.publish import drafting, locate, require_writable
from mmrank.store.reader import Store, is_store, open_existing, open_store
from mmrank.store.writer import StoreWriter
from mmrank.version import __version__

# Enough to see a week of nights, while years of them cannot bloat the manifest.
_UPDATES_KEPT = 10


def _total_weight(store: Store, budget: Budget) -> float:
    """Zero if the store has no weights."""
    weights = store.out_links.weights
    return sum(float(some.sum()) for _, some in weights.windows(budget.window_bytes())) if weights else 0


class _Job(NamedTuple):
    """The store at `path` is to be updated, and the result to be at `target`."""

    path: PathName
    target: Path
    wanted: UpdateOptions
    given: Mapping[str, Any]
    budget: Budget

    @property
    def is_in_place(self) -> bool:
        return os.path.realpath(self.path) == os.path.realpath(self.target)


class _Update:
    """One update of the store `old`. Making it reads the changes into `folder`."""

    def __init__(self, old: Store, job: _Job, folder: Path) -> None:
        _, target, wanted, given, budget = job
        self._old, self._target, self._wanted, self._folder, self._budget = old, target, wanted, folder, budget
        self._remarks = Remarks(strict=bool(given.get("strict")))
        reader = ChangeReader(old, given, self._remarks, folder, budget.for_nodes(0))
        self._inputs = reader.inputs(wanted)
        self._history = History(old, self._inputs, given, folder, budget.for_nodes(0))
        # With --again or --batch the user vouches for the changes, so they are not compared with earlier ones.
        self._is_vouched_for = wanted.again or wanted.batch is not None
        self._leaves_out_old_files = wanted.only_new or not self._is_vouched_for
        if self._leaves_out_old_files:
            self._history.leave_out_old_files(wanted.only_new, self._remarks)
        self._changes = reader.read(self._inputs, wanted.drop_isolated)
        # These wait for the merge, since no weight counts twice if its edge is removed first.
        self._repeats: list[InputError] = []

    def _require_rows(self) -> None:
        rows = sum(given.rows for given in self._inputs)
        if rows < self._wanted.min_rows:
            raise GuardError(
                f"{self._old.path}: the changes have {counted(rows, 'row')}, and {option('min_rows')} asks for "
                f"{self._wanted.min_rows:,}. The old store stands. Check that the input is whole, or run once without "
                "that option."
            )

    def _growth_beyond(self, limit: float, merged: Outcome) -> str | None:
        """Says what would grow too much, if anything. A whole export adds few edges, but adds to most weights."""
        old, added, edges = self._old, self._changes.added, merged.manifest.edges
        if (edges - old.edges) / max(old.edges, 1) > limit:
            return f"the new store would have {counted(edges, 'edge')} in place of {old.edges:,}"
        if added is not None and 2 * (added.edges - merged.counts.edges_added) > old.edges:
            gained, had = (_total_weight(store, self._budget) for store in (added, old))
            if gained > limit * had:
                return f"most edges would gain weight, and {gained:g} would be added to a total of {had:g}"
        return None

    def _refuse_growth(self, merged: Outcome) -> None:
        limit = self._wanted.max_growth
        if limit is not None and (growth := self._growth_beyond(limit, merged)):
            raise GuardError(
                f"{self._old.path}: {growth}, but {option('max_growth')} allows a gain of {100 * limit:g}%. The old "
                "store stands. Check that the input has only the changes, or run once without that option."
            )

    def why_skipped(self) -> str | None:
        """The reason to skip the update, or None to apply it. Raises if the changes must be refused."""
        wanted, history, digest = self._wanted, self._history, self._changes.digest
        has_no_new_file = all(given.has_only_files and not given.sources for given in self._inputs)
        is_all_old = has_no_new_file and history.left_out > 0
        if wanted.batch is not None and (
            number := history.update_of_batch(wanted.batch, None if is_all_old else digest)
        ):
            return f"update {number} applied the batch {quoted(wanted.batch)}, so it is skipped"
        # Without a batch's name, a night that brought no file cannot be told from a retry.
        if not is_all_old or wanted.batch is not None:
            self._require_rows()
        if has_no_new_file and self._leaves_out_old_files:
            has_work = wanted.drop_isolated and self._old.count_isolated(self._budget.sizes.vector_slice)
            return None if has_work else "no file is new, so there is nothing to apply"
        if self._is_vouched_for:
            return None
        adds_weight = self._old.weighted and self._changes.added is not None and self._changes.added.edges > 0
        repeats_the_last = history.update_with(digest) == history.number - 1
        if repeats_the_last and (not adds_weight or history.has_the_names_of_the_last_update()):
            return (
                f"the last update had these changes, so they are skipped. To repeat them, use {option('again', True)}"
            )
        if adds_weight or wanted.only_new:
            history.refuse_what_may_have_been_read()
        for refusal in history.repeats(digest) if adds_weight else ():
            if self._changes.removed is None:
                raise refusal
            self._repeats.append(refusal)
        return None

    def write(self, writer: StoreWriter) -> Outcome:
        old, batch, digest = self._old.manifest, self._wanted.batch, self._changes.digest
        merged = merge(self._old, self._changes, writer, self._remarks, self._folder, self._budget)
        if self._repeats and self._changes.added and merged.counts.edges_added < self._changes.added.edges:
            raise self._repeats[0]
        refuse_shrinking(self._old.path, old, merged.manifest, self._wanted.max_shrink)
        self._refuse_growth(merged)
        record = {"number": self._history.number, "finished": now(), "changes": merged.changes, "digest": digest}
        manifest = merged.manifest._replace(
            sources=old.sources,
            plan=plan_of(self._old).as_json(),
            sides=old.sides,
            shapes=old.shapes,
            conversion=old.lineage(),
            notes=old.notes,
            warnings=(old.warnings + self._remarks.warnings)[-MOST_REMARKS:],
            written_by=f"mmrank {__version__}",
            updates=[*(old.updates or []), record | ({"batch": batch} if batch else {})][-_UPDATES_KEPT:],
            ledger=self._history.write(writer, self._target, digest, batch),
        )
        writer.finish(manifest)
        return replace(merged, manifest=manifest)


def _copy(store: Store, writer: StoreWriter) -> None:
    """Where the file system allows hard links, the copy takes no time and no disk."""
    share_arrays(store, writer)
    if store.ledger is not None:
        writer.share(store.ledger)
    writer.finish(store.manifest)


def _space_needed(old: Store) -> str:
    per_edge = DISK_PER_WEIGHTED_EDGE if old.weighted else DISK_PER_EDGE
    return f"{size_text(per_edge * old.edges + DISK_PER_NODE * old.nodes)}, and more for the changes"


def _write_draft(job: _Job, draft: Path) -> Outcome:
    """Write the new store in `draft`. A skipped update writes nothing, or a copy if the target is another folder."""
    old, tmp = open_existing(job.path), job.budget.resources.tmp
    writer = StoreWriter(draft, durable=not job.wanted.dry_run)
    scratch = ScratchFolder(draft.parent if tmp is None else Path(tmp))
    with system_failures(draft, partial(_space_needed, old)), scratch as folder, closing(writer):
        update = _Update(old, job, folder)
        if (reason := update.why_skipped()) is None:
            return update.write(writer)
        log.info(f"{old.path}: {reason}")
        if not job.wanted.dry_run and not job.is_in_place:
            _copy(old, writer)
        return Outcome(old.manifest)


def _refuse_to_lose_updates(job: _Job) -> None:
    if job.wanted.overwrite:
        return
    refuse_to_lose_updates(job.target, open_existing(job.path).manifest.lineage())
    if job.wanted.backup is not None and is_store(job.target):
        refuse_to_lose_updates(Path(job.wanted.backup), open_existing(job.target).manifest.lineage())


def _apply(job: _Job) -> tuple[Store, Outcome]:
    target, backup_path = job.target, job.wanted.backup
    # Only with the lock held is it sure that no other update comes between the reading and the writing.
    with drafting(target) as draft, nullcontext() if backup_path is None else drafting(Path(backup_path)) as backup:
        _refuse_to_lose_updates(job)
        outcome = _write_draft(job, draft.folder)
        if outcome.changes is not None or not job.is_in_place:
            # The backup goes first. After a crash in between, the update is still to do, and makes it again.
            if backup is not None and is_store(target):
                with closing(StoreWriter(backup.folder, durable=True)) as writer:
                    _copy(open_store(target), writer)
                backup.publish(copy_of=target)
            draft.publish(copy_of=locate(Path(job.path)))
        return open_store(target), outcome


def _dry_run(job: _Job) -> tuple[Store, Outcome]:
    for folder in filter(None, (job.target, job.wanted.backup)):
        require_writable(Path(folder))
    _refuse_to_lose_updates(job)
    with ScratchFolder(scratch_parent(job.budget.resources.tmp)) as folder:
        (folder / "new").mkdir()
        return open_existing(job.path), _write_draft(job, folder / "new")


def _check(path: PathName, target: Path, wanted: UpdateOptions, options: InputOptions) -> None:
    inputs = wanted.add, wanted.remove, wanted.remove_nodes, options.nodes
    if all(given is None for given in inputs) and not wanted.drop_isolated:
        raise UsageError(
            f"there is nothing to change. Give {option('add')}, {option('remove')}, "
            f"{option('remove_nodes')}, {option('nodes')} or {option('drop_isolated', True)}."
        )
    # Someone who gives --where with --remove-nodes would lose every node in the file.
    for keyword in ("where", "source", "target", "weight"):
        if keyword in options.given() and wanted.add is None and wanted.remove is None:
            raise UsageError(
                f"{option(keyword)} describes {option('add')} and {option('remove')}, and neither is given. A "
                "list of nodes is read whole, by its first column, so give one that has only the nodes that you mean."
            )
    if wanted.backup is not None:
        backup = Path(os.path.realpath(wanted.backup))
        if any(backup.is_relative_to(os.path.realpath(store)) for store in (path, target)):
            raise UsageError(
                f"{os.fspath(wanted.backup)}: this is the store, or inside it. Put {option('backup')} beside it."
            )


def update(
    path: PathName, output: PathName | None, wanted: UpdateOptions, given: Mapping[str, Any], resources: Resources
) -> tuple[Store, Outcome]:
    """`given` has only the input options that the user gave, since they replace the store's even at their defaults."""
    for folder in (path, output, wanted.backup):
        require_a_file_system(folder)
    target = Path(path if output is None else output)
    _check(path, target, wanted, pick(InputOptions, given))
    job = _Job(path, target, wanted, given, Budget(resources, open_existing(path).nodes))
    with system_failures(target):
        store, outcome = _dry_run(job) if wanted.dry_run else _apply(job)
    size = counts_of(outcome.manifest)
    if outcome.changes is None:
        log.info(size)
    elif wanted.dry_run:
        log.info(f"a dry run, so nothing is written. It would be: {outcome.changes}; then {size}")
    else:
        log.info(f"{outcome.changes}; now {size}")
    return store, outcome
